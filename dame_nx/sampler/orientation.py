"""Reflect or swap dimensions over a run of times.

Like the flat moves these leave every fitted value as it is, but they jump between modes that no
continuous move connects.
"""

import math
from itertools import combinations

import numpy as np

from dame_nx.sampler.banded import assign, dot, quadratic
from dame_nx.sampler.flat import climb
from dame_nx.sampler.jit import kernel
from dame_nx.sampler.processes import fill_force
from dame_nx.sampler.state import Chain

_SEARCHED_JOINTS = 8


def update_signs(chain: Chain) -> None:
    """For each dimension and time, draw whether to flip the positions from that time on."""
    problem, state = chain.problem, chain.state
    precision = chain.precision / state.tau[:, None, None]
    for r, d in enumerate(state.d):
        factors = [
            (state.paths[side, 1 + r], precision[process + 1 + r])
            for side, process in enumerate(problem.additive_processes)
        ]
        if problem.sides == 1:
            _flip_together(
                chain.rng.random(len(d)), *factors[0], np.empty((len(d), 0)), factors[0][1]
            )
            continue
        if problem.free_d:  # the mean is a product of u, d and v: any two can flip together
            factors.append((d.reshape(-1, 1), chain.d_precision[r]))
        for first, second in combinations(factors, 2):
            _flip_together(chain.rng.random(len(d)), *first, *second)


def update_order(chain: Chain) -> None:
    """Propose to swap two dimensions over a random run of times."""
    rank, times = chain.state.d.shape
    ends = (chain.rng.random(4) * [rank, rank - 1, times + 1, times + 1]).astype(int).tolist()
    r, s, run = ends[0], (ends[0] + 1 + ends[1]) % rank, slice(*sorted(ends[2:]))
    before = _energy(chain)
    _exchange(chain, r, s, run)
    if not _energy(chain) - before < chain.rng.standard_exponential():
        _exchange(chain, r, s, run)


def search_orientation(chain: Chain) -> None:
    """Move to the best orientation in reach. For the warm-up: this is not a Markov step.

    A better orientation often looks worse until the shifts and rotations have followed, so each
    reflection is judged after a climb. They are tried between the times that are least alike.
    """
    state = chain.state
    rank, times = state.d.shape
    joints = sorted(np.argsort(_likeness(state.paths))[:_SEARCHED_JOINTS] + 1)
    runs = [slice(start, times) for start in joints]
    runs += [slice(start, stop) for n, start in enumerate(joints) for stop in joints[n + 1 : n + 3]]
    pairs = [(r, s) for r in range(rank) for s in range(r, min(rank, r + 3))]
    climb(chain, 20)
    for run in runs:
        for r, s in pairs:
            paths, d, before = state.paths.copy(), state.d.copy(), _energy(chain)
            _exchange(chain, r, s, run)
            gain = before - _energy(chain)
            progress = climb(chain, 2)
            if gain + 2 * progress > -10:  # worth following to the top
                progress += climb(chain, 12)
            if not gain + progress > 0:
                state.paths[:], state.d[:] = paths, d


def _likeness(paths: np.ndarray) -> np.ndarray:
    """The smallest canonical correlation between the positions at each time and the next."""
    positions = paths[:, 1:] - paths[:, 1:].mean(-1, keepdims=True)
    bases = np.linalg.qr(np.concatenate(positions.transpose(0, 2, 3, 1), axis=1))[0]
    return np.linalg.svd(bases[:-1].mT @ bases[1:], compute_uv=False)[:, -1]


def _exchange(chain: Chain, r: int, s: int, run: slice) -> None:
    """Swap dimensions r and s, or flip r if they are the same. Doing it twice undoes it."""
    problem, state = chain.problem, chain.state
    if r == s:
        state.paths[:, 1 + r, run] *= -1
        return
    product = 1.0
    for paths, process in zip(state.paths, problem.additive_processes, strict=True):
        ratio = state.tau[process + 1 + r] / state.tau[process + 1 + s] if problem.free_d else 1.0
        factor = math.sqrt(ratio)
        paths[1 + r, run], paths[1 + s, run] = (
            paths[1 + s, run] * factor,
            paths[1 + r, run] / factor,
        )
        product *= factor ** (3 - problem.sides)
    state.d[r, run], state.d[s, run] = state.d[s, run] / product, state.d[r, run] * product


def _energy(chain: Chain) -> float:
    """Minus the log prior of the nodes' paths and of d."""
    return _total_energy(chain.columns, *chain.node_prior(), chain.state.d, chain.d_precision)


@kernel
def _total_energy(
    columns: np.ndarray,
    precision: np.ndarray,
    coupling: np.ndarray,
    node_weight: np.ndarray,
    d: np.ndarray,
    d_precision: np.ndarray,
) -> float:
    force = np.empty(columns.shape[1:])
    total = 0.0
    for k in range(len(columns)):
        fill_force(columns, precision, coupling, node_weight, k, force)
        total += dot(force.reshape(-1), columns[k].reshape(-1))
    for r in range(len(d)):
        total += quadratic(d_precision[r], d[r], d[r])
    return total / 2


@kernel
def _flip_together(
    uniforms: np.ndarray,
    first: np.ndarray,
    first_precision: np.ndarray,
    second: np.ndarray,
    second_precision: np.ndarray,
) -> None:
    """Gibbs draws of the signs of two sets of paths (times, paths), which flip as one."""
    times, lags = first_precision.shape
    terms = np.zeros((times, lags))  # of minus the log prior, that join a time to a later one
    for t in range(times):
        for m in range(1, min(lags, times - t)):
            terms[t, m] = first_precision[t, m] * dot(first[t], first[t + m])
            terms[t, m] += second_precision[t, m] * dot(second[t], second[t + m])
    sign = 1.0
    for start in range(1, times):
        joint = 0.0
        for t in range(max(0, start - lags + 1), start):
            for m in range(start - t, lags):
                joint += terms[t, m]
        if uniforms[start] * (1.0 + np.exp(-2.0 * joint)) < 1.0:
            sign = -sign
            for t in range(max(0, start - lags + 1), start):
                for m in range(start - t, lags):
                    terms[t, m] = -terms[t, m]
        if sign < 0:
            assign(first[start], sign, first[start])
            assign(second[start], sign, second[start])
