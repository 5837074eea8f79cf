"""What a pass does with an *item*: the sixteen dyads from one run of slots to another.

A pass predicts a few items, and only then looks them up and spreads their slopes. In one loop, the
processor would wait for each item's look-up.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.absent import Table, absent, locate
from dame_nx.engines.gradient.likelihood.intervals import Dyads
from dame_nx.engines.gradient.likelihood.listed import Listed
from dame_nx.engines.gradient.likelihood.terms import (
    ABSDIFF,
    CONSTANT,
    MATCH,
    PRODUCT,
    SOURCE,
    SUM,
    TARGET,
    Terms,
)
from dame_nx.engines.numerics.compilation import inlined
from dame_nx.engines.numerics.vectors import (
    LANES,
    Vector,
    add,
    load,
    log,
    maximum,
    store,
    total,
    vector,
    where,
)

ITEMS = 8  # at once
MOST_WAITING = 1000  # dyads in the single-precision sums
# The sums of one time, after which come the slopes in the coefficients and in the edges. Those in
# the errors' variance and covariance follow from those in the predictors (Price 1958).
VALUE, VARIANCE, COVARIANCE, SQUARED_SLOPE, COEFFICIENTS = range(5)
# Where an item's vectors are: three from `locate`, two of `kernel`'s, the directions' predictors,
# and then each direction's regressors.
_LOCATED, WEIGHT, SIGN, ETA, REGRESSORS = (k * LANES for k in (0, 3, 4, 5, 7))


class Point(NamedTuple):
    """The parameters but the nodes', which are in `Room.values`."""

    beta: np.ndarray  # (times, regressors), with every offset in the intercept
    d: np.ndarray  # (times, rank)
    edges: np.ndarray  # of the levels' intervals; empty for counts
    censored: bool
    sigma: float
    rho: float
    table: Table
    width: tuple[int, ...]  # a `constant` of 1 + rank
    ways: tuple[int, ...]  # and one of a dyad's directions
    # Each of these is True or None, by which kernels are compiled without what they do not need.
    counts: bool | None
    directed: bool | None


class Room(NamedTuple):
    """Working arrays. The last `2 * ITEMS` runs of slots hold listed dyads."""

    values: np.ndarray  # (a node's columns, then the factors' rows; slots)
    # For a dyad's first node and for its second: the slopes in its columns, without d. Then, as
    # far as there are rows, their contrasts; and their curvatures, with that between its effects.
    left: np.ndarray
    right: np.ndarray
    # For listed dyads, the values and those slopes by node: row k is at [k // 4, 4 * slot + k % 4].
    node_values: np.ndarray
    node_slopes: np.ndarray
    items: np.ndarray  # (ITEMS, their vectors)
    stretch: np.ndarray  # (runs, LANES) for `dense`: predictors, and then the slopes in them
    sums: np.ndarray  # (sums, LANES)
    batches: np.ndarray  # (ITEMS,) the listed ones at hand
    rough: np.ndarray  # (1,) whether the slopes may err by 1% or so, and the value is not wanted


@inlined
def fill_regressors(terms: Terms, point: Point, room: Room, t: int, n: int, i: int, j: int) -> None:
    """Give item n those of the unlisted dyads from slots i on to slots j on."""
    x, base, items = room.values, len(room.values) - len(terms.node_values), room.items
    for way in range(len(point.ways)):
        at = REGRESSORS + way * len(terms.gain) * LANES
        for p in range(1, len(terms.gain)):
            store(items, n, at + p * LANES, terms.gain[p])
        for f in range(len(terms.factors)):
            p, kind, first = terms.factors[f, 0], terms.factors[f, 1], base + terms.factors[f, 2]
            if kind < CONSTANT:
                source, target = load(x, first, i), load(x, first, j)
                if kind == SUM:
                    factor = source + target
                elif kind in (SOURCE, TARGET):
                    factor = source if kind == SOURCE else target
                elif kind == PRODUCT:
                    factor = source * target
                else:
                    factor = abs(source - target) if kind == ABSDIFF else vector(0.0)
                    factor = where(source == target, 1.0, factor) if kind == MATCH else factor
            else:
                shared = vector(1.0 if kind == CONSTANT else 0.0)
                for k in range(first, base + terms.factors[f, 3]):
                    shared += load(x, k, i) * load(x, k, j)
                factor = where(shared > 0, terms.defaults[t, f, 0], terms.defaults[t, f, 1])
            store(items, n, at + p * LANES, load(items, n, at + p * LANES) * factor)
        for p in range(1, len(terms.gain)):
            value = load(items, n, at + p * LANES) - terms.center[p]
            if terms.exposed and p == len(terms.gain) - 1:
                value = log(maximum(value, 1e-30))
            store(items, n, at + p * LANES, value)
        i, j = j, i


@inlined
def take_regressors(listed: Listed, point: Point, room: Room, n: int, batch: int) -> None:
    """Give item n those of a batch of listed dyads."""
    for p in range(1, len(point.ways) * point.beta.shape[1]):
        store(room.items, n, REGRESSORS + p * LANES, load(listed.values, 3 + p, batch * LANES))


@inlined
def nodes_part(point: Point, room: Room, t: int, i: int, j: int) -> Vector:
    """Of the predictor from slots i on to slots j on, with the intercept."""
    x, rank = room.values, len(point.width) - 1
    back = (len(point.ways) - 1) * (1 + rank)  # the receivers' first column
    eta = load(x, 0, i) + load(x, back, j) + point.beta[t, 0]
    for r in range(1, 1 + rank):
        eta += point.d[t, r - 1] * load(x, r, i) * load(x, back + r, j)
    return eta


@inlined
def _predictor(point: Point, room: Room, t: int, n: int, i: int, j: int, at: int) -> Vector:
    """The whole of it, with item n's regressors from `at` on."""
    eta = nodes_part(point, room, t, i, j)
    for p in range(1, point.beta.shape[1]):
        eta += point.beta[t, p] * load(room.items, n, at + p * LANES)
    return eta


@inlined
def predict(point: Point, room: Room, t: int, n: int, i: int, j: int) -> tuple[Vector, Vector]:
    """Return an item's linear predictors, and keep their place in the table."""
    eta = eta2 = _predictor(point, room, t, n, i, j, REGRESSORS)
    if len(point.ways) == 2:
        eta2 = _predictor(point, room, t, n, j, i, REGRESSORS + point.beta.shape[1] * LANES)
    locate(point.table, len(point.ways) == 2, eta, eta2, room.items, n, _LOCATED)
    return eta, eta2


@inlined
def without_edge(point: Point, room: Room, n: int) -> Dyads:
    """The likelihood of a predicted item, if it has no edge."""
    return absent(point.table, len(point.ways) == 2, room.items, n, _LOCATED)


@inlined
def bounds(point: Point, y: Vector, eta: Vector, span: np.ndarray) -> tuple[Vector, Vector]:
    """Of the errors, in units of sigma."""
    low, high = vector(point.edges[span[0]]), vector(point.edges[span[0] + 1])
    for level in range(span[0] + 1, span[1] + 1):
        low = where(y > level - 1, y if point.censored else vector(point.edges[level]), low)
        high = where(y > level - 1, y if point.censored else vector(point.edges[level + 1]), high)
    return (low - eta) * (1 / point.sigma), (high - eta) * (1 / point.sigma)


@inlined
def add_to_edges(
    y: Vector, at_low: Vector, at_high: Vector, span: np.ndarray, point: Point, room: Room
) -> None:
    """Add the slopes in each lane's two bounds to those in the cut points."""
    first = len(room.sums) - len(point.edges)
    for edge in range(max(span[0], 2), min(span[1] + 2, len(point.edges) - 1)):
        both = where(y == edge, at_low, 0.0) + where(y == edge - 1, at_high, 0.0)
        add(room.sums, first + edge, 0, both)


@inlined
def add_slopes(
    point: Point, room: Room, i: int, j: int, row: int, slope: Vector, reverse: Vector
) -> None:
    """Add dyads' slopes in their predictors to their nodes' columns, from `row` on."""
    x, width = room.values, len(point.width)
    back = (len(point.ways) - 1) * width
    for r in range(width):
        add(room.left, row + r, i, slope * load(x, back + r, j) if r else slope)
        add(room.right, row + back + r, j, slope * load(x, r, i) if r else slope)
        if len(point.ways) == 2:
            add(room.right, row + r, j, reverse * load(x, back + r, i) if r else reverse)
            add(room.left, row + back + r, i, reverse * load(x, r, j) if r else reverse)


@inlined
def spread(
    point: Point, room: Room, n: int, i: int, j: int, found: Dyads, weight: Vector, contrast: Vector
) -> None:
    """Add weighted dyads to the sums, and to their nodes' slopes, contrasts and curvatures."""
    count, directed = point.beta.shape[1], len(point.ways) == 2
    columns = len(point.ways) * len(point.width)
    slope, reverse = weight * found.first, weight * found.second
    add(room.sums, COEFFICIENTS, 0, slope + reverse if directed else slope)
    for p in range(1, count):
        both = slope * load(room.items, n, REGRESSORS + p * LANES)
        if directed:
            both += reverse * load(room.items, n, REGRESSORS + (count + p) * LANES)
        add(room.sums, COEFFICIENTS + p, 0, both)
    add_slopes(point, room, i, j, 0, slope, reverse)
    if len(room.left) > columns:
        add_slopes(point, room, i, j, columns, contrast * found.first, contrast * found.second)
    add_rest(point, room, i, j, found, weight)


@inlined
def add_rest(point: Point, room: Room, i: int, j: int, found: Dyads, weight: Vector) -> None:
    """Add weighted dyads to the sums before the coefficients', and to their nodes' curvatures."""
    x, width = room.values, len(point.width)
    columns, squares = len(point.ways) * width, found.first * found.first
    directed = len(point.ways) == 2
    bends = found.first_twice
    if directed:
        squares, bends = squares + found.second * found.second, bends + found.second_twice
        add(room.sums, COVARIANCE, 0, weight * (found.both + found.first * found.second))
    add(room.sums, VALUE, 0, weight * found.value)
    add(room.sums, VARIANCE, 0, weight * (squares + bends))
    add(room.sums, SQUARED_SLOPE, 0, abs(weight) * squares)
    if len(room.left) > 2 * columns:
        for out, own, other, first in ((room.left, i, j, True), (room.right, j, i, False)):
            add(out, 3 * columns, own, -weight * found.both)
            for k in range(columns):
                sends = first == (k < width) or not directed
                bend = -weight * (found.first_twice if sends else found.second_twice)
                partner = load(x, (k + width) % columns, other) if k % width else vector(1.0)
                add(out, 2 * columns + k, own, bend * partner * partner)


@inlined
def flush(room: Room, sums: np.ndarray, t: int) -> None:
    """Move the sums into double precision."""
    for k in range(len(room.sums)):
        sums[t, k] += total(load(room.sums, k, 0))
        store(room.sums, k, 0, 0.0)
