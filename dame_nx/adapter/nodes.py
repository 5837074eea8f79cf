"""The nodes of a panel: their order, their modes, and when each is available."""

import dataclasses
import numbers
import re
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.adapter.sequence import Snapshots
from dame_nx.adapter.values import as_category, as_number, defaults, natural
from dame_nx.model.data import times
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError


def sort_key(node: Any) -> tuple[Any, ...]:
    """An order for any labels that depends on neither insertion nor hashing, where one exists."""
    if isinstance(node, numbers.Real) and not isinstance(node, np.timedelta64):
        return 0, node.item() if isinstance(node, np.generic) else node
    if isinstance(node, str):
        return 1, natural(node)
    if isinstance(node, tuple):
        return 2, [sort_key(part) for part in node]
    if isinstance(node, frozenset):
        return 3, sorted(map(sort_key, node))
    if dataclasses.is_dataclass(node):
        state = [getattr(node, field.name, None) for field in dataclasses.fields(node)]
    else:
        state = [value for _, value in sorted(getattr(node, "__dict__", {}).items())]
    plain = [sort_key(part) for part in state if isinstance(part, str | numbers.Real | frozenset)]
    return 4, type(node).__qualname__, plain, natural(re.sub(r" at 0x\w+", "", repr(node)))


def arrange(graphs: Snapshots, notes: list[str]) -> tuple[tuple[Hashable, ...], int]:
    """All nodes in their canonical order, and the size of the first mode (0 if there is one)."""
    seen: dict[Hashable, Hashable] = {}
    for time, graph in graphs.items():
        for node in graph:
            seen.setdefault(node, time)
    for node, time in seen.items():
        if pd.api.types.is_scalar(node) and pd.isna(node):
            raise InputError(f"A node at time {time!r} is labelled {node!r}: name or remove it.")
    nodes = sorted(seen, key=sort_key)
    modes = read_modes(graphs)
    names = sorted(set(modes.values()), key=natural)
    if len(names) == 1 and len(modes) == len(nodes):  # as NetworkX's projections leave it
        notes.append("All nodes have the same 'bipartite' attribute, so the graphs are one-mode.")
        return tuple(nodes), 0
    if not names:
        return tuple(nodes), 0
    for node in nodes:
        if node not in modes:
            raise InputError(
                f"Node {node!r} at time {seen[node]!r} has no 'bipartite' attribute, but others "
                "do. Set it to 0 or 1 on every node, or remove it from all for a one-mode model."
            )
    if len(names) > 2:
        node = next(node for node in nodes if modes[node] == names[2])
        raise InputError(
            f"The 'bipartite' attribute has {len(names)} values, such as {names[2]} on node "
            f"{node!r}. Two-mode graphs need two: set it to 0 or 1."
        )
    nodes.sort(key=lambda node: names.index(modes[node]))
    return tuple(nodes), Counter(modes.values())[names[0]]


def read_modes(graphs: Snapshots) -> dict[Hashable, str]:
    """The `bipartite` attribute of each node that has one, as text."""
    modes: dict[Hashable, str] = {}
    for time, graph in graphs.items():
        default = defaults(graph, "node").get("bipartite")
        for node, value in graph.nodes(data="bipartite", default=default):
            if value is None:
                continue
            number = as_number(value)
            mode = as_category(value if number is None else number)
            if mode and modes.setdefault(node, mode) != mode:
                raise InputError(
                    f"Node {node!r} changes mode at time {time!r}: its 'bipartite' attribute goes "
                    f"from {modes[node]} to {mode}. Keep each node in one mode."
                )
    return modes


def locate(nodes: Sequence[Hashable], labels: Iterable[Hashable], what: str) -> np.ndarray:
    """Each node's position among a table's labels, or -1.

    A label that a file has turned into text, such as "7" for 7, counts if nothing else claims it.
    """
    labels = list(labels)
    where = {label: k for k, label in enumerate(labels)}
    if len(where) < len(labels):
        repeated = Counter(labels).most_common(1)[0][0]
        raise InputError(f"{what} lists node {repeated!r} more than once: keep one.")
    known, spellings = set(nodes), Counter(map(str, nodes))
    spelt = {
        str(label): k
        for label, k in where.items()
        if label not in known and spellings[str(label)] == 1
    }
    return np.array([where.get(node, spelt.get(str(node), -1)) for node in nodes], int)


def presence(graphs: Iterable[nx.Graph], nodes: Sequence[Hashable]) -> np.ndarray:
    """(times, nodes) mask of the nodes that each graph holds."""
    return np.array([[node in graph for node in nodes] for graph in graphs], bool)


def read_availability(
    table: Any, nodes: Sequence[Hashable], labels: Sequence[Hashable]
) -> np.ndarray:
    """The user's node × time table as a (times, nodes) mask. Other rows and columns are ignored."""
    form = "a DataFrame of booleans with a row for each node and a column for each time"
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"availability must be {form}, not a {type(table).__name__}.")
    columns = times.find(labels, table.columns)
    if None in columns:
        turned = " Transpose it with .T." if set(labels) <= set(table.index) else ""
        raise InputError(
            f"availability has no column for time {labels[columns.index(None)]!r}: it must be "
            f"{form}.{turned}"
        )
    rows = locate(nodes, table.index, "availability")
    if (rows < 0).any():
        raise InputError(
            f"availability has no row for node {nodes[int(rows.argmin())]!r}: it must be {form}."
        )
    cells = table.to_numpy(object)[np.ix_(rows, np.array(columns))].T
    flags = np.array([[as_number(cell) for cell in row] for row in cells], float)
    for t, i in np.argwhere((flags != 0) & (flags != 1)):
        raise InputError(
            f"availability is {cells[t, i]!r} for node {nodes[i]!r} at time {labels[t]!r}: "
            "use True or False."
        )
    return flags == 1


def check_labels(panel: Panel, graph: nx.Graph, time: Hashable) -> None:
    """Refuse a graph whose nodes are all unknown to the fit."""
    if len(graph) and set(panel.nodes).isdisjoint(graph):
        raise InputError(
            f"The graph for time {time!r} has none of the fitted nodes: it has "
            f"{next(iter(graph))!r} and the fit {panel.nodes[0]!r}. Give it the same labels, with "
            "nx.relabel_nodes or, when reading a file, node_type=."
        )
