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
from dame_nx.engines.numerics.vectors import (
    LANES,
    Vector,
    as_integers,
    load,
    look_up,
    store,
    vector_inlined,
    vector_kernel,
)

_CELLS = 1024, 384, 112  # along each axis: for one predictor, for one of counts, and for two


class Table(NamedTuple):
    """Cell k of an axis is centred on the predictor `low + k * step`."""

    cells: np.ndarray  # (cells, 4), with two rows for each cell if directed
    size: int
    low: float
    step: float


@lru_cache(maxsize=8)
def absent_table(counts: bool, directed: bool, sigma: float, rho: float) -> Table:
    """For counts, or else for latent values that make an edge where they pass 0.

    The two errors of a directed dyad share a normal factor, given which they are independent. An
    undirected count's error is all that factor.
    """
    low, high = -6.5 * sigma, (3.5 if directed else 6.5) * sigma
    if counts:
        low, high = -20 - sigma * min(sigma / 2, 6.0), 2.5 + 3.5 * sigma
    size = _CELLS[2 if directed else counts]
    step = (high - low) / (size - 1)
    share = max(abs(rho), 1e-12) if directed else 1.0 if counts else 1e-12
    shared, own = sigma * math.sqrt(share), sigma * math.sqrt(1 - share)
    # The factor's values fall on a lattice with the cells, so that few sums of them differ.
    spacing = _spacing(shared, 0.9 if counts else 0.7 * own)
    finer, stride = math.ceil(step / spacing), max(int(spacing / step), 1)
    points, weights = _normal_grid(shared, step * stride / finer)
    distinct, which = _lattice(size, finer, stride, len(points))
    given = _no_edge(counts, low + distinct * (step / finer), own).take(which, axis=1)
    cells = np.zeros((size ** (1 + directed), 4 + 4 * directed), np.float32)
    if directed:
        reverse = (given if rho >= 0 else given[:, :, ::-1])[:2].mT * weights[:, None]
        chance, slope, bend = given @ reverse[0]
        cells[:, 0] = np.log(np.maximum(chance, 1e-200, out=chance)).ravel()
        _fill_derivatives(chance, slope, bend, given[1] @ reverse[1], cells.reshape(size, size, 8))
    else:
        chance, slope, bend = given @ weights
        slope /= chance
        cells[:, 0] = np.log(chance)
        for k, values, share in ((1, slope, 1 / 24), (2, bend / chance - slope * slope, -1 / 24)):
            values[1:-1] += np.correlate(values, [share, -2 * share, share])
            cells[:, k] = values
    return Table(cells.reshape(-1, 4), size, low, float(step))


@lru_cache(maxsize=16)
def _lattice(size: int, finer: int, stride: int, points: int) -> tuple[np.ndarray, np.ndarray]:
    """The distinct sums of a cell and a point, and which of them each (cell, point) has."""
    sums = finer * np.arange(size)[:, None] + stride * (np.arange(points) - points // 2)
    return np.unique(sums, return_inverse=True)


def _spacing(sd: float, resolution: float) -> float:
    """Of a trapezoid rule that resolves both a normal and what is integrated against it."""
    return 1 / math.hypot(1.1 / sd, 1 / resolution)


def _normal_grid(sd: float, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """That rule's points, in units of the spacing, and its weights."""
    half = math.ceil(7 * sd / spacing)
    points = np.arange(-half, half + 1)
    weights = np.exp(-((points * spacing / sd) ** 2) / 2)
    return points, weights / weights.sum()


def _no_edge(counts: bool, eta: np.ndarray, sd: float) -> np.ndarray:
    """(3, ...): the chance of no edge under an error of this sd, and its two derivatives."""
    if not counts:
        slope = np.exp(-((eta / sd) ** 2) / 2) / (-sd * math.sqrt(2 * math.pi))
        return np.array([special.ndtr(-eta / sd), slope, -slope * eta / sd**2])
    spacing = _spacing(sd, 0.9) if sd else 1.0
    points, weights = _normal_grid(sd, spacing) if sd else (np.zeros(1), np.ones(1))
    rate = np.exp(np.minimum(eta[..., None] + spacing * points, 5.7))
    chance = np.exp(-rate)
    slope = chance * rate
    return np.array([chance @ weights, -(slope @ weights), (slope * (rate - 1)) @ weights])


@vector_kernel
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
            row, inner = values[i], 0 < i < size - 1
            below, above = (values[i - 1], values[i + 1]) if inner else (row, row)
            for j in range(size):
                excess = below[j] + above[j] - 2 * row[j]
                if 0 < j < size - 1:
                    excess += row[j - 1] + row[j + 1] - 2 * row[j]
                cells[i, j, own] = cells[j, i, mirrored] = row[j] + excess / (
                    24 if own == 1 else -24
                )


@vector_inlined
def _cell(table: Table, eta: Vector) -> tuple[Vector, Vector]:
    """The nearest cell, and the distance from it. The last cell's expansion goes on upwards."""
    place = max((eta - table.low) * (1 / table.step), 0.0)
    cell = round(min(place, table.size - 1))
    return cell, (place - cell) * table.step


@vector_inlined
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


@vector_inlined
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
