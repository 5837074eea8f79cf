"""A file's text as times, weights and attributes. A log's rows are joined as they are read."""

import datetime
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.readers import frames, outcomes, repeats, spells
from dame_nx.readers.bins import in_one_zone, thinned
from dame_nx.readers.csv.sheet import Sheet
from dame_nx.readers.graphs import Rules
from dame_nx.readers.node_table import node_column
from dame_nx.readers.tables import Columns
from dame_nx.readers.text_columns import (
    MISSING,
    Ambiguous,
    ColumnReader,
    as_days,
    as_text,
    is_heading,
)

BATCH = 1_000_000  # rows that may wait to be joined


class PairReader:
    """Reads the rows of pairs into one table, which gives the same graphs as they do."""

    def __init__(
        self, reader: ColumnReader, rules: Rules, columns: Columns, codes: outcomes.MissingCodes
    ) -> None:
        self._reader, self._rules, self._columns, self._codes = reader, rules, columns, codes
        self._weights = outcomes.weight_columns(columns.weight) or [outcomes.TIES]
        self._parsed = [columns.time, columns.until, *self._weights, repeats.TALLY]
        self._times: list[pd.Series] = []

    @property
    def sample(self) -> pd.Series | None:
        """The times of some of the rows, if rows were joined."""
        return pd.concat(self._times) if len(self._times) > 1 else None

    def read(self, parts: Iterable[pd.DataFrame], keep: list[str] | None) -> pd.DataFrame:
        """The table of these parts, with the further columns that `keep` names, or with all."""
        columns = self._columns
        joins = (
            self._rules.repeats is not None and columns.until is None and len(self._weights) == 1
        )
        waiting: list[pd.DataFrame] = []
        parsed: list[pd.DataFrame] = []
        enough, most = BATCH // 4, BATCH
        for part in parts:
            waiting.append(self._chosen(part, keep))
            if not joins or sum(map(len, waiting)) < enough:
                continue
            try:
                parsed.append(self._parse(_stack(waiting)))
            except Ambiguous:
                enough *= 2
                continue
            waiting, enough = [], BATCH // 4
            if sum(map(len, parsed)) >= most:
                parsed = [self._join(self._stack(parsed))]
                most = len(parsed[0]) + max(BATCH, 2 * len(parsed[0]))
        table = self._stack(parsed + ([self._parse(_stack(waiting))] if waiting else []))

        # The two columns of a node attribute are read as one.
        sets = [list(dict.fromkeys(filter(None, pair))) for pair in columns.of_nodes.values()]
        sets += [[name] for name in table if name not in (*columns.keys, *self._parsed)]
        texts = {name: table[name] for names in sets for name in names}
        for names in sets:
            column = _stack([texts[name].to_frame(names[0]) for name in names])[names[0]]
            column = self._reader.attribute(column, texts.values())
            values = column.mask(self._codes.found(column)).to_numpy()
            for name, half in zip(names, np.split(values, len(names)), strict=True):
                table[name] = pd.Series(half, table.index, half.dtype)
        if columns.time is not None and columns.until is None:
            table[columns.time] = as_days(table[columns.time])
        return table

    def _chosen(self, part: pd.DataFrame, keep: list[str] | None) -> pd.DataFrame:
        part = _without_codes(part, self._codes)
        if self._columns.weight is None:
            part[outcomes.TIES] = outcomes.ties(part)
        if keep is None:
            return part
        gephi = self._rules.directed is None and outcomes.undirected_rows(part) is not None
        wanted = [
            *self._columns.keys,
            *self._weights,
            *keep,
            gephi and frames.matching("type", part),
        ]
        return part[[name for name in part if name in wanted]]

    def _parse(self, table: pd.DataFrame) -> pd.DataFrame:
        time, until, bins = self._columns.time, self._columns.until, self._rules.bins
        others = [table[name] for name in table if name not in self._columns[:4]]
        table = table.copy(deep=False)
        if until is not None:
            table[time], table[until] = _spells(table[time], table[until], self._reader, others)
        elif time is not None:
            table[time] = times = self._reader.times(table[time], others)
            if bins.every is not None:
                table[time] = bins.moments(times) if times.dtype.kind == "O" else times
                self._times.append(thinned(table[time]))
        for name in outcomes.weight_columns(self._columns.weight):
            table[name] = frames.outcome(self._reader.numbers(table[name], others))
        if self._rules.joining(self._columns.weight) == "mean":
            table[repeats.TALLY] = 1
        return self._codes.removed(table)

    def _stack(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if self._rules.bins.every is not None and len(tables) > 1:
            times = in_one_zone([table[self._columns.time] for table in tables])
            for table, column in zip(tables, times, strict=True):
                table[self._columns.time] = column
        return _stack(tables, self._parsed)

    def _join(self, table: pd.DataFrame) -> pd.DataFrame:
        """Join the rows that will be joined whatever the later ones hold."""
        columns, bins, moments = self._columns, self._rules.bins, None
        names = [name for name in columns.keys if name != columns.time]
        if self._rules.directed is None and outcomes.undirected_rows(table) is not None:
            names.append(frames.matching("type", table))
        keys, rule = [table[name] for name in names], str(self._rules.joining(columns.weight))
        if columns.time is not None:
            moments = bins.moments(table[columns.time])
            keys.append(bins.starts(moments))
            if getattr(moments.dtype, "tz", None):  # a later offset would move the bins to UTC
                keys.append(bins.starts(moments.dt.tz_convert(datetime.UTC)))
        groups = frames.groups(*keys)
        if rule == "last" or columns.of_nodes:
            kept = repeats.latest(groups, None if bins.every is None else moments)
        else:
            kept = frames.first_rows(groups)
        kept = np.sort(kept) if rule == "last" else kept
        return repeats.join(table, groups, kept, rule, self._weights[0], [*names, columns.time])


def read_nodes(
    sheet: Sheet,
    known: set[str],
    reader: ColumnReader,
    columns: Columns,
    codes: outcomes.MissingCodes,
) -> tuple[pd.DataFrame, Any]:
    """The node table with its values parsed, and the name of its column of labels."""
    parts = [part.loc[:, ~part.columns.duplicated()] for part in sheet.tables()]
    texts = pd.DataFrame({name: as_text(column) for name, column in _stack(parts).items()})
    start, end = (name and frames.matching(name, texts) for name in (columns.time, columns.until))
    # An unnamed column is row numbers, as R and pandas write them, or else the labels.
    texts = _without_codes(texts[sorted(texts.columns, key=lambda name: not name)], codes)
    label = node_column(texts, list(known), start)
    if label is None:
        raise InputError(
            f"No column ({', '.join(map(repr, texts.columns))}) holds the nodes of the pairs, "
            f"such as {min(known)!r}: spell the labels alike in both files."
        )
    for line, name in texts[label].items():
        if name not in known and name.casefold() in ("total", "totals", "sum", "grand total"):
            raise InputError(f"{name!r} in line {line} is a total, not a node: remove that line.")
    others = {
        name: texts[name] for name in texts if name and name not in (label, start, start and end)
    }
    if texts[label].iloc[0] not in known and is_heading(texts[list(others)]):
        raise InputError(
            f"Line {texts.index[0]} ({', '.join(texts.iloc[0])}) looks like a second header or a "
            "row of units: keep one line of column names."
        )
    table = pd.DataFrame({label: texts[label]})
    if start and end:
        table[start], table[end] = _spells(texts[start], texts[end], reader, others.values())
    elif start:
        table[start] = as_days(reader.times(texts[start], others.values()))
    for name, column in others.items():
        table[name] = reader.attribute(column, others.values())
    return codes.removed(table), label


def _without_codes(texts: pd.DataFrame, codes: outcomes.MissingCodes) -> pd.DataFrame:
    """The columns with their codes left empty, so that one such as "?" need not be a number."""
    texts = texts.copy(deep=False)
    for name in texts:
        if (found := codes.found(texts[name])).any():
            texts[name] = as_text(texts[name]).mask(found, "")
    return texts


def _spells(
    start: pd.Series, end: pd.Series, reader: ColumnReader, others: Iterable[pd.Series]
) -> tuple[pd.Series, pd.Series]:
    """Starts and ends under one spelling, with None for an end that is left empty."""
    start, end = as_text(start), as_text(end)
    closed = ~end.str.casefold().isin(MISSING).to_numpy()
    try:
        times = as_days(reader.times(spells.together(start, end[closed]), others))
    except InputError as error:
        raise InputError(
            f"{error} A word for no end goes in na_values={{{end.name!r}: [...]}}."
        ) from None
    ends = np.full(len(end), None, object)
    ends[closed] = times.iloc[len(start) :].to_numpy(object)
    return times.iloc[: len(start)], pd.Series(ends, end.index, object)


def _stack(tables: list[pd.DataFrame], parsed: Collection[object] = ()) -> pd.DataFrame:
    """The columns that all tables have, one table under another.

    Where a column is integers in some tables and text in others, it becomes text, unless `parsed`.
    """
    if len(tables) == 1:
        return tables[0]
    columns = {}
    for name in (name for name in tables[0] if all(name in table for table in tables)):
        parts = [table[name] for table in tables]
        mixed = name not in (*parsed, outcomes.TIES) and len({part.dtype for part in parts}) > 1
        columns[name] = pd.concat(map(as_text, parts) if mixed else parts)
    return pd.DataFrame(columns, copy=False)
