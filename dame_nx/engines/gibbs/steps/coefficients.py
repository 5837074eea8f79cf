"""Draw all coefficients at all times, together with the additive effects that resemble them.

The intercept and any sum of node values can be exchanged for additive effects at no cost in
likelihood, and other covariates at little. So the draw spans the coefficients and, for each, a
pattern of additive effects: `Problem.directions`.
"""

from functools import partial

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.design import regressor_products, regressor_sums
from dame_nx.engines.gibbs.increments import draw_increment
from dame_nx.engines.gibbs.steps.noncentered import redraw_with_paths
from dame_nx.engines.numerics.banded import dot
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior import levels, node_terms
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
        weight = prior.node_weight[::width].repeat(patterns, axis=0)
        each = directions.reshape(-1, *directions.shape[2:])
        chain.overlap = node_terms.overlap(each, weight, problem.lags)
    curvature = _current_curvature(chain) / state.sigma2
    score = regressor_sums(problem.regressors, chain.errors) / state.sigma2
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
    under = partial(regressor_products, problem.regressors, chain.weight, problem.paired)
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
