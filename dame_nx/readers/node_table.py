"""Node attributes: from a table of nodes, from columns of the pairs, and the two modes."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError, warn
from dame_nx.readers import frames, repeats, spells
from dame_nx.readers.bins import Bins
from dame_nx.readers.graphs import Rows, named

Listed = dict[Any, dict[Any, dict[Any, Any]]]  # {time: {node: attributes}}
NodeColumns = dict[Any, tuple[Any, Any]]  # {attribute: (source's column, target's column)}


class Modes:
    """The nodes of two-mode graphs. If the modes share an id, labels are (column name, id)."""

    def __init__(self, names: tuple[Any, Any], ids: tuple[list[Any], list[Any]]) -> None:
        self.names, self.ids = names, ids
        self.shared = not set(map(str, ids[0])).isdisjoint(map(str, ids[1]))
        self.labels = [self.label(mode, one) for mode in (0, 1) for one in ids[mode]]

    def label(self, mode: int, one: Any) -> Any:
        """The label of a mode's id."""
        return (self.names[mode], one) if self.shared else one

    def mark(self, graphs: dict[Any, nx.Graph]) -> None:
        """Give every node the attribute "bipartite": 0 for sources and 1 for targets."""
        modes = {label: int(k >= len(self.ids[0])) for k, label in enumerate(self.labels)}
        for graph in graphs.values():
            for node, attributes in graph.nodes(data=True):
                stated = attributes.setdefault("bipartite", modes.get(node))
                if stated not in (0, 1) or stated != modes.get(node, stated):
                    raise InputError(
                        f"The node table does not put {node!r} in its mode: give it a column "
                        f"'bipartite', 0 for each {self.names[0]!r} and 1 for each "
                        f"{self.names[1]!r}."
                    )


def find_node_columns(given: Any, columns: Iterable[Any], taken: Iterable[Any]) -> NodeColumns:
    """The table's own names for the columns of the argument `node_columns`."""
    if given is None:
        return {}
    if not isinstance(given, Mapping) or not all(
        isinstance(pair, tuple | list) and len(pair) == 2 and list(pair) != [None, None]
        for pair in given.values()
    ):
        raise InputError(
            "node_columns must give each attribute the source's column and the target's, as in "
            f"{{'role': ('role_i', 'role_j')}}, not {given!r}."
        )
    columns, taken = list(columns), list(taken)

    def find(name: Any) -> Any:
        found = (
            name
            if name is None
            else frames.find_columns(columns, node_columns=name)["node_columns"]
        )
        if found is not None and found in taken:
            raise InputError(f"node_columns has {name!r}, which is already in use: name another.")
        return found

    return {attribute: (find(first), find(second)) for attribute, (first, second) in given.items()}


def set_from_rows(
    graphs: dict[Any, nx.Graph], rows: Rows, table: pd.DataFrame, node_columns: NodeColumns
) -> None:
    """Give each node the value of its latest row so far; before its first row, that one's."""
    for attribute, pair in node_columns.items():
        sides = [side for side in (0, 1) if pair[side] is not None]
        column = pd.concat([table[pair[side]] for side in sides]).rename(attribute)
        at = np.flatnonzero(column.notna().to_numpy())
        if not len(at):
            continue
        column, row = column.take(at), at % len(table)
        nodes = np.concatenate([(rows.sources, rows.targets)[side] for side in sides])[at]
        moments = None if rows.moments is None else rows.moments.take(row)
        groups = frames.groups(rows.when[row], nodes)
        kept = repeats.latest(groups, moments)
        odd = np.flatnonzero(frames.differ(column, np.arange(len(at)), kept[groups]))
        if len(odd):
            later = kept[groups[odd]]
            together = (
                np.ones(len(odd), bool)
                if moments is None
                else moments.array[odd] == moments.array[later]
            )
            k = together.argmax()
            values = frames.describe_conflict(column.to_frame(), (attribute, odd[k], later[k]))
            node = rows.labels[nodes[odd[k]]]
            if together.any():
                raise InputError(
                    f"Node {node!r} has two values at one time: {values}. Correct one of them, or "
                    "pass two_mode=True if sources and targets are different kinds of node."
                )
            warn(f"Node {node!r} changes within a bin, which takes its latest value: {values}.")

        kept = kept[np.argsort(rows.when[row[kept]], kind="stable")]
        entries = list(
            zip(
                named(rows.labels, nodes[kept]),
                map(frames.storable, column.take(kept)),
                strict=True,
            )
        )
        ends = np.searchsorted(rows.when[row[kept]], np.arange(len(rows.times) + 1))
        changes = {time: entries[ends[t] : ends[t + 1]] for t, time in enumerate(rows.times)}
        current = dict(reversed(entries))
        for time, graph in graphs.items():
            current.update(changes.get(time, ()))
            _name_categories(graph, column.to_frame())
            for node, attributes in graph.nodes(data=True):
                if node in current:
                    attributes[attribute] = current[node]


def set_from_table(graphs: dict[Any, nx.Graph], listed: Listed, table: pd.DataFrame) -> None:
    """Give the nodes their attributes from the node table, and warn of those that it lacks."""
    unlisted: dict[Any, Any] = {}
    for time, graph in graphs.items():
        _name_categories(graph, table)
        for node, attributes in graph.nodes(data=True):
            if node in listed[time]:
                attributes.update(listed[time][node])
            else:
                unlisted.setdefault(node, time)
    for node, time in unlisted.items():
        warn(
            f"{len(unlisted)} node(s) have pairs but no row in the node table, and so no "
            f"attributes, such as {node!r} at time {time}. Check the spelling in both tables."
        )
        break


def _name_categories(graph: nx.Graph, table: pd.DataFrame) -> None:
    graph.graph.update(frames.categories("node", table, graph.graph.get("node_categories")))


def listed_nodes(
    table: pd.DataFrame,
    rows: Rows,
    pairs: pd.DataFrame,
    time: Hashable,
    until: Hashable,
    bins: Bins,
    modes: Modes | None,
) -> Listed:
    """What the node table says, at each of its times and those of the pairs, earliest first."""
    own = None if time is None else frames.matching(time, table.columns)
    end = None if until is None else frames.matching(until, table.columns)
    if own is not None and end is not None:
        alive, when = spells.lasting(table[own], table[end], rows.times, bins)
        table = table.drop(columns=[end]).take(alive)
        table[own] = pd.Series(named(rows.times, when), table.index, object)
    elif own is not None:
        table = table.copy()
        table[own] = bins.starts(bins.moments(table[own])).array
    if modes is None or not modes.shared:
        found = _node_rows(table, rows.labels, own, rows.times)
    elif "bipartite" not in table or not table["bipartite"].isin([0, 1]).all():
        raise InputError(
            "The two modes share ids, so the node table needs a column 'bipartite': 0 for each "
            f"{modes.names[0]!r} and 1 for each {modes.names[1]!r}."
        )
    else:
        found = {}
        for mode, part in table.groupby(table["bipartite"].astype(int).to_numpy()):
            for at, nodes in _node_rows(part, modes.ids[mode], own, rows.times).items():
                labelled = {modes.label(mode, node): row for node, row in nodes.items()}
                found.setdefault(at, {}).update(labelled)
    times = rows.times
    known = set(times)
    if extra := [at for at in found if at not in known]:
        warn(
            f"The node table has {len(extra)} time(s) with no pairs, such as {extra[0]}: their "
            "graphs have no edges. Drop them if they were not observed."
        )
        times = frames.earliest_first(times + extra, pairs[time])
    return {at: found.get(at, {}) for at in times}


def node_column(table: pd.DataFrame, known: list[Any], time: Hashable) -> Hashable | None:
    """The column that holds the most of the known labels: the first, if several do."""
    spellings = {frames.spelling(label) for label in known}
    names = [name for name in table.columns if name != time]
    names.sort(key=lambda name: frames.folded(name) not in ("node", "id"))
    counts = [len(spellings.intersection(map(frames.spelling, table[name]))) for name in names]
    return names[counts.index(max(counts))] if any(counts) else None


def _node_rows(table: pd.DataFrame, known: list[Any], time: Hashable, times: list[Any]) -> Listed:
    """The table's rows, with the labels spelt as in `known` and `times`."""
    name = node_column(table, known, time)
    if table.index.name == "row" and _index_holds_nodes(table, name, known):
        name, column = None, table.index.to_series(name="index")
    elif name is not None:
        column = table[name]
    else:
        raise InputError(
            f"No column of the node table ({', '.join(map(repr, table.columns))}) holds the "
            f"nodes of the pairs, such as {known[0]!r}: spell the labels alike in both tables."
        )
    codes, labels = frames.factorize(column)
    codes, labels = _respell(codes, labels, known)
    when, own_times = np.zeros_like(codes), times
    if time is not None:
        when, own_times = _respell(*frames.factorize(table[time]), times)
        if not set(own_times) & set(times):
            raise InputError(
                f"The node table's times, such as {own_times[0]!r}, are not those of the pairs, "
                f"such as {times[0]!r}: write them alike in both tables."
            )
    values = table.drop(columns=[key for key in (name, time) if key is not None])
    conflict = frames.first_conflict(when * len(labels) + codes, values)
    if conflict is not None:
        raise InputError(
            f"The node table lists {labels[codes[conflict[1]]]!r} twice: "
            f"{frames.describe_conflict(values, conflict)}. Keep one; or, if the values "
            "change over time, give the node table a time column named as that of the pairs."
        )
    rows: dict[Any, dict[Any, dict[Any, Any]]] = {}
    for t, code, row in zip(when, codes, frames.attributes(values), strict=True):
        rows.setdefault(own_times[t], {})[labels[code]] = row
    return rows if time is not None else dict.fromkeys(times, rows[times[0]])


def _index_holds_nodes(table: pd.DataFrame, rival: Hashable | None, known: list[Any]) -> bool:
    """Whether the unnamed index is the labels. Row numbers can match numbered nodes by chance."""
    spellings = {frames.spelling(label) for label in known}
    own = len(spellings.intersection(map(frames.spelling, table.index)))
    other = 0 if rival is None else len(spellings.intersection(map(frames.spelling, table[rival])))
    if table.index.dtype.kind != "i":
        return own > 0 and own >= other
    return own == len(spellings) > other and not (other and table[rival].is_unique)


def _respell(
    codes: np.ndarray, labels: list[Any], known: list[Any]
) -> tuple[np.ndarray, list[Any]]:
    """Give the labels the type that they have in the other table."""
    exact, spelt = set(known), {frames.spelling(label): label for label in known}
    kinds = {type(label) for label in known}

    def convert(label: Any) -> Any:
        text = frames.spelling(label)
        if label in exact:
            return label
        if text in spelt:
            return spelt[text]
        if kinds == {int} and frames.INTEGER.fullmatch(text):
            return int(text)
        return text if kinds == {str} and isinstance(label, int) else label

    place: dict[Any, int] = {}
    merged = np.array([place.setdefault(convert(label), len(place)) for label in labels])
    return merged[codes], list(place)
