"""Graphs from delimited text files, as people and spreadsheets save them."""

import contextlib
import datetime
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from functools import partial
from typing import Any

import networkx as nx
import pandas as pd

from dame_nx.model.errors import InputError, check_choice
from dame_nx.readers import frames, outcomes
from dame_nx.readers.csv import header, text
from dame_nx.readers.csv.text import File
from dame_nx.readers.csv.values import PairReader, read_nodes
from dame_nx.readers.graphs import Rules, check_flag
from dame_nx.readers.tables import Columns, table_graphs
from dame_nx.readers.text_columns import ColumnReader, as_text, check_labels, is_heading

_WHOLE = re.compile(r"(0|-?[1-9][0-9]{0,17})(\.0)?")


def read_csv(
    path: File,
    source: str = "source",
    target: str = "target",
    time: str | None = "time",
    weight: str | tuple[str, str] | None = "weight",
    nodes: File | pd.DataFrame | None = None,
    directed: bool | None = None,
    *,
    until: str | None = None,
    na_values: Any = None,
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
    """Build one graph per time from a CSV or TSV file, plain or packed with gzip, zip, bzip2 or xz.

    The separator, a title above the header and the spelling of numbers and
    dates are detected. Node labels stay text (so do `NA` and `007`) unless every one is a plain
    integer. With `every` or `repeats`, a file given by its path is joined as it is read, so that
    memory follows the graphs and not the rows.

    Parameters
    ----------
    path : path or open file
        A row per pair and time, or per event. A value may have 131,072 characters, and a packed
        file may unpack to 512 MB or 100 times its size, whichever is more.
    source, target, time, weight, directed, until, na_values
        As in `from_pandas`. Column names match in any case.
    nodes : path, open file or pandas.DataFrame, optional
        The node table, as in `from_pandas`.
    columns : list of str, optional
        The further columns to keep as edge attributes. By default, all.
    encoding : str, optional
        Such as "cp1250". Without it, a file must be Unicode or recognisably in "cp1252".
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
    rules = Rules.checked(time, until, every, time_unit, repeats, presence, directed)
    check_flag("two_mode", two_mode)
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    for argument, value in (("encoding", encoding), ("date_format", date_format)):
        if not isinstance(value, str | None):
            raise InputError(f"{argument} must be text, not {value!r}.")
    weights = weight if isinstance(weight, list | tuple) else [weight]
    asked = [name for name in (source, target, time, until, *weights) if name is not None]
    keep = None if columns is None else [columns] if isinstance(columns, str) else list(columns)
    new_reader = partial(
        ColumnReader, decimal=decimal, date_format=date_format, counted=time_unit is not None
    )
    with _blocks(path, encoding) as blocks:
        if names is None:
            sheet = header.sheet_with_columns(blocks, asked)
        else:
            sheet = header.sheet_with_names(blocks, _checked_names(names))
        own = [name for name in sheet.header if name]
        _check_columns(own, sheet.has_header, source=source, target=target, time=time, until=until)
        # Who asks for "source" where the file says "SOURCE" wants the rest in lower case too.
        lower = any(
            str(name).islower() and frames.matching(name, own) not in (name, None) for name in asked
        )
        spelt = _in_case(own, lower) | {
            frames.matching(name, own): name for name in asked + (keep or [])
        }
        parts = (part.loc[:, own].rename(columns=spelt) for part in sheet.tables())
        first = next(parts)
        if names is not None:
            _check_no_header(first)
        found = Columns.find(first, source, target, time, until, weight, node_columns)
        for name in keep or ():
            frames.find_columns(first, columns=name)
        codes = outcomes.MissingCodes(na_values, found.weight)
        reader = PairReader(new_reader(sheet.separator), rules, found, codes)
        table = reader.read(itertools.chain([first], parts), keep)

    labels = pd.concat([as_text(table[name].drop_duplicates()) for name in (source, target)])
    if any(table[name].dtype.kind != "i" for name in (source, target)):
        check_labels(labels.rename(None))
    known, node_table, label = set(labels), None, None
    if isinstance(nodes, pd.DataFrame):
        node_table = codes.removed(frames.as_frame(nodes, "nodes"))
    elif nodes is not None:
        plain = {name.removesuffix(".0") for name in known if _WHOLE.fullmatch(name)}
        alike = known | plain | {f"{name}.0" for name in plain}
        with _blocks(nodes, encoding) as blocks:
            sheet = header.sheet_with_labels(blocks, alike)
            node_table, label = read_nodes(sheet, alike, new_reader(sheet.separator), found, codes)
        known |= set(node_table[label])
        spelt = _in_case(
            list(node_table), lower or frames.matching(time, node_table) not in (time, None)
        )
        node_table, label = node_table.rename(columns=spelt), spelt[label]
    codes.check([*first, *(() if node_table is None else node_table)])
    whole = all(map(_WHOLE.fullmatch, known))
    for frame, column in ((table, source), (table, target), (node_table, label)):
        if frame is not None and column is not None:
            frame[column] = _as_integers(frame[column]) if whole else as_text(frame[column])
    return table_graphs(table, node_table, rules, found, two_mode, reader.sample)


def _check_columns(own: list[str], has_header: bool, **asked: Any) -> None:
    """Refuse a column that the file lacks, naming those that it has as it spells them."""
    try:
        frames.find_columns(own, **asked)
    except InputError as error:
        if not has_header or frames.matching(asked["source"], own):
            raise
        raise InputError(f"{error} If the file has no header, pass names=[...].") from None


def _check_no_header(first: pd.DataFrame) -> None:
    top = [str(value) for value in first.iloc[0]]
    if not any(value[:1].isdigit() for value in top) and is_heading(first.head(200)):
        raise InputError(
            f"Line {first.index[0]} ({', '.join(top)[:80]}) looks like a header or a title: "
            "remove it, or leave names= out and say which columns to use."
        )


def _checked_names(names: Any) -> list[str]:
    listed = list(names) if isinstance(names, Iterable) and not isinstance(names, str | set) else []
    if not all(isinstance(name, str) for name in listed) or not 2 <= len({*listed}) == len(listed):
        raise InputError(
            "names must list a different name for each column, as in ['source', 'target', 'time'], "
            f"not {names!r}."
        )
    return listed


def _in_case(names: list[str], lower: bool) -> dict[Any, str]:
    lower = lower and len({name.lower() for name in names}) == len(names)
    return {name: name.lower() if lower else name for name in names}


def _as_integers(column: pd.Series) -> pd.Series:
    if column.dtype.kind == "i":
        return column
    return column.map({label: int(label.removesuffix(".0")) for label in column.unique()})


@contextlib.contextmanager
def _blocks(file: File, encoding: str | None) -> Iterator[Iterator[bytes]]:
    """The file's text. Its name is put before the message of any `InputError`."""
    try:
        with contextlib.closing(text.blocks(file, encoding)) as blocks:
            yield blocks
    except InputError as error:
        if not isinstance(file, str | os.PathLike):
            raise
        raise InputError(f"{os.path.basename(file)}: {error}") from None
