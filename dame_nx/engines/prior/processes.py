"""The Gaussian process priors, as banded precisions over time.

The exponential kernel is Markov, so its precision has two lags (0 and 1) and everything built on
it is linear in the number of times. With a nugget it has `MEMORY` more than lag 0 (Vecchia 1988,
https://doi.org/10.1111/j.2517-6161.1988.tb01729.x). The squared exponential's has as many as times.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import add_multiple, assign, backward, factorize, forward
from dame_nx.engines.numerics.compilation import bare_kernel, inlined, kernel
from dame_nx.model.kernels import JITTER

# Length scales are kept within this factor of one median gap, outside which the default prior has
# a mass of 3e-8 and the precision loses its digits.
KAPPA_LIMIT = 1e8

KAPPA, TAU, NUGGET = range(3)  # a process's parameters, wherever an array lists them


class Times(NamedTuple):
    """The times and the kernel over them."""

    clock: np.ndarray  # in median gaps
    exponential: bool  # the kernel; else the squared exponential
    kappa_scale: float  # of the half-Cauchy prior


class NodePrior(NamedTuple):
    """The prior of the nodes' paths, as columns (sides * (1 + rank), times, nodes).

    Columns k and l of node i have the precision
    `coupling[k, l] * node_weight[k, i] * (precision[k] + diag(ends[k, :, i]))` over time.
    """

    precision: np.ndarray  # (columns, times, lags)
    coupling: np.ndarray  # (columns, columns)
    node_weight: np.ndarray  # (columns, nodes)
    ends: np.ndarray  # (columns, times, nodes), or empty unless `absences.trim` has cut paths short


@bare_kernel
def fill_precisions(over: Times, kappa: np.ndarray, nugget: np.ndarray, bands: np.ndarray) -> None:
    """`fill_precision` for each process."""
    for p in range(len(bands)):
        fill_precision(over, kappa[p], nugget[p], bands[p])


@kernel
def fill_precision(over: Times, kappa: float, nugget: float, band: np.ndarray) -> float:
    """Write the inverse correlation matrix to `band` (times, lags); return its log determinant.

    A constant path's one value is shared out over the times.
    """
    clock, (times, lags) = over.clock, band.shape
    band.fill(0.0)
    if kappa == 0.0 or kappa == np.inf:
        for t in range(times):
            band[t, 0] = 1.0 / times if kappa else 1.0
        return 0.0
    if over.exponential:
        return _fill_exponential(clock, kappa, nugget, band)
    log_determinant, lasting = 0.0, 1.0 - max(nugget, JITTER)
    factor = np.zeros((times, lags))
    for t in range(times):
        factor[t, 0] = band[t, 0] = 1.0
        for m in range(1, times - t):
            factor[t, m] = lasting * np.exp(-((clock[t + m] - clock[t]) ** 2) / kappa)
    factorize(factor, lags - 1, 0.0)
    for t in range(times):
        # Row t of the inverse, from the diagonal on, needs only the factor from row t on.
        forward(factor[t:], times - t - 1, band[t, : times - t])
        backward(factor[t:], times - t - 1, band[t, : times - t])
        log_determinant -= np.log(factor[t, 0])
    return log_determinant


@kernel
def _fill_exponential(clock: np.ndarray, kappa: float, nugget: float, band: np.ndarray) -> float:
    """Add up each time's density given those in the band before it, by a Kalman filter."""
    times, lags = band.shape
    room = np.empty((3, times + 1))
    decay, renewal, weights = room[0], room[1], room[2]
    gap = change = last = log_last = log_determinant = 0.0
    for t in range(times):
        if t + 1 < times and clock[t + 1] - clock[t] != gap:
            gap = clock[t + 1] - clock[t]
            change = np.expm1(-gap / kappa)
        decay[t], renewal[t] = 1.0 + change, -(1.0 - nugget) * change * (2.0 + change)
        first, variance = max(0, t - lags + 1), 1.0 - nugget  # of the part that lasts
        for s in range(first, t):
            kept = nugget / (variance + nugget)
            for j in range(s - first):
                weights[j] *= kept * decay[s]
            weights[s - first] = (kept - 1.0) * decay[s]
            variance = variance * kept * decay[s] * decay[s] + renewal[s]
        weights[t - first], inverse = 1.0, 1.0 / (variance + nugget)
        for j in range(t - first + 1):
            for k in range(j, t - first + 1):
                band[first + j, k - j] += weights[j] * weights[k] * inverse
        if inverse != last:
            last, log_last = inverse, np.log(inverse)
        log_determinant += log_last
    return log_determinant


@inlined
def expit(x: float) -> float:
    """A share, from its log odds."""
    return 1.0 / (1.0 + np.exp(-x))


@inlined
def log_nugget_prior(log_odds: float) -> float:
    """The uniform prior as a density of the nugget's log odds."""
    return np.log(expit(log_odds) * expit(-log_odds))


@inlined
def log_kappa_prior(log_kappa: float, scale: float) -> float:
    """The half-Cauchy prior as a density of log kappa, so with the Jacobian."""
    if abs(log_kappa) > np.log(KAPPA_LIMIT):
        return -np.inf
    return log_kappa - np.log(1.0 + np.exp(2.0 * log_kappa) / scale**2)


@bare_kernel
def fill_force(columns: np.ndarray, prior: NodePrior, k: int, force: np.ndarray) -> None:
    """Write the gradient of minus the log prior in column k to `force` (times, nodes)."""
    precision, coupling, node_weight, ends = prior
    times, lags = precision.shape[1:]
    for t in range(times):
        row = force[t]
        assign(row, 0.0, node_weight[k])
        for other in range(len(coupling)):
            if coupling[k, other] != 0.0:
                for s in range(max(0, t - lags + 1), min(times, t + lags)):
                    factor = coupling[k, other] * precision[k, min(s, t), abs(s - t)]
                    add_multiple(row, factor, columns[other, s])
                if len(ends):
                    for i in range(len(row)):
                        row[i] += coupling[k, other] * ends[k, t, i] * columns[other, t, i]
        for i in range(len(row)):
            row[i] *= node_weight[k, i]


@inlined
def weighted_dot(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> float:
    """The sum of x * y * weight."""
    total = 0.0
    for i in range(len(x)):
        total += x[i] * y[i] * weight[i]
    return total
