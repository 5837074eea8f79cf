"""Draw the latent log rates behind counts, which are Poisson given them."""

import numpy as np

from dame_nx.sampler.jit import kernel
from dame_nx.sampler.latent import conditional_error
from dame_nx.sampler.state import Chain


def update_rates(chain: Chain) -> None:
    """A Metropolis-Hastings step for each pair. Needs the pairs' errors, and keeps them."""
    state, listed = chain.state, chain.problem.observations
    assert listed is not None
    _draw_all(
        chain.rng,
        state.latent,
        chain.pair_errors,
        listed.partner,
        listed.value,
        listed.offset,
        state.sigma2**0.5,
        state.rho,
        chain.problem.relax,
    )


@kernel
def _draw_all(
    rng: np.random.Generator,
    latent: np.ndarray,
    errors: np.ndarray,
    partner: np.ndarray,
    counts: np.ndarray,
    offset: np.ndarray,
    sigma: float,
    rho: float,
    relax: float,
) -> None:
    """Propose an autoregressive step within the Laplace approximation of each conditional."""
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
