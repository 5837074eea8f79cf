"""Metropolis-Hastings for a shift, scaling or rotation, with a Newton proposal for all times."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import (
    add_multiple,
    assign,
    backward,
    dot,
    factorize,
    forward,
    multiply,
)
from dame_nx.engines.numerics.compilation import bare_kernel, inlined, kernel
from dame_nx.engines.prior.processes import NodePrior, fill_force, weighted_dot

SHIFT, SCALE, BALANCE, ROTATE, SHEAR = range(5)


class Movable(NamedTuple):
    """What the moves change, over all times or a run of them."""

    columns: np.ndarray  # the nodes' paths, then a column of ones for each side
    d: np.ndarray
    d_precision: np.ndarray
    sizes: np.ndarray  # `Layout.moving_counts`
    held: np.ndarray  # (times,): those that stay as they are


class _Work(NamedTuple):
    entries: np.ndarray  # (2, times) of X
    jacobian: np.ndarray  # (times,) its log, for theta = 1
    force: np.ndarray
    band: np.ndarray
    slope: np.ndarray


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


@bare_kernel
def _newton(values: Movable, prior: NodePrior, move: np.ndarray, work: _Work) -> float:
    """Minus the log prior of what the move changes.

    Its Hessian in theta goes to `band`, factorised, and its gradient (with the log Jacobian's) to
    `slope`, solved forward.
    """
    columns, d, d_precision, _, held = values
    precision, coupling, node_weight, ends = prior
    entries, jacobian, force, band, slope = work
    times, lags = band.shape
    pairs = 1 if move[5] < 0 else 2
    energy = 0.0
    band.fill(0.0)
    assign(slope, -1.0, jacobian)
    for e in range(pairs):
        source, target = move[3 + 2 * e], move[4 + 2 * e]
        for turn in range(len(coupling)):  # the columns coupled to the target, and it last
            k = (target + 1 + turn) % len(coupling)
            if coupling[target, k] != 0.0:
                fill_force(columns, prior, k, force)
                energy += dot(force.reshape(-1), columns[k].reshape(-1)) / 2
        for t in range(times):
            slope[t] += entries[e, t] * dot(force[t], columns[source, t])
            for f in range(pairs):
                if move[4 + 2 * f] == source:  # X squared
                    bend = dot(force[t], columns[move[3 + 2 * f], t])
                    band[t, 0] += entries[e, t] * entries[f, t] * bend
            if len(ends):
                total = 0.0
                for i in range(columns.shape[2]):
                    total += (
                        ends[target, t, i] * node_weight[target, i] * columns[source, t, i] ** 2
                    )
                band[t, 0] += entries[e, t] ** 2 * coupling[target, target] * total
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
        for t in range(times):  # the Hessian in exp(theta), which changes less along the move
            band[t, 0] -= slope[t]
    if move[7]:  # the first time's theta serves them all
        for t in range(times):
            for m in range(0 if t else 1, min(lags, times - t)):
                band[0, 0] += band[t, m] * (2.0 if m else 1.0)
                band[t, m] = 0.0
            if t:
                slope[0], slope[t] = slope[0] + slope[t], 0.0
    for t in range(times):
        if held[t] or (move[7] and t):
            band[t, 0] = 1e60
    # Where the density is flat, keep to steps of about half a radian, or of the positions' size.
    factorize(band, lags - 1, coupling[move[4], move[4]] if move[0] == SHIFT else 4.0)
    forward(band, lags - 1, slope)
    return energy


@inlined
def _apply(
    values: Movable, move: np.ndarray, entries: np.ndarray, theta: np.ndarray, sources: np.ndarray
) -> None:
    """Multiply by exp(theta X) = I + odd X + even X X, given copies of the sources."""
    columns, d = values.columns, values.d
    pairs = 1 if move[5] < 0 else 2
    for t in range(len(theta)):
        angle = theta[0 if move[7] else t]
        if move[0] == SHIFT or move[0] == SHEAR:
            odd, even = angle, angle * angle / 2
        elif move[0] == ROTATE and entries[1, t] < 0:
            odd, even = np.sin(angle), 1.0 - np.cos(angle)
        else:
            growth = np.exp(angle)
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
def move_all(
    values: Movable,
    prior: NodePrior,
    moves: np.ndarray,
    steps: np.ndarray,
    normals: np.ndarray,
    exponentials: np.ndarray,
) -> np.ndarray:
    """Try each of `symmetry_moves`; return their gains in log density, 0 where refused.

    Without `exponentials`, only go uphill.
    """
    columns, d, _, sizes, _ = values
    _, times, nodes = columns.shape
    lags = prior.precision.shape[2]
    band, force = np.empty((times, lags)), np.empty((times, nodes))
    entries, old_d = np.empty((2, times)), np.empty(times)
    slope, theta, jacobian = np.empty(times), np.empty(times), np.empty(times)
    sources, targets = np.empty((2, times, nodes)), np.empty((2, times, nodes))
    gains = np.zeros(len(moves))
    for n in range(len(moves)):
        move, step = moves[n], steps[n]
        pairs = 1 if move[5] < 0 else 2
        variance = step * (2.0 - step)
        _fill_entries(move, d, entries)
        assign(jacobian, -2.0 if move[0] == SCALE else 0.0, sizes[len(prior.coupling) + move[1]])
        assign(old_d, 1.0, d[move[1]])
        for e in range(pairs):
            source, target = move[3 + 2 * e], move[4 + 2 * e]
            assign(sources[e].reshape(-1), 1.0, columns[source].reshape(-1))
            assign(targets[e].reshape(-1), 1.0, columns[target].reshape(-1))
            if source == target:
                add_multiple(jacobian, entries[e, 0], sizes[target])

        gain = hastings = 0.0
        for back in range(2):
            energy = _newton(values, prior, move, _Work(entries, jacobian, force, band, slope))
            if not back:
                gain += energy
                for t in range(times):
                    z = normals[n, t]
                    theta[t] = np.sqrt(variance * band[t, 0]) * z - step * slope[t]
                    hastings += (z * z - np.log(band[t, 0])) / 2
                backward(band, lags - 1, theta)
                _apply(values, move, entries, theta, sources)
                continue
            gain -= energy
            for t in range(times):  # the density of proposing -theta from here
                gain += jacobian[t] * theta[0 if move[7] else t]
                miss = step * slope[t]
                for m in range(min(lags, times - t)):
                    miss -= band[t, m] * theta[t + m]
                hastings -= (miss * miss / (variance * band[t, 0]) - np.log(band[t, 0])) / 2

        if gain + (hastings + exponentials[n] if len(exponentials) else 0.0) > 0.0:
            gains[n] = gain
        else:
            assign(d[move[1]], 1.0, old_d)
            for e in range(pairs):
                assign(columns[move[4 + 2 * e]].reshape(-1), 1.0, targets[e].reshape(-1))
    return gains
