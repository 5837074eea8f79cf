"""All times in one graph, in the form that NetworkX writes as a dynamic GEXF file."""

import datetime
import numbers
from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from itertools import compress
from typing import Any

import networkx as nx
import numpy as np

from dame_nx.export.attributes import PREFIX
from dame_nx.export.source_graphs import SourceGraph
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import moments, plain_label
from dame_nx.model.memory import without_collecting

# The writer gives these node attributes meanings of its own.
_RESERVED = {"id", "pid", "parents", "start", "end", "spells", "slices", "viz", "key"}


@without_collecting()
def dynamic_graph(
    panel: Panel, sources: Sequence[SourceGraph], values: Mapping[str, np.ndarray]
) -> nx.Graph:
    """Nodes and edges with their `spells`, and what varies as [(value, start, end), ...].

    The edges' value is named `outcome`, since a "weight" that varies makes the file unreadable.
    """
    graph = (
        nx.DiGraph(mode="dynamic") if panel.structure == "directed" else nx.Graph(mode="dynamic")
    )
    stamps, present = _stamps(panel.times), np.zeros_like(panel.available)
    histories: dict[str, dict[Hashable, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for t, source in enumerate(sources):
        present[t, source.nodes] = True
        for key, (holders, own) in source.attributes.items():
            if isinstance(key, str) and key not in _RESERVED:
                for i, value in zip(source.nodes[holders].tolist(), own, strict=True):
                    if _is_scalar(value):
                        histories[key][panel.nodes[i]].append((value, stamps[t]))
    graph.add_nodes_from(_nodes(panel, present, stamps, values))
    for key, history in histories.items():
        _set_attribute(graph, key, history)
    for t, stamp in enumerate(stamps):
        spell = (stamp, stamp)
        for one, other, outcome in sources[t].weighted_edges(panel, t):
            if (edge := graph.get_edge_data(one, other)) is None:
                graph.add_edge(one, other, spells=[spell], outcome=[(outcome, stamp, stamp)])
            else:
                edge["spells"].append(spell)
                edge["outcome"].append((outcome, stamp, stamp))
    _keep_apart(graph)
    return graph


def _nodes(
    panel: Panel, present: np.ndarray, stamps: list[Any], values: Mapping[str, np.ndarray]
) -> Iterator[tuple[Hashable, dict[str, Any]]]:
    """Each node that is ever present, with its spells and the histories of its results."""
    labels = [plain_label(time) for time in panel.times]
    kinds = set(map(type, labels))
    kind = kinds.pop() if len(kinds) == 1 else str if str in kinds else float
    spells = [(stamp, stamp) for stamp in stamps]
    named = [(kind(label), *spell) for label, spell in zip(labels, spells, strict=True)]
    for i in np.flatnonzero(present.any(axis=0)).tolist():
        here, available = present[:, i].tolist(), (present[:, i] & panel.available[:, i]).tolist()
        found = {"spells": [*compress(spells, here)], f"{PREFIX}time": [*compress(named, here)]}
        for name, array in values.items() if any(available) else ():
            history = zip(array[:, i].tolist(), stamps, stamps, strict=True)
            found[PREFIX + name] = [*compress(history, available)]
        yield panel.nodes[i], found


def _stamps(times: Sequence[Hashable]) -> list[Any]:
    """The times as GEXF holds them: all floats or all days. Names become 0, 1, ..."""
    found: Any = moments(times) or range(len(times))
    if isinstance(found[0], datetime.datetime):
        if all(moment.time() == datetime.time() for moment in found):
            return [moment.date().isoformat() for moment in found]
        # NetworkX declares all text to be days, so hours must go as seconds since 1970.
        found = [each.replace(tzinfo=each.tzinfo or datetime.UTC).timestamp() for each in found]
    # NetworkX declares ints to be "long", which the GEXF schema does not list among time formats.
    return [float(moment) for moment in found]


def _is_scalar(value: object) -> bool:
    return isinstance(value, str | numbers.Real | np.bool_ | datetime.date | np.datetime64)


def _set_attribute(
    graph: nx.Graph,
    key: str,
    history: Mapping[Hashable, list[Any]],
) -> None:
    """Give one attribute one type, and a history only if it needs one."""
    values = [value for entries in history.values() for value, _ in entries]
    kinds = {bool if isinstance(v, bool | np.bool_) else type(plain_label(v)) for v in values}
    kind = next(iter(kinds)) if len(kinds) == 1 else str if str in kinds else float

    def convert(value: Any) -> Any:
        return str(plain_label(value)) if kind is str else kind(value)

    changing = any(len({str(value) for value, _ in entries}) > 1 for entries in history.values())
    for node, entries in history.items():
        if changing and key != "label":
            graph.nodes[node][key] = [(convert(value), stamp, stamp) for value, stamp in entries]
        else:
            graph.nodes[node][key] = convert(entries[-1][0])


def _keep_apart(graph: nx.Graph) -> None:
    """Give their own ids to nodes such as 1 and "1", which the file would otherwise merge."""
    if max(Counter(map(str, graph)).values()) > 1:
        for node in graph:
            graph.nodes[node]["id"] = repr(node)
