"""The likelihood of dyads whose outcomes put their latent values in intervals.

Bounds are measured from the linear predictor in units of sigma, and the derivatives are in the same
units. Equal bounds stand for a value that is seen exactly.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import (
    Vector,
    anywhere,
    exp,
    log,
    maximum,
    minimum,
    sqrt,
    vector,
    where,
)

FAR = 1e4  # an open end

_DENSITY = 1 / math.sqrt(2 * math.pi)
_LEAST = -30.0  # of a log density. Any less, and its square is subnormal, which is slow to work on.
WIDE = 4.0  # an interval in which either end barely bears on the slope at the other
_SIZES = 3, 4, 5, 6, 7, 8, 9, 10, 12, 16, 20, 28  # of the rules, each its points and its weights
_RULES = np.array(
    [np.pad(np.polynomial.legendre.leggauss(n), [(0, 0), (0, 28 - n)]) for n in _SIZES]
)
# For a fine pass and a rough one: an integral leaves out densities below exp(-depth / 2) of the
# highest; and its points are a number, plus a multiple of its length.
_DEPTHS, _POINTS = (26.0, 13.0), ((3.0, 2.3), (1.0, 1.3))


def _fit(function: Callable, degree: int, span: tuple[float, float]) -> tuple[float, ...]:
    """A polynomial's coefficients, the highest first."""
    found = np.polynomial.Chebyshev.interpolate(function, degree, span)
    return tuple(found.convert(kind=np.polynomial.Polynomial).coef[::-1].round(9).tolist())


# Phi(-x) * exp(x ** 2 / 2) / t, in t = 1 / (1 + 0.3 * x), to a relative 2e-7; or roughly, to 2e-5.
_TAIL, _ROUGH_TAIL = (
    _fit(lambda t: special.erfcx((1 / t - 1) / 0.3 / math.sqrt(2)) / 2 / t, degree, (0, 1))
    for degree in (10, 6)
)
# The fourth root of the slope of log Phi. Below this span that slope is all but straight.
_BENT = -3.0, 4.5
_SLOPE = _fit(lambda x: (2 * _DENSITY / special.erfcx(-x / math.sqrt(2))) ** 0.25, 6, _BENT)


class Dyads(NamedTuple):
    """Sixteen dyads' log likelihood, with its derivatives in their two linear predictors."""

    value: Vector
    first: Vector
    second: Vector
    first_twice: Vector
    both: Vector
    second_twice: Vector


@inlined
def _polynomial(terms: tuple[float, ...], x: Vector) -> Vector:
    """Of even degree. The even and the odd powers are summed side by side."""
    even, odd = terms[0] * (x * x) + terms[2], vector(terms[1])
    for k in range(3, len(terms), 2):
        even, odd = even * (x * x) + terms[k + 1], odd * (x * x) + terms[k]
    return even + odd * x


@inlined
def _tail(x: Vector, terms: tuple[float, ...] = _TAIL) -> Vector:
    """Phi(-abs(x)) * exp(x ** 2 / 2)."""
    t = 1 / (1 + 0.3 * abs(x))
    return _polynomial(terms, t) * t


@inlined
def one_side(x: Vector) -> tuple[Vector, Vector]:
    """Log Phi and its slope."""
    density, tail = exp(x * x * -0.5, _LEAST), _tail(x)
    mass = where(x < 0, tail, 1 - tail * density)
    return log(mass) - where(x < 0, x * x * 0.5, 0.0), where(x < 0, 1.0, density) * _DENSITY / mass


@inlined
def rough_side(x: Vector) -> Vector:
    """The slope of `one_side`, to 1% where x is within 3 of 0, and to 4% below."""
    root = _polynomial(_SLOPE, minimum(maximum(x, _BENT[0]), _BENT[1]))
    return (root * root) * (root * root) + 0.96 * maximum(_BENT[0] - x, 0.0)


@inlined
def _at_ends(low: Vector, high: Vector, terms: tuple[float, ...]) -> tuple[Vector, ...]:
    """An interval's mass times exp(lift), that lift, and the density at each end over the mass."""
    nearest = minimum(maximum(low, 0.0), high)
    lift = nearest * nearest * 0.5
    at_low, at_high = exp(lift - low * low * 0.5, _LEAST), exp(lift - high * high * 0.5, _LEAST)
    below, above = _tail(low, terms) * at_low, _tail(high, terms) * at_high
    mass = maximum(where(low * high > 0, abs(above - below), 1 - above - below), 1e-20)
    return mass, lift, at_low * (_DENSITY / mass), at_high * (_DENSITY / mass)


@inlined
def rough_ends(low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """The density at each end of an interval, over its mass."""
    if not anywhere(high - low < WIDE):
        return rough_side(-low), rough_side(high)
    _, _, at_low, at_high = _at_ends(low, high, _ROUGH_TAIL)
    return at_low, at_high


@inlined
def one_way(low: Vector, high: Vector) -> tuple[Dyads, Vector]:
    """Of a pair alone; and the derivative in its lower bound."""
    (mass, lift, at_low, at_high), exact = _at_ends(low, high, _TAIL), low == high
    slope, zero = where(exact, low, at_low - at_high), vector(0.0)
    bend = where(exact, -1.0, low * at_low - high * at_high - slope * slope)
    return Dyads(where(exact, 0.0, log(mass)) - lift, slope, zero, bend, zero, zero), -at_low


@bare_kernel
def given_first(error: Vector, low: Vector, high: Vector, rho: float) -> Dyads:
    """Of a dyad whose first error is seen exactly."""
    inverse = 1 / math.sqrt(1 - rho * rho)
    second = one_way((low - rho * error) * inverse, (high - rho * error) * inverse)[0]
    slope, bend = second.first * inverse, second.first_twice * (inverse * inverse)
    value = second.value - error * error * 0.5 + where(low == high, math.log(inverse), 0.0)
    return Dyads(value, error - rho * slope, slope, rho * rho * bend - 1, -rho * bend, bend)


@inlined
def _on_side(
    bound: Vector, low: Vector, high: Vector, a: Vector, b: Vector, rho: float, lift: Vector
) -> Vector:
    """The density that one error is at `bound` and the other within its bounds, times exp(lift).

    `a` and `b` are the `_density` at the side's two ends.
    """
    inverse, mean = 1 / math.sqrt(1 - rho * rho), rho * bound
    low, high = (low - mean) * inverse, (high - mean) * inverse
    below, above, whole = _tail(low) * a, _tail(high) * b, exp(lift - bound * bound * 0.5)
    return _DENSITY * where(low * high > 0, abs(above - below), whole - above - below)


@inlined
def _distance(x: Vector, y: Vector, rho: float) -> Vector:
    """The squared Mahalanobis distance of two errors."""
    return x * x + (y - rho * x) * (y - rho * x) * (1 / (1 - rho * rho))


@inlined
def _density(x: Vector, y: Vector, rho: float, lift: Vector) -> Vector:
    """Of two errors, without its constant. The factor exp(lift) keeps it from underflowing."""
    return exp(lift - _distance(x, y, rho) * 0.5)


@bare_kernel
def both_ways(
    low: Vector, high: Vector, low2: Vector, high2: Vector, rho: float, rough: int
) -> tuple[Dyads, Vector, Vector]:
    """Of a dyad in a rectangle; and the derivatives in its two lower bounds.

    The probability is a Gauss-Legendre sum over the first error, on the stretch that matters, with
    as many points as that stretch's length and the density's fall along it call for.
    """
    spread = math.sqrt(1 - rho * rho)
    x = minimum(maximum(rho * minimum(maximum(low2, 0.0), high2), low), high)
    y = minimum(maximum(rho * x, low2), high2)
    least, fall = _distance(x, y, rho), abs(x - rho * y) * (1 / spread)
    lift, reach = least * 0.5, least + _DEPTHS[rough]
    y = minimum(maximum(-rho * sqrt(reach), low2), high2)
    start = maximum(rho * y - spread * sqrt(maximum(reach - y * y, 0.0)), low)
    y = minimum(maximum(rho * sqrt(reach), low2), high2)
    half = (minimum(rho * y + spread * sqrt(maximum(reach - y * y, 0.0)), high) - start) * 0.5
    length = sqrt(half * (1 / spread) * (half * (1 / spread) + 0.7 * fall))
    need, rule = _POINTS[rough][0] + _POINTS[rough][1] * length, 0 if rough else 2
    mass = at_low2 = at_high2 = vector(0.0)
    while rule < len(_SIZES) - 1 and anywhere(need > _SIZES[rule]):
        rule += 1
    for k in range(_SIZES[rule]):
        x = start + half * (1 + _RULES[rule, 0, k])
        a, b = _density(x, low2, rho, lift), _density(x, high2, rho, lift)
        weight = _RULES[rule, 1, k]
        mass += weight * _on_side(x, low2, high2, a, b, rho, lift)
        at_low2, at_high2 = at_low2 + weight * a, at_high2 + weight * b
    inverse = 1 / maximum(mass * half, 1e-20)
    corner = inverse * (_DENSITY * _DENSITY / spread)
    at_low2, at_high2 = at_low2 * half * corner, at_high2 * half * corner

    a, b = _density(low, low2, rho, lift), _density(low, high2, rho, lift)
    c, d = _density(high, low2, rho, lift), _density(high, high2, rho, lift)
    at_low = _on_side(low, low2, high2, a, b, rho, lift) * inverse
    at_high = _on_side(high, low2, high2, c, d, rho, lift) * inverse
    corners = (a - b - c + d) * corner
    first, second = at_low - at_high, at_low2 - at_high2
    found = Dyads(
        -log(inverse) - lift,
        first,
        second,
        low * at_low - high * at_high - rho * corners - first * first,
        corners - first * second,
        low2 * at_low2 - high2 * at_high2 - rho * corners - second * second,
    )
    return found, -at_low, -at_low2
