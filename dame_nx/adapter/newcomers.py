"""Nodes that a fit has not seen, and later graphs read against it."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.adapter import nodes, outcome, overrides
from dame_nx.adapter.covariates.exposure import watched_only
from dame_nx.adapter.covariates.factors import relevant
from dame_nx.adapter.edges import read_edges
from dame_nx.model.data.covariates import Factor, NodeFactor
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError


def as_graph(panel: Panel, given: Any) -> nx.Graph:
    """The argument `nodes`, which is labels or a graph, as a graph."""
    if isinstance(given, nx.Graph):
        nodes.check_labels(panel, given, "to forecast")
        graph = given
    else:
        labels = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else []
        usable = all(pd.api.types.is_hashable(label) and label is not None for label in labels)
        graph = nx.empty_graph(labels if usable else [])
    if len(graph) < 2:
        raise InputError(f"nodes must be a graph or a list of two nodes or more, not {given!r}.")
    return graph


def with_newcomers(panel: Panel, graphs: Sequence[nx.Graph]) -> tuple[Panel, np.ndarray]:
    """The panel with the graphs' other nodes too, never available; and its own nodes' places."""
    known = set(panel.nodes)
    new = sorted({node for graph in graphs for node in graph} - known, key=nodes.sort_key)
    if not new:
        return panel, np.arange(len(known))
    first = _of_first_mode(panel, graphs, new) if panel.first_mode else []
    last = [node for node in new if node not in set(first)] if first else new
    members = (*panel.nodes[: panel.first_mode], *first, *panel.nodes[panel.first_mode :], *last)
    places = np.arange(len(known))
    places[panel.first_mode :] += len(first)

    def spread(values: np.ndarray, fill: Any) -> np.ndarray:
        wider = np.full((len(values), len(members)), fill, values.dtype)
        wider[:, places] = values
        return wider

    def moved(listing: Listing) -> Listing:
        groups = None if listing.groups is None else spread(listing.groups.T, 0).T
        return replace(listing, keys=Pairs(*places[np.array(listing.pairs)]).keys, groups=groups)

    def widened(factor: Any) -> Any:
        if isinstance(factor, NodeFactor):
            return replace(factor, values=spread(factor.values, np.nan))
        return replace(factor, listings=tuple(map(moved, factor.listings)))

    caps = panel.max_choices
    wider = replace(
        panel.with_factors(widened),
        nodes=members,
        first_mode=panel.first_mode + len(first),
        available=spread(panel.available, False),
        outcomes=tuple(map(moved, panel.outcomes)),
        conditioned={t: moved(listing) for t, listing in panel.conditioned.items()},
        eligible=panel.eligible and widened(panel.eligible),
        max_choices=None if caps is None else spread(caps, caps[panel.available].max()),
    )
    return wider, places


def _of_first_mode(panel: Panel, graphs: Sequence[nx.Graph], new: list[Hashable]) -> list[Hashable]:
    """The new nodes whose `bipartite` attribute is that of the first mode."""
    modes = nodes.read_modes(dict(enumerate(graphs)))
    is_first = {"0": True, "1": False}
    is_first |= {modes[n]: i < panel.first_mode for i, n in enumerate(panel.nodes) if n in modes}
    for node in new:
        if modes.get(node) not in is_first:
            raise InputError(
                f"The fit is two-mode, and the mode of the new node {node!r} is not known. Give a "
                "graph in which it has the 'bipartite' attribute, beside fitted nodes of its mode."
            )
    return [node for node in new if is_first[modes[node]]]


def arrived(graph: nx.Graph, new: set[Hashable], later: Panel) -> Panel:
    """The panel with the graph's nodes available, and the `new` ones' attributes and edges read."""
    later = replace(later, available=later.available | nodes.presence([graph], later.nodes))
    theirs = graph.__class__(**graph.graph)
    theirs.add_nodes_from((node, graph.nodes[node]) for node in new)
    theirs.add_edges_from(graph.edges(new, data=True))
    if graph.is_directed():
        theirs.add_edges_from(graph.in_edges(new, data=True))
    if theirs.number_of_edges() or any(data for _, data in theirs.nodes(data=True)):
        return overrides.from_graphs(later, [theirs] * len(later.times))
    return later


def check_attributes(later: Panel, new: set[Hashable]) -> None:
    """Refuse a new node that lacks an attribute from which a covariate is built."""
    is_new = np.array([node in new for node in later.nodes])

    def check(factor: Factor) -> Factor:
        if isinstance(factor, NodeFactor):
            lacking = np.isnan(factor.values) & relevant(later, slice(None), factor.kind) & is_new
            for i in np.flatnonzero(lacking.any(axis=0)):
                raise InputError(
                    f"The node {later.nodes[i]!r} is new to the fit, and has no attribute "
                    f"{factor.attribute!r}. Give a graph in which it has one, or leave it out."
                )
        return factor

    later.with_factors(check)


def with_outcomes_of(later: Panel, graphs: Sequence[nx.Graph], fitted: Panel) -> Panel:
    """The panel with these graphs' nodes and outcomes, read as the fitted ones were."""
    later = replace(later, available=nodes.presence(graphs, later.nodes))
    edges = [read_edges(later, t, graph) for t, graph in enumerate(graphs)]
    weights = [np.empty(0)] * len(edges)
    if any(one.data for one in edges):
        attributes = [name for name, own in overrides.names(later).items() if not own]
        weights = outcome.read_weights(edges, later.weight, attributes)
    # Eligibility and exposure can hide a time's nonedge, but seldom every time's.
    defaults = [seen.default for seen in fitted.outcomes if not np.isnan(seen.default)]
    restricted = fitted.eligible is not None and not fitted.eligible.layer(0).default
    nonedge = defaults[-1] if defaults else 0.0 if restricted else np.nan
    listings = (one.summed(values, nonedge) for one, values in zip(edges, weights, strict=True))
    later = later.with_outcomes([later.eligible_only(t, y) for t, y in enumerate(listings)])
    argument = "trials" if later.trials else "exposure"
    return watched_only(later, later.watched.factors[0], argument) if later.watched else later
