"""Log probabilities of normal errors in intervals and rectangles, with their derivatives.

Bounds are measured from the linear predictor in units of sigma, and the derivatives are in the same
units. Equal bounds stand for a value that is seen exactly.
"""

import math

import numpy as np
from scipy import special

from dame_nx.engines.gradient.likelihood.derivatives import Derivatives
from dame_nx.engines.numerics.compilation import inlined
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
_SIZES = 5, 6, 7, 8, 9, 10, 12, 16, 20, 28  # of the rules, each its points and its weights
_RULES = np.array(
    [np.pad(np.polynomial.legendre.leggauss(n), [(0, 0), (0, 28 - n)]) for n in _SIZES]
)
# An integral leaves out densities below exp(-_DEPTH / 2) of the highest. Its points number the
# first of `_POINTS`, plus the second times its length.
_DEPTH, _POINTS = 26.0, (3.0, 2.3)
# Phi(-x) * exp(x ** 2 / 2) / t, to a relative 2e-7, as a polynomial in t = 1 / (1 + 0.3 * x). Its
# highest power comes first.
_TAIL = tuple(
    np.polynomial.Chebyshev.interpolate(
        lambda t: special.erfcx((1 / t - 1) / 0.3 / math.sqrt(2)) / 2 / t, 10, (0, 1)
    )
    .convert(kind=np.polynomial.Polynomial)
    .coef[::-1]
    .round(9)
    .tolist()
)


@inlined
def _polynomial(terms: tuple[float, ...], x: Vector) -> Vector:
    """Of even degree. The even and the odd powers are summed side by side."""
    even, odd = terms[0] * (x * x) + terms[2], vector(terms[1])
    for k in range(3, len(terms), 2):
        even, odd = even * (x * x) + terms[k + 1], odd * (x * x) + terms[k]
    return even + odd * x


@inlined
def _tail(x: Vector) -> Vector:
    """Phi(-abs(x)) * exp(x ** 2 / 2)."""
    t = 1 / (1 + 0.3 * abs(x))
    return _polynomial(_TAIL, t) * t


@inlined
def _at_ends(low: Vector, high: Vector) -> tuple[Vector, ...]:
    """An interval's mass times exp(lift), that lift, and the density at each end over the mass."""
    nearest = minimum(maximum(low, 0.0), high)
    lift = nearest * nearest * 0.5
    at_low, at_high = exp(lift - low * low * 0.5, _LEAST), exp(lift - high * high * 0.5, _LEAST)
    below, above = _tail(low) * at_low, _tail(high) * at_high
    mass = maximum(where(low * high > 0, abs(above - below), 1 - above - below), 1e-20)
    return mass, lift, at_low * (_DENSITY / mass), at_high * (_DENSITY / mass)


@inlined
def one_way(low: Vector, high: Vector) -> tuple[Derivatives, Vector]:
    """Of one error between two bounds; and the derivative in its lower bound."""
    (mass, lift, at_low, at_high), exact = _at_ends(low, high), low == high
    gradient, zero = where(exact, low, at_low - at_high), vector(0.0)
    hessian = where(exact, -1.0, low * at_low - high * at_high - gradient * gradient)
    return Derivatives(
        where(exact, 0.0, log(mass)) - lift, gradient, zero, hessian, zero, zero
    ), -at_low


@inlined
def given_first(error: Vector, low: Vector, high: Vector, rho: float) -> Derivatives:
    """Of two errors, of which the first is seen exactly."""
    inverse = 1 / math.sqrt(1 - rho * rho)
    second = one_way((low - rho * error) * inverse, (high - rho * error) * inverse)[0]
    gradient, hessian = second.first * inverse, second.first_twice * (inverse * inverse)
    value = second.value - error * error * 0.5 + where(low == high, math.log(inverse), 0.0)
    return Derivatives(
        value, error - rho * gradient, gradient, rho * rho * hessian - 1, -rho * hessian, hessian
    )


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


@inlined
def both_ways(
    low: Vector, high: Vector, low2: Vector, high2: Vector, rho: float
) -> tuple[Derivatives, Vector, Vector]:
    """Of two errors in a rectangle; and the derivatives in its two lower bounds.

    The probability is a Gauss-Legendre sum over the first error, on the stretch that matters, with
    as many points as that stretch's length and the density's fall along it call for.
    """
    spread = math.sqrt(1 - rho * rho)
    x = minimum(maximum(rho * minimum(maximum(low2, 0.0), high2), low), high)
    y = minimum(maximum(rho * x, low2), high2)
    least, fall = _distance(x, y, rho), abs(x - rho * y) * (1 / spread)
    lift, reach = least * 0.5, least + _DEPTH
    y = minimum(maximum(-rho * sqrt(reach), low2), high2)
    start = maximum(rho * y - spread * sqrt(maximum(reach - y * y, 0.0)), low)
    y = minimum(maximum(rho * sqrt(reach), low2), high2)
    half = (minimum(rho * y + spread * sqrt(maximum(reach - y * y, 0.0)), high) - start) * 0.5
    length = sqrt(half * (1 / spread) * (half * (1 / spread) + 0.7 * fall))
    need, rule = _POINTS[0] + _POINTS[1] * length, 0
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
    found = Derivatives(
        -log(inverse) - lift,
        first,
        second,
        low * at_low - high * at_high - rho * corners - first * first,
        corners - first * second,
        low2 * at_low2 - high2 * at_high2 - rho * corners - second * second,
    )
    return found, -at_low, -at_low2
