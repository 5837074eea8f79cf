"""The unlisted dyads, as diagonals of blocks: all of them, or a stratified sample.

Each time's nodes are put in groups of similar nodes, and two groups make a block. Its diagonal s
pairs the larger group's k-th node with the other's (k + s)-th, going round. Every dyad is on one
diagonal, and a diagonal meets every node. A sample takes a run of diagonals from each block, at a
random place, so a node has partners in every group at each step, and neighbours in memory. Between
two groups the diagonals come in a scrambled order, since adjacent ones meet the same nodes twice.
"""

import heapq
from typing import NamedTuple

import numpy as np
from numpy.random import default_rng

from dame_nx.engines.gradient.likelihood.listed import Listed
from dame_nx.engines.numerics.vectors import LANES

_AT_ONCE = 2**14  # listed dyads, each of which needs a dozen temporary numbers


class Blocks(NamedTuple):
    """Each group's nodes take a run of slots, which then repeats its first `LANES` or more."""

    start: np.ndarray  # (times, groups) first slots
    size: np.ndarray  # (times, groups), falling
    diagonals: np.ndarray  # (times, groups, groups) how many each block has, in the upper triangle
    order: np.ndarray  # (slots,) from a group's start: the diagonals of its blocks with larger ones
    # (4, listed dyads): 4 times their two slots, their block (flattened), their diagonal's turn.
    listed: np.ndarray


class Sample(NamedTuple):
    """The dyads of one pass."""

    first: np.ndarray  # (times, groups, groups) the turn of each block's first diagonal
    taken: np.ndarray  # and how many it takes
    weight: np.ndarray  # (batches,) of the listed dyads
    whole: bool  # whether it has them all


def arrange(group: np.ndarray, listed: Listed, first_mode: int) -> tuple[Blocks, np.ndarray]:
    """The blocks, and each slot's place in the flattened (times, nodes) array `group`.

    That holds each node's group, or -1 if it is unavailable. A group's nodes are scrambled, but
    always alike. Only the times that have unlisted dyads get diagonals.
    """
    (times, nodes), count = group.shape, int(group.max()) + 1
    scrambled = default_rng(0).permutation(nodes)
    scrambled = (nodes * np.arange(times)[:, None] + scrambled).ravel()
    scrambled = scrambled[group.flat[scrambled] >= 0]
    number = (count * np.arange(times)[:, None] + group).ravel()  # among all times' groups
    members = scrambled[np.argsort(number[scrambled], kind="stable")]
    size = np.bincount(number[members], minlength=times * count)
    length = (size + -size % LANES + LANES) * (size > 0)
    first, start = np.cumsum(size) - size, np.cumsum(length) - length
    of_slot = np.repeat(np.arange(len(size)), length)
    member = first[of_slot] + (np.arange(len(of_slot)) - start[of_slot]) % size[of_slot]
    slots, own_first = members[member], first[number[members]]
    order = np.argsort(number[members] + default_rng(1).random(len(members)))
    turn = np.empty_like(order)
    turn[order] = np.arange(len(members)) - own_first
    place = np.zeros(group.size, np.int64)
    place[members] = np.arange(len(members)) - own_first

    ends = listed.nodes + nodes * listed.times
    found = np.empty((4, ends.shape[1]), np.uint32)
    for some in (slice(k, k + _AT_ONCE) for k in range(0, ends.shape[1], _AT_ONCE)):
        (a, b), (i, j) = number[ends[:, some]], place[ends[:, some]]
        low, high = np.minimum(a, b), np.maximum(a, b)
        gap = np.where(a <= b, j - i, i - j) % size[high]
        diagonal = np.where(a == b, np.minimum(gap, size[a] - gap) - 1, turn[first[high] + gap])
        block = low * count + high % count
        found[:, some] = 4 * (start[a] + i), 4 * (start[b] + j), block, diagonal

    start, size = start.reshape(times, count), size.reshape(times, count)
    diagonals = np.triu(np.minimum(size[:, :, None], size[:, None, :]), 1)
    if first_mode:
        second = slots.take(start, mode="clip") % nodes >= first_mode
        diagonals *= second[:, :, None] != second[:, None, :]
    else:  # within a group, diagonal s is also diagonal -s
        diagonals[:, range(count), range(count)] = size // 2
    diagonals *= ~listed.complete[:, None, None]
    return Blocks(start, size, diagonals, (order - own_first)[member], found), slots


def split(features: np.ndarray, weight: np.ndarray, parts: list[np.ndarray], most: int) -> list:
    """Halve the widest of some sets of nodes until there are `most`; the largest come first.

    `features` (nodes, k) are in units of the linear predictor. Halves have equal `weight`.
    """

    def entry(members: np.ndarray) -> tuple[float, int, np.ndarray, int]:
        own, weights = features[members], weight[members]
        spread = weights @ (own - weights @ own / weights.sum()) ** 2
        divisible = len(members) >= 2 * LANES
        return -(spread.sum() + 1e-9) * divisible, members[0], members, int(spread.argmax())

    heap = sorted(entry(part) for part in parts if len(part))
    while len(heap) < most and heap and heap[0][0] < 0:
        *_, members, axis = heapq.heappop(heap)
        members = members[np.argsort(features[members, axis], kind="stable")]
        running = np.cumsum(weight[members])
        middle = round(np.searchsorted(running, running[-1] / 2) / LANES)
        for half in np.split(members, [LANES * min(max(middle, 1), len(members) // LANES - 1)]):
            heapq.heappush(heap, entry(half))
    return sorted((members for _, _, members, _ in heap), key=len, reverse=True)
