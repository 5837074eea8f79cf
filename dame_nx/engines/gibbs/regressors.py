"""The covariates, standardised, and the additive effects that resemble them."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gibbs.packing import unpack
from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Scaling


class Design(NamedTuple):
    """Covariate p, not counting the intercept, is `pool[slot[p, t]]` at time t."""

    symmetric: bool  # see `packing`
    rows: int
    columns: int
    pool: np.ndarray  # (vectors, pairs); times between which nothing changes share one
    slot: np.ndarray  # (covariates, times)

    def matrix(self, p: int, t: int) -> np.ndarray:
        """Covariate p at time t as (rows, columns)."""
        return unpack(self.pool[self.slot[p, t]], self.symmetric, (self.rows, self.columns))

    def times(self, beta: np.ndarray) -> np.ndarray:
        """(times, pairs): the covariates' part under the coefficients (coefficients, times)."""
        total = np.repeat(beta[0, :, None], self.pool.shape[1], axis=1)
        for path, slots in zip(beta[1:], self.slot, strict=True):
            total += path[:, None] * self.pool[slots]
        return total


def make_design(
    panel: Panel, scaling: Scaling, packed: Pairs, precision: type[np.floating]
) -> Design:
    """Unknown values become 0: they belong to pairs that have no weight in the likelihood."""
    slot = np.empty((len(panel.covariates), len(panel.times)), dtype=np.int64)
    pool: list[np.ndarray] = []
    for p, t in np.ndindex(slot.shape):
        if t and panel.covariates[p].static:
            slot[p, t] = slot[p, 0]
            continue
        values = panel.covariate(panel.covariates[p], t, packed) - scaling.covariate_center[p + 1]
        values = np.where(np.isfinite(values), values / scaling.covariate_scale[p + 1], 0.0)
        values = values.astype(precision)
        if not pool or not np.array_equal(values, pool[-1]):
            pool.append(values)
        slot[p, t] = len(pool) - 1
    vectors = np.array(pool, precision).reshape(len(pool), len(packed.source))
    return Design(panel.structure == "undirected", *panel.shape[1:], vectors, slot)


def node_directions(design: Design, observed: np.ndarray, additive: bool) -> np.ndarray:
    """Patterns of additive effects that can stand in for the intercept and the covariates.

    Returns (sides, patterns, times, nodes), orthonormal at each time. They span the row and column
    effects of each covariate, which for a sum of node values are those values themselves.
    """
    (times, rows, columns), sides = observed.shape, 2 - design.symmetric
    count = min(len(design.slot) + 1, rows, columns) * additive
    directions = np.zeros((sides, count, times, max(rows, columns)))
    for t in range(times * additive):
        mask = observed[t] + 1e-9  # so that unavailable nodes get their effects too
        found = [additive_fit(design.matrix(p, t), mask, 10) for p in range(len(design.slot))]
        for side, size in enumerate((rows, columns)[:sides]):
            effects = np.column_stack([np.ones(size), *(both[side] for both in found)])
            directions[side, :, t, :size] = np.linalg.qr(effects)[0].T[:count]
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
