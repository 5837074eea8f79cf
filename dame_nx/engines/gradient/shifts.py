"""Trade coefficients against the additive effects that can stand in for them exactly.

No fitted value changes, so the prior alone gives the trades' Gaussian conditional. They are drawn
together: where senders' and receivers' effects are alike, either would hold the other in place.
"""

import numpy as np
from scipy.linalg import lapack

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.shared import cholesky
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior.processes import fill_force

# Quiet nodes follow each trade, and then hold the next one back. So a draw overshoots the mean, by
# this share of the distance that it came (Adler's over-relaxation).
_OVERSHOOT = 0.7


@kernel
def dense(band: np.ndarray) -> np.ndarray:
    """The symmetric matrix of a (times, lags) band."""
    times, lags = band.shape
    matrix = np.zeros((times, times))
    for t in range(times):
        for m in range(min(lags, times - t)):
            matrix[t, t + m] = matrix[t + m, t] = band[t, m]
    return matrix


def update_shifts(chain: GradientChain) -> None:
    """An over-relaxed draw of all the trades' amounts."""
    if not (trades := chain.problem.trades).coefficients:
        return
    state, prior, (count, times, _) = chain.state, chain.node_prior(), trades.effects.shape
    flat, force = trades.effects.reshape(count * times, -1), np.empty_like(chain.columns[0])
    slope, precision = np.empty((count, times)), np.empty((count, times, count, times))
    for n, (p, k, effects) in enumerate(zip(*trades[:3], strict=True)):
        if k not in trades.columns[:n]:
            chain.call(fill_force, chain.columns, prior, k, force)
        own = dense(chain.precision[p] / state.tau[p])
        slope[n] = own @ state.beta[p] - np.vecdot(force, effects)
        precision[n] = (effects * prior.node_weight[k] @ flat.T).reshape(times, count, times)
        precision[n] *= dense(prior.precision[k])[:, None] * prior.coupling[k, trades.columns, None]
        precision[n] += own[:, None] * np.equal(trades.coefficients, p)[:, None]
    root = cholesky(trades.basis.T @ precision.reshape(len(flat), -1) @ trades.basis)
    noise = root @ chain.rng.standard_normal(len(root))
    push = (1 + _OVERSHOOT) * slope.ravel() @ trades.basis + (1 - _OVERSHOOT**2) ** 0.5 * noise
    amounts = (trades.basis @ lapack.dpotrs(root, push, lower=True)[0]).reshape(count, times)
    for p, k, effects, amount in zip(*trades[:3], amounts, strict=True):
        state.beta[p] -= amount
        chain.columns[k] += amount[:, None] * effects
