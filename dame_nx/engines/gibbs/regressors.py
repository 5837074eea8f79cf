"""The covariates, standardised, and the additive effects that resemble them."""

import numpy as np

from dame_nx.engines.gibbs.design import Design
from dame_nx.engines.gibbs.packing import unpack
from dame_nx.engines.prior.node_terms import find_node_terms
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Scaling


def make_design(
    panel: Panel, scaling: Scaling, packed: Pairs, precision: type[np.floating]
) -> Design:
    """The intercept and the covariates.

    Unknown values become 0: they belong to pairs that have no weight in the likelihood.
    """
    (times, rows, columns), count = panel.shape, len(panel.covariate_names)
    sides, terms = 1 + (panel.structure != "undirected"), find_node_terms(panel, scaling)
    effects = np.zeros((sides, count, times, max(rows, columns)))
    effects[0, 0], effects[terms.sides, terms.coefficients] = sides / 2, terms.effects
    slot, pool = np.full((count, times), -1), list[np.ndarray]()
    for p in np.setdiff1d(np.arange(1, count), terms.coefficients):
        covariate = panel.covariates[p - 1]
        for t in range(1 if covariate.static else times):
            values = panel.covariate(covariate, t, packed) - scaling.covariate_center[p]
            values = np.where(np.isfinite(values), values / scaling.covariate_scale[p], 0.0)
            values = values.astype(precision)
            if not pool or not np.array_equal(values, pool[-1]):
                pool.append(values)
            slot[p, t:] = len(pool) - 1
    vectors = np.array(pool, precision).reshape(len(pool), len(packed.source))
    return Design(sides == 1, rows, columns, effects, vectors, slot)


def node_directions(design: Design, observed: np.ndarray, additive: bool) -> np.ndarray:
    """Patterns of additive effects that can stand in for the intercept and the covariates.

    Returns (sides, patterns, times, nodes), orthonormal at each time. They span the row and column
    effects of each covariate, which for a sum of node values are those values themselves.
    """
    effects, sizes = design.effects.copy(), observed.shape[1:]
    effects[:, 0] = 1.0
    for p, t in np.argwhere(design.slot >= 0).tolist() * additive:
        mask = observed[t] + 1e-9  # so that unavailable nodes get their effects too
        matrix = unpack(design.pool[design.slot[p, t]], design.symmetric, sizes)
        for own, found in zip(effects, additive_fit(matrix, mask, 10), strict=False):
            own[p, t, : len(found)] = found
    # A covariate of the senders needs no pattern of the receivers.
    used = np.count_nonzero(effects, axis=(2, 3)) > 0
    count = min(used.sum(1).max(), *sizes) * additive
    directions = np.zeros_like(effects[:, :count])
    for side, size in enumerate(sizes[: len(effects)]):
        chosen = np.argsort(~used[side], kind="stable")[:count]
        basis = np.linalg.qr(effects[side, chosen, :, :size].transpose(1, 2, 0))[0]
        directions[side, :, :, :size] = basis.transpose(2, 0, 1)
    return directions


def additive_fit(matrix: np.ndarray, mask: np.ndarray, rounds: int) -> tuple[np.ndarray, ...]:
    """Row and column effects whose sums fit `matrix` with the weights `mask`, by backfitting."""
    masked = matrix * mask
    row_sums, column_sums = masked.sum(1), masked.sum(0)
    row_counts, column_counts = mask.sum(1) + 1e-30, mask.sum(0) + 1e-30
    column_effects = np.full(len(column_sums), row_sums.sum() / (2 * row_counts.sum()))
    for _ in range(rounds):
        row_effects = (row_sums - mask @ column_effects) / row_counts
        column_effects = (column_sums - row_effects @ mask) / column_counts
    return row_effects, column_effects
