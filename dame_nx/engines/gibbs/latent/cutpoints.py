"""Move an ordinal outcome's cutpoints, and stretch the latent values along with them.

Given the latent values, a cutpoint is trapped between its two nearest. Given each value's
fractional place in its interval instead, it is about as free as with the values integrated out.
The first cutpoint is 0 and the gaps are standard exponential a priori.
"""

import math

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.numerics.banded import quadratic
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.numerics.slicing import slice_step
from dame_nx.engines.prior.levels import level_block, move


def update_cutpoints(chain: GibbsChain) -> None:
    """Slice-sample each cutpoint's shift. Needs the pairs' errors, and keeps them.

    The first moves too: then everything is shifted to put it back at 0, the intercept included.
    """
    state, listed = chain.state, chain.problem.listed
    old, levels = state.cutpoints.copy(), listed.value
    if chain.problem.capped is not None:  # the stretch keeps their order, and so the choices
        levels = np.searchsorted(old, state.latent).astype(float)
    curvature, gradient, counts = _sums(
        state.latent, chain.pair_errors, listed.partner, levels, old, state.rho
    )
    block = level_block(chain)
    ones, precision = np.ones_like(state.beta[0]), block.precision[0]
    curvature[0, 0] += quadratic(precision, ones, ones)
    gradient[0] -= quadratic(precision, ones, block.values[0]) + 1.0
    gradient[-1] += 1.0
    for k in range(len(old)):
        shift = _draw_shift(chain, k, float(curvature[k, k]), float(gradient[k]), counts)
        state.cutpoints[k] += shift
        gradient += curvature[k] * shift
    origin = state.cutpoints[0]
    _stretch(state.latent, chain.pair_errors, levels, old, state.cutpoints - old)
    state.latent -= origin
    state.cutpoints -= origin
    move(chain, block, -origin * np.eye(len(state.beta), 1))


def _draw_shift(
    chain: GibbsChain, k: int, curvature: float, gradient: float, counts: np.ndarray
) -> float:
    cutpoints = chain.state.cutpoints
    gaps = [  # (width, how the shift changes it, observations within)
        (abs(float(cutpoints[k] - cutpoints[other])), k - other, float(counts[max(k, other)]))
        for other in (k - 1, k + 1)
        if 0 <= other < len(cutpoints)
    ]

    def log_density(shift: float) -> float:
        total = -shift * (gradient + curvature * shift / 2)
        for width, sign, count in gaps:
            if width + sign * shift <= 0:
                return -math.inf
            total += count * math.log(width + sign * shift)
        return total

    return slice_step(chain.rng, log_density, 0.0, 2.0)


@inlined
def _place(latent: float, value: float, cutpoints: np.ndarray) -> tuple[int, int, float]:
    """The cutpoints below and above a value, and the share of the upper one in its movement."""
    below, above = max(int(value) - 1, 0), min(int(value), len(cutpoints) - 1)
    if below == above:
        return below, above, 0.0
    return below, above, (latent - cutpoints[below]) / (cutpoints[above] - cutpoints[below])


@kernel
def _sums(
    latent: np.ndarray,
    errors: np.ndarray,
    partner: np.ndarray,
    value: np.ndarray,
    cutpoints: np.ndarray,
    rho: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Minus the log likelihood's Hessian and gradient in the shifts, and each level's count."""
    size = len(cutpoints)
    curvature, gradient, counts = np.zeros((size, size)), np.zeros(size), np.zeros(size + 1)
    for n in range(len(latent)):
        counts[int(value[n])] += 1
        below, above, share = _place(latent[n], value[n], cutpoints)
        weight = 1.0 if partner[n] < 0 else 1.0 / (1.0 - rho * rho)
        for m, factor in ((n, weight), (partner[n], -rho * weight)):
            if m >= 0:
                other_below, other_above, other_share = _place(latent[m], value[m], cutpoints)
                for k, part in ((below, factor * (1.0 - share)), (above, factor * share)):
                    gradient[k] += part * errors[m]
                    curvature[k, other_below] += part * (1.0 - other_share)
                    curvature[k, other_above] += part * other_share
    return curvature, gradient, counts


@kernel
def _stretch(
    latent: np.ndarray,
    errors: np.ndarray,
    value: np.ndarray,
    cutpoints: np.ndarray,
    shifts: np.ndarray,
) -> None:
    for n in range(len(latent)):
        below, above, share = _place(latent[n], value[n], cutpoints)
        change = (1.0 - share) * shifts[below] + share * shifts[above]
        latent[n] += change
        errors[n] += change
