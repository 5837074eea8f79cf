"""The passes over the dyads, sixteen at a time, for the log likelihood and its gradient.

Every dyad in the blocks is first counted as having no edge. Each listed dyad then takes that back,
and adds its own term.

A sampled pass also adds the nodes' gradients up with alternating signs. That *contrast* is a draw
of noise with the covariance of the gradient's own sampling error.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.absent import Table, absent, locate
from dame_nx.engines.gradient.likelihood.blocks import Blocks, Sample
from dame_nx.engines.gradient.likelihood.derivatives import load_derivatives
from dame_nx.engines.gradient.likelihood.listed import NO_EDGE, Listed
from dame_nx.engines.gradient.likelihood.strips import (
    LOCATED,
    SIGN,
    SQUARED_GRADIENT,
    STRIPS,
    WEIGHT,
    Coefficients,
    Workspace,
    accumulate,
    fill_regressors,
    flush,
    predict,
    take_regressors,
)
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
_PART = 512  # nodes of a group, whose values and gradients fit in the fastest cache
_MOST_UNFLUSHED = 1000  # dyads in the single-precision sums


class Interleaved(NamedTuple):
    """`Workspace.values`, and a gradient like `Workspace.left`, for listed dyads to reach.

    Their nodes are scattered, so four rows of a slot are kept side by side, and read at once:
    row k is at `[k // 4, 4 * slot + k % 4]`.
    """

    values: np.ndarray
    gradient: np.ndarray


@inlined
def _contrast(weight: Vector) -> Vector:
    """The weight's part that is noise: none if the dyad is sure to be taken."""
    return sqrt(weight * maximum(weight - 1.0, 0.0))


@bare_kernel
def add_unlisted(
    blocks: Blocks,
    terms: Terms,
    coefficients: Coefficients,
    table: Table,
    sample: Sample,
    work: Workspace,
    totals: np.ndarray,
    block_squares: np.ndarray,
) -> None:
    """Add the sampled diagonals, as dyads without an edge.

    A large group meets all others a part at a time, so that the part stays in the cache.
    """
    times, groups = blocks.size.shape
    for t in range(times):
        for a in range(groups):
            for begin in range(0, blocks.size[t, a], _PART):
                for b in range(a, groups):
                    if sample.taken[t, a, b]:
                        before, block = totals[t, SQUARED_GRADIENT], (t, a, b)
                        _add_block(
                            blocks, terms, coefficients, table, sample, work, totals, block, begin
                        )
                        block_squares[t, a, b] += totals[t, SQUARED_GRADIENT] - before


@inlined
def _add_block(
    blocks: Blocks,
    terms: Terms,
    coefficients: Coefficients,
    table: Table,
    sample: Sample,
    work: Workspace,
    totals: np.ndarray,
    block: tuple[int, int, int],
    begin: int,
) -> None:
    """Of the (time, group, group)'s diagonals, the part from the first group's node `begin` on."""
    (t, a, b), ways, x, strips = block, len(coefficients.ways), work.values, work.strips
    count, diagonals, turn = sample.taken[block], blocks.diagonals[block], sample.first[block]
    first, second, size = blocks.start[t, a], blocks.start[t, b], blocks.size[t, b]
    weight, stride, unflushed = vector(diagonals / count), LANES % size, 0
    contrast = _contrast(weight)
    for remaining in range(count - 1, -1, -1):
        shift = turn + 1 if a == b else blocks.order[second + turn]  # not itself
        # Half way round a group, the second half of a diagonal repeats the first.
        end = min(shift if a == b and 2 * shift == size else blocks.size[t, a], begin + _PART)
        partner = (shift + begin) % size
        for start in range(begin, end, STRIPS * LANES):
            rest, ahead = min(end - start, STRIPS * LANES), partner
            for n in range((rest + LANES - 1) // LANES):
                i, j = first + start + n * LANES, second + ahead
                if len(terms.factors):
                    fill_regressors(terms, ways, x, strips, t, n, i, j)
                there, back = predict(coefficients, x, strips, t, n, i, j)
                locate(table, ways == 2, there, back, strips, n, LOCATED)
                ahead += stride if ahead + stride < size else stride - size
            own, noise = weight, contrast
            for n in range((rest + LANES - 1) // LANES):
                if rest - n * LANES < LANES:
                    real = where(load(_LANE, 0, 0) < rest - n * LANES, 1.0, 0.0)
                    own, noise = own * real, noise * real
                i, j = first + start + n * LANES, second + partner
                found = absent(table, ways == 2, strips, n, LOCATED)
                accumulate(coefficients, work, n, i, j, found, own, noise)
                partner += stride if partner + stride < size else stride - size
        turn, contrast = turn + 1 if turn + 1 < diagonals else 0, -contrast
        unflushed += end - begin
        if unflushed > _MOST_UNFLUSHED or not remaining:
            flush(work.sums, totals, t)
            unflushed = 0


@inlined
def _lent_slots(values: np.ndarray, n: int) -> tuple[int, int]:
    """The first slots of listed strip n."""
    i = values.shape[1] - 2 * (n + 1) * LANES
    return i, i + LANES


@inlined
def _gather(
    ends: np.ndarray, batch: int, interleaved: np.ndarray, rows: int, values: np.ndarray, n: int
) -> None:
    """Copy the first rows of a batch's nodes to the slots of strip n."""
    i, j = _lent_slots(values, n)
    for k in range(0, rows, 4):
        for end in range(2):
            skip, at = k // 4 * interleaved.shape[1], j if end else i
            a, b, c, d = look_up(ends, end, batch * LANES, interleaved, skip)
            store(values, min(k + 3, rows - 1), at, d)  # a row too many is overwritten
            store(values, min(k + 2, rows - 1), at, c)
            store(values, min(k + 1, rows - 1), at, b)
            store(values, k, at, a)


@inlined
def _take(rows: np.ndarray, k: int, at: int) -> Vector:
    """A vector of row k, which is left at 0; or 0 if there is no such row."""
    if k >= len(rows):
        return vector(0.0)
    values = load(rows, k, at)
    store(rows, k, at, 0.0)
    return values


@inlined
def _scatter(ends: np.ndarray, batch: int, work: Workspace, n: int, out: np.ndarray) -> None:
    """Move the gradients in the slots of strip n to its batch's nodes."""
    i, j = _lent_slots(work.values, n)
    for k in range(0, len(work.left), 4):
        for end in range(2):
            x, at = (work.right, j) if end else (work.left, i)
            four = _take(x, k, at), _take(x, k + 1, at), _take(x, k + 2, at), _take(x, k + 3, at)
            add_at(ends, end, batch * LANES, out, k // 4 * out.shape[1], four)


@bare_kernel
def predict_edges(
    listed: Listed,
    ends: np.ndarray,
    coefficients: Coefficients,
    interleaved: np.ndarray,
    values: np.ndarray,
    strips: np.ndarray,
    out: np.ndarray,
) -> None:
    """Write the predictors of the batches that have edges to `out` (2, listed dyads)."""
    columns = len(coefficients.ways) * len(coefficients.width)
    i, j = _lent_slots(values, 0)
    for t in range(len(listed.complete)):
        for batch in range(listed.starts[t], listed.starts[t + 1]):
            if listed.kind[batch] > NO_EDGE:
                _gather(ends, batch, interleaved, columns, values, 0)
                take_regressors(listed.values, batch, strips, 0)
                there, back = predict(coefficients, values, strips, t, 0, i, j)
                store(out, 0, batch * LANES, there)
                if len(coefficients.ways) == 2:
                    store(out, 1, batch * LANES, back)


@inlined
def _own_weights(real: np.ndarray, sample: Sample, batch: int) -> tuple[Vector, Vector]:
    """The weights and contrasts of a batch's own terms. Row 0 of `real` is 0 for its padding."""
    weight = load(real, 0, batch * LANES) * sample.weight[batch]
    return weight, vector(0.0) if sample.whole else _contrast(weight) * (1 - 2 * (batch & 1))


@inlined
def _find_in_sample(blocks: Blocks, sample: Sample, batch: int, strips: np.ndarray, n: int) -> None:
    """Keep each dyad's signed weight in the sample of diagonals, as a ratio of two vectors."""
    for lane in range(LANES):
        block = blocks.listed[2, batch * LANES + lane]
        count, diagonals = sample.taken.flat[block], blocks.diagonals.flat[block]
        turn = np.int64(blocks.listed[3, batch * LANES + lane]) - sample.first.flat[block]
        turn += diagonals * (turn < 0)
        strips[n, WEIGHT + lane] = diagonals * (turn < count)
        strips[n, SIGN + lane] = max(count, 1) * (1 - 2 * (turn & 1))


@inlined
def _unlisted_weights(
    real: np.ndarray, sample: Sample, batch: int, strips: np.ndarray, n: int
) -> tuple[Vector, Vector]:
    """The weights and contrasts that `add_unlisted` has given to a batch's dyads."""
    weight, contrast = _own_weights(real, sample, batch)
    if sample.whole or sample.weight[batch] != 1.0:  # a sampled batch takes back just their mean
        return weight, contrast
    signed = weight * load(strips, n, WEIGHT) / load(strips, n, SIGN)
    contrast = _contrast(abs(signed))
    return abs(signed), where(signed < 0, -contrast, contrast)


@bare_kernel
def add_listed(
    listed: Listed,
    blocks: Blocks,
    terms: Terms,
    coefficients: Coefficients,
    table: Table,
    edges: np.ndarray,
    sample: Sample,
    work: Workspace,
    interleaved: Interleaved,
    batches: np.ndarray,
    totals: np.ndarray,
    batch_squares: np.ndarray,
) -> None:
    """Add each listed dyad's own term, less what `add_unlisted` counted for it.

    `edges` holds the derivatives of the batches that have edges. `batches` (STRIPS,) is workspace.
    """
    x, strips, ways = work.values, work.strips, len(coefficients.ways)
    for t in range(len(listed.complete)):
        following, unflushed = listed.starts[t], 0
        takes_back = not listed.complete[t]
        rows = len(x) - (0 if takes_back else len(terms.node_values))
        while following < listed.starts[t + 1]:
            count = 0
            while following < listed.starts[t + 1] and count < STRIPS:
                batches[count] = following
                count, following = count + (sample.weight[following] > 0), following + 1
            for n in range(count):
                _gather(blocks.listed, batches[n], interleaved.values, rows, x, n)
                if takes_back and not sample.whole:
                    _find_in_sample(blocks, sample, batches[n], strips, n)
            for own in range(0 if takes_back else 1, 2):  # what is taken back, then the own term
                for n in range(count):
                    i, j = _lent_slots(x, n)
                    if own:
                        take_regressors(listed.values, batches[n], strips, n)
                    elif len(terms.factors):
                        fill_regressors(terms, ways, x, strips, t, n, i, j)
                    if not own or listed.kind[batches[n]] == NO_EDGE:
                        there, back = predict(coefficients, x, strips, t, n, i, j)
                        locate(table, ways == 2, there, back, strips, n, LOCATED)
                for n in range(count):
                    (i, j), batch = _lent_slots(x, n), batches[n]
                    if not own:
                        weight, contrast = _unlisted_weights(
                            listed.values, sample, batch, strips, n
                        )
                        weight, contrast = -weight, -contrast
                    elif listed.kind[batch] >= NO_EDGE:
                        weight, contrast = _own_weights(listed.values, sample, batch)
                    else:
                        continue
                    if own and listed.kind[batch] > NO_EDGE:
                        found = load_derivatives(edges, batch * LANES)
                    else:
                        found = absent(table, ways == 2, strips, n, LOCATED)
                    accumulate(coefficients, work, n, i, j, found, weight, contrast)
                    if not sample.whole:
                        batch_squares[batch] += total(_take(work.sums, SQUARED_GRADIENT, 0))
            for n in range(count):
                _scatter(blocks.listed, batches[n], work, n, interleaved.gradient)
            unflushed += count * LANES
            if unflushed > _MOST_UNFLUSHED or following == listed.starts[t + 1]:
                flush(work.sums, totals, t)
                unflushed = 0
