"""The parameters that all nodes share, as one vector with a dense mass.

They are the coefficients, d, log sigma2, atanh rho, and the logs of the gaps between cut points.
The coefficients' levels are integrated out of their prior, and drawn again after a trajectory.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dame_nx.engines.gradient.chain import GradientChain, Problem
from dame_nx.engines.numerics.banded import add_multiple, dot
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import clear
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.variances import VariancePrior, log_variance_prior

# Of a parameter, to find the curvature from two slopes; and of atanh rho, which may matter little.
_NUDGE, _RHO_NUDGE = 0.01, 0.1
_NEAR, _TIE, _INFORMATION, SQUARED_D = range(4)


def cholesky(matrix: np.ndarray) -> np.ndarray:
    """The lower triangular factor, in place."""
    if lapack.dpotrf(matrix.T, overwrite_a=True)[1]:
        raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
    return matrix


def unit(problem: Problem, state: State) -> float:
    """The scale of the linear predictor, and so of the coefficients."""
    return math.sqrt(state.sigma2) if problem.model.outcome.censored else 1.0


def learn_information(chain: GradientChain, rate: float) -> None:
    """Move the usual curvature towards the present one, found by nudging each parameter in turn.

    That of d is kept apart, in units that the symmetry moves leave alone.
    """
    problem, extra, values = chain.problem, chain.extra, chain.read_shared()
    found, slopes = np.zeros_like(extra["information"]), chain.evaluate(values).shared.copy()
    scale = unit(problem, chain.state)
    for k in np.flatnonzero(problem.shared_places[0]):
        is_rho = k == problem.coefficients + len(chain.state.d) + 1
        nudge = -math.copysign(_RHO_NUDGE if is_rho else _NUDGE, values[0, k])
        nudge *= scale if k < problem.coefficients else 1.0
        nudged = chain.evaluate(values + nudge * (np.arange(values.shape[1]) == k)).shared
        found[:, k] = (slopes - nudged) / nudge * (problem.shared_places[0] > 0)
    d = problem.coefficients + np.arange(len(chain.state.d))
    tau = chain.state.tau[problem.dimension_processes]
    in_d = np.abs(found[:, d, d] / (tau[0] * tau[-2])).sum(axis=1) / max(len(d), 1)
    found[:, d] = found[:, :, d] = 0.0
    sizes, axes = np.linalg.eigh((found + found.mT) / 2)
    found = axes * np.abs(sizes)[:, None] @ axes.mT
    extra["information"] += rate * (found - extra["information"])
    extra["d_information"] += rate * (in_d - extra["d_information"])


class Shared(NamedTuple):
    """The vector, with its prior and its mass during one trajectory."""

    values: np.ndarray  # (times, parameters); see `GradientChain.read_shared`
    places: np.ndarray  # `Problem.shared_places`
    anchor: int
    processes: np.ndarray  # of the coefficients and d
    precision: np.ndarray  # the chain's
    tau: np.ndarray  # the state's
    level_variance: np.ndarray  # of the prior of each of those processes' levels; 0 for d
    # (4, times, rank): the noisy one of d, its precision, the likelihood's, and about d ** 2
    copy: np.ndarray
    d_information: np.ndarray  # empty if d is fixed
    sigma2: VariancePrior
    wall: float  # beyond which atanh rho is pushed back
    information: np.ndarray
    mass: np.ndarray  # and then its `cholesky` factor
    room: np.ndarray  # (values' size + 1,)


def make_shared(chain: GradientChain) -> Shared:
    """On the chain's own values, and yet to be loaded."""
    problem, size = chain.problem, chain.problem.shared_size
    copy = np.zeros((4, *chain.state.d.T.shape))
    copy[SQUARED_D] = 1.0
    return Shared(
        chain.values,
        problem.shared_places,
        problem.anchor,
        problem.shared_processes,
        chain.precision,
        chain.state.tau,
        np.pad(problem.level_variance, (0, len(chain.state.d))),
        copy,
        chain.extra["d_information"] if problem.free_d else np.empty(0),
        problem.sigma2_prior,
        problem.limits[2] - 0.3,
        chain.extra["information"],
        np.empty((size, size)),
        np.empty(chain.values.size + 1),
    )


@inlined
def copy_d(shared: Shared, tau: np.ndarray, normals: np.ndarray) -> None:
    """Make d's noisy copy, with the information at this tau of the nodes' columns."""
    (_, times, rank), copy = shared.copy.shape, shared.copy
    for t in range(len(shared.d_information)):
        for r in range(rank):
            in_d = shared.d_information[t] * tau[1 + r] * tau[len(tau) - rank + r]
            tie = in_d / 16 + 0.25  # enough for a good mass, and too little to hold d back
            near = shared.values[t, len(shared.processes) - rank + r]
            near += normals[r * times + t] / np.sqrt(tie)
            copy[_NEAR, t, r], copy[_TIE, t, r], copy[_INFORMATION, t, r] = near, tie, in_d
            copy[SQUARED_D, t, r] = near * near + 0.5 / tie


@inlined
def _precision(shared: Shared, k: int, t: int, s: int) -> float:
    """Of path k's prior, between two times."""
    p = shared.processes[k]
    return shared.precision[p, min(s, t), abs(s - t)] / shared.tau[p]


@inlined
def _level_weight(shared: Shared, k: int, t: int) -> float:
    """The sum of row t of that precision: what time t tells of the path's level."""
    (_, times, lags), total = shared.precision.shape, 0.0
    for s in range(max(t - lags + 1, 0), min(t + lags, times)):
        total += _precision(shared, k, t, s)
    return total


@inlined
def _level(shared: Shared, k: int, offset: float) -> tuple[float, float]:
    """The mean and variance of path k's level, given its values plus an offset."""
    weight = total = 0.0
    for t in range(len(shared.values)):
        share = _level_weight(shared, k, t)
        weight, total = weight + share, total + share * (shared.values[t, k] + offset)
    variance = shared.level_variance[k] / (1.0 + shared.level_variance[k] * weight)
    return variance * total, variance


@bare_kernel
def fill_mass(shared: Shared) -> None:
    """From the prior and the usual information."""
    places, mass, copy = shared.places, shared.mass, shared.copy
    paths, (_, times, lags) = len(shared.processes), shared.precision.shape
    clear(mass)
    for t in range(times):
        for k in range(places.shape[1]):
            if not places[t, k]:
                continue
            row, r = mass[places[t, k] - 1], k - paths + copy.shape[2]
            for other in range(places.shape[1]):
                if places[t, other]:
                    row[places[t, other] - 1] += shared.information[t, k, other]
            if k >= paths:
                row[places[t, k] - 1] += 1.0 / times
                continue
            for s in range(max(t - lags + 1, 0), min(t + lags, times)):
                row[places[s, k] - 1] += _precision(shared, k, t, s)
            if r >= 0:
                row[places[t, k] - 1] += copy[_TIE, t, r] + copy[_INFORMATION, t, r]
    for k in range(paths):
        variance = _level(shared, k, 0.0)[1]
        for t in range(times if variance else 0):
            pull = variance * _level_weight(shared, k, t)
            for s in range(times):
                mass[places[t, k] - 1, places[s, k] - 1] -= pull * _level_weight(shared, k, s)


@bare_kernel
def fill_forces(shared: Shared, slopes: np.ndarray, force: np.ndarray) -> float:
    """From the likelihood's `slopes`, in units of the mass. Returns the log prior."""
    sums, places = shared.room, shared.places
    clear(sums)
    for k in range(slopes.size):
        sums[places.flat[k]] += slopes.flat[k]
    total = _log_prior(shared, sums)
    for n in range(len(force)):
        force[n] = (sums[n + 1] - dot(force[:n], shared.mass[n])) / shared.mass[n, n]
    return total


@inlined
def _log_prior(shared: Shared, slopes: np.ndarray) -> float:
    """With the Jacobian. Adds to the `slopes`, which are at the values' places."""
    values, places, copy = shared.values, shared.places, shared.copy
    paths, (_, times, lags) = len(shared.processes), shared.precision.shape
    total = cut = in_cut = 0.0
    for gap in range(shared.anchor):
        cut += np.exp(values[0, paths + 2 + gap])
    for k in range(paths):
        shift = 0.0 if k else cut
        if shared.level_variance[k]:  # integrating a Gaussian level out leaves it at its mean
            level = _level(shared, k, shift)[0]
            shift, total = shift - level, total - level * level / (2 * shared.level_variance[k])
        for t in range(times):
            slope = 0.0
            for s in range(max(t - lags + 1, 0), min(t + lags, times)):
                slope -= _precision(shared, k, t, s) * (values[s, k] + shift)
            total, in_cut = total + slope * (values[t, k] + shift) / 2, in_cut + slope * (k == 0)
            r = k - paths + copy.shape[2]
            if r >= 0:
                miss = copy[_NEAR, t, r] - values[t, k]
                total, slope = (
                    total - copy[_TIE, t, r] * miss * miss / 2,
                    slope + copy[_TIE, t, r] * miss,
                )
            slopes[places[t, k]] += slope
    noise, rho = values[0, paths], values[0, paths + 1]
    if places[0, paths]:
        here = log_variance_prior(shared.sigma2, noise)
        slopes[places[0, paths]] += (log_variance_prior(shared.sigma2, noise + 1e-6) - here) / 1e-6
        total += here
    if places[0, paths + 1]:
        beyond = math.copysign(max(abs(rho) - shared.wall, 0.0), rho)
        total -= 2 * math.log(2 * math.cosh(rho)) + 25 * beyond * beyond
        slopes[places[0, paths + 1]] -= 2 * math.tanh(rho) + 50 * beyond
    for k in range(paths + 2, values.shape[1]):
        width = math.exp(values[0, k])
        total += values[0, k] - width
        slopes[places[0, k]] += 1 - width * (1 - in_cut * (k < paths + 2 + shared.anchor))
    return total


@bare_kernel
def drift(shared: Shared, momentum: np.ndarray, step: float, furthest: float, unit: float) -> bool:
    """Move at the momentum's velocity, but none by more than `furthest`. False if it diverges."""
    velocity, places = shared.room, shared.places
    velocity[0], coefficients = 0.0, len(shared.processes) - shared.copy.shape[2]
    for n in range(len(momentum)):
        velocity[n + 1] = momentum[n]
    for n in range(len(momentum) - 1, -1, -1):
        velocity[n + 1] /= shared.mass[n, n]
        add_multiple(velocity[1 : n + 1], -velocity[n + 1], shared.mass[n])
    for k in range(places.size):
        speed = abs(velocity[places.flat[k]])
        speed /= unit if k % places.shape[1] < coefficients else 1.0
        step = min(step, furthest / speed)
        if not speed * step < 1e3:
            return False
    for k in range(places.size):
        shared.values.flat[k] += step * velocity[places.flat[k]]
    return True
