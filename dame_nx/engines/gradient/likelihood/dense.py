"""A pass for binary or ordinal pairs that have no direction, when all are listed in runs.

It needs no table, gathers no nodes and takes nothing back. So even where edges are few it is faster
than `kernel`'s, and it compiles sooner.
"""

from typing import Any

import numpy as np

from dame_nx.engines.gradient.likelihood.blocks import Blocks
from dame_nx.engines.gradient.likelihood.intervals import (
    WIDE,
    Dyads,
    one_side,
    one_way,
    rough_ends,
    rough_side,
)
from dame_nx.engines.gradient.likelihood.items import (
    COEFFICIENTS,
    Point,
    Room,
    add_rest,
    add_slopes,
    add_to_edges,
    bounds,
    flush,
    nodes_part,
)
from dame_nx.engines.gradient.likelihood.listed import Listed
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import LANES, Vector, add, load, store, vector


@bare_kernel
def add_dense(
    listed: Listed, blocks: Blocks, point: Point, room: Room, sums: np.ndarray, binary: bool | None
) -> None:
    """Add every dyad's term.

    A stretch of runs goes through one short loop after another. In a single long one, the processor
    could not begin a run before it had all but finished the last.
    """
    x, runs, values, zero = room.stretch, blocks.runs, listed.values, vector(0.0)
    for t in range(len(sums)):
        for first in range(listed.starts[t], listed.starts[t + 1], len(x)):
            count = min(len(x), listed.starts[t + 1] - first)
            for n in range(count):
                store(x, n, 0, nodes_part(point, room, t, runs[0, first + n], runs[1, first + n]))
            for p in range(1, point.beta.shape[1]):
                beta = vector(point.beta[t, p])
                for n in range(count):
                    add(x, n, 0, beta * load(values, 3 + p, (first + n) * LANES))
            for n in range(count):
                real, y = load(values, 0, (first + n) * LANES), load(values, 1, (first + n) * LANES)
                eta, span = load(x, n, 0), listed.spans[first + n]
                if room.rough[0]:
                    store(x, n, 0, _rough(y, eta, real, span, point, room, binary))
                else:
                    found = _fine(y, eta, real, span, point, room, binary)
                    add_rest(point, room, runs[0, first + n], runs[1, first + n], found, real)
                    store(x, n, 0, real * found.first)
            for p in range(point.beta.shape[1]):
                slope = zero
                for n in range(count):
                    slope += load(x, n, 0) * load(values, 3 + p if p else 0, (first + n) * LANES)
                store(room.sums, COEFFICIENTS + p, 0, slope)
            for n in range(count):
                i, j = runs[0, first + n], runs[1, first + n]
                add_slopes(point, room, i, j, 0, load(x, n, 0), zero)
            flush(room, sums, t)


@inlined
def _rough(
    y: Vector, eta: Vector, real: Vector, span: np.ndarray, point: Point, room: Room, binary: Any
) -> Vector:
    """The slope in the predictor, times `real`. Also adds to the slopes in the cut points."""
    if binary is not None:
        return real * (2 * y - 1) * rough_side((2 * y - 1) * eta)
    low, high = point.edges[span[0]], point.edges[span[0] + 1]
    place = len(room.sums) - len(point.edges) + span[0]
    if span[0] == span[1] and high - low >= WIDE:  # as most are, at the level of no edge
        at_low, at_high = real * rough_side(eta - low), real * rough_side(high - eta)
        add(room.sums, place, 0, -at_low)
        add(room.sums, place + 1, 0, at_high)
        return at_low - at_high
    at_low, at_high = rough_ends(*bounds(point, y, eta, span))
    add_to_edges(y, -real * at_low, real * at_high, span, point, room)
    return real * (at_low - at_high)


@inlined
def _fine(
    y: Vector, eta: Vector, real: Vector, span: np.ndarray, point: Point, room: Room, binary: Any
) -> Dyads:
    if binary is not None:
        x, zero = (2 * y - 1) * eta, vector(0.0)
        value, slope = one_side(x)
        return Dyads(value, (2 * y - 1) * slope, zero, -slope * (slope + x), zero, zero)
    found, at_low = one_way(*bounds(point, y, eta, span))
    add_to_edges(y, real * at_low, real * (-found.first - at_low), span, point, room)
    return found
