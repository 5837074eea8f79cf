"""The likelihood of a dyad without an edge, as a table in its one or two linear predictors.

A cell holds the log probability and its first two derivatives, from which a look-up expands. The
derivatives are shifted by a 24th of their second differences, so that look-ups are right on average
over any smooth spread of predictors: the slope up, since its expansion lacks a bend, and the second
derivatives down, since theirs is flat. Sparse counts' sigma2 rests on the small gap between them.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from dame_nx.engines.gradient.likelihood.intervals import Dyads
from dame_nx.engines.numerics.banded import add_multiple, assign
from dame_nx.engines.numerics.compilation import inlined, kernel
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

_CELLS = 1024, 384, 112  # along each axis: for one predictor, for one of counts, and for two
_TINY = 3e-4  # below which two terms of a series give single precision


class Table(NamedTuple):
    """Cell k of an axis is centred on the predictor `low + k * step`."""

    cells: np.ndarray  # (cells, 4), with two rows for each cell if directed
    size: int
    low: float
    step: float


@lru_cache(maxsize=8)
def absent_table(counts: bool, directed: bool, sigma: float, rho: float) -> Table:
    """For counts, or else for latent values that make an edge where they pass 0."""
    if directed:
        return _directed_table(counts, sigma, rho)
    cells = np.zeros((_CELLS[counts], 4), np.float32)
    if counts:
        return count_table(sigma, cells, 0)
    eta, step = np.linspace(-6.5 * sigma, 6.5 * sigma, len(cells), retstep=True)
    _fill_cells(_no_edge(False, eta, sigma), cells)
    return Table(cells, len(cells), float(eta[0]), float(step))


@inlined
def _count_range(sigma: float) -> tuple[float, float]:
    return -20 - sigma * min(sigma / 2, 6.0), 2.5 + 3.5 * sigma


@inlined
def _spacing(sd: float, resolution: float) -> float:
    """Of a trapezoid rule that resolves both a normal and what is integrated against it."""
    return 1 / math.hypot(1.1 / sd, 1 / resolution)


@kernel
def count_table(sigma: float, cells: np.ndarray, rough: int) -> Table:
    """That of undirected counts, in these cells; if `rough`, in as few as a third of them."""
    (low, high), spacing = _count_range(sigma), _spacing(sigma, 0.9)
    if rough:  # but in enough for the lattice below, without which it would take longer
        cells = cells[: max(len(cells) // 3, int(min((high - low) / spacing + 2, len(cells))))]
    size = len(cells)
    step = (high - low) / (size - 1)
    growth = np.exp(step)
    stride = int(spacing / step)  # the errors fall on the cells' lattice, if it is fine enough
    spacing = stride * step or spacing
    half = math.ceil(7 * sigma / spacing)
    given, sums, mass = np.empty((3, size + 2 * half * stride)), np.zeros((3, size)), 0.0
    for k in range(2 * half + 1):
        rate = np.exp(low + (k - half) * spacing - step)
        for n in range(given.shape[1] if k == 0 or not stride else 0):
            rate = min(rate * growth, 300.0)
            given[0, n] = chance = np.exp(-rate) if rate > _TINY else 1 - rate * (1 - rate / 2)
            given[1, n], given[2, n] = -chance * rate, chance * rate * (rate - 1)
        weight = np.exp(-(((k - half) * spacing / sigma) ** 2) / 2)
        mass += weight
        for row in range(3):
            add_multiple(sums[row], weight, given[row, k * stride :])
    assign(sums.ravel(), 1 / mass, sums.ravel())
    _fill_cells(sums, cells)
    return Table(cells, size, low, step)


@kernel
def _fill_cells(given: np.ndarray, cells: np.ndarray) -> None:
    """From the chance of no edge and its two derivatives, which are spoilt."""
    for n in range(len(cells)):
        rest = 1 - given[0, n]
        cells[n, 0] = np.log(given[0, n]) if rest > _TINY else -rest * (1 + rest / 2)
    for n in range(len(cells)):
        given[1, n] /= given[0, n]
        given[2, n] = given[2, n] / given[0, n] - given[1, n] ** 2
    for k in range(1, 3):
        for n in range(len(cells)):
            cells[n, k] = given[k, n] + _excess(given[k], n) / (24 if k == 1 else -24)


@inlined
def _excess(row: np.ndarray, n: int) -> float:
    """The second difference, or 0 at an end."""
    return row[n - 1] + row[n + 1] - 2 * row[n] if 0 < n < len(row) - 1 else 0.0


def _directed_table(counts: bool, sigma: float, rho: float) -> Table:
    """The two errors share a normal factor, given which they are independent."""
    (low, high), size = _count_range(sigma) if counts else (-6.5 * sigma, 3.5 * sigma), _CELLS[2]
    step, share = (high - low) / (size - 1), max(abs(rho), 1e-12)
    shared, own = sigma * math.sqrt(share), sigma * math.sqrt(1 - share)
    # The factor's values fall on a lattice with the cells, so that few sums of them differ.
    spacing = _spacing(shared, 0.9 if counts else 0.7 * own)
    finer, stride = math.ceil(step / spacing), max(int(spacing / step), 1)
    points, weights = _normal_grid(shared, step * stride / finer)
    distinct, which = _lattice(size, finer, stride, len(points))
    given = _no_edge(counts, low + distinct * (step / finer), own).take(which, axis=1)
    cells = np.zeros((size**2, 8), np.float32)
    reverse = (given if rho >= 0 else given[:, :, ::-1])[:2].mT * weights[:, None]
    chance, slope, bend = given @ reverse[0]
    cells[:, 0] = np.log(np.maximum(chance, 1e-200, out=chance)).ravel()
    _fill_derivatives(chance, slope, bend, given[1] @ reverse[1], cells.reshape(size, size, 8))
    return Table(cells.reshape(-1, 4), size, low, float(step))


@lru_cache(maxsize=16)
def _lattice(size: int, finer: int, stride: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct sums of a cell and a point, and which of them each (cell, point) has."""
    sums = finer * np.arange(size)[:, None] + stride * (np.arange(points) - points // 2)
    return np.unique(sums, return_inverse=True)


def _normal_grid(sd: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """`_spacing`'s rule: its points, in units of the spacing, and its weights."""
    half = math.ceil(7 * sd / spacing)
    points = np.arange(-half, half + 1)
    weights = np.exp(-((points * spacing / sd) ** 2) / 2)
    return points, weights / weights.sum()


def _no_edge(counts: bool, eta: np.ndarray, sd: float) -> np.ndarray:
    """(3, ...): the chance of no edge under an error of this sd, and its two derivatives."""
    if not counts:
        slope = np.exp(-((eta / sd) ** 2) / 2) / (-sd * math.sqrt(2 * math.pi))
        return np.array([special.ndtr(-eta / sd), slope, -slope * eta / sd**2])
    spacing = _spacing(sd, 0.9)
    points, weights = _normal_grid(sd, spacing)
    rate = np.exp(np.minimum(eta[..., None] + spacing * points, 5.7))
    chance = np.exp(-rate)
    slope = chance * rate
    return np.array([chance @ weights, -(slope @ weights), (slope * (rate - 1)) @ weights])


@kernel
def _fill_derivatives(
    chance: np.ndarray, slope: np.ndarray, bend: np.ndarray, both: np.ndarray, cells: np.ndarray
) -> None:
    """Of the log, from the chance's own in the first predictor and in both, which are spoilt."""
    size = len(chance)
    for i in range(size):
        for j in range(size):
            slope[i, j] /= chance[i, j]
    for i in range(size):
        for j in range(size):
            bend[i, j] = bend[i, j] / chance[i, j] - slope[i, j] * slope[i, j]
            both[i, j] = both[i, j] / chance[i, j] - slope[i, j] * slope[j, i]
    for values, own, mirrored in ((slope, 1, 2), (bend, 3, 5), (both, 4, 4)):
        for i in range(size):
            for j in range(size):
                excess = (_excess(values[i], j) + _excess(values[:, j], i)) / (
                    24 if own == 1 else -24
                )
                cells[i, j, own] = cells[j, i, mirrored] = values[i, j] + excess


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
def absent(table: Table, directed: bool, located: np.ndarray, row: int, at: int) -> Dyads:
    """The likelihood of sixteen dyads that have no edge, from what `locate` kept."""
    x, y = load(located, row, at + LANES), load(located, row, at + 2 * LANES)
    if not directed:
        value, slope, bend, zero = look_up(located, row, at, table.cells, 0)
        return Dyads(value + x * (slope + 0.5 * x * bend), slope + x * bend, zero, bend, zero, zero)
    value, slope, slope2, bend = look_up(located, row, at, table.cells, 0)
    both, bend2, _, _ = look_up(located, row, at, table.cells, 4)
    first, second = slope + x * bend + y * both, slope2 + x * both + y * bend2
    value += 0.5 * (x * (slope + first) + y * (slope2 + second))
    return Dyads(value, first, second, bend, both, bend2)
