"""Rows of pairs as one graph per time: the step that all readers end with."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError, check_choice, counted, warn
from dame_nx.model.memory import require_memory, without_collecting
from dame_nx.readers import frames, outcomes, repeats, spells
from dame_nx.readers.bins import Bins, likely_bin, likely_unit

PRESENCE = ("active", "joined", "span", "always")


@dataclass(frozen=True)
class Rules:
    """How rows become graphs: the arguments that the readers share, checked."""

    bins: Bins
    repeats: str | None
    presence: str | None
    directed: bool | None  # None leaves it to the table

    @classmethod
    def checked(
        cls,
        time: Hashable,
        until: Hashable,
        every: Any,
        time_unit: Any,
        rule: Any,
        presence: Any,
        directed: Any,
    ) -> "Rules":
        """Refuse bad arguments before any row is read."""
        if directed is not None:
            check_flag("directed", directed)
        if rule is not None:
            check_choice("repeats", rule, repeats.RULES)
        if presence is not None:
            check_choice("presence", presence, PRESENCE)
        if time is None and any(one is not None for one in (every, time_unit, until)):
            raise InputError(
                "every=, time_unit= and until= need times: name their column with time=."
            )
        joins = every is not None or until is not None
        return cls(Bins(every, time_unit), rule or ("sum" if joins else None), presence, directed)

    def joining(self, weight: Any) -> str | None:
        """The rule for repeated rows. Where weights are ignored, only a sum counts the rows."""
        return "max" if weight is None and self.repeats == "mean" else self.repeats


@dataclass(frozen=True)
class Rows:
    """A table's rows, with their nodes and times as positions in `labels` and `times`."""

    sources: np.ndarray
    targets: np.ndarray
    labels: list[Any]
    when: np.ndarray
    times: list[Any]  # earliest first
    moments: pd.Series | None  # each row's own time, if the times are bins
    last: np.ndarray | None = None  # if the rows are spells, which last from `when` to here

    def take(self, which: np.ndarray) -> "Rows":
        """The rows at these positions."""
        moments, last = (
            None if one is None else one.take(which) for one in (self.moments, self.last)
        )
        ends = self.sources[which], self.targets[which]
        return Rows(*ends, self.labels, self.when[which], self.times, moments, last)


def check_flag(argument: str, given: Any) -> None:
    """Refuse anything but True or False."""
    if not isinstance(given, bool | np.bool_):
        raise InputError(f"{argument} must be True or False, not {given!r}.")


def place_rows(
    sources: np.ndarray,
    targets: np.ndarray,
    labels: list[Any],
    time: pd.Series | None,
    bins: Bins,
    until: pd.Series | None = None,
    sample: pd.Series | None = None,
) -> Rows:
    """Give each row its time, and point to `every` and `time_unit` where they seem needed.

    If the rows were joined already, `sample` holds the times of some of those that they stand for.
    """
    if time is None:
        return Rows(sources, targets, labels, np.zeros_like(sources), [0], None)
    if until is None:
        moments, last = bins.moments(time), None
        when, times = bins.positions(moments)
        bins.warn_of_partial(moments if sample is None else bins.moments(sample))
    else:
        when, last, times, moments = spells.place_spells(time, until, bins)
    bins.warn_of_empty(times)

    advice = []
    each = len(when) / len(times)
    if len(times) >= 500 and each < min(10, len(labels) * (len(labels) - 1) / 6):
        advice.append(
            f"There are {len(times):,} times with about {each:.1f} rows each, too few for a graph. "
            f"If the rows are events, join them in wider bins, as with every={likely_bin(times)}."
        )
    counts = bins.every is None and all(isinstance(label, int | float) for label in times)
    if counts and (unit := likely_unit(times[0])):
        advice.append(
            f"Times such as {times[0]} may count from 1970: time_unit={unit!r} reads it as "
            f"{pd.Timestamp(times[0], unit=unit).floor('s')}."
        )
    if advice:
        warn(" ".join(advice))
    return Rows(
        sources, targets, labels, when, times, None if bins.every is None else moments, last
    )


@without_collecting()
def build(
    rows: Rows,
    values: pd.DataFrame,
    weight: Any,
    rules: Rules,
    listed: dict[Any, dict[Any, dict[Any, Any]]],
) -> dict[Any, nx.Graph]:
    """The graphs of these rows, whose `values` are the outcome and the edge attributes.

    `listed` is {time: {node: attributes}}, earliest first, of nodes that are there in any case.
    """
    rule = rules.joining(weight)
    rows, values, weight, directed = _with_outcomes(rows, values, weight, rules.directed)
    if rows.last is not None:
        which, when = spells.spread(rows.when, rows.last)
        rows, values = replace(rows.take(which), when=when), values.take(which)
    kept, values = _one_row_each(rows, values, weight, rule, directed)
    values = values.drop(columns=[repeats.TALLY], errors="ignore")

    kind, marks = nx.DiGraph if directed else nx.Graph, frames.categories("edge", values)
    graphs = {time: kind(time=frames.storable(time), **marks) for time in listed or rows.times}
    for time, nodes in listed.items():
        graphs[time].add_nodes_from(nodes.items())
    panel = rules.bins.every is None and rows.last is None
    _add_present(graphs, rows, rules.presence or ("active" if panel else "joined"))
    order = np.argsort(rows.when[kept], kind="stable")
    ends = (named(rows.labels, side[kept[order]]) for side in (rows.sources, rows.targets))
    triples = zip(*ends, edge_attributes(values.take(order), weight), strict=True)
    counts = np.bincount(rows.when[kept], minlength=len(rows.times))
    for time, count in zip(rows.times, counts.tolist(), strict=True):
        graphs[time].add_edges_from(itertools.islice(triples, count))
    return graphs


def _with_outcomes(
    rows: Rows, values: pd.DataFrame, weight: Any, directed: bool | None
) -> tuple[Rows, pd.DataFrame, Hashable, bool]:
    """The rows with one for each direction, the outcome's column, and whether they are directed."""
    columns = outcomes.weight_columns(weight)
    if columns:
        weights = [frames.outcome(values[name]).to_numpy() for name in columns]
    elif outcomes.TIES in values:
        weights, columns = [values[outcomes.TIES].to_numpy()], [outcomes.TIES]
    else:
        weights = [outcomes.ties(values)]
    values = values.drop(columns=columns)
    if "weight" in values:
        warn("The outcome is stored as 'weight', so the column 'weight' is now 'weight_column'.")
        values = values.rename(columns={"weight": "weight_column"})

    both = None  # the rows that stand for their reverse too
    if len(weights) == 2:
        if directed is not None and not directed:
            raise InputError("weight=(there, back) needs directed graphs: pass directed=True.")
        directed, both = True, np.ones(len(values), bool)
    elif directed is None and (undirected := outcomes.undirected_rows(values)) is not None:
        values = values.drop(columns=[frames.matching("type", values)])
        directed, both = not undirected.all(), undirected
    if directed and both is not None:
        own, back = np.arange(len(values)), np.flatnonzero(both & (rows.sources != rows.targets))
        sources, targets = (
            np.append(rows.sources, rows.targets[back]),
            np.append(rows.targets, rows.sources[back]),
        )
        rows = replace(rows.take(np.append(own, back)), sources=sources, targets=targets)
        values = values.take(np.append(own, back))
        weights = [np.append(weights[0], weights[-1][back])]
    name = "weight" if weight is None or isinstance(weight, outcomes.BothWays) else weight
    values.insert(0, name, weights[0])
    return rows, values, name, bool(directed)


def edge_attributes(values: pd.DataFrame, weight: Hashable) -> Iterator[dict[Any, Any]]:
    """Each row's attributes, with the outcome also as "weight", and nan where it is missing."""
    for edge in frames.attributes(values):
        edge["weight"] = edge.setdefault(weight, float("nan"))
        yield edge


def named(labels: Sequence[Any], positions: np.ndarray) -> list[Any]:
    """The labels at these positions."""
    return np.fromiter(labels, object, len(labels))[positions].tolist()


def _one_row_each(
    rows: Rows, values: pd.DataFrame, weight: Hashable, rule: str | None, directed: bool
) -> tuple[np.ndarray, pd.DataFrame]:
    """The position of one row for each pair and time, and its values."""
    ends = (rows.sources, rows.targets)
    groups = frames.groups(
        rows.when, *(ends if directed else (np.minimum(*ends), np.maximum(*ends)))
    )
    kept = repeats.latest(groups, rows.moments) if rule == "last" else frames.first_rows(groups)
    if rule is not None:
        return kept, repeats.join(values, groups, kept, rule, weight)
    if len(kept) == len(groups):
        return kept, values

    def pair(row: int) -> str:
        at = "" if rows.times == [0] else f" at time {rows.times[rows.when[row]]}"
        return f"The pair {tuple(rows.labels[end[row]] for end in ends)!r}{at}"

    unit = values.index.name
    if conflict := frames.first_conflict(groups, values):
        name, a, b = conflict
        cure = "Keep one of them, or sum or average them with repeats='sum' or repeats='mean'"
        if name != weight:
            cure = "Leave that column out" + (" with columns=[...]" if unit == "line" else "")
            cure += ", name it in node_columns= if it describes a node, or join with repeats="
        if rows.sources[a] != rows.sources[b]:
            cure += "; or pass directed=True if direction matters"
        raise InputError(
            f"{pair(a)} is listed twice: {frames.describe_conflict(values, conflict)}. {cure}."
        )
    again = np.flatnonzero(pd.Index(frames.groups(rows.when, *ends)).duplicated())
    if len(again):
        warn(
            f"{pair(again[0])} is repeated in {unit} {values.index[again[0]]}. Repeats "
            f"({len(again)} in all) count once: pass repeats='sum' if they are separate events."
        )
    return kept, values.take(kept)


def _add_present(graphs: dict[Any, nx.Graph], rows: Rows, presence: str) -> None:
    """Add the nodes that are present at a time without having a row at it."""
    if presence == "active":
        return
    place = {time: k for k, time in enumerate(graphs)}
    when = np.array([place[time] for time in rows.times])[rows.when]
    first, last = np.full(len(rows.labels), len(graphs)), np.full(len(rows.labels), -1)
    for side in (rows.sources, rows.targets):
        np.minimum.at(first, side, when)
        np.maximum.at(last, side, when)
    if presence != "span":
        last[:] = len(graphs) - 1
    if presence == "always":
        first[:] = 0
    require_memory(
        frames.BYTES_PER_ITEM * np.maximum(last - first + 1, 0).sum(dtype=float),
        f"Keeping {counted(len(first), 'node')} in {counted(len(graphs), 'graph')}",
        "Make fewer graphs with a wider every=, or pass presence='active'.",
    )
    for t, graph in enumerate(graphs.values()):
        present = np.flatnonzero((first <= t) & (t <= last))
        graph.add_nodes_from(rows.labels[k] for k in present.tolist())
