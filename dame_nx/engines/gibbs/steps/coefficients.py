"""Draw all coefficients at all times, together with the additive effects that resemble them.

The intercept and any sum of node values can be exchanged for additive effects at no cost in
likelihood, and other covariates at little. So the draw spans the coefficients and, for each, a
pattern of additive effects: `Problem.directions`.
"""

from functools import partial

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.packing import row_span
from dame_nx.engines.gibbs.regressors import Design
from dame_nx.engines.gibbs.steps.noncentered import redraw_with_paths
from dame_nx.engines.numerics.banded import dot, draw_increment
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior import levels
from dame_nx.engines.prior.processes import NodePrior, fill_energy_gradient

_RELAX = -0.6  # at least, since positions that resemble a covariate hold it back; see `Problem`


def update_coefficients(chain: GibbsChain) -> None:
    """An exact Gaussian draw of each block. Needs weighed errors, and leaves the residual stale."""
    problem, state, directions = chain.problem, chain.state, chain.problem.directions
    count, times = state.beta.shape
    sides, patterns = directions.shape[:2]
    width = 1 + problem.model.rank
    prior = chain.node_prior()
    if chain.overlap is None:
        chain.overlap = _overlap(directions, prior.node_weight[::width], problem.lags)
    curvature = _current_curvature(chain) / state.sigma2
    score = regressor_sums(problem.design, directions, chain.errors) / state.sigma2
    deviations = state.deviations
    redraw_with_paths(chain, 0, deviations, curvature, score)
    state.beta[:] = deviations + state.level[:, None]

    coupled = np.empty_like(chain.overlap)
    constant = problem.constant_among([*range(count), *problem.additive_processes.repeat(patterns)])
    relax = chain.relax and min(chain.relax, _RELAX)
    for block in levels.blocks(chain):
        gradient, noise = score.copy(), chain.rng.standard_normal(score.size)
        _add_additive_prior(chain.columns, prior, directions, chain.overlap, gradient, coupled)
        held = np.ones(score.shape[1], bool) if block.whole else constant
        change = draw_increment(
            noise, curvature, gradient, block.precision, block.values, coupled, relax, held
        )
        levels.move(chain, block, change[:, :count].T)
        shifts = change[:, count:].reshape(times, sides, patterns)
        state.paths[:, 0] += np.einsum("tsq,sqtn->stn", shifts, directions)
        score -= (curvature @ change[..., None])[..., 0]


def _current_curvature(chain: GibbsChain) -> np.ndarray:
    """It is linear in two functions of rho, so unless the weights change its parts are kept."""
    problem, rho = chain.problem, chain.state.rho
    under = partial(
        regressor_products, problem.design, problem.directions, chain.weight, problem.paired
    )
    same, cross = rho**2 / (1 - rho**2), rho / (1 - rho**2)
    if problem.model.outcome.heavy_tails:
        return under(same, cross)
    if chain.curvatures is None:
        plain = under(0.0, 0.0)
        rest = [under(1.0, 0.0) - plain, under(0.0, 1.0) - plain] if problem.paired_count else []
        chain.curvatures = [plain, *rest]
    plain, *rest = chain.curvatures
    return plain + same * rest[0] + cross * rest[1] if rest else plain


@kernel
def _project(
    values: np.ndarray,
    design: Design,
    directions: np.ndarray,
    t: int,
    first: int,
    out: np.ndarray,
) -> None:
    """Sum packed `values` times each regressor at time t, skipping covariates before `first`.

    The regressors are the intercept, the covariates, and each side's directions.
    """
    sides, patterns = directions.shape[:2]
    count = len(design.slot) + 1
    margins = np.zeros((sides, directions.shape[3]))
    of_columns = margins[-1]
    out[0] = 0.0
    for i in range(design.rows):
        start, length = row_span(design.symmetric, i, design.columns)
        total = 0.0
        for j in range(length):
            total += values[start + j]
            of_columns[j] += values[start + j]
        margins[0, i] += total
        out[0] += total
    for p in range(max(first, 1), count):
        out[p] = dot(values, design.pool[design.slot[p - 1, t]])
    for side in range(sides):
        for q in range(patterns):
            out[count + side * patterns + q] = dot(margins[side], directions[side, q, t])


@kernel
def regressor_sums(design: Design, directions: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """(times, regressors): the sums of packed values times each."""
    size = len(design.slot) + 1 + directions.shape[0] * directions.shape[1]
    score = np.zeros((len(errors), size))
    for t in range(len(errors)):
        _project(errors[t], design, directions, t, min(t, 0), score[t])
    return score


@kernel
def regressor_products(
    design: Design,
    directions: np.ndarray,
    weight: np.ndarray,
    paired: np.ndarray | None,
    same: float,
    cross: float,
) -> np.ndarray:
    """(times, regressors, regressors): their weighted products, summed over the pairs.

    A paired dyad adds `same` times each direction's product, less `cross` times the two mixed ones.
    """
    times, rows, columns = weight.shape
    sides, patterns = directions.shape[:2]
    count = len(design.slot) + 1
    size = count + sides * patterns
    curvature = np.zeros((times, size, size))
    weighted = np.empty(design.pool.shape[1])
    ones, zeros = np.empty(max(rows, columns)), np.zeros(max(rows, columns))
    ones.fill(1.0)
    for t in range(times):
        for k in range(size):
            if 0 < k < count:
                values = design.pool[design.slot[k - 1, t]]
                for i in range(rows):
                    start, length = row_span(design.symmetric, i, columns)
                    for j in range(length):
                        weighted[start + j] = weight[t, i, j] * values[start + j]
            else:
                of_row, of_column = ones, zeros
                if k:
                    side, q = (k - count) // patterns, (k - count) % patterns
                    of_row = directions[side, q, t] if side == 0 else zeros
                    of_column = directions[side, q, t] if side == sides - 1 else zeros
                for i in range(rows):
                    start, length = row_span(design.symmetric, i, columns)
                    for j in range(length):
                        weighted[start + j] = weight[t, i, j] * (of_row[i] + of_column[j])
            if paired is not None:
                for i in range(rows):
                    for j in range(i):
                        there, back = weighted[i * rows + j], weighted[j * rows + i]
                        weighted[i * rows + j] += paired[t, i, j] * (same * there - cross * back)
                        weighted[j * rows + i] += paired[t, i, j] * (same * back - cross * there)
            _project(weighted, design, directions, t, k, curvature[t, k])
            for earlier in range(k):
                curvature[t, k, earlier] = curvature[t, earlier, k]
    return curvature


def _overlap(directions: np.ndarray, node_weight: np.ndarray, lags: int) -> np.ndarray:
    """(times, lags, directions, directions): their products with those `lag` times later."""
    _, patterns, times, nodes = directions.shape
    each = directions.reshape(-1, times, nodes).swapaxes(0, 1)
    weighted = each * node_weight.repeat(patterns, axis=0)
    overlap = np.zeros((times, lags, each.shape[1], each.shape[1]))
    for m in range(min(lags, times)):
        overlap[: times - m, m] = weighted[: times - m] @ each[m:].mT
    return overlap


@kernel
def _add_additive_prior(
    columns: np.ndarray,
    prior: NodePrior,
    directions: np.ndarray,
    overlap: np.ndarray,
    score: np.ndarray,
    coupled: np.ndarray,
) -> None:
    """Add the directions' prior: its gradient to `score`, and its precision to `coupled`."""
    sides, patterns, times, nodes = directions.shape
    precision, coupling = prior.precision, prior.coupling
    width, first = len(columns) // sides, score.shape[1] - sides * patterns
    force = np.empty((times, nodes))
    for side in range(sides):
        k = side * width
        fill_energy_gradient(columns, prior, k, force)
        for t in range(times):
            for q in range(patterns):
                a = side * patterns + q
                score[t, first + a] -= dot(force[t], directions[side, q, t])
                for m in range(overlap.shape[1]):
                    for other in range(sides):
                        factor = coupling[k, other * width] * precision[k, t, m]
                        for b in range(other * patterns, (other + 1) * patterns):
                            coupled[t, m, a, b] = factor * overlap[t, m, a, b]
