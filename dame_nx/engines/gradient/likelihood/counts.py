"""The likelihood of dyads of Poisson counts whose log rates have correlated normal errors.

The errors are integrated out by Gauss-Hermite quadrature around their mode (Liu and Pierce 1994,
https://doi.org/10.1093/biomet/81.3.624).
"""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np

from dame_nx.engines.gradient.likelihood.absent import (
    TINY,
    Table,
    directed_table,
    fill_cells,
    normal_grid,
    trapezoid_spacing,
)
from dame_nx.engines.gradient.likelihood.derivatives import Derivatives, store_derivatives
from dame_nx.engines.gradient.likelihood.listed import BOTH_WAYS, NO_EDGE, Listed
from dame_nx.engines.numerics.banded import add_multiple
from dame_nx.engines.numerics.compilation import bare_kernel, inlined, kernel
from dame_nx.engines.numerics.vectors import (
    LANES,
    Vector,
    anywhere,
    exp,
    load,
    log,
    maximum,
    minimum,
    sqrt,
    total,
    vector,
    where,
)
from dame_nx.model.spec import Model

# Points and weights. A pair alone takes one of the first three, the fewer the narrower its error's
# posterior is, and its missing reverse the last. Each pair of a dyad takes the second; but its
# second takes the fourth if its error, given the first's, has so small a variance as to stay
# normal. Two zeros with a wide error are as skewed as a pair alone, and take the first.
_SIZES, _WIDTHS, _NARROW, _WIDE = (21, 9, 5, 3, 1), (0.45, 0.2), 0.01, 2.0
_RULES = np.array(
    [np.pad(np.polynomial.hermite_e.hermegauss(n), [(0, 0), (0, 21 - n)]) for n in _SIZES]
) / [[1], [math.sqrt(2 * math.pi)]]
_CELLS = 384  # of an undirected table
_RESOLUTION = 0.9  # the scale of log rates on which the chance of a count of 0 is smooth


class Counts:
    """See `dyads.DyadLikelihood`."""

    most_atanh_rho: ClassVar[float] = 6.0  # a rho of 0.99999

    def __init__(self, model: Model, directed: bool) -> None:
        self.directed = directed
        self._cells = np.zeros((_CELLS, 4), np.float32)

    @staticmethod
    def rough_link(chance: np.ndarray) -> np.ndarray:
        return np.log(chance) - 0.5

    def absent_table(self, sigma: float, rho: float) -> Table:
        if self.directed:
            return _directed_table(sigma, rho)
        low, high = _span(sigma)
        step = (high - low) / (_CELLS - 1)
        fill_cells(_no_edge_on_lattice(low, step, sigma), self._cells)
        return Table(self._cells, _CELLS, low, step)

    def fill_edges(
        self,
        listed: Listed,
        predictors: np.ndarray,
        sigma: float,
        rho: float,
        cutpoints: np.ndarray,
        out: np.ndarray,
        in_cutpoints: np.ndarray,
        totals: np.ndarray,
    ) -> None:
        _fill_edges(listed.kind, listed.values, predictors, sigma**2, rho, out)


def _span(sigma: float) -> tuple[float, float]:
    """Of the predictors in a table."""
    return -20 - sigma * min(sigma / 2, 6.0), 2.5 + 3.5 * sigma


@lru_cache(maxsize=8)
def _directed_table(sigma: float, rho: float) -> Table:
    return directed_table(_no_edge, _span(sigma), _RESOLUTION, sigma, rho)


def _no_edge(eta: np.ndarray, sd: float) -> np.ndarray:
    """(3, ...): the chance of a count of 0 under an error of this sd, and its two derivatives."""
    spacing = trapezoid_spacing(sd, _RESOLUTION)
    points, weights = normal_grid(sd, spacing)
    rate = np.exp(np.minimum(eta[..., None] + spacing * points, 5.7))
    chance = np.exp(-rate)
    fall = chance * rate
    return np.array([chance @ weights, -(fall @ weights), (fall * (rate - 1)) @ weights])


@kernel
def _no_edge_on_lattice(low: float, step: float, sd: float) -> np.ndarray:
    """`_no_edge` at a table's cells. If they are close enough, the errors fall on their lattice."""
    spacing, growth = trapezoid_spacing(sd, _RESOLUTION), np.exp(step)
    stride = int(spacing / step)
    spacing = stride * step or spacing
    half = math.ceil(7 * sd / spacing)
    given, sums = np.empty((3, _CELLS + 2 * half * stride)), np.zeros((3, _CELLS))
    mass = 0.0
    for k in range(-half, half + 1):
        mass += np.exp(-((k * spacing / sd) ** 2) / 2)
    for k in range(2 * half + 1):
        rate = np.exp(low + (k - half) * spacing - step)
        for n in range(given.shape[1] if k == 0 or not stride else 0):
            rate = min(rate * growth, 300.0)
            given[0, n] = chance = np.exp(-rate) if rate > TINY else 1 - rate * (1 - rate / 2)
            given[1, n], given[2, n] = -chance * rate, chance * rate * (rate - 1)
        weight = np.exp(-(((k - half) * spacing / sd) ** 2) / 2) / mass
        for row in range(3):
            add_multiple(sums[row], weight, given[row, k * stride :])
    return sums


@bare_kernel
def _fill_edges(
    kind: np.ndarray,
    values: np.ndarray,
    predictors: np.ndarray,
    variance: float,
    rho: float,
    out: np.ndarray,
) -> None:
    for batch in range(len(kind)):
        if kind[batch] > NO_EDGE:
            at, alone = batch * LANES, kind[batch] != BOTH_WAYS
            y, y2 = load(values, 1, at), load(values, 2, at)
            eta, eta2 = load(predictors, 0, at), load(predictors, 1, at)
            store_derivatives(out, at, poisson_dyads(y, eta, y2, eta2, variance, rho, alone))


@inlined
def _beyond_quadratic(x: Vector) -> Vector:
    """exp(x) - 1 - x - x ** 2 / 2, which keeps its precision near 0."""
    series = x * x * x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))
    return where(abs(x) < 0.25, series, exp(x) - 1 - x - x * x * 0.5)


@inlined
def _poisson(y: Vector, excess: Vector) -> tuple[Vector, Vector, Vector]:
    """At the rate max(y, 1) * exp(excess): the log probability less its highest, its derivative
    in the log rate, and that rate.
    """
    rate = maximum(y, 1.0) * exp(excess)
    curve = where(excess < -1, exp(excess) - 1 - excess, _beyond_quadratic(excess))
    curve += where(excess < -1, 0.0, excess * excess * 0.5)
    return where(y > 0, -y * curve, -rate), where(y > 0, -y * (curve + excess), -rate), rate


@inlined
def poisson_dyads(
    y: Vector,
    eta: Vector,
    y2: Vector,
    eta2: Vector,
    variance: float,
    rho: float,
    alone: bool,
) -> Derivatives:
    """Of a dyad, or of its first pair `alone`; up to a term in the counts only."""
    if alone:
        y2, eta2, rho = vector(0.0), vector(-60.0), 0.0
    own = 1 / (variance * (1 - rho * rho))
    cross = -rho * own

    # Newton's method, from errors that suit each count alone. Each error is kept beside the log
    # of its rate over its count, since either can be the one that needs the precision.
    gap, gap2 = eta - log(maximum(y, 1.0)), eta2 - log(maximum(y2, 1.0))
    excess = where(y > 0, gap / (1 + variance * y), minimum(gap, 2.0))
    excess2 = where(y2 > 0, gap2 / (1 + variance * y2), minimum(gap2, 2.0))
    error, error2 = excess - gap, excess2 - gap2
    for attempt in range(30):
        value, pull, rate = _poisson(y, excess)
        value2, pull2, rate2 = (y2, y2, y2) if alone else _poisson(y2, excess2)
        prior_pull, prior_pull2 = own * (error - rho * error2), own * (error2 - rho * error)
        pull, pull2 = pull - prior_pull, pull2 - prior_pull2
        inner = 1 / (rate2 + own)  # the second error's variance given the first
        gain = own * (rate2 + 1 / variance) * inner  # of `prior_pull`, as the second error follows
        outer = 1 / (rate + gain)
        step = outer * (pull - cross * inner * pull2)
        step2 = inner * (pull2 - cross * step)
        if attempt == 29 or total(step * pull + step2 * pull2) < 1e-3:
            break
        damping = 1 / maximum(maximum(step, step2) * 0.5, 1.0)
        error, excess = error + damping * step, excess + damping * step
        error2, excess2 = error2 + damping * step2, excess2 + damping * step2

    # The moments are of the first error's shift and of the second's own standardised part, z. In
    # those of the two errors themselves, the derivatives would cancel to noise as rho nears 1.
    width, width2 = sqrt(outer), sqrt(inner)
    rule = 0 if alone or (variance > _WIDE and not total(y)) else 1
    while alone and rule < len(_WIDTHS) and not anywhere(width > _WIDTHS[rule]):
        rule += 1
    rule2 = 4 if alone else 3 if own * _NARROW > 1 else rule
    mass = mean = mean_z = square = product = excess_z = vector(0.0)
    for k in range(_SIZES[rule]):
        shift = width * _RULES[rule, 0, k]
        base = pull * shift - rate * _beyond_quadratic(shift)
        weight = with_z = with_square = vector(0.0)
        for m in range(_SIZES[rule2]):
            z, exponent = _RULES[rule2, 0, m], base
            if not alone:
                shift2 = width2 * z - cross * inner * shift
                exponent += pull2 * shift2 - rate2 * _beyond_quadratic(shift2)
            term = exp(exponent) * (_RULES[rule, 1, k] * _RULES[rule2, 1, m])
            weight, with_z = weight + term, with_z + term * z
            with_square += term * (z * z - 1)
        mass, mean, mean_z = mass + weight, mean + weight * shift, mean_z + with_z
        square, product = square + weight * shift * shift, product + with_z * shift
        excess_z += with_square
    mean, mean_z = mean / mass, mean_z / mass
    square, product = square / mass - mean * mean, product / mass - mean * mean_z
    excess_z = vector(0.0) if alone else excess_z / mass - mean_z * mean_z

    value += value2 - (prior_pull * prior_pull * (1 / own) + error2 * error2 * (1 / variance)) * 0.5
    value += log(mass * width * width2 * math.sqrt(own / variance))
    gain2, by_z, by_z2 = cross * rate2 * inner, cross * width2, own * width2
    with_shift, with_z = gain * square + by_z * product, gain * product + by_z * excess_z
    hessian2 = gain2 * (gain2 * square + 2 * by_z2 * product) + by_z2 * by_z2 * excess_z
    return Derivatives(
        value,
        prior_pull + gain * mean + by_z * mean_z,
        prior_pull2 + gain2 * mean + by_z2 * mean_z,
        gain * with_shift + by_z * with_z - gain,
        gain2 * with_shift + by_z2 * with_z - gain2,
        vector(0.0) if alone else hessian2 - own * rate2 * inner,
    )
