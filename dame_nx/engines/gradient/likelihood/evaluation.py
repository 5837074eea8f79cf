"""The log likelihood and its slopes, from a chain's arrays and into arrays like them."""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.blocks import Blocks
from dame_nx.engines.gradient.likelihood.dense import add_dense
from dame_nx.engines.gradient.likelihood.items import (
    COEFFICIENTS,
    COVARIANCE,
    VALUE,
    VARIANCE,
    Point,
    Room,
)
from dame_nx.engines.gradient.likelihood.kernel import Sample, Totals, add_blocks, add_listed
from dame_nx.engines.gradient.likelihood.listed import Listed
from dame_nx.engines.gradient.likelihood.terms import Terms
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.numerics.vectors import clear

LOG_GAPS = -20.0, 5.0  # the least and the greatest


class Slopes(NamedTuple):
    """The log likelihood, or its estimate from a sample, and its gradient."""

    height: np.ndarray  # (1,)
    # Like the chain's columns: the slopes; then, if asked for, a draw like their sampling error,
    # and the curvatures (see `Room.left`).
    nodes: np.ndarray
    shared: np.ndarray  # like the shared values
    totals: Totals

    @property
    def value(self) -> float:
        return float(self.height[0])

    @property
    def columns(self) -> np.ndarray:
        return self.nodes[0]


class Evaluation(NamedTuple):
    """All that a pass reads. It takes all of the point from the shared values, but most tables."""

    columns: np.ndarray
    shared: np.ndarray  # see `GradientChain.read_shared`
    offset: float  # of the intercept
    anchor: int
    limits: tuple[float, float, float]  # see `error_parameters`
    slots: np.ndarray  # each one's place in the flattened columns: its first, or its mode's first
    listed: Listed
    blocks: Blocks
    terms: Terms
    point: Point
    sample: Sample
    room: Room
    # True or None, like those of `Point`: whether it is not `Listed.dense`; or is, with two levels.
    sparse: bool | None
    binary: bool | None


@inlined
def error_parameters(
    shared: np.ndarray, place: int, limits: tuple[float, float, float]
) -> tuple[float, float]:
    """Sigma2 and rho, given the least and the most log sigma2 and the most atanh rho."""
    variance = math.exp(min(max(shared[0, place], limits[0]), limits[1]))
    return variance, math.tanh(min(max(shared[0, place + 1], -limits[2]), limits[2]))


@kernel
def evaluate(given: Evaluation, found: Slopes) -> None:
    """Fill in `found`."""
    columns, slots, room = given.columns, given.slots, given.room
    own, stride = len(room.values) - len(given.terms.node_values), columns[0].size
    point = given.point
    _fill_point(given)
    for k in range(own):
        for slot in range(len(slots)):
            room.values[k, slot] = columns.flat[k * stride + slots[slot]]
    clear(found.totals.sums)
    clear(found.nodes)
    _add_dyads(given, point, found.totals, given.sparse)
    for k in range(len(room.left)):  # a node's slots are added up, and left at 0
        left, right = room.left[k], room.right[k]
        column = k // own * columns.size + k % own * stride
        for slot in range(len(slots)):
            found.nodes.flat[column + slots[slot]] += left[slot] + right[slot]
        clear(left)
        clear(right)
    _finish(point, given.anchor, columns, found)


@inlined
def _add_dyads(given: Evaluation, point: Point, totals: Totals, sparse: bool | None) -> None:
    listed, blocks, terms, room = given.listed, given.blocks, given.terms, given.room
    if sparse is None:
        return add_dense(listed, blocks, point, room, totals.sums, given.binary)
    for k in range(len(room.values) - len(terms.node_values)):
        for slot in range(len(given.slots)):
            room.node_values[k >> 2, 4 * slot + (k & 3)] = room.values[k, slot]
    clear(totals.batches)
    clear(room.node_slopes)
    add_blocks(blocks, terms, point, given.sample, room, totals)
    add_listed(listed, blocks, terms, point, given.sample, room, totals)
    for k in range(len(room.left)):
        for slot in range(len(given.slots)):
            room.left[k, slot] += room.node_slopes[k >> 2, 4 * slot + (k & 3)]


@inlined
def _fill_point(given: Evaluation) -> None:
    point, shared, offset, anchor = given.point, given.shared, given.offset, given.anchor
    (times, rank), gaps = point.d.shape, max(len(point.edges) - 3, 0)
    count, edge = shared.shape[1] - gaps - 2 - rank, 0.0
    for k in range(gaps):
        edge += np.exp(min(max(shared[0, count + rank + 2 + k], LOG_GAPS[0]), LOG_GAPS[1]))
        point.edges[2 + k] = edge
    for t in range(times):
        for p in range(count):
            point.beta[t, p] = shared[t, p]
        point.beta[t, 0] = shared[t, 0] + offset + (point.edges[1 + anchor] if anchor else 0.0)
        for r in range(rank):
            point.d[t, r] = shared[t, count + r]


@inlined
def _finish(point: Point, anchor: int, columns: np.ndarray, found: Slopes) -> None:
    """Put d into the positions' slopes, and fill in the shared slopes and the value."""
    height, slopes, shared = found.height, found.nodes, found.shared
    sums, edges = found.totals.sums, found.totals.sums.shape[1] - len(point.edges)
    (times, rank), gaps = point.d.shape, max(len(point.edges) - 3, 0)
    noise, height[0] = shared.shape[1] - gaps - 2, 0.0  # the place of log sigma2, before rho's
    clear(shared)
    for t in range(times):
        height[0] += sums[t, VALUE]
        for p in range(noise - rank):
            shared[t, p] = sums[t, COEFFICIENTS + p]
        for k in range(len(columns)):
            r = k % len(point.width) - 1
            if r >= 0:
                total, d = 0.0, point.d[t, r]
                for i in range(columns.shape[2]):
                    total += slopes[0, k, t, i] * columns[k, t, i]
                for kind in range(min(len(slopes), 2)):  # the slopes, and any contrast
                    for i in range(columns.shape[2]):
                        slopes[kind, k, t, i] *= d
                shared[t, noise - rank + r] += total / 2  # every dyad is in two nodes' slopes
        both, later = point.sigma**2 * sums[t, COVARIANCE], 0.0
        shared[t, noise] = point.sigma**2 * sums[t, VARIANCE] / 2 + point.rho * both
        shared[t, noise + 1] = (1 - point.rho**2) * both
        for k in range(gaps + 1, 1, -1):  # the log of a gap moves all the cut points above it
            later += sums[t, edges + k] + (shared[t, 0] if k == 1 + anchor else 0.0)
            shared[t, noise + k] = later * (point.edges[k] - point.edges[k - 1])
