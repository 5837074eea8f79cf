"""Draw the latent values behind binary, ordinal and censored outcomes.

This is Albert and Chib's (1993) step, https://doi.org/10.1080/01621459.1993.10476321. A sender who
made as many choices as allowed may have wanted more, so its other pairs are only known to lie below
those it chose (Hoff, Fosdick, Volfovsky and Stovel 2013, https://arxiv.org/abs/1212.6234).
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.problem import Observations
from dame_nx.engines.numerics.compilation import inlined, kernel


class LatentValues(NamedTuple):
    """One value for each of `Problem.observations`, and what their conditionals need."""

    latent: np.ndarray
    errors: np.ndarray
    sigma: float
    rho: float
    relax: float


def latent_values(chain: GibbsChain) -> LatentValues:
    """The chain's own arrays, for a kernel to change."""
    state = chain.state
    return LatentValues(state.latent, chain.pair_errors, state.sigma2**0.5, state.rho, chain.relax)


def update_latent(chain: GibbsChain) -> None:
    """Redraw each value within its outcome's interval. Needs the pairs' errors, and keeps them."""
    problem, state, listed = chain.problem, chain.state, chain.problem.listed
    censored, scaling = problem.model.outcome.censored, problem.model.scaling
    cutpoints = [-scaling.outcome_center / scaling.outcome_scale] if censored else state.cutpoints
    edges = np.concatenate([[-np.inf], cutpoints, [np.inf]])
    _draw_all(chain.rng, latent_values(chain), listed, edges, censored, problem.capped)


@inlined
def conditional_error(
    errors: np.ndarray, partner: int, sigma: float, rho: float
) -> tuple[float, float]:
    """The mean and sd of an error, given that of the opposite direction if it is observed."""
    if partner < 0:
        return 0.0, sigma
    return rho * errors[partner], sigma * np.sqrt(1.0 - rho * rho)


@kernel
def truncated_normal(rng: np.random.Generator, low: float, high: float) -> float:
    """A standard normal draw between the bounds, exact however far out they are (Robert 1995)."""
    sign = 1.0
    if high < -low:
        sign, low, high = -1.0, -high, -low
    nearest = max(low, 0.0)
    if not low < high:
        return sign * low
    if (high - low) * max(nearest, 1.0) < 1.5:
        while True:
            x = low + (high - low) * rng.random()
            if rng.random() < np.exp((nearest - x) * (nearest + x) / 2):
                return sign * x
    if low < 0.0:
        while True:
            x = rng.standard_normal()
            if low < x < high:
                return sign * x
    rate = (low + np.sqrt(low * low + 4.0)) / 2
    while True:
        x = low - np.log1p(-rng.random()) / rate
        if x <= high and rng.random() < np.exp(-((x - rate) ** 2) / 2):
            return sign * x


@inlined
def _extremes(latent: np.ndarray, value: np.ndarray, span: np.ndarray) -> tuple[float, float]:
    """The least latent value among a sender's choices, and the greatest among its other pairs."""
    least, most = np.inf, -np.inf
    for n in range(span[0], span[1]):
        if value[n]:
            least = min(least, latent[n])
        else:
            most = max(most, latent[n])
    return least, most


@kernel
def _draw_all(
    rng: np.random.Generator,
    values: LatentValues,
    listed: Observations,
    edges: np.ndarray,
    censored: bool,
    capped: np.ndarray | None,
) -> None:
    latent, errors, sigma, rho, relax = values
    partner, value = listed.partner, listed.value
    least_chosen = most_other = 0.0
    spread = np.sqrt(1.0 - relax * relax)
    for n in range(len(latent)):
        if censored and value[n] > 0.0:
            continue
        shift, sd = conditional_error(errors, partner[n], sigma, rho)
        mean = latent[n] - errors[n] + shift
        level = int(value[n])
        low, high = edges[level], edges[level + 1]
        if capped is not None:  # noqa: SIM102, since only so is the branch left uncompiled
            if capped[n, 1]:
                if n == capped[n, 0] or level or value[n - 1]:
                    least_chosen, most_other = _extremes(latent, value, capped[n])
                low, high = (max(low, most_other), high) if level else (low, least_chosen)
        low, high = (low - mean) / sd, (high - mean) / sd
        if low < -0.5 and high > 0.5:  # the bounds rarely bite: overrelax, and stay if they do
            x = relax * (errors[n] - shift) / sd + spread * rng.standard_normal()
            if not low < x < high:
                continue
        else:
            x = truncated_normal(rng, low, high)
        errors[n], latent[n] = shift + sd * x, mean + sd * x
