"""The rows under a header, as pandas splits them."""

import csv
import io
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.readers.csv.text import count
from dame_nx.readers.frames import INTEGER

LONGEST_CELL = 2**17  # characters
HASHTAG = re.compile(r"[#%]\w")


@dataclass(frozen=True)
class Sheet:
    """A file's column names, and the text under them."""

    header: list[str]
    separator: str
    start: int  # the number of the first line under the header
    blocks: Iterator[bytes]
    has_header: bool = True

    def tables(self) -> Iterator[pd.DataFrame]:
        """The rows, a block at a time, indexed by line number.

        A column holds trimmed text, or integers if these would be written as the file has them.
        """
        line, empty = self.start, True
        for data in self.blocks:
            if not self.has_header and self.separator == " ":
                data = data.replace(b"\t", b" ")
            lines = pd.RangeIndex(line, line + count(data, "\n"))
            table, line = self._plain(data, len(lines)), lines.stop
            if table is None:
                rows = dict(self._checked_rows(data.decode(), lines.start))
                table = self._split(
                    "".join(rows.values()).encode(),
                    usecols=range(len(self.header)),
                    skipinitialspace=True,
                )
                lines = pd.Index(list(rows))
            for name, column in table.select_dtypes(object).items():
                joined = "~".join(["", *column.to_numpy(), ""])
                if " ~" in joined or "~ " in joined or not joined.isprintable():
                    table[name] = pd.Series(list(map(str.strip, column)), dtype=object)
            if len(table):
                empty = False
                yield table.set_axis(self.header, axis=1).set_axis(lines.rename("line"))
        if empty:
            under = f"under the header in line {self.start - 1}"
            raise InputError(f"There are no rows {under if self.has_header else 'in the file'}.")

    def _split(self, data: bytes, integers: Collection[int] = (), **options: Any) -> pd.DataFrame:
        columns = range(len(self.header))
        return pd.read_csv(
            io.BytesIO(self.separator.join(map(str, columns)).encode() + b"\n" + data),
            sep=self.separator,
            index_col=False,
            dtype={str(k): object for k in columns if k not in integers},
            na_filter=False,
            skip_blank_lines=False,
            low_memory=False,
            **options,
        )

    def _plain(self, data: bytes, lines: int) -> pd.DataFrame | None:
        """The rows, if they account for every byte of the text: then its lines need no check."""
        width, half, mark = len(self.header), LONGEST_CELL // 2, self.separator
        first, quotes = split(data[: data.find(b"\n")].decode(), mark), count(data, '"')
        if (
            len(first) != width
            or (mark == " " and any(gap in b"\n" + data for gap in (b"  ", b"\n ", b" \n")))
            or any(one in data and b"\n" + one in b"\n" + data for one in (b"#", b"%", b"`"))
            or any(data.find(b"\n", k, k + half) < 0 for k in range(0, len(data) - half, half))
            or (quotes and quotes != 2 * (data.count(f'"{mark}'.encode()) + data.count(b'"\n')))
        ):
            return None
        guessed = [k for k in range(width) if INTEGER.fullmatch(first[k])]
        try:
            table = self._split(data, guessed)
            integers = [k for k in guessed if table[str(k)].dtype == np.int64]
            table = table if integers == guessed else self._split(data, integers)
        except (pd.errors.ParserError, OverflowError):
            return None
        values = [column.to_numpy() for _, column in table.items()]
        text = "".join("".join(values[k]) for k in range(width) if k not in integers).encode()
        # The other spellings of an integer, such as 007 and +7, are all longer.
        size = len(text) + sum(_digits(values[k]) for k in integers) + lines * width + quotes
        separators = count(data, mark) - count(text, mark)
        if (len(table), size, separators) != (
            lines,
            len(data),
            lines * (width - 1),
        ) or b'"' in text:
            return None
        # Among text, an empty row or a repeated header would pass for a row.
        starts = () if integers else map(str.strip, values[0])
        return table if {"", self.header[0]}.isdisjoint(starts) else None

    def _checked_rows(self, text: str, line: int) -> Iterator[tuple[int, str]]:
        """Each row's line number and text, refusing what pandas would forgive.

        pandas pads a short row, and lets a stray quote swallow the rows up to the next one.
        """
        lines, width, start = io.StringIO(text).readlines(), len(self.header), 0
        padding = re.compile(rf'" +(?=[{re.escape(self.separator)}\n])')  # after a closing quote
        unpadded = (padding.sub('"', one) if '" ' in one else one for one in lines)
        feed = ("" if k == start and self._is_comment(x) else x for k, x in enumerate(unpadded))
        reader = csv.reader(feed, delimiter=self.separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                values, whole = list(map(str.strip, row)), "".join(lines[start : reader.line_num])
                if len(whole) > LONGEST_CELL and max(map(len, row), default=0) > LONGEST_CELL:
                    raise csv.Error("limit")  # as the reader does, unless a program has raised it
                # Files that were joined end to end repeat their header.
                if any(values) and values != ["```"] and values[:width] != self.header:
                    if len(values) < width or any(values[width:]):
                        raise self._wrong_width(shown(line + start, whole), len(values))
                    yield line + start, whole
                start = reader.line_num
        except csv.Error as error:
            if "limit" in str(error):
                raise too_long(line + start) from None
            raise InputError(
                f"{shown(line + start, lines[start])} has a stray or unclosed quote: close it, and "
                'double any quote inside a quoted value ("").'
            ) from None

    def _is_comment(self, line: str) -> bool:
        """Whether a line starts with # or % and is no row, though a hashtag may start one."""
        if line.lstrip()[:1] not in ("#", "%"):
            return False
        values = split(line, self.separator)
        tagged = len(values) > 1 and HASHTAG.match(values[0])
        return not tagged and (len(values) != len(self.header) or not self.has_header)

    def _wrong_width(self, line: str, count: int) -> InputError:
        named = f"the header in line {self.start - 1}" if self.has_header else "names="
        return InputError(
            f"{line} has {count} value(s), but {named} has {len(self.header)}: "
            f"{'' if self.has_header else 'name every column, '}complete or remove the line, and "
            f"put quotes around any value that contains {self.separator!r}."
        )


def _digits(values: np.ndarray) -> int:
    """The characters that these integers take in all, as Python writes them."""
    sizes = np.abs(values)
    longer = (np.count_nonzero(sizes >= 10**k) for k in range(1, len(str(sizes.max()))))
    return int(len(values) + sum(longer) + np.count_nonzero(values < 0))


def split(line: str, separator: str) -> list[str]:
    """One line's trimmed values: none, if one is too long."""
    try:
        row = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [value.strip() for value in row]


def shown(number: int, line: str) -> str:
    """A line, as messages begin with it."""
    return f"Line {number} ({line.strip()[:80]!r})"


def too_long(number: int) -> InputError:
    """The refusal of a line with a value beyond the limit."""
    return InputError(
        f"Line {number} has a value longer than the limit of {LONGEST_CELL:,} characters, or a "
        "quote that is never closed: shorten the value, or close the quote."
    )
