"""The covariates that act as additive effects do: a node covariate, or a level of a category.

Each is a value of the sender, a value of the receiver, or if undirected the sum of both nodes'
values. Engines keep them by node, so that they add nothing to the cost of a pass over the pairs.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.model.data.covariates import Covariate
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Scaling


class NodeTerms(NamedTuple):
    """Their coefficients' numbers, and what a coefficient of 1 adds to one side's effects."""

    coefficients: np.ndarray
    sides: np.ndarray
    effects: np.ndarray  # (terms, times, padded nodes), standardised; 0 where unknown


def side_of(panel: Panel, covariate: Covariate) -> int | None:
    """The side whose additive effects the covariate acts as, if it does."""
    sides = {"sum": 0} if panel.structure == "undirected" else {"source": 0, "target": 1}
    return sides.get(covariate.nodal.kind) if covariate.nodal else None


def find_node_terms(panel: Panel, scaling: Scaling) -> NodeTerms:
    """All that the panel has."""
    found = [
        (p, side, covariate.nodal.values[:, (panel.rows, panel.columns)[side]])
        for p, covariate in enumerate(panel.covariates, 1)
        if covariate.nodal and (side := side_of(panel, covariate)) is not None
    ]
    share = 0.5 if panel.structure == "undirected" else 1.0  # of the centre, for one node
    effects = np.zeros((len(found), len(panel.times), max(panel.shape[1:])))
    for out, (p, _, values) in zip(effects, found, strict=True):
        values = (values - share * scaling.covariate_center[p]) / scaling.covariate_scale[p]
        out[:, : values.shape[1]] = np.where(np.isfinite(values), values, 0.0)
    coefficients, sides = (np.array([one[k] for one in found], np.int64) for k in range(2))
    return NodeTerms(coefficients, sides, effects)


def overlap(effects: np.ndarray, weight: np.ndarray, lags: int) -> np.ndarray:
    """(times, lags, patterns, patterns): weighted products with the patterns `lag` times later.

    `effects` is (patterns, times, nodes), and `weight` (patterns, nodes).
    """
    each = effects.swapaxes(0, 1)
    weighted, times = each * weight, len(each)
    products = np.zeros((times, lags, len(effects), len(effects)))
    for m in range(min(lags, times)):
        products[: times - m, m] = weighted[: times - m] @ each[m:].mT
    return products
