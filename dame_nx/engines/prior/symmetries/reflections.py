"""Reflect a dimension from some time on.

Like shifts and rotations this leaves every fitted value as it is, but it jumps between modes that
no continuous move connects. Before a node joins and after it leaves, its path goes with its first
or last observed value (`Layout.anchors`); otherwise absent nodes would veto every jump.
"""

from itertools import combinations

import numpy as np

from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior.state import Chain


def update_signs(chain: Chain) -> None:
    """For each dimension and time, draw whether to flip the positions from that time on."""
    layout, state = chain.layout, chain.state
    precision = chain.precision / state.tau[:, None, None]
    times = len(layout.clock)
    for r, d in enumerate(state.d):
        factors = [
            (state.paths[side, 1 + r], precision[process + 1 + r], layout.anchors[side])
            for side, process in enumerate(layout.additive_processes)
        ]
        if layout.sides == 2 and layout.free_d:  # any two of u, v and d can flip together
            factors.append(
                (d.reshape(-1, 1), chain.d_precision[r], np.arange(times).reshape(-1, 1))
            )
        for group in combinations(factors, layout.sides):
            terms = np.sum([_sign_couplings(*factor) for factor in group], axis=0)
            signs = _draw_signs(chain.rng.random(times), terms)
            for paths, _, anchors in group:
                paths *= signs[anchors]


@kernel
def _sign_couplings(paths: np.ndarray, precision: np.ndarray, anchors: np.ndarray) -> np.ndarray:
    """(times, lags) J, such that minus the log prior is the sum of J[t, m] sign[t] sign[t + m]."""
    times, lags = precision.shape
    terms = np.zeros((times, lags))
    for t in range(times):
        for m in range(1, min(lags, times - t)):
            for i in range(paths.shape[1]):
                start, lag = anchors[t, i], anchors[t + m, i] - anchors[t, i]
                terms[start, lag] += precision[t, m] * paths[t, i] * paths[t + m, i]
    return terms


@kernel
def _draw_signs(uniforms: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Each time's sign, after a Gibbs draw at every gap of whether to flip all that follows.

    With c the sum of the terms that cross the gap, a flip has the probability 1 / (1 + exp(-2 c)).
    """
    times, lags = terms.shape
    signs = np.empty(times)
    signs[0] = 1.0
    for start in range(1, times):
        crossing = 0.0
        for t in range(max(0, start - lags + 1), start):
            for m in range(start - t, lags):
                crossing += terms[t, m] * signs[t] * signs[start - 1]
        flip = uniforms[start] * (1.0 + np.exp(-2.0 * crossing)) < 1.0
        signs[start] = -signs[start - 1] if flip else signs[start - 1]
    return signs
