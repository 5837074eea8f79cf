"""The times of events as numbers or dates, and the bins that they fall in."""

import datetime
import math
import numbers
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.data import times
from dame_nx.model.errors import InputError, check_choice, counted, suggest, warn
from dame_nx.model.memory import require_memory
from dame_nx.readers import frames
from dame_nx.readers.text_columns import ColumnReader

_HOUR, _DAY = datetime.timedelta(hours=1), datetime.timedelta(days=1)
_WIDTHS = {"hour": _HOUR, "day": _DAY, "week": 7 * _DAY}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}
_MICROSECOND = datetime.timedelta(microseconds=1)
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_NANOSECONDS |= {"m": 60 * 10**9, "h": 3600 * 10**9, "D": 86400 * 10**9}
_FIRST_SECOND, _LAST_SECOND = -62_135_596_800 + 7 * 86400, 253_402_300_799  # of years 1 to 9999
_SAMPLE = 20_000
_SLACK = 0.1  # of a bin: as much as the last day of February falls short of that of March


class Bins:
    """What `every` and `time_unit` ask of a column of times."""

    def __init__(self, every: Any, time_unit: str | None) -> None:
        if time_unit is not None:
            check_choice("time_unit", time_unit, _NANOSECONDS)
        if isinstance(every, np.timedelta64) and np.datetime_data(every.dtype)[0] not in "YM":
            every = pd.Timedelta(every)
        if isinstance(every, str):
            good = every in _WIDTHS | _MONTHS
        elif isinstance(every, datetime.timedelta):
            good = every >= _MICROSECOND
        else:
            real = isinstance(every, numbers.Real) and not isinstance(every, bool | np.timedelta64)
            good = every is None or (real and 0 < every < 2**63)
        if not good:
            raise InputError(
                f"every={every!r} is not known: use {', '.join(map(repr, _WIDTHS | _MONTHS))}, a "
                "positive datetime.timedelta, or a positive width for times that are numbers."
                + suggest(every, _WIDTHS | _MONTHS)
            )
        self.every, self.time_unit = every, time_unit
        self._months, self._width = _MONTHS.get(every), _WIDTHS.get(every, every)
        self._numeric = isinstance(every, numbers.Real)
        if self._numeric and time_unit is not None:  # a width in the numbers' own unit
            self._width, self._numeric = _duration(every, time_unit), False

    def moments(self, column: pd.Series) -> pd.Series:
        """The times as numbers, dates or durations to compute with; as they are, if none asked."""
        if self.every is None and self.time_unit is None:
            return column
        if not (column.dtype.kind in "iufMm" and not column.hasnans):
            column = _typed(column)
        if column.dtype.kind in "iuf":
            column = column.astype(float if column.dtype.kind == "f" else np.int64)
            _refuse(column, ~np.isfinite(column.to_numpy()), "is not finite: correct it")
            if self.time_unit is not None:
                return _since_1970(column, self.time_unit)
            if not self._numeric:
                raise InputError(
                    f"every={self.every!r} needs dates, but {frames.place(column, 0)} is a number. "
                    f"If it counts from 1970, pass time_unit={likely_unit(column.max()) or 's'!r}; "
                    "if it is a spreadsheet's day number, format it as a date; otherwise give "
                    "every= a width in the same numbers, such as every=1 for years."
                )
        elif self.time_unit is not None:
            raise InputError(
                f"time_unit= is for numbers, but {frames.place(column, 0)} is none: leave it out."
            )
        elif self._numeric or (self._months and column.dtype.kind == "m"):
            raise InputError(
                f"every={self.every!r} does not suit times such as {frames.place(column, 0)} "
                "so give it as 'day', 'week' or a datetime.timedelta."
            )
        return column

    def starts(self, moments: pd.Series) -> pd.Series:
        """The start of each moment's bin. Days follow the clock of the moments' own time zone."""
        if self.every is None:
            return moments
        if self._numeric:
            return _like(moments, _floor_numbers(moments.to_numpy(), self.every))
        zone = getattr(moments.dtype, "tz", None)
        local = moments.dt.tz_localize(None) if zone else moments
        exact = local.to_numpy(f"{moments.dtype.kind}8[us]")
        floor = self._floor(exact)
        if zone is None:
            return _like(moments, floor)
        if not self._months and self._width <= _HOUR:  # an hour may come twice
            return moments.dt.as_unit("us") - (exact - floor)
        codes, distinct = frames.distinct(floor)
        first = np.ones(len(distinct), bool)
        placed = pd.DatetimeIndex(distinct).tz_localize(zone, first, nonexistent="shift_forward")
        return _like(moments, placed.take(codes))

    def positions(self, moments: pd.Series, between: bool = False) -> tuple[np.ndarray, list[Any]]:
        """Each moment's position among the times, and these: its bins, and any `between` them."""
        starts = self.starts(moments)
        if between and self.every is not None:
            first, step = moments.min(), self._usual_width() / 2
            count = math.ceil((moments.max() - first) / step)
            require_memory(100.0 * count, f"Making {count // 2:,} bins", "Give a wider every=.")
            inside = self.starts(pd.Series(pd.Index(np.arange(count)) * step + first))
            starts = pd.concat([starts, inside.astype(starts.dtype)]).rename(starts.name)
        codes, found = frames.factorize(starts)
        ordered = frames.earliest_first(found, moments)
        rank = {label: k for k, label in enumerate(ordered)}
        return np.array([rank[label] for label in found])[codes[: len(moments)]], ordered

    def warn_of_partial(self, moments: pd.Series) -> None:
        """Name a first or last bin that lacks a stretch in which the other bins have rows.

        So a log that stops on the 4th is noticed, and one that is always silent at night is not.
        """
        if self.every is None:
            return
        moments = thinned(moments)
        starts = self.starts(moments)
        phases = ((moments - starts) / self._usual_width()).to_numpy(float)
        ends = ("first", "begin", starts.min(), -1), ("last", "end", starts.max(), 1)
        for which, verb, start, sign in ends:
            own = (starts == start).to_numpy()
            k = int(np.where(own, sign * phases, -np.inf).argmax())
            beyond = np.count_nonzero(sign * (phases[~own] - phases[k]) > _SLACK)
            if beyond >= max(10 * (starts.nunique() - 1), 0.05 * np.count_nonzero(~own), 1):
                warn(
                    f"The data cover the {which} bin, {frames.spelling(start)}, only in part: they "
                    f"{verb} at {frames.spelling(moments.iloc[k])}. Its graph will look sparser "
                    "than it was, so consider leaving it out of the fit."
                )

    def warn_of_empty(self, starts: Sequence[Any]) -> None:
        """Count the bins without a row between the first of these starts and the last."""
        if self.every is None:
            return
        first, last = min(starts), max(starts)
        if self._months:
            span = (12 * (last.year - first.year) + last.month - first.month) / self._months
        elif self._numeric:
            span = (last - first) / self.every
        else:
            span = pd.Series([first, last]).diff().iloc[1] / self._width
        if (empty := round(span) + 1 - len(starts)) > 0:
            warn(
                f"No graph was made for {counted(empty, 'bin')} without a row, between {first} and "
                f"{last}. The fit keeps the gaps and takes those times as unobserved."
            )

    def _usual_width(self) -> Any:
        return self._months * 30.44 * _DAY if self._months else self._width

    def _floor(self, exact: np.ndarray) -> np.ndarray:
        if self._months:  # the calendar is slow, so it sees each day once
            days = exact.view(np.int64) // (_DAY // _MICROSECOND)
            first = days.min()
            months = np.arange(first, days.max() + 1).view("M8[D]").astype("M8[M]").view(np.int64)
            return (months - months % self._months).view("M8[M]").astype("M8[us]")[days - first]
        width = self._width // _MICROSECOND
        monday = 4 * _DAY // _MICROSECOND * (self.every == "week" and exact.dtype.kind == "M")
        return ((exact.view(np.int64) - monday) // width * width + monday).view(exact.dtype)


def thinned(column: pd.Series) -> pd.Series:
    """Some thousands of evenly spaced rows of a column of times, and its earliest and latest."""
    if len(column) < 2 * _SAMPLE:
        return column
    return column.take(
        [*range(0, len(column), len(column) // _SAMPLE), column.argmin(), column.argmax()]
    )


def likely_unit(number: float) -> str | None:
    """The `time_unit` under which a number falls between 1973 and 2286, if there is one."""
    fits = (
        unit
        for unit in ("s", "ms", "us", "ns")
        if 1e17 <= float(number) * _NANOSECONDS[unit] < 1e19
    )
    return next(fits, None)


def likely_bin(labels: Sequence[Any]) -> str:
    """A value of `every`, as it is typed, that makes a handful of graphs of these times."""
    first, last = labels[0], labels[-1]
    if isinstance(first, int | float) and (unit := likely_unit(first)):
        span = datetime.timedelta(seconds=min((last - first) * _NANOSECONDS[unit] / 1e9, 1e10))
    elif isinstance(first, int | float):
        return f"{10.0 ** math.floor(math.log10((last - first) / 4)):g}"
    elif isinstance(first, datetime.date | datetime.timedelta):
        span = last - first
    else:
        return "'month'"
    widths = {"year": 365 * _DAY, "month": 30 * _DAY} | dict(reversed(_WIDTHS.items()))
    return next(
        (repr(k) for k, width in widths.items() if span >= 4 * width), "timedelta(minutes=1)"
    )


def in_one_zone(columns: list[pd.Series]) -> list[pd.Series]:
    """The parts of a column of times, all in UTC if their offsets from it differ."""
    zones = {getattr(column.dtype, "tz", None) for column in columns}
    if None in zones and len(zones) > 1:
        _refuse_zones(*(next(c for c in columns if hasattr(c.dtype, "tz") == k) for k in (0, 1)))
    if len(zones) == 1:
        return columns
    _warn_of_offsets()
    return [column.dt.tz_convert(datetime.UTC) for column in columns]


def _warn_of_offsets() -> None:
    warn(
        "The times have several offsets from UTC, so the bins are those of UTC. For the days of "
        "one place, convert the column with pandas' tz_convert and use from_pandas."
    )


def _refuse_zones(without: pd.Series, within: pd.Series) -> None:
    raise InputError(
        f"{frames.place(within, 0)} has a time zone, but {frames.place(without, 0)} has none: "
        "give all times one, or none."
    )


def _typed(column: pd.Series) -> pd.Series:
    """A column of text or other objects as one of numbers, dates or durations."""
    codes, labels = frames.factorize(column)
    index = column.index[frames.first_rows(codes)]
    distinct = pd.Series(np.fromiter(labels, object), index, object, column.name)
    if all(isinstance(label, str) for label in labels):
        distinct = ColumnReader(decimal=".").times(distinct.map(str.strip).astype(object))
    kind = pd.api.types.infer_dtype(distinct)
    if kind in ("integer", "floating", "mixed-integer-float"):
        typed = pd.to_numeric(distinct)
    elif kind == "timedelta":
        typed = pd.to_timedelta(distinct)
    elif kind == "datetime64":
        typed = distinct
    else:
        typed = _dates(distinct)
    return _like(column, typed.array.take(codes))


def _dates(column: pd.Series) -> pd.Series:
    found: list[Any] = [
        label if isinstance(label, datetime.datetime) else times.moment(label) for label in column
    ]
    _refuse(
        column,
        np.array([not isinstance(date, datetime.datetime) for date in found]),
        "cannot be binned: every= and time_unit= need times that are all dates or all numbers. If "
        "it is a date, state its spelling with read_csv's date_format= or pandas.to_datetime",
    )
    zones = {date.tzinfo for date in found}
    if zones == {None}:
        return _like(column, pd.DatetimeIndex(found, dtype="M8[us]"))
    if None in zones:
        naive = np.array([date.tzinfo is None for date in found])
        _refuse_zones(column[naive], column[~naive])
    if len(zones) > 1:
        _warn_of_offsets()
    zone = zones.pop() if len(zones) == 1 else datetime.UTC
    return _like(column, pd.to_datetime(found, utc=True).tz_convert(zone))


def _duration(count: float, unit: str) -> datetime.timedelta:
    microseconds = round(count * _NANOSECONDS[unit] / 1000)
    if not 0 < microseconds < 2**62:
        raise InputError(f"every={count!r} in time_unit={unit!r} is no usable width: correct it.")
    return microseconds * _MICROSECOND


def _since_1970(column: pd.Series, unit: str) -> pd.Series:
    """Counts of a unit as dates in UTC, to the microsecond."""
    counts, size = column.to_numpy(), _NANOSECONDS[unit]
    likely = likely_unit(counts.max())
    cure = f"pass time_unit={likely!r}" if likely not in (None, unit) else "correct it or the unit"
    outside = (counts < _FIRST_SECOND * 1e9 / size) | (counts > _LAST_SECOND * 1e9 / size)
    _refuse(column, outside, f"is not in the years 1 to 9999 with time_unit={unit!r}: {cure}")
    if likely and size < _NANOSECONDS[likely] and likely_unit(counts.min()):
        warn(f"With time_unit={unit!r}, all times are in 1970. If that is wrong, {cure}.")
    if size == 1:
        return _like(column, (counts // 1000).astype(np.int64).view("M8[us]"))
    size //= 1000
    if counts.dtype.kind == "i":
        return _like(column, (counts * size).view("M8[us]"))
    whole = np.floor(counts)
    part = np.minimum(np.rint((counts - whole) * size), size - 1)  # never into the next bin
    return _like(column, (whole.astype(np.int64) * size + part.astype(np.int64)).view("M8[us]"))


def _floor_numbers(values: np.ndarray, width: Any) -> np.ndarray:
    """The multiple of the width at or below each value, so that 0.3 is one of 0.1."""
    exact = Fraction(str(width))
    if values.dtype.kind == "i" and exact.denominator == 1:
        return values // int(exact) * int(exact)
    counts = values / float(exact)
    counts = np.floor(counts + np.abs(counts) * 2 * math.ulp(1.0))
    return counts * float(exact.numerator) / float(exact.denominator)


def _like(column: pd.Series, values: Any) -> pd.Series:
    return pd.Series(values, index=column.index, name=column.name, copy=False)


def _refuse(column: pd.Series, bad: np.ndarray, fault: str) -> None:
    if bad.any():
        raise InputError(f"{frames.place(column, int(bad.argmax()))} {fault}.")
