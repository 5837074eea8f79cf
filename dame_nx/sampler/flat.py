"""Shift, scale and rotate the positions in ways that leave every fitted value as it is.

Only the prior judges these moves, and Gibbs draws of single nodes would take thousands of sweeps
to make them. Each is a one-parameter group `paths -> exp(theta X) paths`, with its own theta at
every time (Liu and Sabatti 2000). All of a move's thetas are proposed together, from the Gaussian
that a Newton step gives, and accepted by Metropolis-Hastings.
"""

import math
from functools import cache
from itertools import combinations, permutations

import numpy as np

from dame_nx.sampler.banded import (
    add_multiple,
    assign,
    backward,
    dot,
    factorize,
    forward,
    multiply,
    quadratic,
)
from dame_nx.sampler.hyperparameters import draw_scale
from dame_nx.sampler.jit import inlined, kernel
from dame_nx.sampler.problem import Problem
from dame_nx.sampler.processes import fill_force, weighted_dot
from dame_nx.sampler.state import Chain

SHIFT, SCALE, BALANCE, ROTATE, SHEAR = range(5)


def flat_moves(problem: Problem) -> np.ndarray:
    """One row a move: its kind, its dimensions r and s, and two (source, target) pairs of columns.

    X adds a multiple of each source to its target. After the paths' columns comes a column of ones
    for each side. A source of -1 means that there is no second pair.
    """
    return _table(problem.sides, problem.model.rank, bool(problem.model.additive), problem.free_d)


@cache
def _table(sides: int, rank: int, additive: bool, free_d: bool) -> np.ndarray:
    width = 1 + rank
    u, v, ones = 1, (sides - 1) * width + 1, sides * width
    rows = []
    for r in range(rank):
        for side, (own, other) in enumerate([(u, v), (v, u)][: sides * additive]):
            rows.append((SHIFT, r, r, ones + side, own + r, other + r, other - 1))
        if free_d:
            rows.append((SCALE, r, r, u + r, u + r, v + r if sides == 2 else -1, v + r))
        if sides == 2:
            rows.append((BALANCE, r, r, u + r, u + r, v + r, v + r))
    if sides == 1:
        rows += [
            (ROTATE, r, s, u + s, u + r, u + r, u + s) for r, s in combinations(range(rank), 2)
        ]
    else:
        rows += [(SHEAR, r, s, u + s, u + r, v + r, v + s) for r, s in permutations(range(rank), 2)]
    return np.array(rows, dtype=np.int64).reshape(-1, 7)


def update_flat(chain: Chain) -> None:
    """Make each move once."""
    steps = chain.state.flat_step
    gains = _run(chain, steps, noise=1.0)
    if chain.tuning:
        steps[:] = np.clip(steps * np.exp(chain.tuning * ((gains != 0) - 0.6)), 1e-3, 1.0)


def climb(chain: Chain, rounds: int) -> float:
    """Go uphill along the moves, without noise; return the gain in log density. For the warm-up."""
    steps, total = np.ones(len(chain.state.flat_step)), 0.0
    for _ in range(rounds):
        gains = _run(chain, steps, noise=0.0)
        total += gains.sum()
        if gains.sum() < 0.05 and (gains.all() or steps.min() < 0.1):
            break
        steps = np.where(gains > 0, np.minimum(2 * steps, 1.0), steps / 4)
    return total


def update_scales(chain: Chain) -> None:
    """Scale a dimension's positions at all times, and tau with them; d or the other side yields."""
    problem, state, priors = chain.problem, chain.state, chain.problem.model.priors
    times, power = len(problem.clock), 3 - problem.sides
    for r, d in enumerate(state.d):
        processes = (problem.additive_processes + 1 + r).tolist()
        free = [math.isnan(problem.fixed_tau[process]) for process in processes]
        if problem.free_d:
            for side, process in enumerate(processes):
                if free[side]:
                    factor = draw_scale(
                        chain.rng,
                        -2 * priors.tau_shape - power * times,
                        (priors.tau_scale / state.tau[process], -2.0),
                        (quadratic(chain.d_precision[r], d, d) / 2, -2.0 * power),
                    )
                    _rescale(chain, side, r, factor)
                    d /= factor**power
        elif problem.sides == 2 and all(free):
            rates = priors.tau_scale / state.tau[processes]
            factor = draw_scale(chain.rng, 0.0, (rates[0], -2.0), (rates[1], 2.0))
            _rescale(chain, 0, r, factor)
            _rescale(chain, 1, r, 1 / factor)


def _rescale(chain: Chain, side: int, r: int, factor: float) -> None:
    chain.state.paths[side, 1 + r] *= factor
    chain.state.tau[chain.problem.additive_processes[side] + 1 + r] *= factor**2


def _run(chain: Chain, steps: np.ndarray, noise: float) -> np.ndarray:
    """Each move's gain in log density, 0 where it was refused."""
    problem, state, columns = chain.problem, chain.state, chain.columns
    extended = np.zeros((len(columns) + problem.sides, *columns.shape[1:]))
    extended[: len(columns)] = columns
    for side, size in enumerate(problem.sizes):
        extended[len(columns) + side, :, :size] = 1.0
    gains = _move_all(
        noise * chain.rng.standard_normal((len(steps), len(problem.clock))),
        chain.rng.standard_exponential(len(steps)),
        extended,
        *chain.node_prior(),
        state.d,
        chain.d_precision,
        flat_moves(problem),
        problem.path_counts[problem.node_processes],
        steps,
        noise,
    )
    columns[:] = extended[: len(columns)]
    return gains


@inlined
def _fill_entries(move: np.ndarray, d: np.ndarray, entries: np.ndarray) -> None:
    """Write X's two entries at each time to `entries` (2, times)."""
    kind, r, s = move[0], move[1], move[2]
    for t in range(d.shape[1]):
        first, second = 1.0, 1.0
        if kind == SHIFT:  # u += theta, and the partners' additive effects absorb it
            second = -d[r, t]
        elif kind == BALANCE:  # u grows as v shrinks
            second = -1.0
        elif kind == SHEAR:
            second = -d[r, t] / d[s, t]
        elif kind == ROTATE:  # of u * sqrt(abs(d)); hyperbolic if the signs of d differ
            first = np.sqrt(abs(d[s, t] / d[r, t]))
            second = -first * d[r, t] / d[s, t]
        entries[0, t], entries[1, t] = first, second


@kernel
def _newton(
    columns: np.ndarray,
    precision: np.ndarray,
    coupling: np.ndarray,
    node_weight: np.ndarray,
    d: np.ndarray,
    d_precision: np.ndarray,
    move: np.ndarray,
    entries: np.ndarray,
    jacobian: float,
    force: np.ndarray,
    band: np.ndarray,
    slope: np.ndarray,
) -> float:
    """Minus the log prior of what the move changes.

    Its Hessian in theta goes to `band`, factorised, and its gradient (with the log Jacobian's) to
    `slope`, solved forward.
    """
    times, lags = band.shape
    pairs = 1 if move[5] < 0 else 2
    energy = 0.0
    band.fill(0.0)
    slope.fill(-jacobian)
    for e in range(pairs):
        source, target = move[3 + 2 * e], move[4 + 2 * e]
        fill_force(columns, precision, coupling, node_weight, target, force)
        # The other side's additive effects hold the other half of their joint term with these.
        for other in range(len(coupling)):
            if other != target and coupling[target, other] != 0.0:
                energy += _joint_energy(columns, precision, coupling, node_weight, target, other)
        energy += dot(force.reshape(-1), columns[target].reshape(-1)) / 2
        for t in range(times):
            slope[t] += entries[e, t] * dot(force[t], columns[source, t])
            for f in range(pairs):
                if move[4 + 2 * f] == source:  # X squared
                    bend = dot(force[t], columns[move[3 + 2 * f], t])
                    band[t, 0] += entries[e, t] * entries[f, t] * bend
            for m in range(min(lags, times - t)):
                total = weighted_dot(
                    columns[source, t], columns[source, t + m], node_weight[target]
                )
                total *= coupling[target, target] * precision[target, t, m]
                band[t, m] += entries[e, t] * entries[e, t + m] * total
    if move[0] == SCALE:  # d shrinks by exp(-2 theta)
        path, inverse = d[move[1]], d_precision[move[1]]
        for t in range(times):
            term = path[t] * multiply(inverse, path, t)
            energy += term / 2
            slope[t] -= 2 * term
            band[t, 0] += 4 * term
            for m in range(min(lags, times - t)):
                band[t, m] += 4 * path[t] * inverse[t, m] * path[t + m]
    # Where the density is flat, keep to steps of about half a radian, or of the positions' size.
    factorize(band, lags - 1, coupling[move[4], move[4]] if move[0] == SHIFT else 4.0)
    forward(band, lags - 1, slope)
    return energy


@inlined
def _joint_energy(
    columns: np.ndarray,
    precision: np.ndarray,
    coupling: np.ndarray,
    node_weight: np.ndarray,
    k: int,
    other: int,
) -> float:
    times, lags = precision.shape[1:]
    total = 0.0
    for t in range(times):
        for s in range(max(0, t - lags + 1), min(times, t + lags)):
            product = weighted_dot(columns[k, t], columns[other, s], node_weight[k])
            total += precision[k, min(s, t), abs(s - t)] * product
    return coupling[k, other] * total / 2


@inlined
def _apply(
    columns: np.ndarray,
    d: np.ndarray,
    move: np.ndarray,
    entries: np.ndarray,
    theta: np.ndarray,
    sources: np.ndarray,
) -> None:
    """Multiply by exp(theta X) = I + odd X + even X X, given copies of the sources."""
    pairs = 1 if move[5] < 0 else 2
    for t in range(len(theta)):
        if move[0] == SHIFT or move[0] == SHEAR:
            odd, even = theta[t], theta[t] ** 2 / 2
        elif move[0] == ROTATE and entries[1, t] < 0:
            odd, even = np.sin(theta[t]), 1.0 - np.cos(theta[t])
        else:
            growth = np.exp(theta[t])
            odd, even = (growth - 1.0 / growth) / 2, (growth + 1.0 / growth) / 2 - 1.0
            if move[0] == SCALE:
                d[move[1], t] /= growth * growth
        for e in range(pairs):
            for f in range(pairs):
                factor = odd if e == f else 0.0
                if move[4 + 2 * f] == move[3 + 2 * e]:
                    factor += even * entries[f, t]
                if factor != 0.0:
                    add_multiple(columns[move[4 + 2 * e], t], factor * entries[e, t], sources[f, t])


@kernel
def _move_all(
    normals: np.ndarray,
    exponentials: np.ndarray,
    columns: np.ndarray,
    precision: np.ndarray,
    coupling: np.ndarray,
    node_weight: np.ndarray,
    d: np.ndarray,
    d_precision: np.ndarray,
    moves: np.ndarray,
    sizes: np.ndarray,
    steps: np.ndarray,
    noise: float,
) -> np.ndarray:
    """Try each move; `sizes` is each column's number of nodes. With `noise` 0, only go uphill."""
    _, times, nodes = columns.shape
    lags = precision.shape[2]
    band, force = np.empty((times, lags)), np.empty((times, nodes))
    entries, old_d = np.empty((2, times)), np.empty(times)
    slope, theta = np.empty(times), np.empty(times)
    sources, targets = np.empty((2, times, nodes)), np.empty((2, times, nodes))
    gains = np.zeros(len(moves))
    for n in range(len(moves)):
        move, step = moves[n], steps[n]
        pairs = 1 if move[5] < 0 else 2
        variance = step * (2.0 - step)
        _fill_entries(move, d, entries)
        jacobian = -2.0 if move[0] == SCALE else 0.0  # its log, for theta = 1 at one time
        assign(old_d, 1.0, d[move[1]])
        for e in range(pairs):
            source, target = move[3 + 2 * e], move[4 + 2 * e]
            assign(sources[e].reshape(-1), 1.0, columns[source].reshape(-1))
            assign(targets[e].reshape(-1), 1.0, columns[target].reshape(-1))
            if source == target:
                jacobian += entries[e, 0] * sizes[target]

        gain = hastings = 0.0
        for back in range(2):
            energy = _newton(
                columns, precision, coupling, node_weight, d, d_precision,
                move, entries, jacobian, force, band, slope,
            )  # fmt: skip
            if not back:
                gain += energy
                for t in range(times):
                    z = normals[n, t]
                    theta[t] = np.sqrt(variance * band[t, 0]) * z - step * slope[t]
                    hastings += (z * z - np.log(band[t, 0])) / 2
                backward(band, lags - 1, theta)
                _apply(columns, d, move, entries, theta, sources)
                continue
            gain -= energy
            for t in range(times):  # the density of proposing -theta from here
                gain += jacobian * theta[t]
                miss = step * slope[t]
                for m in range(min(lags, times - t)):
                    miss -= band[t, m] * theta[t + m]
                hastings -= (miss * miss / (variance * band[t, 0]) - np.log(band[t, 0])) / 2

        if gain + noise * (hastings + exponentials[n]) > 0.0:
            gains[n] = gain
        else:
            assign(d[move[1]], 1.0, old_d)
            for e in range(pairs):
                assign(columns[move[4 + 2 * e]].reshape(-1), 1.0, targets[e].reshape(-1))
    return gains
