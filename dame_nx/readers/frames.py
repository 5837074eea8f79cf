"""Columns of a DataFrame as plain Python labels, times and attributes."""

import contextlib
import datetime
import decimal
import json
import re
import reprlib
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.data.times import moments, plain_date
from dame_nx.model.errors import InputError, suggest

INTEGER = re.compile(r"0|-?[1-9][0-9]*")  # as Python writes one
BYTES_PER_ITEM = 350  # of a node or an edge in a NetworkX graph
_FLOATS = ("floating", "mixed-integer-float")


def as_frame(table: object, argument: str) -> pd.DataFrame:
    """The table, with any named index levels among its columns."""
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{argument} must be a pandas DataFrame, not {type(table).__name__}. "
            "For a file, use read_csv."
        )
    if table.columns.has_duplicates:
        name = table.columns[table.columns.duplicated()][0]
        raise InputError(f"{argument} has two columns called {name!r}: rename or drop one.")
    if table.empty:
        raise InputError(f"{argument} is empty: it needs at least one row and one column.")
    levels = [name for name in table.index.names if name is not None and name not in table]
    return with_rows(table.reset_index(levels) if levels else table)


def with_rows(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its index named "row", which is what messages then call its entries."""
    return table.set_axis(table.index.to_flat_index().rename("row"))


def place(column: pd.Series, row: int) -> str:
    """The value at a position of a column, and where the user finds it."""
    value = plain(column.iloc[row])
    shown = str(value) if isinstance(value, datetime.date) else repr(value)
    shown = shown if len(shown) <= 80 else reprlib.repr(value)
    where = f"{shown} in {column.index.name} {column.index[row]}"
    return where + (f", column {column.name!r}," if column.name is not None else "")


def folded(name: object) -> str:
    """A column's name without its case and stray spaces."""
    return " ".join(str(name).split()).casefold()


def matching(name: Hashable, columns: Iterable[Hashable]) -> Hashable | None:
    """The column of that name, else the only one that differs just in case and spaces."""
    columns = list(columns)
    close = [column for column in columns if folded(column) == folded(name)]
    return name if name in columns else close[0] if len(close) == 1 else None


def find_columns(columns: Iterable[Hashable], /, **wanted: Hashable) -> dict[str, Any]:
    """The table's own name for the column that each argument asks for, or None for None."""
    columns = list(columns)
    found: dict[str, Any] = {}
    for argument, name in wanted.items():
        optional = argument in ("time", "until", "weight")
        column = None if name is None else matching(name, columns)
        if column is None and not (optional and name is None):
            raise InputError(
                f"{argument}={name!r} is not a column: the table has "
                f"{', '.join(map(repr, columns))}.{suggest(name, columns)} Name the right one"
                + (f", or pass {argument}=None if there is none." if optional else ".")
            )
        if column is not None and column in found.values():
            raise InputError(f"{argument}={name!r} is already in use: name another column.")
        found[argument] = column
    return found


def plain(value: Any) -> Any:
    """The Python counterpart of a NumPy or pandas scalar."""
    if isinstance(value, np.datetime64 | pd.Timestamp):
        return value if pd.isna(value) else plain_date(value)
    if isinstance(value, decimal.Decimal):
        return float(value)
    return value.item() if isinstance(value, np.generic) else value


def storable(value: Any) -> Any:
    """An attribute's value as graph files can hold it: plain, and dates as ISO text."""
    value = plain(value)
    if isinstance(value, datetime.date | datetime.time):
        return value.isoformat()
    return str(value) if isinstance(value, pd.Period | pd.Interval | datetime.timedelta) else value


def spelling(label: Any) -> str:
    """The same text for 7, 7.0 and "7", and for a date and its midnight."""
    label = storable(label)
    if isinstance(label, float) and label.is_integer():
        label = int(label)
    return str(label).removesuffix("T00:00:00")


def attributes(table: pd.DataFrame) -> Iterator[dict[Any, Any]]:
    """Each row as a dict of storable values, without its missing values."""
    names, columns = list(table.columns), []
    for _, column in table.items():
        values = column.tolist()
        if column.dtype.kind not in "biuf":
            values = [storable(value) for value in values]
        for k in np.flatnonzero(column.isna().to_numpy()).tolist():
            values[k] = None
        columns.append(values)
    for row in zip(*columns, strict=True) if names else [()] * len(table):
        yield {name: value for name, value in zip(names, row, strict=True) if value is not None}


def categories(owner: str, table: pd.DataFrame, earlier: str | None = None) -> dict[str, str]:
    """The graph attribute that names the categorical attributes of each "node" or "edge".

    It is JSON text, which graph files can hold: {attribute: its levels if ordered, else []}.
    """
    levels = json.loads(earlier or "{}") | {
        str(name): [storable(level) for level in kind.categories] if kind.ordered else []
        for name, kind in table.dtypes.items()
        if isinstance(kind, pd.CategoricalDtype)
    }
    return {f"{owner}_categories": json.dumps(levels, default=str)} if levels else {}


def factorize(column: pd.Series) -> tuple[np.ndarray, list[Any]]:
    """Each row's code, and the plain labels in order of appearance. Whole floats become ints."""
    try:
        codes, uniques = distinct(column)
    except TypeError:
        raise InputError(
            f"Column {column.name!r} holds lists or the like: labels must be hashable, as text, "
            "numbers and tuples are."
        ) from None
    unit = column.index.name
    if uniques.dtype.kind in "iu" and codes.min() >= 0:
        return codes, uniques.tolist()
    uniques = pd.Index(uniques) if uniques.dtype.kind in "Mm" else uniques
    labels = [label if type(label) is str else plain(label) for label in uniques.tolist()]
    blank = [k for k, label in enumerate(labels) if isinstance(label, str) and not label.strip()]
    empty = np.isin(codes, [-1, *blank])
    if empty.any():
        hint = " If pandas took a name such as 'NA' for a gap, read with keep_default_na=False."
        raise InputError(
            f"Column {column.name!r} is empty in {unit} {column.index[empty.argmax()]}: fill it "
            f"in or remove that {unit}.{hint if unit == 'row' and column.dtype.kind == 'O' else ''}"
        )
    if all(label.is_integer() for label in labels if isinstance(label, float)):
        labels = [int(label) if isinstance(label, float) else label for label in labels]
    return codes, labels


def outcome(column: pd.Series) -> pd.Series:
    """The weights as ints or floats, with nan where missing."""
    values = column if column.dtype.kind in "iuf" else column.astype(object)
    numbers = pd.to_numeric(values, errors="coerce")
    floats = numbers.astype(np.float32 if numbers.dtype == np.float32 else float)
    bad = (column.notna() & ~np.isfinite(floats)).to_numpy()
    if bad.any():
        raise InputError(
            f"The weight {place(column, int(bad.argmax()))} is not a finite number: correct it, or "
            "leave it empty if it is unknown."
        )
    whole = numbers.dtype.kind in "biu" and not floats.isna().any()
    return numbers.astype(np.int64) if whole else floats


def groups(*columns: np.ndarray | pd.Series) -> np.ndarray:
    """Number the distinct rows of these columns, in order of appearance."""
    keys, count = np.zeros(len(columns[0]), np.int64), 1
    for column in columns:
        codes = np.asarray(column) if column.dtype == np.int64 else None
        if codes is None or not 0 <= codes.min() <= codes.max() < 2**31:
            codes = distinct(column)[0] + 1
        size = int(codes.max()) + 1
        if count * size >= 2**63:
            keys, count = distinct(keys)[0], len(keys)
        keys *= size
        keys += codes
        count *= size
    return distinct(keys)[0]


def distinct(values: np.ndarray | pd.Series) -> tuple[np.ndarray, Any]:
    """As `pandas.factorize`, whose table starts as large as the column and so misses the cache."""
    if isinstance(values, pd.Series) and isinstance(values.dtype, np.dtype):
        values = values.to_numpy()
    return pd.factorize(values, size_hint=1024)


def first_rows(codes: np.ndarray) -> np.ndarray:
    """The position of each code's first row, for codes that are in order of appearance."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def earliest_first(times: list[Any], column: pd.Series) -> list[Any]:
    """The distinct times in order. Text that shows no order stays as it first appears."""
    if isinstance(column.dtype, pd.CategoricalDtype) and column.cat.ordered:
        rank = {plain(label): k for k, label in enumerate(column.cat.categories)}
        return sorted(times, key=lambda time: rank.get(time, len(rank)))
    if not all(isinstance(time, str) for time in times):
        try:
            return sorted(times)
        except TypeError:
            examples = {type(time): time for time in times}.values()
            raise InputError(
                f"Column {column.name!r} mixes kinds of time ({', '.join(map(repr, examples))}): "
                "make them all numbers, all dates or all text."
            ) from None
    if not pd.to_numeric(pd.Series(times), errors="coerce").isna().any():
        return sorted(times, key=float)
    if all(re.fullmatch(r"\d\d?[./-]\d\d?[./-]\d{2,4}", time) for time in times):
        raise InputError(
            f"Column {column.name!r} holds dates as text, such as {times[0]!r}: convert it with "
            "pandas.to_datetime(column, format=...)."
        )
    with contextlib.suppress(InputError):
        if found := moments(times):
            return [times[k] for k in sorted(range(len(times)), key=found.__getitem__)]
    # "wave 2" comes before "wave 10", and "2019 term 3" before "2020 term 1".
    parts = {time: re.findall(r"[0-9]{1,99}", time) for time in times}
    alike = len({re.sub(r"[0-9]+", "0", time) for time in times}) == 1
    if alike and all(len(n) == 1 or (n and len(n[0]) == 4) for n in parts.values()):
        return sorted(times, key=lambda time: [int(part) for part in parts[time]])
    return times


def differ(column: pd.Series, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Whether the values at two lists of row positions differ by more than rounding."""
    if column.dtype == object and pd.api.types.infer_dtype(column) in _FLOATS:
        column = column.astype(float)
    if column.dtype.kind == "f":
        values = column.to_numpy(getattr(column.dtype, "numpy_dtype", None), na_value=np.nan)
        return ~nearly_equal(values[first], values[second])
    try:
        codes = distinct(column)[0]
    except TypeError:  # lists and the like
        codes = pd.factorize(column.map(repr))[0]
    return codes[first] != codes[second]


def nearly_equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Whether floats are equal but for rounding, or both missing. Whole numbers must be equal."""
    equal = (a == b) | (np.isnan(a) & np.isnan(b))
    if equal.all():
        return equal
    share = max(1e-9, 10 * float(np.finfo(a.dtype).eps))
    sizes = np.abs(a[np.isfinite(a) & (a != 0)])
    noise = 1e-3 * share * np.median(sizes) if len(sizes) else 0  # about 0, as in 0.3 - 0.1 - 0.2
    whole = (a == np.rint(a)) & (b == np.rint(b))
    return equal | (np.isclose(a, b, rtol=share, atol=noise) & ~whole)


def first_conflict(keys: np.ndarray, table: pd.DataFrame) -> tuple[Hashable, int, int] | None:
    """A column and two row positions that share a key but not a value, if there are any."""
    codes = groups(keys)
    first = first_rows(codes)[codes]
    later = np.flatnonzero(first != np.arange(len(keys)))
    earlier = first[later]
    for name, column in table.items():
        if len(odd := np.flatnonzero(differ(column, earlier, later))):
            return name, int(earlier[odd[0]]), int(later[odd[0]])
    return None


def describe_conflict(table: pd.DataFrame, conflict: tuple[Hashable, int, int]) -> str:
    """The two values of a conflict, and where they are."""
    name, *rows = conflict
    a, b = (place(table[name].rename(None), k) for k in rows)
    return f"{name!r} is {a} but {b}"
