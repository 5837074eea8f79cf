"""The likelihood of a dyad without an edge, as a table in its one or two linear predictors.

A cell holds the log probability and its first two derivatives, and a look-up is their Taylor
series from the nearest cell. The derivatives are shifted by a 24th of their second differences, so
that look-ups are right on average over any smooth spread of predictors: the first derivatives up,
and the second ones down. Sparse counts' sigma2 rests on the small gap between the two.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.derivatives import Derivatives
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import (
    LANES,
    Vector,
    as_integers,
    load,
    look_up,
    maximum,
    minimum,
    rint,
    store,
)

_DIRECTED_CELLS = 112  # along each axis
TINY = 3e-4  # below which two terms of a series give single precision


class Table(NamedTuple):
    """Cell k of an axis is centred on the predictor `low + k * step`."""

    # A row for each cell: the value, the derivative, the second derivative, and 0. If directed, two
    # rows: the six of `Derivatives`, and two zeros.
    cells: np.ndarray
    size: int
    low: float
    step: float


@inlined
def trapezoid_spacing(sd: float, resolution: float) -> float:
    """Of a trapezoid rule that resolves both a normal and what is integrated against it."""
    return 1 / math.hypot(1.1 / sd, 1 / resolution)


def normal_grid(sd: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """A trapezoid rule for a normal: its points, in units of the spacing, and its weights."""
    half = math.ceil(7 * sd / spacing)
    points = np.arange(-half, half + 1)
    weights = np.exp(-((points * spacing / sd) ** 2) / 2)
    return points, weights / weights.sum()


@bare_kernel
def fill_cells(given: np.ndarray, cells: np.ndarray) -> None:
    """Of an undirected table, from the chance of no edge and its derivatives, which it spoils."""
    for n in range(len(cells)):
        rest = 1 - given[0, n]
        cells[n, 0] = np.log(given[0, n]) if rest > TINY else -rest * (1 + rest / 2)
    for n in range(len(cells)):
        given[1, n] /= given[0, n]
        given[2, n] = given[2, n] / given[0, n] - given[1, n] ** 2
    for k in range(1, 3):
        for n in range(len(cells)):
            cells[n, k] = given[k, n] + _second_difference(given[k], n) / (24 if k == 1 else -24)


@inlined
def _second_difference(row: np.ndarray, n: int) -> float:
    """It is 0 at an end."""
    return row[n - 1] + row[n + 1] - 2 * row[n] if 0 < n < len(row) - 1 else 0.0


def directed_table(
    no_edge: Callable[[np.ndarray, float], np.ndarray],
    span: tuple[float, float],
    resolution: float,
    sigma: float,
    rho: float,
) -> Table:
    """The two errors share a normal factor, given which they are independent.

    `no_edge(eta, sd)` is (3, ...): a pair's chance of no edge under an error of that sd, and its
    two derivatives. It is smooth on the scale `resolution`. The table spans these predictors.
    """
    (low, high), size = span, _DIRECTED_CELLS
    step, share = (high - low) / (size - 1), max(abs(rho), 1e-12)
    shared, own = sigma * math.sqrt(share), sigma * math.sqrt(1 - share)
    # The factor's values fall on a lattice with the cells, so that few sums of them differ.
    spacing = trapezoid_spacing(shared, resolution)
    finer, stride = math.ceil(step / spacing), max(int(spacing / step), 1)
    points, weights = normal_grid(shared, step * stride / finer)
    distinct, which = _lattice(size, finer, stride, len(points))
    given = no_edge(low + distinct * (step / finer), own).take(which, axis=1)
    cells = np.zeros((size**2, 8), np.float32)
    reverse = (given if rho >= 0 else given[:, :, ::-1])[:2].mT * weights[:, None]
    chance, gradient, hessian = given @ reverse[0]
    cells[:, 0] = np.log(np.maximum(chance, 1e-200, out=chance)).ravel()
    _fill_derivatives(
        chance, gradient, hessian, given[1] @ reverse[1], cells.reshape(size, size, 8)
    )
    return Table(cells.reshape(-1, 4), size, low, float(step))


@lru_cache(maxsize=16)
def _lattice(size: int, finer: int, stride: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct sums of a cell and a point, and which of them each (cell, point) has."""
    sums = finer * np.arange(size)[:, None] + stride * (np.arange(points) - points // 2)
    return np.unique(sums, return_inverse=True)


@bare_kernel
def _fill_derivatives(
    chance: np.ndarray,
    gradient: np.ndarray,
    hessian: np.ndarray,
    both: np.ndarray,
    cells: np.ndarray,
) -> None:
    """Of the log chance, from those of the chance in the first predictor and in both.

    It overwrites them.
    """
    size = len(chance)
    for i in range(size):
        for j in range(size):
            gradient[i, j] /= chance[i, j]
    for i in range(size):
        for j in range(size):
            hessian[i, j] = hessian[i, j] / chance[i, j] - gradient[i, j] * gradient[i, j]
            both[i, j] = both[i, j] / chance[i, j] - gradient[i, j] * gradient[j, i]
    for values, own, mirrored in ((gradient, 1, 2), (hessian, 3, 5), (both, 4, 4)):
        for i in range(size):
            for j in range(size):
                difference = (
                    _second_difference(values[i], j) + _second_difference(values[:, j], i)
                ) / (24 if own == 1 else -24)
                cells[i, j, own] = cells[j, i, mirrored] = values[i, j] + difference


@inlined
def _cell(table: Table, eta: Vector) -> tuple[Vector, Vector]:
    """The nearest cell, and the distance from it. The last cell's expansion goes on upwards."""
    place = maximum((eta - table.low) * (1 / table.step), 0.0)
    cell = rint(minimum(place, table.size - 1))
    return cell, (place - cell) * table.step


@inlined
def locate(
    table: Table, directed: bool, eta: Vector, eta2: Vector, out: np.ndarray, row: int, at: int
) -> None:
    """Keep sixteen dyads' cells, and the one or two distances from them, in `out[row, at:]`."""
    cell, distance = _cell(table, eta)
    store(out, row, at + LANES, distance)
    if directed:
        cell2, distance = _cell(table, eta2)
        cell = 2 * (cell * table.size + cell2)
        store(out, row, at + 2 * LANES, distance)
    store(out, row, at, as_integers(4 * cell))


@inlined
def absent(table: Table, directed: bool, located: np.ndarray, row: int, at: int) -> Derivatives:
    """The likelihood of sixteen dyads that have no edge, from what `locate` kept."""
    x, y = load(located, row, at + LANES), load(located, row, at + 2 * LANES)
    if not directed:
        value, gradient, hessian, zero = look_up(located, row, at, table.cells, 0)
        return Derivatives(
            value + x * (gradient + 0.5 * x * hessian),
            gradient + x * hessian,
            zero,
            hessian,
            zero,
            zero,
        )
    value, gradient, gradient2, hessian = look_up(located, row, at, table.cells, 0)
    both, hessian2, _, _ = look_up(located, row, at, table.cells, 4)
    first, second = gradient + x * hessian + y * both, gradient2 + x * both + y * hessian2
    value += 0.5 * (x * (gradient + first) + y * (gradient2 + second))
    return Derivatives(value, first, second, hessian, both, hessian2)
