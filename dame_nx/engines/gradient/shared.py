"""The parameters that all nodes share, as one vector with a dense mass.

They are the coefficients, d, log sigma2, atanh rho, and the logs of the gaps between cut points.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dame_nx.engines.gradient.chain import GradientChain, Problem
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.variances import VariancePrior, log_variance_prior

# Of a parameter, to find the curvature from two slopes; and of atanh rho, which may matter little.
_NUDGE, _RHO_NUDGE = 0.01, 0.1
# The furthest that atanh rho goes, as far as the quadrature is accurate: 0.9993, or 0.99999.
_MOST_ATANH = {"interval": 4.0, "rate": 6.0}


@kernel
def dense(band: np.ndarray) -> np.ndarray:
    """The symmetric matrix of a (times, lags) band."""
    times, lags = band.shape
    matrix = np.zeros((times, times))
    for t in range(times):
        for m in range(min(lags, times - t)):
            matrix[t, t + m] = matrix[t + m, t] = band[t, m]
    return matrix


def read(chain: GradientChain) -> np.ndarray:
    """The parameters, shaped like `Slopes.shared`."""
    state, values = chain.state, np.empty(chain.problem.shared_places.shape)
    cuts, count = state.cutpoints.tolist(), len(state.beta)
    gaps = [math.log(high - low) for low, high in pairwise(cuts)]
    values[:, :count], values[:, count : count + len(state.d)] = state.beta.T, state.d.T
    values[:, count + len(state.d) :] = math.log(state.sigma2), math.atanh(state.rho), *gaps
    return values


def write(chain: GradientChain, values: np.ndarray) -> None:
    """The reverse of `read`."""
    state, count = chain.state, len(chain.state.beta)
    stop = count + len(state.d)
    state.beta[:], state.d[:] = values[:, :count].T, values[:, count:stop].T
    family = chain.problem.model.outcome
    if chain.problem.fixed_sigma2 is None:
        state.sigma2 = math.exp(min(max(values[0, stop], -40.0), 7.0 if family.discrete else 40.0))
    most = _MOST_ATANH[str(family.latent)]
    state.rho = math.tanh(min(max(values[0, stop + 1], -most), most))
    if values.shape[1] > stop + 2:
        state.cutpoints[1:] = np.cumsum(np.exp(np.clip(values[0, stop + 2 :], -20, 5)))


def unit(problem: Problem, state: State) -> float:
    """The scale of the linear predictor, and so of the coefficients."""
    return math.sqrt(state.sigma2) if problem.model.outcome.censored else 1.0


def learn_information(chain: GradientChain, rate: float) -> None:
    """Move the usual curvature towards the present one, found by nudging each parameter in turn.

    That of d is kept apart, in units that the symmetry moves leave alone.
    """
    problem, extra, values = chain.problem, chain.extra, read(chain)
    found, slopes = np.zeros_like(extra["information"]), chain.evaluate().shared
    scale = unit(problem, chain.state)
    for k in np.flatnonzero(problem.shared_places[0]):
        is_rho = k == problem.coefficients + len(chain.state.d) + 1
        nudge = -math.copysign(_RHO_NUDGE if is_rho else _NUDGE, values[0, k])
        nudge *= scale if k < problem.coefficients else 1.0
        write(chain, values + nudge * (np.arange(values.shape[1]) == k))
        found[:, k] = (slopes - chain.evaluate().shared) / nudge * (problem.shared_places[0] > 0)
    write(chain, values)
    d = problem.coefficients + np.arange(len(chain.state.d))
    in_d = np.abs(found[:, d, d] / _d_unit(chain, chain.state.tau)).sum(axis=1) / max(len(d), 1)
    found[:, d] = found[:, :, d] = 0.0
    sizes, axes = np.linalg.eigh((found + found.mT) / 2)
    found = axes * np.abs(sizes)[:, None] @ axes.mT
    extra["information"] += rate * (found - extra["information"])
    extra["d_information"] += rate * (in_d - extra["d_information"])


def _d_unit(chain: GradientChain, tau: np.ndarray) -> np.ndarray:
    sides = tau[chain.problem.dimension_processes[:-1]]
    return sides[0] * sides[-1]


class _Prior(NamedTuple):
    precision: np.ndarray  # (coefficients + rank, times, times)
    copy: np.ndarray  # (times, rank) of d; see `Shared`
    tie: np.ndarray  # the copy's precision
    sigma2: VariancePrior
    wall: float  # beyond which atanh rho is pushed back


class Shared:
    """The vector's prior and mass during one trajectory.

    The positions' mass needs d, but must not follow it. So it is given a noisy copy, drawn around
    d, and that copy's density joins d's prior for the length of the trajectory.
    """

    def __init__(self, chain: GradientChain, tau: np.ndarray) -> None:
        problem, state, extra = chain.problem, chain.state, chain.extra
        self.call = chain.call
        in_d = extra["d_information"][:, None] * _d_unit(chain, tau)
        tie = (in_d / 16 + 0.25) * problem.free_d  # as for tau; see `Trajectory`
        copy, self.squared_d = state.d.T.copy(), np.ones(state.d.shape)
        if problem.free_d:
            copy += chain.rng.standard_normal(tie.shape) / np.sqrt(tie)
            self.squared_d = (copy**2 + 0.5 / tie).T

        shared = [*range(len(state.beta)), *range(problem.node_processes.stop, len(state.tau))]
        precision = np.array([dense(chain.precision[p] / state.tau[p]) for p in shared])
        wall = _MOST_ATANH[str(problem.model.outcome.latent)] - 0.3
        self.prior = _Prior(precision, copy, tie, problem.sigma2_prior, wall)
        mass = _mass(problem.shared_places, precision, extra["information"], in_d + tie)
        root = lapack.dtrtri(np.linalg.cholesky(mass[1:, 1:]), lower=True)[0]
        mass[0], mass[1:, 1:] = 0.0, root.T
        self.spread = mass[problem.shared_places.ravel(), 1:]  # from a momentum to the values

    def log_prior(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """With the Jacobian; and its slopes, shaped like `values`."""
        slopes = np.zeros(values.shape)
        return self.call(_log_prior, self.prior, values, slopes), slopes

    def force(self, slopes: np.ndarray) -> np.ndarray:
        """The slopes in units of the mass."""
        return slopes.ravel().dot(self.spread)

    def velocity(self, momentum: np.ndarray) -> np.ndarray:
        """Shaped like the values."""
        return self.spread.dot(momentum).reshape(len(self.prior.copy), -1)


@kernel
def _mass(
    places: np.ndarray, precision: np.ndarray, information: np.ndarray, in_d: np.ndarray
) -> np.ndarray:
    """Row and column 0 gather what is fixed."""
    (times, size), paths = places.shape, len(precision)
    last = 0
    for place in places.flat:
        last = max(last, place)
    mass = np.zeros((last + 1, last + 1))
    for t in range(times):
        for k in range(size):
            row, r = mass[places[t, k]], k - paths + in_d.shape[1]
            for other in range(size):
                row[places[t, other]] += information[t, k, other]
            if k >= paths:
                row[places[t, k]] += 1.0 / times
                continue
            for s in range(times):
                row[places[s, k]] += precision[k, t, s]
            if r >= 0:
                row[places[t, k]] += in_d[t, r]
    return mass


@kernel
def _log_prior(prior: _Prior, values: np.ndarray, slopes: np.ndarray) -> float:
    (times, size), paths, total = values.shape, len(prior.precision), 0.0
    for t in range(times):
        for k in range(paths):
            for s in range(times):
                slopes[t, k] -= prior.precision[k, t, s] * values[s, k]
            total += slopes[t, k] * values[t, k] / 2
            r = k - paths + prior.copy.shape[1]
            if r >= 0:
                gap = prior.copy[t, r] - values[t, k]
                total -= prior.tie[t, r] * gap * gap / 2
                slopes[t, k] += prior.tie[t, r] * gap
    noise, rho = values[0, paths], values[0, paths + 1]
    here = log_variance_prior(prior.sigma2, noise)
    slopes[0, paths] = (log_variance_prior(prior.sigma2, noise + 1e-6) - here) / 1e-6
    beyond = math.copysign(max(abs(rho) - prior.wall, 0.0), rho)
    total += here - 2 * math.log(2 * math.cosh(rho)) - 25 * beyond * beyond
    slopes[0, paths + 1] = -2 * math.tanh(rho) - 50 * beyond
    for k in range(paths + 2, size):
        total += values[0, k] - math.exp(values[0, k])
        slopes[0, k] = 1 - math.exp(values[0, k])
    return total
