"""Trade coefficients against the additive effects that can stand in for them exactly.

No fitted value changes, so the prior alone gives the trades' Gaussian conditional. They are drawn
together: where senders' and receivers' effects are alike, either would hold the other in place.
"""

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.trades import Trades
from dame_nx.engines.numerics.banded import add_multiple, dot, draw, multiply
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior import levels
from dame_nx.engines.prior.processes import NodePrior, fill_force, weighted_dot

# Quiet nodes follow each trade, and then hold the next one back. So a draw overshoots the mean, by
# this share of the distance that it came (Adler's over-relaxation).
_OVERSHOOT = 0.7


def update_shifts(chain: GradientChain) -> None:
    """An over-relaxed draw of all the trades' amounts."""
    state, trades = chain.state, chain.problem.trades
    for block in levels.blocks(chain) if len(trades.coefficients) else ():
        noise = chain.rng.standard_normal(len(trades.coefficients) * state.beta.shape[1])
        constant = np.ones(len(trades.coefficients), bool) if block.whole else trades.constant
        change = np.zeros_like(block.values)
        given = block.values, block.precision, chain.columns, chain.node_prior()
        _trade(noise, trades, constant, *given, change)
        levels.move(chain, block, change)


@kernel
def _trade(
    noise: np.ndarray,
    trades: Trades,
    constant: np.ndarray | None,
    beta: np.ndarray,
    precision: np.ndarray,
    columns: np.ndarray,
    prior: NodePrior,
    change: np.ndarray,
) -> None:
    """The amounts take the trades in turn at each time, so that their precision is banded."""
    (count, times, nodes), lags, effects = trades.effects.shape, precision.shape[2], trades.effects
    band, force = np.zeros((times * count, lags * count)), np.empty((times, nodes))
    amounts = np.empty(times * count)
    for n in range(count):
        p, k = trades.coefficients[n], trades.columns[n]
        fill_force(columns, prior, k, force)
        for t in range(times):
            slope = multiply(precision[p], beta[p], t)
            amounts[t * count + n] = slope - dot(force[t], effects[n, t])
            for later in range(n, min(lags, times - t) * count):
                m, other = later // count, later % count
                entry = weighted_dot(effects[n, t], effects[other, t + m], prior.node_weight[k])
                entry *= prior.precision[k, t, m] * prior.coupling[k, trades.columns[other]]
                same = trades.coefficients[other] == p
                band[t * count + n, later - n] = entry + same * precision[p, t, m]
    draw(noise, band, lags * count - 1, amounts, -_OVERSHOOT, constant)
    for n in range(count):
        for t in range(times):
            change[trades.coefficients[n], t] -= amounts[t * count + n]
            add_multiple(columns[trades.columns[n], t], amounts[t * count + n], effects[n, t])
