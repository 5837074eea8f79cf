"""Regressors on the packed pairs, and the sums that a regression on them needs.

Most regressors are a value of the row plus one of the column: the intercept, a node covariate, each
level of a nodes' category. They are kept as those values, and one pass over the pairs serves all.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gibbs.packing import row_span
from dame_nx.engines.numerics.banded import add_multiple, dot
from dame_nx.engines.numerics.compilation import kernel


class Design(NamedTuple):
    """Regressor k at time t is `pool[slot[k, t]]`, unless that slot is -1.

    Then its value for the pair (i, j) is `effects[0, k, t, i] + effects[-1, k, t, j]`.
    """

    symmetric: bool  # see `packing`
    rows: int
    columns: int
    effects: np.ndarray  # (sides, regressors, times, nodes); 0 for those in the pool
    pool: np.ndarray  # (vectors, pairs); times between which nothing changes share one
    slot: np.ndarray  # (regressors, times)

    def at(self, t: int) -> "Design":
        """The design of one time."""
        return self._replace(effects=self.effects[:, :, [t]].copy(), slot=self.slot[:, [t]].copy())

    def with_directions(self, directions: np.ndarray) -> "Design":
        """With one more regressor for each side's each of (sides, patterns, times, nodes)."""
        sides = len(directions)
        more = np.concatenate(np.eye(sides)[:, :, None, None, None] * directions, axis=1)
        slot = np.pad(self.slot, [(0, more.shape[1]), (0, 0)], constant_values=-1)
        return self._replace(effects=np.concatenate([self.effects, more], axis=1), slot=slot)

    def times(self, beta: np.ndarray) -> np.ndarray:
        """(times, pairs): the fitted values under the coefficients (regressors, times)."""
        fitted, opposite = (
            np.zeros((beta.shape[1], self.pool.shape[1])),
            np.negative(beta, order="C"),
        )
        for t, values in enumerate(fitted):
            subtract_fitted(values, self, opposite, t, values)
        return fitted


@kernel
def subtract_fitted(
    values: np.ndarray, design: Design, beta: np.ndarray, t: int, out: np.ndarray
) -> None:
    """Write time t's packed `values`, less its fitted values under `beta`, to `out`."""
    effects = np.zeros((len(design.effects), design.effects.shape[3]))
    for side in range(len(effects)):
        for k in range(len(beta)):
            add_multiple(effects[side], beta[k, t], design.effects[side, k, t])
    of_rows, of_columns = effects[0], effects[-1]
    for i in range(design.rows):
        start, length = row_span(design.symmetric, i, design.columns)
        of_row = of_rows[i]
        for j in range(length):
            out[start + j] = values[start + j] - (of_row + of_columns[j])
    pooled = [k for k in range(len(beta)) if design.slot[k, t] >= 0]
    for n in range(0, len(pooled), 2):  # two at a time, to pass over the result half as often
        p, q = pooled[n], pooled[min(n + 1, len(pooled) - 1)]
        first, second = out.dtype.type(beta[p, t]), out.dtype.type(beta[q, t] * (q > p))
        x, y = design.pool[design.slot[p, t]], design.pool[design.slot[q, t]]
        for m in range(len(out)):
            out[m] -= first * x[m] + second * y[m]


@kernel
def _project(values: np.ndarray, design: Design, t: int, first: int, out: np.ndarray) -> None:
    """Add to `out` the sum of packed `values` times each regressor at time t, from `first` on."""
    margins = np.zeros((len(design.effects), design.effects.shape[3]))
    of_columns = margins[-1]
    for i in range(design.rows):
        start, length = row_span(design.symmetric, i, design.columns)
        total = 0.0
        for j in range(length):
            total += values[start + j]
            of_columns[j] += values[start + j]
        margins[0, i] += total
    for k in range(first, len(out)):
        if design.slot[k, t] >= 0:
            out[k] += dot(values, design.pool[design.slot[k, t]])
        else:
            for side in range(len(margins)):
                out[k] += dot(margins[side], design.effects[side, k, t])


@kernel
def regressor_sums(design: Design, errors: np.ndarray) -> np.ndarray:
    """(times, regressors): the sums of packed values times each."""
    score = np.zeros((len(errors), len(design.slot)))
    for t in range(len(errors)):
        _project(errors[t], design, t, min(t, 0), score[t])  # a literal 0 would compile it twice
    return score


@kernel
def regressor_products(
    design: Design, weight: np.ndarray, paired: np.ndarray | None, same: float, cross: float
) -> np.ndarray:
    """(times, regressors, regressors): their weighted products, summed over the pairs.

    A paired dyad adds `same` times each direction's product, less `cross` times the two mixed ones.
    """
    (times, rows, columns), size = weight.shape, len(design.slot)
    curvature = np.zeros((times, size, size))
    weighted = np.empty(design.pool.shape[1])
    for t in range(times):
        for k in range(size):
            of_row, of_column = design.effects[0, k, t], design.effects[-1, k, t]
            for i in range(rows):
                start, length = row_span(design.symmetric, i, columns)
                if design.slot[k, t] >= 0:
                    values = design.pool[design.slot[k, t]]
                    for j in range(length):
                        weighted[start + j] = weight[t, i, j] * values[start + j]
                else:
                    for j in range(length):
                        weighted[start + j] = weight[t, i, j] * (of_row[i] + of_column[j])
            if paired is not None:
                for i in range(rows):
                    for j in range(i):
                        there, back = weighted[i * rows + j], weighted[j * rows + i]
                        weighted[i * rows + j] += paired[t, i, j] * (same * there - cross * back)
                        weighted[j * rows + i] += paired[t, i, j] * (same * back - cross * there)
            _project(weighted, design, t, k, curvature[t, k])
            for earlier in range(k):
                curvature[t, k, earlier] = curvature[t, earlier, k]
    return curvature
