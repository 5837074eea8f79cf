"""A graph from simulated outcomes."""

from collections.abc import Hashable, Mapping

import networkx as nx
import numpy as np

from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import plain_label
from dame_nx.model.memory import require_memory
from dame_nx.posterior.predictive.outcomes import mostly_unobserved

_NODE_BYTES, _EDGE_BYTES = 400, 350  # in NetworkX


def admit_graphs(nodes: int, edges: float, cure: str) -> None:
    """Refuse to make graphs with so many nodes and edges in all, if they would not fit."""
    what = f"Simulating graphs with {nodes:,} nodes and {edges:,.0f} edges in all"
    require_memory(_NODE_BYTES * nodes + _EDGE_BYTES * edges, what, cure)


def fewer_graphs(panel: Panel, observed: bool) -> str:
    """The cure for simulated graphs that would not fit."""
    helps = not observed and mostly_unobserved(panel)
    return "Ask for fewer with n=" + ", or for the observed pairs with observed=True" * helps + "."


def observed_graph(panel: Panel, t: int, pairs: Pairs, values: np.ndarray) -> nx.Graph:
    """Of the observed pairs' outcomes. Where an absent edge is unobserved, a 0 is an edge too."""
    if np.isnan(panel.unlisted(t)):
        drawn, pairs = Listing(pairs.keys, values, 0.0), panel.all_pairs(t, observed=True)
        values = drawn.at(pairs)
    return outcome_graph(panel, t, pairs, values)


def outcome_graph(
    panel: Panel,
    t: int,
    pairs: Pairs,
    values: np.ndarray,
    attributes: Mapping[str, np.ndarray] | None = None,
) -> nx.Graph:
    """The nodes available at time index `t`, and each pair as an edge of that weight."""
    graph, nodes = nx.DiGraph() if panel.structure == "directed" else nx.Graph(), panel.nodes
    graph.graph["time"] = plain_label(panel.times[t])
    for i in np.flatnonzero(panel.available[t]).tolist():
        mode = {"bipartite": int(i >= panel.first_mode)} if panel.structure == "two-mode" else {}
        graph.add_node(nodes[i], **mode)
    columns: dict[Hashable, np.ndarray] = {panel.weight or "weight": values}
    columns.update((attributes or {}).items())
    rows = zip(*(column.tolist() for column in (*pairs, *columns.values())), strict=True)
    graph.add_edges_from(
        (nodes[i], nodes[j], dict(zip(columns, row, strict=True))) for i, j, *row in rows
    )
    return graph
