"""Graphs from a table with a row for each pair and time, or for each event."""

import dataclasses
import datetime
import itertools
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.readers import frames, node_table, outcomes
from dame_nx.readers.graphs import Rules, build, check_flag, place_rows


def from_pandas(
    table: pd.DataFrame,
    source: Hashable = "source",
    target: Hashable = "target",
    time: Hashable | None = "time",
    weight: Hashable | tuple[Hashable, Hashable] | None = "weight",
    nodes: pd.DataFrame | None = None,
    directed: bool | None = None,
    *,
    until: Hashable | None = None,
    na_values: Any = None,
    every: str | datetime.timedelta | float | None = None,
    time_unit: str | None = None,
    repeats: str | None = None,
    presence: str | None = None,
    node_columns: Mapping[str, tuple[Hashable, Hashable]] | None = None,
    two_mode: bool = False,
) -> dict[Any, nx.Graph]:
    """Build one graph per time from a table with a row per pair and time, or per event.

    Parameters
    ----------
    table : pandas.DataFrame
        Columns other than those named here become edge attributes. Rows may come in any order.
    source, target : column names
        The two nodes of each pair.
    time : column name or None
        None gives one graph, under the key 0.
    weight : column name, (there, back) or None
        The outcome, stored both as "weight" and under its own name. A missing value becomes nan,
        which `fit` predicts. Two columns give the weights from source to target and back. With
        None each row counts 1, unless a column "weight" says 0 or is empty; so it does by default
        if the table has no "weight" and no other column of numbers.
    nodes : pandas.DataFrame, optional
        A row per node, or per node and time if it has the column `time`. It adds isolates, and
        its other columns become node attributes. The labels are in the column, or the index,
        that matches the nodes of `table`.
    directed : bool, optional
        Whether to build DiGraphs. By default, only if `weight` is a pair of columns or Gephi's
        column "Type" says "Directed".
    until : column name, optional
        The time at which each tie ends. It is then in every bin of `every` that its spell touches,
        both ends included, and an empty end runs to the last. Without `every`, the times are all
        the starts and ends. A pair's overlapping spells are joined by `repeats`.
    na_values : value, list or dict, optional
        The codes that mean an unobserved outcome, such as ``[-9, 999]``; or {column: codes} for
        any columns, those of `nodes` included.
    every : str, datetime.timedelta or number, optional
        Bins the times by "hour", "day", "week" (from Monday), "month", "quarter" or "year", in
        their own time zone, or by a width, at whose multiples the bins start. The keys are the
        bins' starts. A bin with no row makes no graph, and one warning counts those.
    time_unit : {"s", "ms", "us", "ns", "m", "h", "D"}, optional
        The times are numbers that count this unit since 1970. They become dates in UTC.
    repeats : {"sum", "mean", "max", "last"}, optional
        Joins the rows of one pair and time; "sum" by default with `every` or `until`. With
        ``weight=None``, "sum" counts the rows and the others give 1. "last" takes the latest row
        whole. The others skip missing weights, and leave out, with a warning, any further column
        that differs between joined rows.
    presence : {"active", "joined", "span", "always"}, optional
        When a node is in the graph: when it has a row, from its first row on, from its first to
        its last, or at every time. The default is "joined" with `every` or `until` and otherwise
        "active", and `nodes` then adds its own.
    node_columns : dict, optional
        Node attributes that the rows hold, as {attribute: (source's column, target's column)}.
        One of the two may be None. A value holds until a later row gives another.
    two_mode : bool
        Whether sources and targets are different kinds of node. They get the attribute
        "bipartite", 0 and 1. If any id is on both sides, all labels become (column name, id).

    Returns
    -------
    dict
        {time: graph}, earliest first, ready for `fit`.

    Raises
    ------
    InputError
        If, without `repeats`, a pair is listed twice at one time with different values. Unless
        `directed`, its two directions are the same pair.

    Examples
    --------
    >>> table = pd.DataFrame(
    ...     {"a": ["x", "y", "x"], "b": ["y", "x", "z"], "year": [1990, 1990, 1991], "trade": 2.5}
    ... )
    >>> graphs = from_pandas(table, source="a", target="b", time="year", weight="trade")
    >>> list(graphs[1990].edges(data="weight"))
    [('x', 'y', 2.5)]

    Count the rows of each pair in each decade:

    >>> graphs = from_pandas(table[["a", "b", "year"]], "a", "b", "year", None, every=10)
    >>> list(graphs[1990].edges(data="weight"))
    [('x', 'y', 2), ('x', 'z', 1)]
    """
    rules = Rules.checked(time, until, every, time_unit, repeats, presence, directed)
    check_flag("two_mode", two_mode)
    table = frames.as_frame(table, "table")
    columns = Columns.find(table, source, target, time, until, weight, node_columns)
    if isinstance(nodes, pd.DataFrame) and len(nodes) and not len(nodes.columns):
        nodes = frames.with_rows(nodes)  # a bare list of labels in the index
    elif nodes is not None:
        nodes = frames.as_frame(nodes, "nodes")
    codes = outcomes.MissingCodes(na_values, columns.weight)
    codes.check([*table, *(() if nodes is None else nodes)])
    nodes = None if nodes is None else codes.removed(nodes)
    return table_graphs(codes.removed(table), nodes, rules, columns, two_mode)


class Columns(NamedTuple):
    """A table's own names for the columns that the arguments ask for."""

    source: Any
    target: Any
    time: Any
    until: Any
    weight: Any  # a name, `outcomes.BothWays` or None
    of_nodes: node_table.NodeColumns

    @classmethod
    def find(
        cls,
        rows: pd.DataFrame,
        source: Any,
        target: Any,
        time: Any,
        until: Any,
        weight: Any,
        node_columns: Any,
    ) -> "Columns":
        """Refuse a name that the table lacks, or that is given twice."""
        found = frames.find_columns(rows, source=source, target=target, time=time, until=until)
        own = node_table.find_node_columns(node_columns, rows, found.values())
        used = [*found.values(), *itertools.chain(*own.values())]
        return cls(**found, weight=outcomes.find_weight(weight, rows, used), of_nodes=own)

    @property
    def keys(self) -> list[Any]:
        """The columns that say who and when, or describe the nodes."""
        names = itertools.chain(self[:4], *self.of_nodes.values())
        return [name for name in dict.fromkeys(names) if name is not None]


def table_graphs(
    table: pd.DataFrame,
    nodes: pd.DataFrame | None,
    rules: Rules,
    columns: Columns,
    two_mode: bool,
    sample: pd.Series | None = None,
) -> dict[Any, nx.Graph]:
    """The graphs of a table of pairs and a table of nodes. `sample` is as in `place_rows`."""
    source, target, time, until, weight, node_columns = columns
    if two_mode and isinstance(weight, outcomes.BothWays):
        raise InputError("Two-mode pairs have one direction: give weight= one column.")
    sources, left = frames.factorize(table[source])
    targets, right = frames.factorize(table[target])
    modes = node_table.Modes((source, target), (left, right)) if two_mode else None
    if modes is None:
        labels, targets = _one_mode(left, right, targets, (source, target))
    else:
        labels, targets = modes.labels, targets + len(left)
    start, end = (None if name is None else table[name] for name in (time, until))
    rows = place_rows(sources, targets, labels, start, rules.bins, end, sample)

    listed: node_table.Listed = {}
    if nodes is not None:
        listed = node_table.listed_nodes(nodes, rows, table, time, until, rules.bins, modes)
    timed = nodes is not None and time is not None and frames.matching(time, nodes.columns)
    if timed and rules.presence is None:
        rules = dataclasses.replace(rules, presence="active")
    by_table = timed or rules.presence in (None, "always")

    values = table.drop(columns=columns.keys)
    graphs = build(rows, values, weight, rules, listed if by_table else {})
    node_table.set_from_rows(graphs, rows, table, node_columns)
    if nodes is not None:
        node_table.set_from_table(graphs, listed, nodes)
    if modes is not None:
        modes.mark(graphs)
    return graphs


def _one_mode(
    left: list[Any], right: list[Any], targets: np.ndarray, names: tuple[Hashable, Hashable]
) -> tuple[list[Any], np.ndarray]:
    """The labels that sources and targets share, and the targets' positions among them."""
    kinds = {frozenset(map(type, side)) for side in (left, right)}
    if kinds == {frozenset([int]), frozenset([str])} and (
        both := set(map(str, left)) & set(map(str, right))
    ):
        raise InputError(
            f"Node {min(both)} is a number in one of {names[0]!r} and {names[1]!r} and text "
            "in the other, which would make two nodes: give both columns one type with astype."
        )
    place = {label: k for k, label in enumerate(left)}
    moved = np.array([place.setdefault(label, len(place)) for label in right])
    return list(place), moved[targets]
