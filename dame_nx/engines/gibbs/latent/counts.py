"""Draw the latent log rates behind counts, which are Poisson given them."""

import math

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.latent.intervals import LatentValues, conditional_error, latent_values
from dame_nx.engines.gibbs.problem import Observations
from dame_nx.engines.gibbs.steps.coefficients import regressor_products, regressor_sums
from dame_nx.engines.gibbs.steps.reciprocity import dyad_forms
from dame_nx.engines.numerics.banded import draw_increment, quadratic
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior import levels


def update_rates(chain: GibbsChain) -> None:
    """A Metropolis-Hastings step for each pair. Needs the pairs' errors, and keeps them."""
    assert chain.problem.observations is not None
    _draw_all(chain.rng, latent_values(chain), chain.problem.observations)


def update_dispersion(chain: GibbsChain) -> None:
    """Move sigma2 and carry the latent values along. Needs the pairs' errors, and keeps them.

    Small counts say little of their errors, which then hold sigma2 where it is. Here each latent
    value keeps its standardised place in a rough Gaussian approximation of its conditional.
    """
    state, listed, prior = chain.state, chain.problem.observations, chain.problem.sigma2_prior
    assert listed is not None
    step = state.expansion_step * chain.rng.standard_normal()
    variances = state.sigma2, state.sigma2 * math.exp(step)
    mean = state.latent - chain.pair_errors
    rate = np.exp(mean + listed.offset)
    certainty = (rate + listed.value) / 2
    old, new = (1 / (1 / variance + certainty) for variance in variances)
    pull, stretch = listed.value - rate, np.sqrt(new / old)
    errors = new * pull + stretch * (chain.pair_errors - old * pull)

    def log_density(errors: np.ndarray, variance: float) -> float:
        squares = sum(forms.sum() for forms in dyad_forms(chain, errors))
        total = prior.log_density(math.log(variance))
        total -= (len(errors) * math.log(variance) + squares / variance) / 2
        with np.errstate(over="ignore"):
            return total + (listed.value * errors - rate * np.exp(errors)).sum()

    log_ratio = log_density(errors, variances[1]) - log_density(chain.pair_errors, variances[0])
    accepted = log_ratio + np.log(stretch).sum() > -chain.rng.standard_exponential()
    state.expansion_step *= math.exp(chain.tuning * (accepted - 0.44))
    if accepted:
        state.sigma2, chain.pair_errors, state.latent = variances[1], errors, mean + errors


def update_rate_coefficients(chain: GibbsChain) -> None:
    """Move the coefficients and carry the latent values along, with the errors as they are.

    Where sigma2 is small the latent values pin the coefficients. This is a Metropolis-Hastings
    step with a Newton proposal under the counts' own likelihood.
    """
    for block in levels.blocks(chain):
        _move_block(chain, block)


def _move_block(chain: GibbsChain, block: levels.Block) -> None:
    problem, state, listed = chain.problem, chain.state, chain.problem.observations
    assert listed is not None
    beta, prior, whole = block
    constant = np.ones(len(beta), bool) if whole else problem.constant_among(slice(len(beta)))
    no_directions = problem.directions[:, :0].copy()
    if chain.count_curvature is None:  # with the counts themselves for their rates
        weight = np.zeros(problem.observed.shape)
        weight.put(listed.entry, listed.value)
        chain.count_curvature = regressor_products(
            problem.design, no_directions, weight, None, 0.0, 0.0
        )
    curvature, excess = chain.count_curvature, np.zeros_like(chain.errors)

    def newton(
        beta: np.ndarray, latent: np.ndarray, noise: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, float]:
        """The Newton step, the same with noise, and the log posterior."""
        rate = np.exp(np.minimum(latent + listed.offset, 100))
        excess.put(listed.place, listed.value - rate)
        given = (
            curvature,
            regressor_sums(problem.design, no_directions, excess),
            prior,
            beta,
            np.empty((0,) * 4),
            0.0,
            constant,
        )
        density = listed.value @ latent - rate.sum() - _form(prior, beta) / 2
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


@kernel
def _draw_all(rng: np.random.Generator, values: LatentValues, listed: Observations) -> None:
    """Propose an autoregressive step within the Laplace approximation of each conditional."""
    latent, errors, sigma, rho, relax = values
    partner, counts, offset = listed.partner, listed.value, listed.offset
    for n in range(len(latent)):
        shift, sd = conditional_error(errors, partner[n], sigma, rho)
        old, count, inverse = latent[n] + offset[n], counts[n], 1.0 / (sd * sd)
        mean = old - errors[n] + shift
        # Newton's method, from a point that does not depend on the current value.
        mode = (mean * inverse + count * np.log(count + 0.5)) / (inverse + count)
        curvature = inverse
        for _ in range(30):
            rate = np.exp(mode)
            curvature = rate + inverse
            step = (count - rate - (mode - mean) * inverse) / curvature
            mode += step
            if step * step * curvature < 0.05:
                break
        # Now and then a short step, as a reflection of the long left tail is always refused.
        keep = relax if rng.random() < 0.95 else 0.7
        new = mode + keep * (old - mode)
        new += np.sqrt((1.0 - keep * keep) / curvature) * rng.standard_normal()
        change = new - old
        log_ratio = count * change - np.exp(new) + np.exp(old)
        log_ratio += (
            change * (curvature * (new + old - 2 * mode) - inverse * (new + old - 2 * mean)) / 2
        )
        if rng.random() < np.exp(log_ratio):
            latent[n] += change
            errors[n] += change
