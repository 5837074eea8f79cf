"""Metropolis-Hastings for a shift, scaling or rotation, with a Newton proposal for all times.

A move multiplies the columns at time t by exp(theta[t] X). Its *energy* E(theta) is minus the log
prior of the moved values, less the log Jacobian. With g and H the gradient and Hessian of E at 0,
and a tuned step h, the proposal is

    theta ~ Normal(-h inverse(H) g, h (2 - h) inverse(H)),

which is an exact draw if E is quadratic and h is 1. The reverse move is -theta, proposed in the
same way from the moved values. H is banded, as the prior's precision is.
"""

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
from dame_nx.engines.prior.processes import NodePrior, fill_energy_gradient, weighted_dot

SHIFT, SCALE, BALANCE, ROTATE, SHEAR = range(5)
# The places in a row of `continuous.symmetry_moves`. X's second entry is 2 places after its first.
KIND, R, S, SOURCE, TARGET, SHARED = 0, 1, 2, 3, 4, 7


class Movable(NamedTuple):
    """What the moves change, over all times or a run of them."""

    columns: np.ndarray  # the nodes' paths, then a column of ones for each side
    d: np.ndarray
    d_precision: np.ndarray
    sizes: np.ndarray  # (columns + rank, times): how many values each has that move
    held: np.ndarray  # (times,): those that stay as they are


class _Workspace(NamedTuple):
    entries: np.ndarray  # (2, times) the entries of X that are not 0
    log_jacobian: np.ndarray  # (times,) the log Jacobian for each unit of theta
    path_gradient: np.ndarray  # (times, nodes) the energy's gradient in one column
    hessian: np.ndarray  # (times, lags) H
    gradient: np.ndarray  # (times,) g


@inlined
def _fill_entries(move: np.ndarray, d: np.ndarray, entries: np.ndarray) -> None:
    """Write X's two entries at each time to `entries` (2, times)."""
    kind, r, s = move[KIND], move[R], move[S]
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
def _expand_energy(
    values: Movable, prior: NodePrior, move: np.ndarray, workspace: _Workspace
) -> float:
    """Minus the log prior of what the move changes.

    It also leaves H in the workspace, factorised as U' D U, and inverse(U') g. For columns x with
    the prior precision P, g is (X x)' P x less the log Jacobian, and H is (X x)' P (X x) plus
    (X X x)' P x.
    """
    columns, d, d_precision, _, held = values
    precision, coupling, node_weight, ends = prior
    entries, log_jacobian, path_gradient, hessian, gradient = workspace
    times, lags = hessian.shape
    pairs = 1 if move[SOURCE + 2] < 0 else 2
    energy = 0.0
    hessian.fill(0.0)
    assign(gradient, -1.0, log_jacobian)
    for e in range(pairs):
        source, target = move[SOURCE + 2 * e], move[TARGET + 2 * e]
        for turn in range(len(coupling)):  # the target comes last, so its gradient is kept
            k = (target + 1 + turn) % len(coupling)
            if coupling[target, k] != 0.0:
                fill_energy_gradient(columns, prior, k, path_gradient)
                energy += dot(path_gradient.reshape(-1), columns[k].reshape(-1)) / 2
        for t in range(times):
            gradient[t] += entries[e, t] * dot(path_gradient[t], columns[source, t])
            for f in range(pairs):
                if move[TARGET + 2 * f] == source:  # the term in X X
                    curvature = dot(path_gradient[t], columns[move[SOURCE + 2 * f], t])
                    hessian[t, 0] += entries[e, t] * entries[f, t] * curvature
            if len(ends):
                total = 0.0
                for i in range(columns.shape[2]):
                    total += (
                        ends[target, t, i] * node_weight[target, i] * columns[source, t, i] ** 2
                    )
                hessian[t, 0] += entries[e, t] ** 2 * coupling[target, target] * total
            for m in range(min(lags, times - t)):
                total = weighted_dot(
                    columns[source, t], columns[source, t + m], node_weight[target]
                )
                total *= coupling[target, target] * precision[target, t, m]
                hessian[t, m] += entries[e, t] * entries[e, t + m] * total
    if move[KIND] == SCALE:  # d shrinks by exp(-2 theta)
        path, inverse = d[move[R]], d_precision[move[R]]
        for t in range(times):
            term = path[t] * multiply(inverse, path, t)
            energy += term / 2
            gradient[t] -= 2 * term
            hessian[t, 0] += 4 * term
            for m in range(min(lags, times - t)):
                hessian[t, m] += 4 * path[t] * inverse[t, m] * path[t + m]
        for t in range(times):  # the Hessian in exp(theta), which changes less along the move
            hessian[t, 0] -= gradient[t]
    if move[SHARED]:  # one theta for all times: add everything into the first's
        for t in range(times):
            for m in range(0 if t else 1, min(lags, times - t)):
                hessian[0, 0] += hessian[t, m] * (2.0 if m else 1.0)
                hessian[t, m] = 0.0
            if t:
                gradient[0], gradient[t] = gradient[0] + gradient[t], 0.0
    for t in range(times):  # a huge curvature keeps a theta at 0
        if held[t] or (move[SHARED] and t):
            hessian[t, 0] = 1e60
    # Where the density is flat, a floor on the pivots keeps a step to about half a radian, or a
    # shift to about the positions' size.
    factorize(
        hessian, lags - 1, coupling[move[TARGET], move[TARGET]] if move[KIND] == SHIFT else 4.0
    )
    forward(hessian, lags - 1, gradient)
    return energy


@inlined
def _apply(
    values: Movable, move: np.ndarray, entries: np.ndarray, theta: np.ndarray, sources: np.ndarray
) -> None:
    """Multiply by exp(theta X) = I + odd X + even X X, given copies of the sources.

    Those two are sin and 1 - cos for a rotation, theta and theta² / 2 for a shift or a shear, and
    otherwise sinh and cosh - 1.
    """
    columns, d = values.columns, values.d
    pairs = 1 if move[SOURCE + 2] < 0 else 2
    for t in range(len(theta)):
        angle = theta[0 if move[SHARED] else t]
        if move[KIND] == SHIFT or move[KIND] == SHEAR:
            odd, even = angle, angle * angle / 2
        elif move[KIND] == ROTATE and entries[1, t] < 0:
            odd, even = np.sin(angle), 1.0 - np.cos(angle)
        else:
            growth = np.exp(angle)
            odd, even = (growth - 1.0 / growth) / 2, (growth + 1.0 / growth) / 2 - 1.0
            if move[KIND] == SCALE:
                d[move[R], t] /= growth * growth
        for e in range(pairs):
            for f in range(pairs):
                factor = odd if e == f else 0.0
                if move[TARGET + 2 * f] == move[SOURCE + 2 * e]:
                    factor += even * entries[f, t]
                if factor != 0.0:
                    add_multiple(
                        columns[move[TARGET + 2 * e], t], factor * entries[e, t], sources[f, t]
                    )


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

    A move is accepted if its log ratio is above minus its one of `exponentials`. Without those, it
    is accepted only if it raises the density.
    """
    columns, d, _, sizes, _ = values
    _, times, nodes = columns.shape
    lags = prior.precision.shape[2]
    hessian, path_gradient = np.empty((times, lags)), np.empty((times, nodes))
    entries, old_d = np.empty((2, times)), np.empty(times)
    gradient, theta, log_jacobian = np.empty(times), np.empty(times), np.empty(times)
    sources, targets = np.empty((2, times, nodes)), np.empty((2, times, nodes))
    gains = np.zeros(len(moves))
    for n in range(len(moves)):
        move, step = moves[n], steps[n]
        pairs = 1 if move[SOURCE + 2] < 0 else 2
        variance = step * (2.0 - step)
        _fill_entries(move, d, entries)
        assign(
            log_jacobian, -2.0 if move[KIND] == SCALE else 0.0, sizes[len(prior.coupling) + move[R]]
        )
        assign(old_d, 1.0, d[move[R]])
        for e in range(pairs):
            source, target = move[SOURCE + 2 * e], move[TARGET + 2 * e]
            assign(sources[e].reshape(-1), 1.0, columns[source].reshape(-1))
            assign(targets[e].reshape(-1), 1.0, columns[target].reshape(-1))
            if source == target:
                add_multiple(log_jacobian, entries[e, 0], sizes[target])

        gain = log_proposal_ratio = 0.0
        for reverse in range(2):  # a loop, so that `_expand_energy` is compiled in once
            energy = _expand_energy(
                values,
                prior,
                move,
                _Workspace(entries, log_jacobian, path_gradient, hessian, gradient),
            )
            if not reverse:
                gain += energy
                for t in range(times):
                    z = normals[n, t]
                    theta[t] = np.sqrt(variance * hessian[t, 0]) * z - step * gradient[t]
                    log_proposal_ratio += (z * z - np.log(hessian[t, 0])) / 2
                backward(hessian, lags - 1, theta)
                _apply(values, move, entries, theta, sources)
                continue
            gain -= energy
            for t in range(times):  # the density of proposing -theta from here
                gain += log_jacobian[t] * theta[0 if move[SHARED] else t]
                residual = step * gradient[t]
                for m in range(min(lags, times - t)):
                    residual -= hessian[t, m] * theta[t + m]
                log_proposal_ratio -= (
                    residual * residual / (variance * hessian[t, 0]) - np.log(hessian[t, 0])
                ) / 2

        if gain + (log_proposal_ratio + exponentials[n] if len(exponentials) else 0.0) > 0.0:
            gains[n] = gain
        else:
            assign(d[move[R]], 1.0, old_d)
            for e in range(pairs):
                assign(columns[move[TARGET + 2 * e]].reshape(-1), 1.0, targets[e].reshape(-1))
    return gains
