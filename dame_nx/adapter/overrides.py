"""New values for a fitted panel's covariates: the "what if" of a forecast."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from dame_nx.adapter.covariates import dyadic
from dame_nx.adapter.covariates.factors import describe_node, node_layer, node_layers
from dame_nx.adapter.covariates.missing import Unknown, overlay
from dame_nx.adapter.edges import describe_attribute, read_edges
from dame_nx.adapter.restrictions import with_eligible
from dame_nx.adapter.values import Describe, Layers, read_categories, read_numbers
from dame_nx.model.data.covariates import Factor, NodeFactor, PairFactor
from dame_nx.model.data.pairs import Listing
from dame_nx.model.data.panel import Panel
from dame_nx.model.data.times import find
from dame_nx.model.errors import InputError, suggest, warn


def _factors(panel: Panel) -> list[Factor]:
    columns = filter(None, [*panel.covariates, panel.watched])
    return [factor for column in columns for factor in column.factors]


def names(panel: Panel) -> dict[str, bool]:
    """The names under which values can be set: true for a covariate's, false for an attribute's."""
    attributes = {one.attribute: False for one in _factors(panel) if one.attribute}
    return attributes | {one.name: True for one in [*_factors(panel), panel.eligible] if one}


def from_graphs(panel: Panel, graphs: Sequence[nx.Graph]) -> Panel:
    """The panel, changed wherever a graph holds the attribute behind a covariate."""
    edges = [read_edges(panel, t, graph) for t, graph in enumerate(graphs)]

    def change(factor: Factor) -> Factor:
        if not (name := factor.attribute):
            return factor
        if isinstance(factor, NodeFactor):
            raw: Layers = node_layers(panel, graphs, name, factor.kind)
            layers = _encode(factor, raw, describe_node(panel, name))
            return factor if np.isnan(layers).all() else _set_nodes(factor, layers)
        layers = _encode(
            factor, [one.values(name) for one in edges], describe_attribute(edges, name)
        )
        if np.isnan(np.concatenate(layers)).all():
            return factor
        listings = [one.shared(x, np.nan, name) for one, x in zip(edges, layers, strict=True)]
        return _set_pairs(panel, factor, listings)

    changed = panel.with_factors(change)
    expected = sorted({one.attribute for one in _factors(panel)} - {""})
    if expected and _factors(changed) == _factors(panel):
        warn(
            f"The graphs given as covariates have none of the attributes {expected}, so all values "
            "are carried forward."
        )
    return changed


def from_values(panel: Panel, values: Mapping[Any, Any], ordered: bool) -> Panel:
    """The panel, changed by {the name of a covariate, or of its attribute: value}."""
    known = names(panel)
    for key in values.keys() - known.keys():
        listed = [name for name, own in known.items() if own]
        raise InputError(
            f"{key!r} is not a covariate that can be set. The fit has "
            f"{', '.join(map(repr, listed)) or 'none'}.{suggest(key, listed)}"
        )
    # Attributes go first, so that a covariate's own name has the last word.
    for key in sorted(values, key=known.__getitem__):
        if panel.eligible and key == panel.eligible.name:
            panel = with_eligible(panel, dyadic.per_time(panel.times, key, values[key], ordered))
        panel = panel.with_factors(partial(_override, panel, key, values[key], ordered))
    return panel


def check_exposure(panel: Panel) -> None:
    """Refuse a negative exposure, and trials that are negative or not whole."""
    if (watched := panel.watched) is None:
        return
    everything, whole = panel.all_observed(), panel.trials is not None
    for t in range(len(panel.times)):
        pairs, _ = everything.weighted_pairs(t, watched)
        values = watched.at(t, pairs)
        for k in np.flatnonzero((values < 0) | (whole & (values % 1 > 0))):
            raise InputError(
                f"The {'number of trials' if whole else 'exposure'} {watched.name!r} must be "
                f"positive{' and whole' * whole}, but is {values[k]:g} for "
                f"{panel.describe_pair(t, pairs, k)}."
            )


def _override(panel: Panel, key: str, value: Any, ordered: bool, factor: Factor) -> Factor:
    if key not in (factor.name, factor.attribute):
        return factor
    if isinstance(factor, NodeFactor) and _is_by_node(panel, value):
        sources = [value] * len(panel.times)
    else:
        sources = dyadic.per_time(panel.times, key, value, ordered)
    given = [source for source in sources if source is not None]
    by_attribute = key == factor.attribute

    if isinstance(factor, NodeFactor):
        own_value = by_attribute or factor.kind in ("sum", "source", "target")
        if all(_is_by_node(panel, one) or (own_value and np.isscalar(one)) for one in given):
            # An indicator that is addressed by its own name takes numbers, not levels.
            reader = factor if by_attribute else replace(factor, level="")
            by_node = (_by_node(panel, key, one) for one in sources)
            raw = [node_layer(panel, t, factor.kind, one) for t, one in enumerate(by_node)]
            return _set_nodes(factor, _encode(reader, raw, describe_node(panel, key)))
        if key != factor.name:
            raise InputError(
                f"{key!r} is a node attribute: give one value or {{node: value}}. To set pairs, "
                f"name the covariate, {factor.name!r}."
            )
    elif factor.level and by_attribute:
        if not all(map(np.isscalar, given)):
            raise InputError(
                f"{key!r} is categorical: give one of its levels, {list(factor.levels)}, "
                f"or graphs, or values for an indicator such as {factor.name!r}."
            )
        flags = _encode(factor, [[one] for one in sources], lambda *_: repr(key))
        sources = [float(flag[0]) for flag in flags]
    return _set_pairs(panel, factor, dyadic.listings(panel, key, sources))


def _is_by_node(panel: Panel, value: Any) -> bool:
    """Whether this is {node: value}, rather than {time: value}. Nodes win if it could be either."""
    if not isinstance(value, Mapping | pd.Series):
        return False
    if not all(pd.api.types.is_scalar(one) or isinstance(one, tuple) for _, one in value.items()):
        return False
    keys = list(value.keys())
    return set(keys) <= set(panel.nodes) or all(k is None for k in find(panel.times, keys))


def _by_node(panel: Panel, key: str, value: Any) -> dict[Any, Any]:
    if not isinstance(value, Mapping | pd.Series):
        return dict.fromkeys(panel.nodes, value)
    values, known = dict(value.items()), set(panel.nodes)
    for node in values:
        if node not in known:
            raise InputError(
                f"{key!r} is given for {node!r}, which is not a node of the fit."
                f"{suggest(node, panel.nodes)}"
            )
    return values


def _encode(factor: Factor, raw: Layers, describe: Describe) -> list[np.ndarray]:
    """Raw attribute values as the factor stores them."""
    match = isinstance(factor, NodeFactor) and factor.kind == "match"
    if not match and not factor.level:
        return read_numbers(raw, describe)
    codes, levels = read_categories(raw, describe, factor.levels)
    if match:
        return codes
    for t, layer in enumerate(codes):
        for k in np.flatnonzero(layer >= len(factor.levels)).tolist():
            raise InputError(
                f"{describe(t, k)} is {raw[t][k]!r}, a category that the fit has no "
                f"coefficient for. Use one of {list(factor.levels)}."
            )
    code = levels.index(factor.level)
    return [np.where(np.isnan(layer), np.nan, layer == code) for layer in codes]


def _set_nodes(factor: NodeFactor, layers: Sequence[np.ndarray]) -> NodeFactor:
    return replace(factor, values=np.where(np.isnan(layers), factor.values, layers))


def _set_pairs(panel: Panel, factor: Factor, given: Sequence[Listing]) -> PairFactor:
    """The factor with the values that are given. If it was built from the past, it is no longer."""
    listings, everything = [], panel.all_observed()
    for t in range(len(panel.times)):
        new = given[t if len(given) > 1 else 0]
        if isinstance(factor, PairFactor):
            new = overlay(panel, t, factor.name, new, factor.layer(t))
        elif Unknown(everything, t, PairFactor(factor.name, (new,))).count:
            old = panel.tabulate(t, factor.name, partial(factor.at, t))
            new = overlay(panel, t, factor.name, new, old)
        listings.append(new)
    if isinstance(factor, PairFactor):
        return replace(factor, listings=tuple(listings), past=None)
    return PairFactor(factor.name, tuple(listings), attribute=factor.attribute)
