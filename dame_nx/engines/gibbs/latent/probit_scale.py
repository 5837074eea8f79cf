"""Rescale a probit model's whole mean and its cutpoints at once.

Parameter expansion (Liu and Wu 1999) scales the errors too, so all the zeros hold it back. Here
each error keeps its quantile within its interval instead, under a rough but cheap stand-in for the
normal distribution. Errors far from their bounds then stay put, almost as if integrated out.
"""

import math

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.steps.reciprocity import dyad_forms
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.prior.mean_scale import scale_mean, scale_prior_ratio

_SPREAD = 2.0  # the stand-in is Student's t with two degrees of freedom
_FAR = 1e30  # an open end


def update_probit_scale(chain: GibbsChain) -> None:
    """A Metropolis-Hastings step on the factor; each term's variance, which must be free, follows.

    Needs the pairs' errors, and keeps them.
    """
    problem, state = chain.problem, chain.state
    step = state.expansion_step * chain.rng.standard_normal()
    factor = math.exp(step)

    mean, errors = state.latent - chain.pair_errors, np.empty_like(state.latent)
    edges = np.concatenate([[-_FAR], state.cutpoints, [_FAR]])
    levels = problem.listed.value
    if problem.capped is None:
        log_ratio = _keep_quantiles(mean, chain.pair_errors, levels, edges, factor, errors)
    else:  # values that compete for a sender's choices are just scaled, which keeps their order
        rest = (problem.capped[:, 1] == 0) | (state.latent < 0)
        moved, errors = errors[rest], factor * chain.pair_errors
        log_ratio = _keep_quantiles(
            mean[rest], chain.pair_errors[rest], levels[rest], edges, factor, moved
        )
        errors[rest], log_ratio = moved, log_ratio + step * (len(rest) - len(moved))
    for sign, values in ((1, chain.pair_errors), (-1, errors)):
        log_ratio += sign * sum(forms.sum() for forms in dyad_forms(chain, values)) / 2
    log_ratio += scale_prior_ratio(chain, step)

    accepted = log_ratio > -chain.rng.standard_exponential()
    state.expansion_step *= math.exp(chain.tuning * (accepted - 0.44))
    if accepted:
        chain.pair_errors, state.latent = errors, factor * mean + errors
        scale_mean(chain, factor)


@inlined
def _quantile(x: float) -> float:
    """The stand-in's distribution function, from -1 to 1."""
    return x / np.sqrt(_SPREAD + x * x)


@kernel
def _keep_quantiles(
    mean: np.ndarray,
    errors: np.ndarray,
    level: np.ndarray,
    edges: np.ndarray,
    factor: float,
    out: np.ndarray,
) -> float:
    """Write the errors' new values to `out`; return the log Jacobian."""
    lows, highs = np.empty(len(mean)), np.empty(len(mean))
    for n in range(len(mean)):
        lows[n], highs[n] = edges[int(level[n])] - mean[n], edges[int(level[n]) + 1] - mean[n]
    for n in range(len(mean)):  # apart from the look-ups and the logs, so that it vectorises
        low, new_low = _quantile(lows[n]), _quantile(factor * lows[n])
        stretch = (_quantile(factor * highs[n]) - new_low) / (_quantile(highs[n]) - low)
        old = _quantile(errors[n])
        new = new_low + stretch * (old - low)
        inverse = 1.0 / np.sqrt(1.0 - new * new)
        out[n] = np.sqrt(_SPREAD) * new * inverse
        lows[n] = stretch * (np.sqrt(1.0 - old * old) * inverse) ** 3
    total, product = 0.0, 1.0
    for n in range(len(mean)):
        product *= lows[n]
        if not 1e-100 < product < 1e100:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)
