"""One pass over the dyads, sixteen at a time, for the log likelihood and its gradient.

Every dyad in the blocks is first counted as having no edge. Each listed dyad then takes that back,
and adds its own term.

A sampled pass also adds the nodes' slopes up with alternating signs. That *contrast* is a draw of
noise with the covariance of the slopes' own sampling error.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.blocks import Blocks
from dame_nx.engines.gradient.likelihood.counts import counted
from dame_nx.engines.gradient.likelihood.intervals import Dyads, both_ways, given_first, one_way
from dame_nx.engines.gradient.likelihood.items import (
    ETA,
    ITEMS,
    MOST_WAITING,
    SIGN,
    SQUARED_SLOPE,
    WEIGHT,
    Point,
    Room,
    add_to_edges,
    bounds,
    fill_regressors,
    flush,
    predict,
    spread,
    take_regressors,
    without_edge,
)
from dame_nx.engines.gradient.likelihood.listed import BOTH_WAYS, FIRST_EXACT, NO_EDGE, Listed
from dame_nx.engines.gradient.likelihood.terms import Terms
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import (
    LANES,
    Vector,
    add_at,
    load,
    look_up,
    maximum,
    sqrt,
    store,
    total,
    vector,
    where,
)

_LANE = np.arange(LANES, dtype=np.float32)[None]


class Sample(NamedTuple):
    """The dyads of one pass."""

    first: np.ndarray  # (times, groups, groups) each block's first diagonal
    taken: np.ndarray  # and how many it takes
    weight: np.ndarray  # (batches,) of the listed dyads
    whole: bool  # whether it has them all


class Totals(NamedTuple):
    """What a pass finds, but for the nodes."""

    sums: np.ndarray  # (times, sums)
    blocks: np.ndarray  # (times, groups, groups) sums of squared slopes
    batches: np.ndarray  # (batches,) likewise


@inlined
def _contrast(weight: Vector) -> Vector:
    """The weight's part that is noise: none if the dyad is sure to be taken."""
    return sqrt(weight * maximum(weight - 1.0, 0.0))


@bare_kernel
def add_blocks(
    blocks: Blocks, terms: Terms, point: Point, sample: Sample, room: Room, totals: Totals
) -> None:
    """Add the sampled diagonals, as dyads without an edge."""
    times, groups = blocks.size.shape
    for t in range(times):
        for a in range(groups):
            for b in range(a, groups):
                count, diagonals = sample.taken[t, a, b], blocks.diagonals[t, a, b]
                if not count:
                    continue
                first, second = blocks.start[t, a], blocks.start[t, b]
                s, size, waiting = sample.first[t, a, b], blocks.size[t, b], 0
                weight, before = vector(diagonals / count), totals.sums[t, SQUARED_SLOPE]
                contrast, stride = _contrast(weight), LANES % size
                for left in range(count - 1, -1, -1):
                    partner = s + 1 if a == b else blocks.order[second + s]  # not itself
                    # Half way round a group, the second half of a diagonal repeats the first.
                    length = partner if a == b and 2 * partner == size else blocks.size[t, a]
                    for start in range(0, length, ITEMS * LANES):
                        rest, ahead = min(length - start, ITEMS * LANES), partner
                        for n in range((rest + LANES - 1) // LANES):
                            i, j = first + start + n * LANES, second + ahead
                            if len(terms.factors):
                                fill_regressors(terms, point, room, t, n, i, j)
                            predict(point, room, t, n, i, j)
                            ahead += stride if ahead + stride < size else stride - size
                        own, noise = weight, contrast
                        for n in range((rest + LANES - 1) // LANES):
                            if rest - n * LANES < LANES:
                                real = where(load(_LANE, 0, 0) < rest - n * LANES, 1.0, 0.0)
                                own, noise = own * real, noise * real
                            i, j = first + start + n * LANES, second + partner
                            spread(point, room, n, i, j, without_edge(point, room, n), own, noise)
                            partner += stride if partner + stride < size else stride - size
                    s, waiting = s + 1 if s + 1 < diagonals else 0, waiting + length
                    contrast = -contrast
                    if waiting > MOST_WAITING or not left:
                        flush(room, totals.sums, t)
                        waiting = 0
                totals.blocks[t, a, b] = totals.sums[t, SQUARED_SLOPE] - before


@inlined
def _own_weights(listed: Listed, sample: Sample, batch: int) -> tuple[Vector, Vector]:
    """A batch's weights and contrasts."""
    weight = load(listed.values, 0, batch * LANES) * sample.weight[batch]
    return weight, vector(0.0) if sample.whole else _contrast(weight) * (1 - 2 * (batch & 1))


@inlined
def _given_weights(
    listed: Listed, blocks: Blocks, sample: Sample, room: Room, n: int
) -> tuple[Vector, Vector]:
    """Those that `add_blocks` has given to the dyads of listed item n."""
    batch = room.batches[n]
    weight, contrast = _own_weights(listed, sample, batch)
    # A batch that is itself sampled takes back just their mean.
    if sample.whole or sample.weight[batch] != 1.0:
        counts = 1.0 if blocks.diagonals.flat[blocks.listed[2, batch * LANES]] else 0.0
        return weight * counts, contrast * counts
    signed = weight * load(room.items, n, WEIGHT) / load(room.items, n, SIGN)
    contrast = _contrast(abs(signed))
    return abs(signed), where(signed < 0, -contrast, contrast)


@inlined
def _with_edge(
    listed: Listed,
    point: Point,
    room: Room,
    n: int,
    counts: bool | None,
    directed: bool | None,
) -> Dyads:
    """The likelihood of an item that has edges. Also adds to the slopes in the cut points."""
    batch, rough = room.batches[n], room.rough[0]
    kind, real = listed.kind[batch], load(listed.values, 0, batch * LANES)
    y, y2 = load(listed.values, 1, batch * LANES), load(listed.values, 2, batch * LANES)
    eta, eta2 = load(room.items, n, ETA), load(room.items, n, ETA + LANES)
    if counts is not None:
        alone = directed is None or kind != BOTH_WAYS
        return counted(y, eta, y2, eta2, point.sigma**2, point.rho, alone, rough)
    span = listed.spans[batch]
    (low, high), (low2, high2) = bounds(point, y, eta, span), bounds(point, y2, eta2, span)
    at_low, unit = vector(0.0), 1 / point.sigma
    seen = where(low == high, 1.0, 0.0)  # how many densities there are
    if directed is not None and kind == BOTH_WAYS:
        found, at_low, at_low2 = both_ways(low, high, low2, high2, point.rho, rough)
        add_to_edges(y2, real * at_low2, real * (-found.second - at_low2), span, point, room)
    elif directed is not None and kind == FIRST_EXACT:
        found, seen = given_first(low, low2, high2, point.rho), where(low2 == high2, 2.0, 1.0)
    else:
        found, at_low = one_way(low, high)
    add_to_edges(y, real * at_low, real * (-found.first - at_low), span, point, room)
    return Dyads(
        found.value + seen * np.log(unit) if point.censored else found.value,
        found.first * unit,
        found.second * unit,
        found.first_twice * unit**2,
        found.both * unit**2,
        found.second_twice * unit**2,
    )


@inlined
def _slots(blocks: Blocks, room: Room, n: int) -> tuple[int, int]:
    """Where listed item n has its two runs: among the nodes', or else its own."""
    batch, i = room.batches[n], room.values.shape[1] - 2 * (n + 1) * LANES
    if blocks.runs[0, batch] < 0:
        return i, i + LANES
    return blocks.runs[0, batch], blocks.runs[1, batch]


@inlined
def _gather(blocks: Blocks, sample: Sample, room: Room, n: int, rows: int) -> None:
    """Copy so many rows of a listed item's nodes to its slots; see which dyads the sample has."""
    (i, j), first = _slots(blocks, room, n), room.batches[n] * LANES
    for k in range(0, rows, 4):
        for end in range(2):
            skip, at = k // 4 * room.node_values.shape[1], j if end else i
            a, b, c, d = look_up(blocks.listed, end, first, room.node_values, skip)
            store(room.values, min(k + 3, rows - 1), at, d)  # a row too many is overwritten
            store(room.values, min(k + 2, rows - 1), at, c)
            store(room.values, min(k + 1, rows - 1), at, b)
            store(room.values, k, at, a)
    for lane in range(0 if sample.whole else LANES):
        block = blocks.listed[2, first + lane]
        count, diagonals = sample.taken.flat[block], blocks.diagonals.flat[block]
        s = np.int64(blocks.listed[3, first + lane]) - sample.first.flat[block]
        s += diagonals * (s < 0)
        room.items[n, WEIGHT + lane] = diagonals * (s < count)
        room.items[n, SIGN + lane] = max(count, 1) * (1 - 2 * (s & 1))


@inlined
def _take(rows: np.ndarray, k: int, at: int) -> Vector:
    """A vector of row k, which is left at 0; or 0 if there is no such row."""
    if k >= len(rows):
        return vector(0.0)
    values = load(rows, k, at)
    store(rows, k, at, 0.0)
    return values


@inlined
def _scatter(blocks: Blocks, room: Room, n: int) -> None:
    """Move a listed item's slopes from its own slots to its nodes'."""
    (i, j), first = _slots(blocks, room, n), room.batches[n] * LANES
    for k in range(0, len(room.left), 4):
        for end in range(2):
            x, at = (room.right, j) if end else (room.left, i)
            four = _take(x, k, at), _take(x, k + 1, at), _take(x, k + 2, at), _take(x, k + 3, at)
            skip = k // 4 * room.node_slopes.shape[1]
            add_at(blocks.listed, end, first, room.node_slopes, skip, four)


@bare_kernel
def add_listed(
    listed: Listed,
    blocks: Blocks,
    terms: Terms,
    point: Point,
    sample: Sample,
    room: Room,
    totals: Totals,
) -> None:
    """Add each listed dyad's own term, less what `add_blocks` counted for it."""
    for t in range(len(blocks.size)):
        following, waiting = listed.starts[t], 0
        while following < listed.starts[t + 1]:
            count = 0
            while following < listed.starts[t + 1] and count < ITEMS:
                room.batches[count] = following
                count, following = count + (sample.weight[following] > 0), following + 1
            first = 1 if listed.complete[t] else 0  # as there is nothing to take back
            for n in range(count):
                rows = len(room.values) - first * len(terms.node_values)
                _gather(blocks, sample, room, n, rows * (blocks.runs[0, room.batches[n]] < 0))
            for own in range(first, 2):
                for n in range(count if len(terms.factors) or own == first else 0):
                    (i, j), batch = _slots(blocks, room, n), room.batches[n]
                    if own:
                        take_regressors(listed, point, room, n, batch)
                    elif len(terms.factors):
                        fill_regressors(terms, point, room, t, n, i, j)
                    eta, eta2 = predict(point, room, t, n, i, j)
                    store(room.items, n, ETA, eta)
                    store(room.items, n, ETA + LANES, eta2)
                for n in range(count):
                    (i, j), batch = _slots(blocks, room, n), room.batches[n]
                    if not own:
                        weight, contrast = _given_weights(listed, blocks, sample, room, n)
                        weight, contrast = -weight, -contrast
                    elif listed.kind[batch] >= NO_EDGE:
                        weight, contrast = _own_weights(listed, sample, batch)
                    else:
                        continue
                    if own and listed.kind[batch] > NO_EDGE:
                        kinds = point.counts, point.directed
                        found = _with_edge(listed, point, room, n, *kinds)
                    else:
                        found = without_edge(point, room, n)
                    spread(point, room, n, i, j, found, weight, contrast)
                    if not sample.whole:
                        totals.batches[batch] += total(_take(room.sums, SQUARED_SLOPE, 0))
            for n in range(count):
                if blocks.runs[0, room.batches[n]] < 0:
                    _scatter(blocks, room, n)
            waiting += count * LANES
            if waiting > MOST_WAITING or following == listed.starts[t + 1]:
                flush(room, totals.sums, t)
                waiting = 0
