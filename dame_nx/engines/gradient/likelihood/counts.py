"""The likelihood of dyads of Poisson counts whose log rates have correlated normal errors.

The errors are integrated out by Gauss-Hermite quadrature around their mode (Liu and Pierce 1994,
https://doi.org/10.1093/biomet/81.3.624).
"""

import math

import numpy as np

from dame_nx.engines.gradient.likelihood.intervals import Dyads
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import (
    Vector,
    anywhere,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    total,
    vector,
    where,
)

# Points and weights. A pair alone takes one of the first three, the fewer the narrower its error's
# posterior is, and its missing reverse the last. Each pair of a dyad takes the second; but its
# second takes the fourth if its error, given the first's, has so small a variance as to stay
# normal. Two zeros with a wide error are as skewed as a pair alone, and take the first. A rough
# pass takes the next after each of the first three.
_SIZES, _WIDTHS, _NARROW, _WIDE = (21, 9, 5, 3, 1), (0.45, 0.2), 0.01, 2.0
_RULES = np.array(
    [np.pad(np.polynomial.hermite_e.hermegauss(n), [(0, 0), (0, 21 - n)]) for n in _SIZES]
) / [[1], [math.sqrt(2 * math.pi)]]


@inlined
def _beyond_quadratic(x: Vector) -> Vector:
    """exp(x) - 1 - x - x ** 2 / 2, which keeps its precision near 0."""
    series = x * x * x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))
    return where(abs(x) < 0.25, series, exp(x) - 1 - x - x * x * 0.5)


@inlined
def _poisson(y: Vector, excess: Vector) -> tuple[Vector, Vector, Vector]:
    """The log probability less its highest, its slope, and the rate, at max(y, 1) * exp(excess)."""
    rate = maximum(y, 1.0) * exp(excess)
    curve = where(excess < -1, exp(excess) - 1 - excess, _beyond_quadratic(excess))
    curve += where(excess < -1, 0.0, excess * excess * 0.5)
    return where(y > 0, -y * curve, -rate), where(y > 0, -y * (curve + excess), -rate), rate


@bare_kernel
def counted(
    y: Vector,
    eta: Vector,
    y2: Vector,
    eta2: Vector,
    variance: float,
    rho: float,
    alone: bool,
    rough: int,
) -> Dyads:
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
        slope, slope2 = own * (error - rho * error2), own * (error2 - rho * error)
        pull, pull2 = pull - slope, pull2 - slope2
        inner = 1 / (rate2 + own)  # the second error's variance given the first
        gain = own * (rate2 + 1 / variance) * inner  # of `slope`, as the second error follows
        outer = 1 / (rate + gain)
        step = outer * (pull - cross * inner * pull2)
        step2 = inner * (pull2 - cross * step)
        if attempt == 29 or total(step * pull + step2 * pull2) < (0.1 if rough else 1e-3):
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
    rule += rough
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

    value += value2 - (slope * slope * (1 / own) + error2 * error2 * (1 / variance)) * 0.5
    value += log(mass * width * width2 * math.sqrt(own / variance))
    gain2, by_z, by_z2 = cross * rate2 * inner, cross * width2, own * width2
    with_shift, with_z = gain * square + by_z * product, gain * product + by_z * excess_z
    bend2 = gain2 * (gain2 * square + 2 * by_z2 * product) + by_z2 * by_z2 * excess_z
    return Dyads(
        value,
        slope + gain * mean + by_z * mean_z,
        slope2 + gain2 * mean + by_z2 * mean_z,
        gain * with_shift + by_z * with_z - gain,
        gain2 * with_shift + by_z2 * with_z - gain2,
        vector(0.0) if alone else bend2 - own * rate2 * inner,
    )
