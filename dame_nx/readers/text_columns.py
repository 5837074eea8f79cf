"""Columns of text as numbers, dates and labels, refusing what can be read in two ways."""

import contextlib
import re
import unicodedata
import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.data import dates
from dame_nx.model.errors import InputError, warn
from dame_nx.readers import frames

MISSING = {"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "none"}
_TRUTH = {"true": True, "false": False}
_NUMBER = {  # by decimal mark; the other mark, a space or an apostrophe may group thousands
    mark: re.compile(
        rf"[+-]?(?:(?:[0-9]+|[1-9][0-9]{{0,2}}(?:[{other} '’][0-9]{{3}})+)(?:[{mark}][0-9]*)?"
        rf"|[{mark}][0-9]+)(?:[eE][+-]?[0-9]+)?"
    )
    for mark, other in (".,", ",.")
}
_DAMAGED = re.compile(r"#[A-Z/0]+[!?]|#N/A|[0-9](\.[0-9]+)?E\+[0-9]+|[1-9][0-9]{0,2}(,[0-9]{3})+")
_LOOKS_LIKE_DATE = re.compile(r"[0-9]{1,4}([./-])[0-9]{1,2}\1[0-9]{1,4}\b")


_DAYS_2000_TO_2030 = (36_526, 47_847)  # as spreadsheets count them
_DIGIT_DATES = {"%Y%m%d": (18000000, 20999999), "%Y%m": (180000, 209999)}


class Ambiguous(InputError):
    """The rows so far can be read in two ways, though later ones may settle it."""


class ColumnReader:
    """Reads a file's columns, part by part, and holds to the spellings that it has found."""

    def __init__(
        self,
        separator: str = ",",
        decimal: str | None = None,
        date_format: str | None = None,
        counted: bool = False,
    ) -> None:
        """`counted` says that the times are numbers, even where they could be dates."""
        self._separator, self._decimal, self._date_format = separator, decimal, date_format
        self._counted = counted
        self._marks: dict[Any, str] = {}
        self._sample: dict[Any, pd.Series] = {}  # the latest text of each column of numbers
        # Those that fit all times so far: none if they are not dates, None before the first.
        self._spellings: list[str] | None = (
            [date_format] if date_format else [] if counted else None
        )

    def numbers(self, column: pd.Series, others: Iterable[pd.Series] = ()) -> pd.Series:
        """The column as numbers, with gaps where it is empty or says NA.

        The `others` are columns that may show the decimal mark where this one does not.
        """
        if column.dtype.kind == "i":
            return column
        self._sample[column.name] = column
        mark = self._decimal or self._marks.get(column.name)
        floats = _plain_floats(column)
        if floats is not None and (
            mark == "." or (not mark and any(_marks(text) == ["."] for text in column))
        ):
            self._marks[column.name] = "."
            return floats
        texts = _known(column)
        if texts and all(text.casefold() in _TRUTH for text in texts):
            return _mapped(column, {text: _TRUTH[text.casefold()] for text in texts})
        if not mark and any("." in text or "," in text for text in texts):
            mark = self._marks[column.name] = self._decimal_mark(column, texts, others)
        values = {text: _number(text, mark or ".") for text in texts}
        for text, value in values.items():
            if value is None and _marks(text):
                raise InputError(
                    f"{_place(column, text)} is not a number with the decimal mark {mark!r}: "
                    "write the whole column with one mark, or pass the right decimal=."
                )
            if value is None:
                raise InputError(
                    f"{_place(column, text)} is not a finite number: write it as -1234.5 is "
                    "written, or leave it empty if it is unknown."
                )
        if any(isinstance(value, float) for value in values.values()):
            values = {text: float(value or 0) for text, value in values.items()}
        return _mapped(column, values)

    def attribute(self, column: pd.Series, others: Iterable[pd.Series] = ()) -> pd.Series:
        """The column as numbers or truth values if it all is, else as text."""
        if column.dtype.kind == "i":
            return column
        texts = _known(column)
        words = [] if _plain_floats(column) is not None else [t for t in texts if not _marks(t)]
        codes = any(text[0] == "0" and re.fullmatch(r"0[0-9]+", text) for text in texts)
        if all(text.casefold() in _TRUTH for text in texts) or not (words or codes):
            return self.numbers(column, others)
        if words and not codes and 2 * column.isin(words).sum() <= column.isin(texts).sum():
            warn(
                f"{_place(column, words[0])} is not a number, so the whole column is kept as "
                "text. If it should be numeric, correct that value or leave it empty."
            )
        _warn_of_lookalikes(column)
        return _mapped(column, {text: text for text in column.unique() if text})

    def times(self, column: pd.Series, others: Iterable[pd.Series] = ()) -> pd.Series:
        """The column as numbers, as dates or, if it is neither, as text."""
        if self._spellings != [] and (found := self._dates(column)) is not None:
            return found
        self._spellings = []
        if column.dtype.kind != "i" and _plain_floats(column) is None:
            texts = _refuse_gaps(column)
            words = [text for text in texts if not _marks(text)]
            if len(words) == len(texts):
                _warn_of_lookalikes(column)
                return column
            if words:
                raise InputError(
                    f"{_place(column, words[0])} is not a number, as other times are: correct it "
                    "or remove the line."
                )
        numbers = pd.to_numeric(self.numbers(column, others))
        days = (20_000, 59_999) if "date" in str(column.name).casefold() else _DAYS_2000_TO_2030
        if not self._counted and numbers.between(*days).all():
            warn(
                f"{frames.place(column, 0)} looks like a spreadsheet's day number. The times stay "
                "numbers: format the column as dates before saving to get dates."
            )
        return numbers

    def _dates(self, column: pd.Series) -> pd.Series | None:
        """The dates under the one spelling that fits them all. None if they are not dates."""
        settled = self._spellings is not None
        spellings = self._spellings or _possible_spellings(column)
        if not spellings and (column.dtype.kind == "i" or _plain_floats(column) is not None):
            return None
        column = as_text(column)
        texts = column.to_numpy()
        codes = np.arange(len(texts))
        if dates.ISO not in spellings or len(set(texts[:5000])) < 2500:  # else as slow as parsing
            codes, texts = frames.distinct(texts)
        readings = {}
        for spelling in spellings:
            if dates.ISO not in readings and (found := _parse_all(texts, spelling)) is not None:
                readings[spelling] = found
        if not readings:
            _refuse_gaps(column)
            if not settled and not any(map(_LOOKS_LIKE_DATE.match, texts)):
                return None
            misfits = (
                next(k for k, text in enumerate(texts) if not dates.parse(_ascii(text), spelling))
                for spelling in spellings
            )
            odd = _place(column, texts[max(misfits, default=0)])
            if self._date_format:
                raise InputError(
                    f"{odd} does not fit date_format={self._date_format!r}: correct one of them."
                )
            raise InputError(
                f"{odd} is not a date spelt like the others: correct it, or state the spelling, "
                f"as in {_stating(column, '%d/%m/%Y')}."
            )
        (spelling, found), *rivals = readings.items()
        for rival, other in rivals:
            for k in np.flatnonzero(found != other):
                a, b = (str(one[k]).removesuffix(" 00:00:00") for one in (found, other))
                raise Ambiguous(
                    f"{_place(column, texts[k])} is ambiguous: use {_stating(column, spelling)} "
                    f"to read it as {a}, or {_stating(column, rival)} to read it as {b}."
                )
        if "%y" in spelling and not self._date_format and found.max().year - found.min().year > 50:
            raise InputError(
                f"{_place(column, texts[found.argmax()])} has no century, and would be in "
                f"{found.max().year}: write the years in full, or use "
                f"{_stating(column, spelling)} to accept."
            )
        self._spellings = list(readings)
        return pd.Series(found.take(codes), column.index, found.dtype, column.name)

    def _decimal_mark(
        self, column: pd.Series, texts: list[str], others: Iterable[pd.Series]
    ) -> str:
        """The mark that the column shows, else that which the other columns show."""
        if shown := _shown_marks(texts):
            return shown[0]
        unclear = [text for text in texts if len(_marks(text)) == 2 and re.search("[.,]", text)]
        if not unclear:
            return "."
        others = [*others, *self._sample.values()]
        known = (_known(other) for other in others if other.dtype.kind == "O")
        marks = {mark for other in known if all(map(_marks, other)) for mark in _shown_marks(other)}
        if len(marks) == 1:
            return marks.pop()
        if self._separator in ", " and not any("," in text for text in unclear):
            return "."
        text = unclear[0]
        raise Ambiguous(
            f"{_place(column, text)} is ambiguous: pass decimal='.' to read it as "
            f"{_number(text, '.')}, or decimal=',' to read it as {_number(text, ',')}."
        )


def as_text(column: pd.Series) -> pd.Series:
    """A file's column as text, even if it came as integers."""
    if column.dtype.kind != "i":
        return column
    codes, distinct = pd.factorize(column.to_numpy())
    texts = np.fromiter(map(str, distinct.tolist()), object, len(distinct))
    return pd.Series(texts[codes], column.index, object, column.name)


def as_days(column: pd.Series) -> pd.Series:
    """A column of times as `datetime.date`, if all are midnights in no time zone."""
    if column.dtype.kind != "M" or column.dt.tz or (column != column.dt.normalize()).any():
        return column
    codes, days = pd.factorize(column)
    return pd.Series(days.date[codes], column.index, object, column.name)


def check_labels(column: pd.Series) -> None:
    """Warn of node labels that a spreadsheet has damaged, or that look alike."""
    for text in column.unique():
        if _DAMAGED.fullmatch(text):
            warn(
                f"{_place(column, text)} is kept as a node's label, but looks like a "
                "spreadsheet's doing. If so, format the column as text and save it again."
            )
            break
    _warn_of_lookalikes(column)


def is_heading(table: pd.DataFrame) -> bool:
    """Whether the first row has a word in a column that is otherwise numbers."""
    for _, column in table.items():
        first, rest = _known(as_text(column.iloc[:1])), _known(as_text(column.iloc[1:]))
        if first and rest and not _marks(first[0]) and all(map(_marks, rest)):
            return True
    return False


def _warn_of_lookalikes(column: pd.Series) -> None:
    """Warn if two values differ only in case, width, spacing or a final full stop."""
    seen: dict[str, str] = {}
    for text in column.unique():
        key = " ".join(unicodedata.normalize("NFKC", text).casefold().split()).rstrip(".")
        if key and seen.setdefault(key, text) != text:
            warn(
                f"{_place(column, text)} is kept apart from {seen[key]!r}. If they are the same, "
                "spell them alike."
            )
            return


def _place(column: pd.Series, text: str) -> str:
    return frames.place(column, int((column == text).to_numpy().argmax()))


def _stating(column: pd.Series, spelling: str) -> str:
    """How the user states a spelling of dates, for a file or else for a column."""
    if column.index.name == "line":
        return f"date_format={spelling!r}"
    return f"pandas.to_datetime(column, format={spelling!r})"


def _refuse_gaps(column: pd.Series) -> list[str]:
    """The distinct times, none of which may be missing."""
    texts = list(column.unique())
    for text in texts:
        if text.casefold() in MISSING:
            raise InputError(f"{_place(column, text)} is no time: fill it in or remove the line.")
    return texts


def _plain_floats(column: pd.Series) -> pd.Series | None:
    """A column of text as floats, if all are plainly written and some have a decimal point."""
    joined = "".join(column.to_numpy())
    if (
        "." in joined
        and joined.isascii()
        and not joined.encode().translate(None, b"0123456789.+-eE")
    ):
        with contextlib.suppress(ValueError):
            return column.astype(float)
    return None


def _known(column: pd.Series) -> list[str]:
    return [text for text in column.unique() if text.casefold() not in MISSING]


def _mapped(column: pd.Series, values: dict[str, Any]) -> pd.Series:
    codes, texts = frames.distinct(column)
    mapped = np.fromiter(map(values.get, texts), object, len(texts))
    return pd.Series(mapped[codes], column.index, object, column.name)


def _ascii(text: str) -> str:
    """Full-width digits, no-break spaces and the typographic minus in their plain forms."""
    if text.isascii() or any(unicodedata.category(letter) == "No" for letter in text):
        return text  # 10² is not 102
    return unicodedata.normalize("NFKC", text).replace("−", "-")


def _marks(text: str) -> list[str]:
    """The decimal marks under which the text is a number."""
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(_ascii(text))]


def _shown_marks(texts: list[str]) -> list[str]:
    """The marks of the numbers that can be read in one way only, commonest first."""
    shown = [marks[0] for marks in map(_marks, texts) if len(marks) == 1]
    return sorted(dict.fromkeys(shown), key=shown.count, reverse=True)


def _number(text: str, mark: str) -> int | float | None:
    text = _ascii(text)
    if not _NUMBER[mark].fullmatch(text):
        return None
    digits = re.sub(rf"[^0-9eE+\-{mark}]", "", text).replace(mark, ".")
    whole = re.fullmatch(r"[+-]?[0-9]{1,19}", digits) and abs(int(digits)) < 2**63
    return int(digits) if whole else float(digits)


def _possible_spellings(column: pd.Series) -> list[str]:
    """The spellings of dates that the first time fits, unless the times are numbers or seasons."""
    first = _ascii(str(column.iloc[0]))
    if _marks(first) and (
        column.dtype.kind == "i"
        or _plain_floats(column) is not None
        or all(map(_marks, column.unique()))
    ):
        if not first.isdigit():
            return []
        numbers = pd.to_numeric(
            column if column.dtype.kind == "i" else column.map(_ascii), errors="coerce"
        )
        return [one for one, span in _DIGIT_DATES.items() if numbers.between(*span).all()]
    return [] if dates.are_seasons(column) else list(dates.spellings(first))


def _parse_all(texts: np.ndarray, spelling: str) -> pd.Index | None:
    """The dates of these texts, as objects if their time zones differ. None if one does not fit."""
    if not all(dates.parse(_ascii(text), spelling) for text in texts[:: len(texts) // 100 + 1]):
        return None
    # pandas is much faster, but reads "now" as a date, and some versions warn of mixed zones.
    if len(texts) > 1000 and {"now", "today"}.isdisjoint(texts):
        with contextlib.suppress(ValueError, Warning), warnings.catch_warnings(action="error"):
            if not (found := pd.to_datetime(texts, format=spelling, cache=False)).hasnans:
                return found.as_unit("us")
    moments: list[Any] = [dates.parse(_ascii(text), spelling) for text in texts]
    if None in moments:
        return None
    zones = {moment.tzinfo for moment in moments}
    if len(zones) > 1:
        return pd.Index(moments, object)
    naive = pd.DatetimeIndex([moment.replace(tzinfo=None) for moment in moments], dtype="M8[us]")
    return naive.tz_localize(zones.pop())
