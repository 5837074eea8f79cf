"""The latent values behind outcomes that are still random given them, such as counts.

These steps know a family only by the methods of `families.conditional.Conditional`.
"""

import math

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.design import regressor_products, regressor_sums
from dame_nx.engines.gibbs.increments import draw_increment
from dame_nx.engines.gibbs.steps.reciprocity import dyad_forms
from dame_nx.engines.numerics.banded import quadratic
from dame_nx.engines.prior import levels

_TOLERANCE = 0.05  # of a proposal's centre; see `Conditional.mode`
# A reflection through the mode is always refused in a long tail. So this share of the proposals
# are short steps, with this autocorrelation.
_SHORT_SHARE, _SHORT_STEP = 0.05, 0.7


def update_conditional(chain: GibbsChain) -> None:
    """A Metropolis-Hastings step for each pair. Needs the pairs' errors, and keeps them.

    The two directions of a dyad take turns, since each one's prior depends on the other's error.
    """
    state, errors = chain.state, chain.pair_errors
    single, there, back = chain.problem.dyads
    _update_pairs(chain, single, np.zeros(len(single)), state.sigma2)
    for own, other in ((there, back), (back, there)) if len(there) else ():
        _update_pairs(chain, own, state.rho * errors[other], state.sigma2 * (1 - state.rho**2))


def _update_pairs(
    chain: GibbsChain, pairs: np.ndarray, mean_error: np.ndarray, variance: float
) -> None:
    """Propose an autoregressive step within the Laplace approximation of each conditional."""
    family, listed, rng = chain.problem.conditional, chain.problem.listed, chain.rng
    y, trials = listed.value[pairs], listed.trials[pairs]
    old = chain.state.latent[pairs] + listed.offset[pairs]
    mean = old - chain.pair_errors[pairs] + mean_error
    # The search for the mode starts at a point that does not depend on the current value.
    rough, information = (x[pairs] for x in chain.rough_normal)
    start = (mean + variance * information * rough) / (1 + variance * information)
    mode, curvature = family.mode(y, trials, mean, np.asarray(variance), start, _TOLERANCE)

    kept = np.where(rng.random(len(y)) < _SHORT_SHARE, _SHORT_STEP, chain.relax)
    new = mode + kept * (old - mode)
    new += np.sqrt((1 - kept**2) / curvature) * rng.standard_normal(len(y))
    change, both = new - old, new + old
    log_ratio = family.log_density(y, new, trials) - family.log_density(y, old, trials)
    log_ratio += change * (curvature * (both - 2 * mode) - (both - 2 * mean) / variance) / 2
    change *= log_ratio > -rng.standard_exponential(len(y))
    chain.state.latent[pairs] += change
    chain.pair_errors[pairs] += change


def update_dispersion(chain: GibbsChain) -> None:
    """Move sigma2 together with the latent values. Needs the pairs' errors, and keeps them.

    Small counts say little of their errors, which then hold sigma2 where it is. Here each latent
    value keeps its standardised place in a rough Gaussian approximation of its conditional.
    """
    state, problem = chain.state, chain.problem
    family, listed, prior = problem.conditional, problem.listed, problem.sigma2_prior
    step = state.expansion_step * chain.rng.standard_normal()
    variances = state.sigma2, state.sigma2 * math.exp(step)
    mean = state.latent - chain.pair_errors
    gradient, curvature = family.derivatives(listed.value, mean + listed.offset, listed.trials)
    precision = (curvature + chain.rough_normal[1]) / 2
    old, new = (1 / (1 / variance + precision) for variance in variances)
    stretch = np.sqrt(new / old)
    errors = new * gradient + stretch * (chain.pair_errors - old * gradient)

    def log_density(errors: np.ndarray, variance: float) -> float:
        squares = sum(forms.sum() for forms in dyad_forms(chain, errors))
        total = prior.log_density(math.log(variance))
        total -= (len(errors) * math.log(variance) + squares / variance) / 2
        z = mean + listed.offset + errors
        return total + family.log_density(listed.value, z, listed.trials).sum()

    log_ratio = log_density(errors, variances[1]) - log_density(chain.pair_errors, variances[0])
    accepted = log_ratio + np.log(stretch).sum() > -chain.rng.standard_exponential()
    state.expansion_step *= math.exp(chain.tuning * (accepted - 0.44))
    if accepted:
        state.sigma2, chain.pair_errors, state.latent = variances[1], errors, mean + errors


def update_coefficients_and_latent(chain: GibbsChain) -> None:
    """Move the coefficients together with the latent values, and leave the errors as they are.

    Where sigma2 is small the latent values pin the coefficients. This is a Metropolis-Hastings
    step with a Newton proposal under the outcomes' own likelihood.
    """
    for block in levels.blocks(chain):
        _move_block(chain, block)


def _move_block(chain: GibbsChain, block: levels.Block) -> None:
    problem, state = chain.problem, chain.state
    family, listed = problem.conditional, problem.listed
    beta, prior, whole = block
    constant = np.ones(len(beta), bool) if whole else problem.constant_among(slice(len(beta)))
    if chain.rough_curvature is None:
        weight = np.zeros(problem.observed.shape)
        weight.put(listed.entry, chain.rough_normal[1])
        chain.rough_curvature = regressor_products(problem.design, weight, None, 0.0, 0.0)
    curvature, in_pairs = chain.rough_curvature, np.zeros_like(chain.errors)

    def newton(
        beta: np.ndarray, latent: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The Newton step, the same with noise, and the log posterior."""
        z = latent + listed.offset
        in_pairs.put(listed.place, family.derivatives(listed.value, z, listed.trials)[0])
        gradient = regressor_sums(problem.design, in_pairs)
        given = curvature, gradient, prior, beta, np.empty((0,) * 4), 0.0, constant
        density = family.log_density(listed.value, z, listed.trials).sum() - _form(prior, beta) / 2
        return draw_increment(0 * noise, *given).T, draw_increment(noise, *given).T, density

    def log_proposal(miss: np.ndarray) -> float:
        return -(np.einsum("pt,tpq,qt->", miss, curvature, miss) + _form(prior, miss)) / 2

    noise = chain.rng.standard_normal(beta.size)
    there, change, before = newton(beta, state.latent, noise)
    latent = state.latent + problem.design.times(change).take(listed.place)
    back, _, after = newton(beta + change, latent, noise)
    log_ratio = after - before + log_proposal(change + back) - log_proposal(change - there)
    # Far from the mode the way back is so unlikely that no step is accepted: the warm-up climbs.
    if log_ratio > -chain.rng.standard_exponential() or (chain.tuning and after > before):
        levels.move(chain, block, change)
        state.latent = latent


def _form(prior: np.ndarray, paths: np.ndarray) -> float:
    return sum(quadratic(band, x, x) for band, x in zip(prior, paths.copy(), strict=True))
