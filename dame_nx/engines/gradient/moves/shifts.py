"""Shift amounts between coefficients and the additive effects that can stand in for them.

No fitted value changes, so the prior alone gives the shifts' Gaussian conditional. They are drawn
together: where senders' and receivers' effects are alike, either would hold the other in place.
"""

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.shift_directions import ShiftDirections
from dame_nx.engines.numerics.banded import add_multiple, dot, draw, multiply
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior import levels, node_terms
from dame_nx.engines.prior.processes import NodePrior, fill_energy_gradient

# Quiet nodes follow each shift, and then hold the next one back. So a draw overshoots the mean, by
# this share of the distance that it came (Adler's over-relaxation).
_OVERSHOOT = 0.7


def update_shifts(chain: GradientChain) -> None:
    """An over-relaxed draw of all the shifts' amounts."""
    state, shifts = chain.state, chain.problem.shift_directions
    if not len(shifts.coefficients):
        return
    if chain.overlap is None:
        weight = chain.node_weight[shifts.columns]
        chain.overlap = node_terms.overlap(shifts.effects, weight, chain.problem.lags)
    for block in levels.blocks(chain):
        noise = chain.rng.standard_normal(len(shifts.coefficients) * state.beta.shape[1])
        constant = shifts.constant | block.whole
        change = np.zeros_like(block.values)
        given = block.values, block.precision, chain.columns, chain.node_prior()
        _shift(noise, shifts, chain.overlap, constant, *given, change)
        levels.move(chain, block, change)


@kernel
def _shift(
    noise: np.ndarray,
    shifts: ShiftDirections,
    overlap: np.ndarray,
    constant: np.ndarray,
    beta: np.ndarray,
    precision: np.ndarray,
    columns: np.ndarray,
    prior: NodePrior,
    change: np.ndarray,
) -> None:
    """The amounts take the shifts in turn at each time, so that their precision is banded."""
    (count, times, nodes), lags, effects = shifts.effects.shape, precision.shape[2], shifts.effects
    band, force = np.zeros((times * count, lags * count)), np.empty((times, nodes))
    amounts = np.empty(times * count)
    for n in range(count):
        p, k = shifts.coefficients[n], shifts.columns[n]
        if n == 0 or k != shifts.columns[n - 1]:
            fill_energy_gradient(columns, prior, k, force)
        for t in range(times):
            prior_force = multiply(precision[p], beta[p], t)
            amounts[t * count + n] = prior_force - dot(force[t], effects[n, t])
            for later in range(n, min(lags, times - t) * count):
                m, other = later // count, later % count
                entry = overlap[t, m, n, other]
                entry *= prior.precision[k, t, m] * prior.coupling[k, shifts.columns[other]]
                same = shifts.coefficients[other] == p
                band[t * count + n, later - n] = entry + same * precision[p, t, m]
    draw(noise, band, lags * count - 1, amounts, -_OVERSHOOT, constant)
    for n in range(count):
        for t in range(times):
            change[shifts.coefficients[n], t] -= amounts[t * count + n]
            add_multiple(columns[shifts.columns[n], t], amounts[t * count + n], effects[n, t])
