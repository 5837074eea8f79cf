"""The graphs of a fit as they were when it was made, whatever the user does to them later."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any

import networkx as nx

from dame_nx.export.source_graphs import (
    NodeAttributes,
    SourceGraph,
    node_attributes,
    rebuild,
    source_graph,
)
from dame_nx.model.data.panel import Panel
from dame_nx.model.memory import without_collecting


class _Rows:
    """Nodes or edges with their attributes, in a small share of the memory of a graph's copy."""

    def __init__(self, rows: Iterable[tuple[Any, ...]]) -> None:
        self._names: list[tuple[Any, ...]] = []  # each row's attribute names
        self._cells: list[Any] = []  # each row's labels, and then its attributes' values
        self._labels = 0  # in a row
        shared: dict[tuple[Any, ...], tuple[Any, ...]] = {}
        for *labels, attributes in rows:
            names = tuple(attributes)
            self._names.append(shared.setdefault(names, names))
            self._cells += labels
            self._cells += attributes.values()
            self._labels = len(labels)

    def __iter__(self) -> Iterator[tuple[Any, ...]]:
        cells = iter(self._cells)
        for names in self._names:
            yield *islice(cells, self._labels), dict(zip(names, cells, strict=False))


class _Record:
    """All that `graph.copy()` would hold."""

    def __init__(self, graph: nx.Graph) -> None:
        self._kind, self._attributes = type(graph), dict(graph.graph)
        self._nodes = _Rows(graph.nodes(data=True))
        keys = {"keys": True} if graph.is_multigraph() else {}
        self._edges = _Rows(graph.edges(data=True, **keys))

    def has_nodes_of(self, graph: nx.Graph) -> bool:
        return [node for node, _ in self._nodes] == list(graph)

    def graph(self) -> nx.Graph:
        graph = self._kind()
        graph.graph.update(self._attributes)
        graph.add_nodes_from(self._nodes)
        graph.add_edges_from(self._edges)
        return graph


@dataclass(frozen=True, eq=False)
class FittedGraphs:
    """What a result keeps of its graphs. A loaded one has only the `sources`."""

    sources: tuple[SourceGraph, ...]  # what is saved
    records: tuple[_Record, ...] = ()
    given: Mapping[Hashable, nx.Graph] | None = None  # the user's own, which may change

    @classmethod
    def of(cls, panel: Panel, graphs: Mapping[Hashable, nx.Graph] | None) -> "FittedGraphs":
        """The graphs as they are now. Without any, the edges are the panel's listed pairs."""
        with without_collecting():
            sources = tuple(source_graph(panel, graphs, t) for t in range(len(panel.times)))
            return cls(sources, tuple(map(_Record, (graphs or {}).values())), graphs)

    def nodes_at(self, panel: Panel, t: int) -> NodeAttributes:
        """The nodes at time index `t` with the user's own attributes, for colours and statistics.

        Attributes that were set since the fit count too, as long as the graph has the same nodes.
        """
        if self.given and self.records[t].has_nodes_of(self.given[panel.times[t]]):
            return node_attributes(panel, self.given, t)
        return self.sources[t].node_attributes(panel)

    def copies(self, panel: Panel) -> dict[Hashable, nx.Graph]:
        """{time: a new graph}."""
        if not self.records:
            return rebuild(panel, self.sources)
        return {time: one.graph() for time, one in zip(panel.times, self.records, strict=True)}
