"""A pass for binary or ordinal pairs that have no direction, when all are listed in runs.

It needs no table, gathers no nodes and takes nothing back. So even where edges are few it is faster
than `kernel`'s, and it compiles sooner.
"""

from typing import Any

import numpy as np

from dame_nx.engines.gradient.likelihood.blocks import Blocks
from dame_nx.engines.gradient.likelihood.intervals import (
    Dyads,
    one_side,
    one_way,
    rough_ends,
    rough_side,
)
from dame_nx.engines.gradient.likelihood.items import (
    MOST_WAITING,
    REGRESSORS,
    Point,
    Room,
    add_to_edges,
    bounds,
    flush,
    predictor,
    spread,
    spread_slopes,
    take_regressors,
)
from dame_nx.engines.gradient.likelihood.listed import Listed
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import LANES, Vector, load, vector


@bare_kernel
def add_dense(
    listed: Listed, blocks: Blocks, point: Point, room: Room, sums: np.ndarray, binary: bool | None
) -> None:
    """Add every dyad's term."""
    for t in range(len(sums)):
        stop, most = listed.starts[t + 1], MOST_WAITING // LANES
        for first in range(listed.starts[t], stop, most):
            for batch in range(first, min(first + most, stop)):
                i, j = blocks.runs[0, batch], blocks.runs[1, batch]
                take_regressors(listed, point, room, 0, batch)
                eta = predictor(point, room, t, 0, i, j, REGRESSORS)
                real, y = (
                    load(listed.values, 0, batch * LANES),
                    load(listed.values, 1, batch * LANES),
                )
                if room.rough[0]:
                    slope = _rough(y, eta, real, listed.spans[batch], point, room, binary)
                    spread_slopes(point, room, 0, i, j, slope, vector(0.0))
                else:
                    found = _fine(y, eta, real, listed.spans[batch], point, room, binary)
                    spread(point, room, 0, i, j, found, real, vector(0.0))
            flush(room, sums, t)


@inlined
def _rough(
    y: Vector, eta: Vector, real: Vector, span: np.ndarray, point: Point, room: Room, binary: Any
) -> Vector:
    """The slope in the predictor, times `real`. Also adds to the slopes in the cut points."""
    if binary is not None:
        return real * (2 * y - 1) * rough_side((2 * y - 1) * eta)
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
