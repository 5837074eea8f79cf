"""Finding a file's separator, and its header under any titles and comments."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from dame_nx.model.errors import InputError
from dame_nx.readers.csv.sheet import HASHTAG, LONGEST_CELL, Sheet, shown, split, too_long
from dame_nx.readers.frames import folded

_SEPARATORS = ",;\t| "
_TOP = 200  # lines in which to look for the header
_NUMERAL = re.compile(r"[+-]?[0-9][0-9.,:/TZ +-]*([AP]M)?")  # a number or a date
_COMMENTS = re.compile(rb"(?:[#%].*\n){1,10000}")


def sheet_with_columns(blocks: Iterator[bytes], names: Collection[str]) -> Sheet:
    """The table whose header is the first line with the most of these column names."""
    lines, rest = _top(blocks)
    wanted = {folded(name) for name in names}

    def names_in(line: str, mark: str) -> list[str]:
        bare = split(line.lstrip("#% "), mark)  # as in "# source target"
        return bare if bare and folded(bare[0]) in wanted else split(line, mark)

    best, start, separator = 1, None, ","
    for mark in _SEPARATORS:
        for number, line in enumerate(lines):
            found = len(wanted.intersection(map(folded, names_in(line, mark))))
            # A title can name the columns too, between spaces.
            if found > best and (mark != " " or start is None):
                best, start, separator = found, number, mark
    if start is None:
        lines = ["\n" if line.startswith(("# ", "% ")) else line for line in lines]
        separator = _commonest_separator(lines, " ")
        start = _first_full_line(lines, separator, 0)
    header = names_in(lines[start], separator)
    if best == 1 and any(map(_NUMERAL.fullmatch, header)):
        raise InputError(
            f"{shown(start + 1, lines[start])} looks like data, and no line names the columns "
            f"{', '.join(map(repr, names))}. If the file has no header, give its {len(header)} "
            "columns their names with names=[...]; otherwise say which columns to use."
        )
    return _sheet(header, separator, lines, start, rest)


def sheet_with_labels(blocks: Iterator[bytes], labels: Collection[str]) -> Sheet:
    """The table of unknown columns whose rows hold some of these labels."""
    lines, rest = _top(blocks)
    separator = _commonest_separator(lines, ",")
    rows = [split(line, separator) for line in lines]
    first = next((k for k, row in enumerate(rows) if any(value in labels for value in row)), 0)
    # An empty line above the header ends a title; one just below the header does not.
    blanks = [k for k in range(first - 1) if not any(rows[k]) and any(rows[k + 1])]
    start = _first_full_line(lines, separator, blanks[-1] if blanks else 0)
    if sum(value in labels for value in rows[start]) and start >= first:
        raise InputError(
            f"{shown(start + 1, lines[start])} holds a node, not column names: add a header."
        )
    return _sheet(rows[start], separator, lines, start, rest)


def sheet_with_names(blocks: Iterator[bytes], names: list[str]) -> Sheet:
    """The table of a file with no header, whose separator gives the most lines that many values."""
    lines, rest = _top(blocks)
    data = [line for line in lines if line.strip() and line.lstrip()[0] not in "#%"] or lines

    def fitting(mark: str) -> int:
        rows = (split(line.replace("\t", " ") if mark == " " else line, mark) for line in data)
        return sum(len(row) >= len(names) and not any(row[len(names) :]) for row in rows)

    separator = max("\t;|, ", key=fitting)
    separator = separator if fitting(separator) else _commonest_separator(data, " ")

    def is_row(line: str) -> bool:
        values = split(line, separator)
        if line.lstrip()[:1] not in ("#", "%"):
            return any(values) and not line.startswith(("sep=", "```"))
        names_only = re.search("[0-9]", data[-1]) and not re.search("[0-9]", line)
        return len(values) == len(names) and bool(HASHTAG.match(values[0])) and not names_only

    start = next((k for k, line in enumerate(lines) if is_row(line)), len(lines))
    return Sheet(names, separator, start + 1, _body(lines[start:], rest), has_header=False)


def _top(blocks: Iterator[bytes]) -> tuple[list[str], Iterator[bytes]]:
    """Any leading comments and the first lines under them, and the text after those."""
    data = next(blocks, b"")
    comments = top[0].count(b"\n") if (top := _COMMENTS.match(data)) else 0
    *found, rest = data.split(b"\n", _TOP + comments)
    if not data.strip():
        raise InputError("The file is empty: it needs a header and at least one row.")
    lines = [f"{line.decode()}\n" for line in found]
    for number, line in enumerate(lines, 1):
        if len(line) > LONGEST_CELL and not any(split(line, mark) for mark in _SEPARATORS):
            raise too_long(number)
    return lines, itertools.chain([rest], blocks)


def _body(lines: list[str], rest: Iterator[bytes]) -> Iterator[bytes]:
    return filter(None, itertools.chain(["".join(lines).encode() + next(rest)], rest))


def _sheet(
    header: list[str], separator: str, lines: list[str], start: int, rest: Iterator[bytes]
) -> Sheet:
    if lines[start].count('"') % 2 and '"' in "".join(lines[start + 1 :]):  # a name of two lines
        reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
        try:
            header, start = [name.strip() for name in next(reader)], start + reader.line_num - 1
        except csv.Error:
            raise too_long(start + 1) from None
    while header and not header[-1]:
        header.pop()
    if not header:
        raise InputError(f"Line {start + 1} has no column names: put a header there.")
    for name, count in Counter(filter(None, header)).items():
        if count > 1:
            raise InputError(
                f"The header in line {start + 1} has two columns called {name!r}: rename or remove "
                "one. If the file has no header, pass names=[...]."
            )
    return Sheet(header, separator, start + 2, _body(lines[start + 1 :], rest))


def _commonest_separator(lines: Iterable[str], default: str) -> str:
    """The separator that splits the most lines. A comma loses ties: it may be a decimal one."""
    counts = {
        mark: sum(len(split(line, mark)) > 1 for line in lines if line.strip()) for mark in "\t;|,"
    }
    return max(counts, key=counts.__getitem__) if any(counts.values()) else default


def _first_full_line(lines: list[str], separator: str, start: int) -> int:
    """The first line from `start` that names every column in use, the first perhaps excepted."""
    filled = [
        {k for k, value in enumerate(split(line, separator)) if value} for line in lines[start:]
    ]
    usual = Counter(frozenset(used) for used in reversed(filled) if used).most_common(1)
    needed = set(usual[0][0]) if usual else set()
    needed -= {0} if len(needed) > 1 else set()
    for k, used in enumerate(filled, start):
        if used and used >= needed and not lines[k].startswith(("sep=", "```")):
            return k
    return start
