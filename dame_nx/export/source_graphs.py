"""What a panel leaves out of the graphs it came from, and the graphs rebuilt from the two."""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, repeat
from typing import Any

import networkx as nx
import numpy as np

from dame_nx.export.attributes import is_ours
from dame_nx.model.data.pairs import Pairs, distinct
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import plain_label

NodeAttributes = dict[Hashable, dict[Any, Any]]


@dataclass(frozen=True, eq=False)
class SourceGraph:
    """One time's nodes with their own attributes, and which available pairs were edges."""

    nodes: np.ndarray  # positions among the panel's nodes
    attributes: dict[Any, tuple[np.ndarray, list[Any]]]  # which of `nodes` have each; its values
    edges: np.ndarray  # the pairs' keys, increasing

    @classmethod
    def of(cls, panel: Panel, nodes: NodeAttributes, edges: Pairs) -> "SourceGraph":
        """The compact form of these nodes and edges."""
        present = [i for i, node in enumerate(panel.nodes) if node in nodes]
        columns: dict[Any, dict[int, Any]] = defaultdict(dict)
        for k, i in enumerate(present):
            for key, value in nodes[panel.nodes[i]].items():
                columns[key][k] = value
        attributes = {key: (np.array([*c], np.int32), [*c.values()]) for key, c in columns.items()}
        return cls(np.array(present, np.int32), attributes, distinct(edges.keys))

    def node_attributes(self, panel: Panel) -> NodeAttributes:
        """{node: its own attributes}."""
        own: list[dict[Any, Any]] = [{} for _ in self.nodes]
        for key, (holders, values) in self.attributes.items():
            for k, value in zip(holders.tolist(), values, strict=True):
                own[k][key] = value
        return {panel.nodes[i]: found for i, found in zip(self.nodes.tolist(), own, strict=True)}

    def weighted_edges(self, panel: Panel, t: int) -> Iterator[tuple[Any, Any, float]]:
        """The (source, target, outcome) of each edge, given this graph's time index."""
        pairs = Pairs.from_keys(self.edges)
        ends = ([panel.nodes[i] for i in end.tolist()] for end in pairs)
        return zip(*ends, panel.seen(t).at(pairs).tolist(), strict=True)


def node_attributes(
    panel: Panel, graphs: Mapping[Hashable, nx.Graph] | None, t: int
) -> NodeAttributes:
    """The nodes available or in the graph at time index `t`, with the user's own attributes."""
    graph = nx.Graph() if graphs is None else graphs[panel.times[t]]
    defaults = graph.graph.get("node_default", {})
    nodes: NodeAttributes = {}
    for i, node in enumerate(panel.nodes):
        if node in graph:
            own = {**defaults, **graph.nodes[node]}
            nodes[node] = {key: value for key, value in own.items() if not is_ours(key)}
        elif panel.available[t, i]:
            nodes[node] = {"bipartite": int(i >= panel.first_mode)} if panel.first_mode else {}
    return nodes


def source_graph(panel: Panel, graphs: Mapping[Hashable, nx.Graph] | None, t: int) -> SourceGraph:
    """The graph at time index `t`. Without graphs, the edges are the listed pairs."""
    if graphs is None:
        edges = panel.listed(t)[0]
    else:
        index = {node: i for i, node in enumerate(panel.nodes)}
        around = dict(graphs[panel.times[t]].adjacency())
        ends = around, chain.from_iterable(around.values())
        i, j = (np.fromiter(map(index.get, nodes, repeat(-1)), np.int64) for nodes in ends)
        edges = panel.oriented(Pairs(i.repeat([*map(len, around.values())]), j))
        edges = edges.take(np.minimum(*edges) >= 0)
        edges = edges.take(panel.contains(t, edges))
    return SourceGraph.of(panel, node_attributes(panel, graphs, t), edges)


def rebuild(panel: Panel, sources: Sequence[SourceGraph]) -> dict[Hashable, nx.Graph]:
    """{time: graph} with the nodes' attributes, and the outcome on the edges."""
    graphs = {}
    for t, time in enumerate(panel.times):
        graph = nx.DiGraph() if panel.structure == "directed" else nx.Graph()
        graph.graph["time"] = plain_label(time)
        graph.add_nodes_from(sources[t].node_attributes(panel).items())
        graph.add_weighted_edges_from(sources[t].weighted_edges(panel, t), panel.weight or "weight")
        graphs[time] = graph
    return graphs
