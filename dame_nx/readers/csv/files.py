"""Graphs from delimited text files, as people and spreadsheets save them."""

import contextlib
import datetime
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError, check_choice
from dame_nx.readers import frames, repeats
from dame_nx.readers.bins import in_one_zone
from dame_nx.readers.csv import delimited, text
from dame_nx.readers.csv.columns import Ambiguous, ColumnReader, as_days, check_labels, is_heading
from dame_nx.readers.csv.delimited import as_text, stack
from dame_nx.readers.csv.text import File
from dame_nx.readers.graphs import Rules, check_flag
from dame_nx.readers.node_table import NodeColumns, find_node_columns, node_column
from dame_nx.readers.tables import table_graphs

BATCH = 1_000_000  # rows that may wait to be joined
_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0)?")


def read_csv(
    path: File,
    source: str = "source",
    target: str = "target",
    time: str | None = "time",
    weight: str | None = "weight",
    nodes: File | pd.DataFrame | None = None,
    directed: bool = False,
    *,
    columns: Iterable[str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    names: Iterable[str] | None = None,
    every: str | datetime.timedelta | float | None = None,
    time_unit: str | None = None,
    repeats: str | None = None,
    presence: str | None = None,
    node_columns: Mapping[str, tuple[str | None, str | None]] | None = None,
    two_mode: bool = False,
) -> dict[Any, nx.Graph]:
    """Build one graph per time from a CSV or TSV file, plain or gzipped.

    The separator, a byte-order mark, a title above the header and the spelling of numbers and
    dates are detected. Node labels stay text (so do `NA` and `007`) unless every one is a plain
    integer. With `every` or `repeats`, a file given by its path is joined as it is read, so that
    memory follows the graphs and not the rows.

    Parameters
    ----------
    path : path or open file
        A row per pair and time, or per event. A value may have 131,072 characters, and a gzip
        file may unpack to 512 MB or 100 times its size, whichever is more.
    source, target, time, weight, directed
        As in `from_pandas`. Column names match in any case.
    nodes : path, open file or pandas.DataFrame, optional
        The node table, as in `from_pandas`.
    columns : list of str, optional
        The further columns to keep as edge attributes. By default, all.
    encoding : str, optional
        The code page of a file that is not Unicode, such as "cp1250".
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.
    date_format : str, optional
        The spelling of the times for `datetime.strptime`, such as "%d/%m/%Y".
    names : list of str, optional
        The names of all columns, for a file with no header. Comment lines, which start with
        "#" or "%", are skipped.
    every, time_unit, repeats, presence, node_columns, two_mode
        As in `from_pandas`: how events are binned and joined, and which nodes the graphs have.

    Returns
    -------
    dict
        {time: graph}, earliest first, ready for `fit`.

    Raises
    ------
    InputError
        If a value is wrong or can be read in two ways. It names the line, the value and the cure.

    Examples
    --------
    >>> import io
    >>> file = io.StringIO("Source;Target;Year;Trade\\nNA;007;1990;1,5\\n")
    >>> graphs = read_csv(file, time="year", weight="trade")
    >>> list(graphs[1990].edges(data="weight"))
    [('NA', '007', 1.5)]

    An event log with no header, counted by day:

    >>> log = io.StringIO("1 2 1600000000\\n2 1 1600000500\\n")
    >>> header = ["source", "target", "time"]
    >>> graphs = read_csv(log, weight=None, names=header, time_unit="s", every="day")
    >>> [(str(day), graph[1][2]["weight"]) for day, graph in graphs.items()]
    [('2020-09-13 00:00:00', 2)]
    """
    rules = Rules.checked(time, every, time_unit, repeats, presence, directed)
    check_flag("two_mode", two_mode)
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    for argument, value in (("encoding", encoding), ("date_format", date_format)):
        if not isinstance(value, str | None):
            raise InputError(f"{argument} must be text, not {value!r}.")
    roles = {"source": source, "target": target, "time": time, "weight": weight}
    counted = time_unit is not None
    with _naming(path), contextlib.closing(text.blocks(path, encoding)) as blocks:
        if names is None:
            sheet = delimited.sheet_with_columns(
                blocks, [n for n in roles.values() if n is not None]
            )
        else:
            sheet = delimited.sheet_with_names(blocks, _checked_names(names))
        header = [name for name in sheet.header if name]
        spare = set(map(frames.folded, header)) - {frames.folded(n) for n in (source, target, time)}
        if weight == "weight" and not spare:
            weight = roles["weight"] = None
        try:
            found = frames.find_columns(header, **roles)
        except InputError as error:
            if names is not None or frames.matching(source, header):
                raise
            raise InputError(f"{error} If the file has no header, pass names=[...].") from None
        own = find_node_columns(node_columns, header, found.values())
        # Who asks for "source" where the file says "SOURCE" wants the rest in lower case too.
        lower = any(str(roles[key]).islower() and found[key] != roles[key] for key in roles)
        of_nodes = list(dict.fromkeys(n for pair in own.values() for n in pair if n is not None))
        free = [name for name in header if name not in (*found.values(), *of_nodes)]
        others = _attribute_names(free, columns, lower)
        wanted = [name for name in (*found.values(), *of_nodes, *others) if name is not None]
        reader = ColumnReader(sheet.separator, decimal, date_format, counted)
        table = _Pairs(reader, rules, of_nodes, **found).read(_parts(sheet, wanted))
        others = {name: attribute for name, attribute in others.items() if name in table}
        _read_attributes(table, reader, own, others)
        if time is not None:
            table[found["time"]] = as_days(table[found["time"]])
    renamed = {found[key]: name for key, name in roles.items() if name is not None}
    table = table.rename(columns=renamed | others)

    labels = [_first_mentions(table[name]) for name in (source, target)]
    if any(table[name].dtype.kind != "i" for name in (source, target)):
        check_labels(pd.concat(labels))
    known = set(labels[0]) | set(labels[1])
    node_table, label = None, None
    if isinstance(nodes, pd.DataFrame):
        node_table = frames.as_frame(nodes, "nodes")
    elif nodes is not None:
        with _naming(nodes), contextlib.closing(text.blocks(nodes, encoding)) as blocks:
            options = (decimal, date_format, counted)
            node_table, label = _node_table(blocks, known, time, lower, options)
        known |= set(node_table[label])
    whole = all(map(_WHOLE.fullmatch, known))
    for frame, column in ((table, source), (table, target), (node_table, label)):
        if frame is not None and column is not None:
            frame[column] = _as_integers(frame[column]) if whole else as_text(frame[column])
    return table_graphs(table, node_table, rules, own, two_mode, **roles)


class _Pairs:
    """Reads the times and weights of a file's rows and, with `repeats`, joins them as they come."""

    def __init__(
        self,
        reader: ColumnReader,
        rules: Rules,
        of_nodes: list[str],
        *,
        source: str,
        target: str,
        time: str | None,
        weight: str | None,
    ) -> None:
        self._reader, self._rules, self._time, self._weight = reader, rules, time, weight
        self._keys, self._of_nodes = [source, target, *of_nodes], of_nodes

    def read(self, parts: Iterator[pd.DataFrame]) -> pd.DataFrame:
        """One table that gives the same graphs as all these parts, its other columns as text."""
        if self._rules.repeats is None:
            return self._parse(stack(list(parts)))
        waiting: list[pd.DataFrame] = []
        parsed: list[pd.DataFrame] = []
        enough, most = BATCH // 4, BATCH
        for part in parts:
            waiting.append(part)
            if sum(map(len, waiting)) < enough:
                continue
            try:
                parsed.append(self._parse(stack(waiting)))
            except Ambiguous:
                enough *= 2
                continue
            waiting, enough = [], BATCH // 4
            if sum(map(len, parsed)) >= most:
                parsed = [self._join(self._stack(parsed))]
                most = len(parsed[0]) + max(BATCH, 2 * len(parsed[0]))
        return self._stack(parsed + ([self._parse(stack(waiting))] if waiting else []))

    def _parse(self, table: pd.DataFrame) -> pd.DataFrame:
        others = [
            table[name] for name in table.columns if name not in (*self._keys[:2], self._time)
        ]
        table = table.copy(deep=False)
        if self._time is not None:
            table[self._time] = times = self._reader.times(table[self._time], others)
            if times.dtype.kind == "O":
                table[self._time] = self._rules.bins.moments(times)
        if self._weight is not None:
            table[self._weight] = frames.outcome(self._reader.numbers(table[self._weight], others))
        if self._rules.repeats is not None:
            table[repeats.TALLY] = 1
        return table

    def _stack(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if self._time is not None and self._rules.bins.every is not None:
            times = in_one_zone([table[self._time] for table in tables])
            for table, column in zip(tables, times, strict=True):
                table[self._time] = column
        return stack(tables, (self._time, self._weight))

    def _join(self, table: pd.DataFrame) -> pd.DataFrame:
        """Join the rows that will be joined whatever the later ones hold."""
        keys, moments = [table[name] for name in self._keys], None
        bins, rule = self._rules.bins, str(self._rules.repeats)
        if self._time is not None:
            moments = bins.moments(table[self._time])
            keys.append(bins.starts(moments))
            if getattr(moments.dtype, "tz", None):  # a later offset would move the bins to UTC
                keys.append(bins.starts(moments.dt.tz_convert(datetime.UTC)))
        groups = frames.groups(*keys)
        if rule == "last" or self._of_nodes:
            kept = repeats.latest(groups, None if bins.every is None else moments)
        else:
            kept = frames.first_rows(groups)
        kept = np.sort(kept) if rule == "last" else kept
        return repeats.join(table, groups, kept, rule, self._weight, [*self._keys, self._time])


def _checked_names(names: Any) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str | set) else []
    if (
        len(listed) < 2
        or not all(isinstance(name, str) for name in listed)
        or len(set(listed)) < len(listed)
    ):
        raise InputError(
            "names must list a different name for each column, as in ['source', 'target', 'time'], "
            f"not {names!r}."
        )
    return listed


def _parts(sheet: delimited.Sheet, wanted: list[str]) -> Iterator[pd.DataFrame]:
    for k, table in enumerate(sheet.tables()):
        if k == 0 and not sheet.has_header:
            first = [str(value) for value in table.iloc[0]]
            if not any(value[:1].isdigit() for value in first) and is_heading(table.head(200)):
                raise InputError(
                    f"Line {table.index[0]} ({', '.join(first)[:80]}) looks like a header or a "
                    "title: remove it, or leave names= out and say which columns to use."
                )
        yield table[wanted]


def _read_attributes(
    table: pd.DataFrame, reader: ColumnReader, node_columns: NodeColumns, others: Iterable[str]
) -> None:
    """Parse the further columns in place. The two columns of a node attribute are read as one."""
    sets = [list(dict.fromkeys(n for n in pair if n is not None)) for pair in node_columns.values()]
    sets += [[name] for name in others]
    texts = {name: table[name] for names in sets for name in names}
    for names in sets:
        column = stack([texts[name].to_frame(names[0]) for name in names])[names[0]]
        values = reader.attribute(column, texts.values()).to_numpy()
        for name, part in zip(names, np.split(values, len(names)), strict=True):
            table[name] = pd.Series(part, table.index, part.dtype)


def _first_mentions(column: pd.Series) -> pd.Series:
    return as_text(column.take(frames.first_rows(frames.distinct(column)[0]))).rename(None)


def _as_integers(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "i":
        return column
    return column.map({label: int(label.removesuffix(".0")) for label in column.unique()})


@contextlib.contextmanager
def _naming(file: File) -> Iterator[None]:
    """Put the file's name before the message of an `InputError`."""
    try:
        yield
    except InputError as error:
        if not isinstance(file, str | os.PathLike):
            raise
        raise InputError(f"{os.path.basename(file)}: {error}") from None


def _attribute_names(header: list[str], keep: Iterable[str] | None, lower: bool) -> dict[str, str]:
    """{column: attribute} for the columns to keep."""
    if keep is not None:
        keep = [keep] if isinstance(keep, str) else keep
        return {frames.find_columns(header, columns=name)["columns"]: name for name in keep}
    lower = lower and len({name.lower() for name in header}) == len(header)
    return {name: name.lower() if lower else name for name in header}


def _node_table(
    blocks: Iterator[str],
    known: set[str],
    time: str | None,
    lower: bool,
    options: tuple[str | None, str | None, bool],
) -> tuple[pd.DataFrame, Any]:
    """The node table with its values parsed, and the name of its column of labels."""
    whole = {name.removesuffix(".0") for name in known if _WHOLE.fullmatch(name)}
    known = known | whole | {f"{name}.0" for name in whole}
    sheet = delimited.sheet_with_labels(blocks, known)
    parts = [part.loc[:, ~part.columns.duplicated()] for part in sheet.tables()]
    texts = pd.DataFrame({name: as_text(column) for name, column in stack(parts).items()})
    when = None if time is None else frames.matching(time, texts.columns)
    # An unnamed column is row numbers, as R and pandas write them, or else the labels.
    texts = texts[sorted(texts.columns, key=lambda name: not name)]
    label = node_column(texts, list(known), when)
    if label is None:
        raise InputError(
            f"No column ({', '.join(map(repr, texts.columns))}) holds the nodes of the pairs, "
            f"such as {min(known)!r}: spell the labels alike in both files."
        )
    for line, name in texts[label].items():
        if name not in known and name.casefold() in ("total", "totals", "sum", "grand total"):
            raise InputError(f"{name!r} in line {line} is a total, not a node: remove that line.")
    header = [name for name in texts.columns if name and name not in (label, when)]
    if texts[label].iloc[0] not in known and is_heading(texts[header]):
        raise InputError(
            f"Line {texts.index[0]} ({', '.join(texts.iloc[0])}) looks like a second header or a "
            "row of units: keep one line of column names."
        )
    others = _attribute_names(header, None, lower or (when != time and when is not None))
    reader, numeric = ColumnReader(sheet.separator, *options), [texts[name] for name in header]
    table = pd.DataFrame({label: texts[label]})
    if when is not None:
        table[time] = as_days(reader.times(texts[when], numeric))
    for name, attribute in others.items():
        table[attribute] = reader.attribute(texts[name], numeric)
    return table, label
