"""Shift amounts between coefficients and the additive effects that can stand in for them.

No fitted value changes, so the prior alone gives the shifts' Gaussian conditional. They are drawn
together: where senders' and receivers' effects are alike, either would hold the other in place.
"""

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.shift_directions import ShiftDirections
from dame_nx.engines.numerics.banded import add_multiple, dot, draw, multiply
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.numerics.slicing import UNIFORMS, slice_in_kernel
from dame_nx.engines.prior import levels, node_terms
from dame_nx.engines.prior.processes import TAU, NodePrior, fill_energy_gradient
from dame_nx.engines.prior.variances import VariancePrior, log_variance_prior

# Quiet nodes follow each shift, and then hold the next one back. So a draw overshoots the mean, by
# this share of the distance that it came (Adler's over-relaxation).
_OVERSHOOT = 0.7
_WIDTH = 8.0  # of a slice's interval, in log tau


def update_shifts(chain: GradientChain) -> None:
    """An over-relaxed draw of all the shifts' amounts."""
    state, shifts = chain.state, chain.problem.shift_directions
    if not len(shifts.coefficients):
        return
    for block in levels.blocks(chain):
        noise = chain.rng.standard_normal(len(shifts.coefficients) * state.beta.shape[1])
        constant = shifts.constant | block.whole
        change = np.zeros_like(block.values)
        given = block.values, block.precision, chain.columns, chain.node_prior()
        _shift(noise, shifts, _overlap(chain), constant, *given, change)
        levels.move(chain, block, change)


def update_shifted_variances(chain: GradientChain) -> None:
    """A slice step on each of these coefficients' tau, which stretches its deviations with it.

    A steady coefficient has small deviations, and they hold its tau in place. Here the additive
    effects make up for the stretch, and any level keeps the path's mean where it is.
    """
    problem, state, shifts = chain.problem, chain.state, chain.problem.shift_directions
    if len(shifts.coefficients):
        free = np.flatnonzero(problem.free[TAU, shifts.coefficients] & ~shifts.constant)
        _stretch(
            chain.rng.random((len(free), UNIFORMS)), free, shifts, _overlap(chain),
            chain.node_prior(), problem.tau_prior, problem.level_variance, state.beta, state.level,
            state.tau, chain.columns,
        )  # fmt: skip


def _overlap(chain: GradientChain) -> np.ndarray:
    if chain.overlap is None:
        shifts = chain.problem.shift_directions
        weight = chain.node_weight[shifts.columns]
        chain.overlap = node_terms.overlap(shifts.effects, weight, chain.problem.lags)
    return chain.overlap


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


@inlined
def _log_density(x: float, prior: VariancePrior, start: float, slope: float, bend: float) -> float:
    """Of log tau, where the other priors are quadratic in the share by which deviations grow."""
    growth = np.expm1((x - start) / 2)
    return log_variance_prior(prior, x) + growth * (slope - growth * bend / 2)


@kernel
def _stretch(
    uniforms: np.ndarray,
    free: np.ndarray,
    shifts: ShiftDirections,
    overlap: np.ndarray,
    prior: NodePrior,
    tau_prior: VariancePrior,
    level_variance: np.ndarray,
    beta: np.ndarray,
    level: np.ndarray,
    tau: np.ndarray,
    columns: np.ndarray,
) -> None:
    """For each `free` shift in turn. It changes the last four."""
    times, lags = overlap.shape[:2]
    force, path = np.empty(columns.shape[1:]), np.empty(times)
    for turn, n in enumerate(free):
        p, k = shifts.coefficients[n], shifts.columns[n]
        mean = slope = bend = 0.0  # the deviations' mean, if a level can make up for it
        if level_variance[p]:
            mean = beta[p].mean() - level[p]
            slope, bend = mean * level[p] / level_variance[p], mean**2 / level_variance[p]
        for t in range(times):
            path[t] = beta[p, t] - level[p] - mean
        fill_energy_gradient(columns, prior, k, force)
        for t in range(times):
            slope += path[t] * dot(force[t], shifts.effects[n, t])
            for m in range(min(lags, times - t)):
                entry = overlap[t, m, n, n] * prior.precision[k, t, m] * prior.coupling[k, k]
                bend += path[t] * path[t + m] * entry * (2 if m else 1)
        start = np.log(tau[p])
        given = tau_prior, start, slope, bend
        end = slice_in_kernel(uniforms[turn], _log_density, start, _WIDTH, given)
        growth = np.expm1((end - start) / 2)
        tau[p], level[p] = np.exp(end), level[p] - growth * mean
        for t in range(times):
            beta[p, t] += growth * path[t]
            add_multiple(columns[k, t], -growth * path[t], shifts.effects[n, t])
