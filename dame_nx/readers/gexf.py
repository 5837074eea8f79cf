"""A dynamic graph, as NetworkX reads it from a GEXF file, at each of its times."""

import itertools
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.model.errors import InputError
from dame_nx.readers import spells
from dame_nx.readers.bins import Bins

Attributes = dict[Any, Any]
Nodes = dict[Any, dict[Hashable, Attributes]]  # {time: {node: attributes}}
Span = Callable[[Any, Any], range]  # the positions of the times from a start to an end

_LIFE = {"spells", "start", "end"}


def has_spells(owners: Iterable[Attributes]) -> bool:
    """Whether some edge or node says when it is there, or when its values hold."""
    return any(next(_stamps(data), None) is not None for data in owners)


def unfold(
    graph: nx.Graph, pairs: pd.Index, edges: list[Attributes], weights: Sequence[Any], bins: Bins
) -> tuple[list[Any], Nodes, list[tuple[int, int, Attributes]]]:
    """The times, their nodes, and (an edge's number, a time's position, its attributes then).

    An edge is there only while both its nodes are. It comes once for each value that its weight
    takes within a bin; any other attribute has its latest.
    """
    owners = [*edges, *graph.nodes.values()]
    stamps = list(dict.fromkeys(one for data in owners for one in _stamps(data)))
    index = pd.RangeIndex(len(stamps), name="time stamp")
    column = pd.Series(np.fromiter(stamps, object), index, name="spells").infer_objects()
    positions, times = bins.positions(bins.moments(column), between=True)
    position = dict(zip(stamps, positions.tolist(), strict=True))

    def span(start: Any, end: Any) -> range:
        found = range(position.get(start, 0), position.get(end, len(times) - 1) + 1)
        if not found:
            raise InputError(f"A spell ends at {end!r}, before its start at {start!r}: correct it.")
        return found

    spells.require_room(sum(len(span(*one)) for data in owners for one in _life(data)))
    lives = {node: _states(data, span) for node, data in graph.nodes(data=True)}
    rows = [
        (k, t, {name: value for name, value in state.items() if name != "id"})
        for k, ((u, v), data) in enumerate(zip(pairs, edges, strict=True))
        for t, states in _states(data, span, weights).items()
        if t in lives[u] and t in lives[v]
        for state in states
    ]
    if not rows:
        raise InputError("No edge is there while both its nodes are: correct their spells.")
    stated = (lives[node] for node, data in graph.nodes(data=True) if _LIFE & data.keys())
    kept = {t: k for k, t in enumerate(sorted({t for _, t, _ in rows}.union(*stated)))}
    bins.warn_of_empty([times[t] for t in kept])
    nodes = {times[t]: {n: life[t][0] for n, life in lives.items() if t in life} for t in kept}
    return list(nodes), nodes, [(k, kept[t], state) for k, t, state in rows]


def set_nodes(part: nx.Graph, nodes: Mapping[Hashable, Attributes], whole: nx.Graph) -> None:
    """Give one time's graph its nodes. For those without spells, `presence` has decided."""
    part.graph.pop("mode", None)
    part.remove_nodes_from([node for node in part if node not in nodes])
    part.add_nodes_from(
        (node, data)
        for node, data in nodes.items()
        if node in part or _LIFE & whole.nodes[node].keys()
    )


def _states(
    data: Attributes, span: Span, weights: Sequence[Any] = ()
) -> dict[int, list[Attributes]]:
    """{a time's position: the attributes then} of a node or an edge."""
    changing = {name: value for name, value in data.items() if _is_history(value)}
    fixed = {name: data[name] for name in data if name not in changing and name not in _LIFE}
    fixed |= {name: np.nan for name in weights if name in changing}
    states = {t: dict(fixed) for spell in _life(data) for t in span(*spell)}
    taken: dict[int, list[Attributes]] = {t: [] for t in states}
    for name, history in changing.items():
        for value, start, end in history:
            for t in filter(states.__contains__, span(start, end)):
                states[t][name] = value
                if [name] == list(weights):
                    taken[t].append({name: value})
    return {t: [state | one for one in taken[t] or [{}]] for t, state in states.items()}


def _life(data: Attributes) -> list[tuple[Any, Any]]:
    return data.get("spells") or [(data.get("start"), data.get("end"))]


def _is_history(value: Any) -> bool:
    return (
        isinstance(value, list)
        and bool(value)
        and all(isinstance(one, tuple) and len(one) == 3 for one in value)
    )


def _stamps(data: Attributes) -> Iterator[Any]:
    """The starts and ends. One that a file of dates leaves open, NetworkX reads as "None"."""
    entries = (one[1:] for value in data.values() if _is_history(value) for one in value)
    for stamp in itertools.chain(*_life(data), *entries):
        if not pd.isna(stamp) and stamp not in ("None", ""):
            yield stamp
