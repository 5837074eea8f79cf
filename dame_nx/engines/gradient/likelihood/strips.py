"""The linear predictors of a *strip* of sixteen dyads, and the chain rule back from them.

A pass keeps each node's values at each time in a *slot* (see `blocks`). The strip (i, j) pairs the
sixteen slots from i on with the sixteen from j on. A pass predicts several strips, and only then
looks them up and adds their gradients: in one loop, the processor would wait for each look-up.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.derivatives import Derivatives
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

STRIPS = 8  # that are predicted at once
# The sums of one time, after which comes the gradient in the coefficients. That in the errors'
# variance and covariance follows from the derivatives in the predictors (Price 1958,
# https://doi.org/10.1109/TIT.1958.1057444).
VALUE, VARIANCE, COVARIANCE, SQUARED_GRADIENT, COEFFICIENTS = range(5)
# Where a strip's vectors are in its row of `Workspace.strips`: the three of `absent.locate`, two
# that `passes` keeps for listed dyads, and then each direction's regressors.
LOCATED, WEIGHT, SIGN, REGRESSORS = (k * LANES for k in (0, 3, 4, 5))


class Coefficients(NamedTuple):
    """What the predictors need beside the nodes' values, in single precision."""

    beta: np.ndarray  # (times, regressors), with every offset in the intercept
    d: np.ndarray  # (times, rank)
    width: tuple[int, ...]  # a `constant` of 1 + rank
    ways: tuple[int, ...]  # and one of a dyad's directions


class Workspace(NamedTuple):
    """Single-precision arrays. The last `2 * STRIPS * LANES` slots are lent to listed dyads."""

    values: np.ndarray  # (a node's columns and then the rows of `Terms.node_values`, slots)
    # For a dyad's first node and for its second: the gradient in its columns, without the factor d.
    # Then, if there are so many rows, that of the contrast; and then the curvature in the columns,
    # with a last row for that between the sender and receiver effects.
    left: np.ndarray
    right: np.ndarray
    strips: np.ndarray  # (STRIPS, their vectors)
    sums: np.ndarray  # (sums, LANES)


@inlined
def fill_regressors(
    terms: Terms, ways: int, x: np.ndarray, strips: np.ndarray, t: int, n: int, i: int, j: int
) -> None:
    """Give strip n the regressors that unlisted dyads have, from the nodes' values x."""
    base = len(x) - len(terms.node_values)
    for way in range(ways):
        at = REGRESSORS + way * len(terms.gain) * LANES
        for p in range(1, len(terms.gain)):
            store(strips, n, at + p * LANES, terms.gain[p])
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
            store(strips, n, at + p * LANES, load(strips, n, at + p * LANES) * factor)
        for p in range(1, len(terms.gain)):
            value = load(strips, n, at + p * LANES) - terms.center[p]
            if terms.exposed and p == len(terms.gain) - 1:
                value = log(maximum(value, 1e-30))
            store(strips, n, at + p * LANES, value)
        i, j = j, i


@inlined
def take_regressors(listed_values: np.ndarray, batch: int, strips: np.ndarray, n: int) -> None:
    """Give strip n the regressors of a batch of listed dyads."""
    for p in range(1, len(listed_values) - 3):
        store(strips, n, REGRESSORS + p * LANES, load(listed_values, 3 + p, batch * LANES))


@inlined
def predict(
    coefficients: Coefficients, x: np.ndarray, strips: np.ndarray, t: int, n: int, i: int, j: int
) -> tuple[Vector, Vector]:
    """Strip n's predictors from i to j and from j to i; if undirected, the first twice."""
    beta, d, width, ways = coefficients
    receiver = (len(ways) - 1) * len(width)  # its first column
    there = load(x, 0, i) + load(x, receiver, j) + beta[t, 0]
    back = load(x, 0, j) + load(x, receiver, i) + beta[t, 0]
    for r in range(1, len(width)):
        there += d[t, r - 1] * load(x, r, i) * load(x, receiver + r, j)
        back += d[t, r - 1] * load(x, r, j) * load(x, receiver + r, i)
    count = beta.shape[1]
    for p in range(1, count):
        there += beta[t, p] * load(strips, n, REGRESSORS + p * LANES)
        back += beta[t, p] * load(strips, n, REGRESSORS + (count + p) * LANES)
    return there, back if len(ways) == 2 else there


@inlined
def _add_to_nodes(
    coefficients: Coefficients,
    work: Workspace,
    i: int,
    j: int,
    row: int,
    there: Vector,
    back: Vector,
) -> None:
    """Add gradients in a strip's predictors to its nodes' columns, from `row` on."""
    x, width, directed = work.values, len(coefficients.width), len(coefficients.ways) == 2
    receiver = width if directed else 0
    for r in range(width):
        add(work.left, row + r, i, there * load(x, receiver + r, j) if r else there)
        add(work.right, row + receiver + r, j, there * load(x, r, i) if r else there)
        if directed:
            add(work.right, row + r, j, back * load(x, receiver + r, i) if r else back)
            add(work.left, row + receiver + r, i, back * load(x, r, j) if r else back)


@inlined
def accumulate(
    coefficients: Coefficients,
    work: Workspace,
    n: int,
    i: int,
    j: int,
    found: Derivatives,
    weight: Vector,
    contrast: Vector,
) -> None:
    """Add strip n's weighted derivatives to the sums and to its nodes."""
    count, width = coefficients.beta.shape[1], len(coefficients.width)
    directed, columns = len(coefficients.ways) == 2, len(coefficients.ways) * width
    there, back = weight * found.first, weight * found.second
    add(work.sums, COEFFICIENTS, 0, there + back if directed else there)
    for p in range(1, count):
        both = there * load(work.strips, n, REGRESSORS + p * LANES)
        if directed:
            both += back * load(work.strips, n, REGRESSORS + (count + p) * LANES)
        add(work.sums, COEFFICIENTS + p, 0, both)
    _add_to_nodes(coefficients, work, i, j, 0, there, back)
    if len(work.left) > columns:
        there, back = contrast * found.first, contrast * found.second
        _add_to_nodes(coefficients, work, i, j, columns, there, back)

    squares, second_order = found.first * found.first, found.first_twice
    if directed:
        squares += found.second * found.second
        second_order += found.second_twice
        add(work.sums, COVARIANCE, 0, weight * (found.both + found.first * found.second))
    add(work.sums, VALUE, 0, weight * found.value)
    add(work.sums, VARIANCE, 0, weight * (squares + second_order))
    add(work.sums, SQUARED_GRADIENT, 0, abs(weight) * squares)
    if len(work.left) > 2 * columns:
        for out, own, other, is_left in ((work.left, i, j, True), (work.right, j, i, False)):
            add(out, 3 * columns, own, -weight * found.both)
            for k in range(columns):
                in_first = is_left == (k < width) or not directed
                curvature = -weight * (found.first_twice if in_first else found.second_twice)
                loading = (
                    load(work.values, (k + width) % columns, other) if k % width else vector(1.0)
                )
                add(out, 2 * columns + k, own, curvature * loading * loading)


@inlined
def flush(sums: np.ndarray, totals: np.ndarray, t: int) -> None:
    """Move the single-precision sums into time t's totals."""
    for k in range(len(sums)):
        totals[t, k] += total(load(sums, k, 0))
        store(sums, k, 0, 0.0)
