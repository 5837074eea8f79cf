"""From terms and graphs to the factors of covariates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.adapter.codes import warn_of_codes
from dame_nx.adapter.covariates import dyadic
from dame_nx.adapter.edges import Edges, describe_attribute
from dame_nx.adapter.sequence import Snapshots
from dame_nx.adapter.terms import Term
from dame_nx.adapter.values import (
    Describe,
    Layers,
    declared_levels,
    defaults,
    has_attribute,
    read_categories,
    read_column,
    read_numbers,
    refuse_attribute,
)
from dame_nx.model.data.covariates import Factor, Kind, NodeFactor, PairFactor
from dame_nx.model.data.pairs import Listing, Pairs, union
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError


def read_term(
    panel: Panel, edges: Sequence[Edges], term: Term, given: Snapshots, numeric: bool = False
) -> list[Factor]:
    """A term's factors, nan where unknown. A categorical one holds positions in its `levels`."""
    name = term.attribute
    graphs = [one.graph for one in edges]

    def read(
        raw: Layers, describe: Describe, owner: str
    ) -> tuple[list[np.ndarray], tuple[str, ...]]:
        if term.kind == "match":
            return read_categories(raw, describe)
        if numeric or term.kind in ("absdiff", "product"):
            arrays, levels = read_numbers(raw, describe), tuple[str, ...]()
        else:
            arrays, levels = read_column(raw, describe, declared_levels(graphs, owner, name))
        if not levels:
            warn_of_codes(arrays, describe, name)
        return arrays, levels

    if term.kind == "dyadic":
        listings = dyadic.listings(panel, name, dyadic.sources_for(panel, name, term.source, given))
        return [PairFactor(name, tuple(listings), attribute=name)]
    if term.kind == "edge":
        if not any(one.have(name) for one in edges):
            refuse_attribute(name, "edge", graphs)
        raw: Layers = [one.values(name) for one in edges]
        arrays, levels = read(raw, describe_attribute(edges, name), "edge")
        listings = [one.shared(x, np.nan, name) for one, x in zip(edges, arrays, strict=True)]
        return [PairFactor(name, tuple(listings), attribute=name, levels=levels)]

    if not has_attribute(graphs, "node", name):
        refuse_attribute(name, "node", graphs)

    def factor(label: str, kind: Any) -> NodeFactor:
        raw, describe = node_layers(panel, graphs, name, kind), describe_node(panel, name)
        arrays, levels = read(raw, describe, "node")
        return NodeFactor(label, kind, np.array(arrays), attribute=name, levels=levels)

    if term.kind in ("sender", "receiver"):
        if panel.structure == "undirected":
            raise InputError(
                f"{term.name} needs directed or two-mode graphs. For the sum of the two nodes' "
                f"values, use node_covariates=[{name!r}]."
            )
        return [factor(term.name, "source" if term.kind == "sender" else "target")]
    if term.kind != "node":
        return [factor(term.name, term.kind)]
    if panel.structure == "undirected":
        return [factor(name, "sum")]
    roles = ("mode0", "mode1") if panel.first_mode else ("sender", "receiver")
    both = factor(f"{roles[0]}({name})", "source"), factor(f"{roles[1]}({name})", "target")
    carried = [one for one in both if not np.isnan(one.values).all()]
    return [replace(carried[0], name=name)] if len(carried) == 1 else list(both)


def relevant(panel: Panel, t: Any, kind: Kind) -> np.ndarray:
    """The mask of the nodes whose values matter to a factor, at a time index or a slice of them."""
    side = np.zeros(len(panel.nodes), bool)
    side[{"source": panel.rows, "target": panel.columns}.get(kind, slice(None))] = True
    return panel.available[t] & side


def node_layers(panel: Panel, graphs: Sequence[nx.Graph], name: str, kind: Kind) -> list[list[Any]]:
    """The raw values of a node attribute at each time."""
    given = (dict(g.nodes(data=name, default=defaults(g, "node").get(name))) for g in graphs)
    return [node_layer(panel, t, kind, values) for t, values in enumerate(given)]


def node_layer(panel: Panel, t: int, kind: Kind, values: Mapping[Any, Any]) -> list[Any]:
    """One time's {node: value} in the panel's order: None where it is unset or does not matter."""
    used = relevant(panel, t, kind)
    return [values.get(node) if use else None for node, use in zip(panel.nodes, used, strict=True)]


def describe_node(panel: Panel, name: str) -> Describe:
    """Names the owner of a value of a node attribute."""
    return lambda t, i: (
        f"The attribute {name!r} of node {panel.nodes[i]!r} at time {panel.times[t]!r}"
    )


def merge_times(panel: Panel, factor: Factor) -> Factor:
    """The factor with one layer for all times, if its layers agree wherever they matter."""
    if isinstance(factor, NodeFactor):
        used = relevant(panel, slice(None), factor.kind)
        merged = np.fmax.reduce(factor.values)
        same = np.array_equal(np.where(used, merged, np.nan), factor.values, equal_nan=True)
        return replace(factor, values=merged[None]) if same else factor
    first = factor.listings[0]
    if factor.static or not all(
        one.groups is None and np.array_equal(one.default, first.default, equal_nan=True)
        for one in factor.listings
    ):
        return factor
    whole = Listing(union(*(one.keys for one in factor.listings)), default=first.default)
    whole = replace(whole, values=np.empty(len(whole.keys)))
    for one in factor.listings:
        whole.values[np.searchsorted(whole.keys, one.keys)] = one.values
    for t, one in enumerate(factor.listings):
        pairs = Pairs.from_keys(panel.available_keys(t, whole.keys))
        if not np.array_equal(whole.at(pairs), one.at(pairs), equal_nan=True):
            return factor
    return replace(factor, listings=(whole,))


def indicators(panel: Panel, factor: Factor) -> Iterator[Factor]:
    """A categorical factor as one indicator for each level in use but the first.

    Any other factor stays as it is. A level that no observed pair has cannot be estimated, so it
    counts as unknown.
    """
    if not factor.levels or (isinstance(factor, NodeFactor) and factor.kind == "match"):
        yield factor
        return
    used: set[float] = set()
    for t in range(len(panel.times)):
        if isinstance(factor, NodeFactor):
            paired = np.add(*panel.partner_counts(t)) > 0
            codes = factor.layer(t)[paired & relevant(panel, t, factor.kind)]
        else:
            one = factor.layer(t)
            codes = one.values[~np.isnan(panel.outcome(t, one.pairs))]
            codes = np.append(codes, [one.default] * (len(codes) < panel.observed_count(t)))
        used.update(pd.unique(codes).tolist())
    kept = sorted(used)
    levels = tuple(factor.levels[int(code)] for code in kept)
    if len(levels) == 1:
        raise InputError(
            f"The covariate {factor.name!r} is constant: it is {levels[0]!r} on every observed "
            "pair. The intercept covers it, so leave it out."
        )
    for code, level in zip(kept[1:], levels[1:], strict=True):
        one_level = replace(factor, name=f"{factor.name}[{level}]", levels=levels, level=level)
        yield one_level.map(lambda x, code=code: np.where(np.isin(x, kept), x == code, np.nan))  # type: ignore[misc]
