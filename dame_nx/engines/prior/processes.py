"""The Gaussian process priors, as banded precision matrices over time.

Each time is conditioned on those just before it, as many as its kernel reaches. With x[t] given
those normal around -sum(w[s] x[s]) / w[t] with standard deviation 1 / w[t], the precision is the
sum of w w' over the times. So the band is as wide as the reach, and all that is built on it takes
time in proportion to the number of times.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import add_multiple, assign, dot
from dame_nx.engines.numerics.compilation import bare_kernel, inlined, kernel
from dame_nx.model.kernels import FARTHEST, KERNELS

# Length scales are kept within this factor of one median gap, outside which the default prior has
# a mass of 3e-8 and the precision loses its digits.
KAPPA_LIMIT = 1e8
_LEAST_VARIANCE = 1e-14  # of a time given those before it, below which rounding decides

KAPPA, TAU, NUGGET = range(3)  # a process's parameters, wherever an array lists them


class Times(NamedTuple):
    """The times and the kernel over them."""

    clock: np.ndarray  # in median gaps
    kernel: int  # its place in `KERNELS`
    power: int  # these two are the kernel's
    jitter: float
    kappa_scale: float  # of the half-Cauchy prior

    @classmethod
    def of(cls, clock: np.ndarray, kernel: str, kappa_scale: float) -> "Times":
        """For the kernel of this name."""
        kind = KERNELS[kernel]
        return cls(clock, list(KERNELS).index(kernel), kind.power, kind.jitter, kappa_scale)


class NodePrior(NamedTuple):
    """The prior of the nodes' paths, as columns (sides * (1 + rank), times, nodes).

    Columns k and l of node i have the precision
    `coupling[k, l] * node_weight[k, i] * (precision[k] + diag(ends[k, :, i]))` over time.
    """

    precision: np.ndarray  # (columns, times, lags)
    coupling: np.ndarray  # (columns, columns)
    node_weight: np.ndarray  # (columns, nodes)
    # (columns, times, nodes) corrections where `absences.trim` has cut paths short; else empty
    ends: np.ndarray


def _switch(functions: Sequence[Callable[[float], float]]) -> Callable[[int, float], float]:
    """`functions[place](x)` for compiled code, which cannot index a list of functions."""
    first = functions[0]
    if len(functions) == 1:
        return inlined(lambda place, x: first(x))
    others = _switch(functions[1:])
    return inlined(lambda place, x: others(place - 1, x) if place else first(x))


_FORMULAS = [inlined(kind.log_correlation) for kind in KERNELS.values()]
# Their names hold a digest of their source. As a constant here, a change to it compiles this anew.
_FORMULA_NAMES = tuple(formula.__qualname__ for formula in _FORMULAS)
_of_distance = _switch(_FORMULAS)


@bare_kernel
def fill_precisions(grid: Times, kappa: np.ndarray, nugget: np.ndarray, bands: np.ndarray) -> None:
    """`fill_precision` for each process."""
    for p in range(len(bands)):
        fill_precision(grid, kappa[p], nugget[p], bands[p])


@kernel
def fill_precision(grid: Times, kappa: float, nugget: float, band: np.ndarray) -> float:
    """Write the inverse correlation matrix to `band` (times, lags); return its log determinant.

    A constant path's one value is shared out over the times.
    """
    times, lags = band.shape
    band.fill(0.0)
    if kappa == 0.0 or kappa == np.inf:
        for t in range(times):
            band[t, 0] = 1.0 / times if kappa else 1.0
        return 0.0
    white = max(nugget, grid.jitter)
    if lags == 2:
        return _condition_on_last(grid, kappa, white, band)
    return _condition_on_several(grid, kappa, white, band)


@inlined
def _log_correlation(grid: Times, kappa: float, gap: float) -> float:
    return _of_distance(grid.kernel, min(gap**grid.power / kappa, FARTHEST))


@bare_kernel
def _condition_on_last(grid: Times, kappa: float, white: float, band: np.ndarray) -> float:
    """With r the correlation across a gap, x[t] is normal with mean r x[t - 1], variance 1 - r²."""
    clock, gap = grid.clock, 0.0
    correlation = inverse_variance = log_inverse = log_determinant = 0.0
    band[0, 0] = 1.0
    for t in range(1, len(clock)):
        if clock[t] - clock[t - 1] != gap:
            gap = clock[t] - clock[t - 1]
            # 1 - r, found without the cancellation that a long length scale would cause
            complement = white - (1.0 - white) * np.expm1(_log_correlation(grid, kappa, gap))
            correlation = 1.0 - complement
            inverse_variance = 1.0 / (complement * (2.0 - complement))
            log_inverse = np.log(inverse_variance)
        band[t - 1, 0] += correlation * correlation * inverse_variance
        band[t - 1, 1] = -correlation * inverse_variance
        band[t, 0] = inverse_variance
        log_determinant += log_inverse
    return log_determinant


@kernel
def _condition_on_several(grid: Times, kappa: float, white: float, band: np.ndarray) -> float:
    """With L the Cholesky factor of the correlations in a window, w is the last row of 1 / L."""
    clock, (times, lags) = grid.clock, band.shape
    correlations = np.empty((times, lags))  # [t, m] is that of the times t and t - m
    factor, weights = np.empty((lags, lags)), np.empty(lags)
    log_determinant = 0.0
    for t in range(times):
        first = max(t - lags + 1, 0)
        last = t - first  # the place of t in its window
        repeats = first > 0  # whether the window has the gaps of the one before
        for m in range(1, last + 1):
            if m < t and clock[t] - clock[t - m] == clock[t - 1] - clock[t - 1 - m]:
                correlations[t, m] = correlations[t - 1, m]
            else:
                lasting = np.exp(_log_correlation(grid, kappa, clock[t] - clock[t - m]))
                correlations[t, m], repeats = (1.0 - white) * lasting, False
        if not repeats:
            # A window that only grows keeps the rows of its factor.
            for i in range(0 if first else last, last + 1):
                for j in range(i):
                    known = dot(factor[i, :j], factor[j])
                    factor[i, j] = (correlations[first + i, i - j] - known) / factor[j, j]
                factor[i, i] = np.sqrt(max(1.0 - dot(factor[i, :i], factor[i]), _LEAST_VARIANCE))
            weights.fill(0.0)
            weights[last] = 1.0
            for i in range(last, -1, -1):
                weights[i] /= factor[i, i]
                add_multiple(weights[:i], -weights[i], factor[i])
        for j in range(last + 1):
            add_multiple(band[first + j, : last + 1 - j], weights[j], weights[j:])
        log_determinant += 2.0 * np.log(weights[last])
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
def fill_energy_gradient(
    columns: np.ndarray, prior: NodePrior, k: int, gradient: np.ndarray
) -> None:
    """Write the (times, nodes) gradient in column k of the energy: minus the log prior."""
    precision, coupling, node_weight, ends = prior
    times, lags = precision.shape[1:]
    for t in range(times):
        row = gradient[t]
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
