"""Which dyads are scored: all of them, or in large sparse graphs a weighted sample.

The sample has the dyads with an edge (or a random share of them) and, with probabilities that grow
with their nodes' degrees, some of the others. Each is in it independently and weighs the inverse
of its probability, so weighted sums are unbiased (Horvitz and Thompson,
https://doi.org/10.1080/01621459.1952.10483446).
"""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dame_nx.model.data.pairs import Pairs, distinct
from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import warn
from dame_nx.model.families import Family

MOST_PAIRS = 1_000_000  # observed pairs, over the times in question, that are all scored
_SPARSE = 0.1  # the largest share of edges at which sampling is worth its error


class Dyads(NamedTuple):
    """Dyads, the smaller node first, with their probabilities of having been chosen."""

    pairs: Pairs
    weights: np.ndarray  # the inverse of the one of these two that applied
    if_edge: float  # had it an edge at one of the times
    if_absent: np.ndarray  # had it none

    def take(self, index: np.ndarray) -> "Dyads":
        """Some of the dyads."""
        pairs, weights = self.pairs.take(index), self.weights[index]
        return Dyads(pairs, weights, self.if_edge, self.if_absent[index])

    def observed(self, panel: Panel, t: int) -> tuple[Pairs, np.ndarray]:
        """Their pairs observed at one time, in both directions if directed, and the weights."""
        pairs, weights = self.pairs, self.weights
        if panel.structure == "directed":
            pairs, weights = Pairs(*np.hstack([pairs, pairs[::-1]])), np.tile(weights, 2)
        seen = ~np.isnan(panel.outcome(t, pairs))
        return pairs.take(seen), weights[seen]


def needs_sample(panel: Panel, family: type[Family], times: Sequence[int]) -> bool:
    """Whether these times have too many observed pairs to score, nearly all of them absent."""
    pairs = sum(map(panel.observed_count, times))
    if pairs <= MOST_PAIRS or not family.zero_is_absent:
        return False
    edges = sum(_edges(panel, t).size for t in times)
    return edges < _SPARSE * pairs and not any(abs(panel.unlisted(t)) > 0 for t in times)


def weighted_dyads(
    panel: Panel, family: type[Family], times: Sequence[int], size: int, rng: np.random.Generator
) -> Dyads:
    """All the dyads of these times, or `sampled_dyads` if they need a sample."""
    if needs_sample(panel, family, times):
        return sampled_dyads(panel, times, size, rng)
    return all_dyads(panel, times)


def dyads_by_time(panel: Panel, family: type[Family], size: int) -> Iterator[tuple[int, Dyads]]:
    """Each observed time's own dyads; if the panel needs a sample, its share of one of `size`.

    The seed is fixed, so that fits of the same observations get the same sample.
    """
    times, rng = panel.observed_times, np.random.default_rng(0)
    sampled, share = needs_sample(panel, family, times), 1 + size // max(len(times), 1)
    for t in times:
        yield t, sampled_dyads(panel, [t], share, rng) if sampled else all_dyads(panel, [t])


def few_dyads(panel: Panel, times: Sequence[int], size: int, rng: np.random.Generator) -> Dyads:
    """About `2 * size` dyads at most: all of these times' if they are so few, else a sample."""
    ways = 1 + (panel.structure == "directed")
    if max(map(panel.observed_count, times)) > 2 * size * ways:
        return sampled_dyads(panel, times, size, rng)
    return all_dyads(panel, times)


def all_dyads(panel: Panel, times: Sequence[int]) -> Dyads:
    """The dyads with an outcome in some direction at one of these times."""
    pairs = _union(block for t in times for block in panel.blocks(t, 1 << 22, observed=True))
    return Dyads(pairs, np.ones(pairs.size), 1.0, np.ones(pairs.size))


def sampled_dyads(panel: Panel, times: Sequence[int], size: int, rng: np.random.Generator) -> Dyads:
    """At most about `size` dyads with an edge at one of the times, and `size` without.

    The latter may include some that were never observed.
    """
    linked = _union(_edges(panel, t) for t in times)
    degrees = np.bincount(np.concatenate(linked), minlength=len(panel.nodes))
    here = panel.available[list(times)].any(axis=0)
    shares = np.where(here, degrees + degrees[here].mean() / 2 + 0.01, 0)
    # A Poisson number of draws makes each dyad's count Poisson, and independent of the others'.
    count, ends = rng.poisson(size), []
    sides = [panel.rows, panel.columns]
    for side in sides:
        shares[side] /= shares[side].sum()
        ends.append(side.start + rng.choice(len(shares[side]), count, p=shares[side]))
    drawn = _union([Pairs(*ends).take(ends[0] != ends[1])]).keys
    if_edge = min(1.0, size / max(linked.size, 1))
    kept = linked.keys[rng.random(linked.size) < if_edge]
    keys = np.concatenate([kept, drawn[~np.isin(drawn, linked.keys, assume_unique=True)]])
    order = np.argsort(keys)
    pairs = Pairs.from_keys(keys[order])
    rates = size * shares[pairs.source] * shares[pairs.target] * (1 if panel.first_mode else 2)
    if_absent = -np.expm1(-rates)
    return Dyads(pairs, 1 / np.where(order < len(kept), if_edge, if_absent), if_edge, if_absent)


def warn_of_sample(what: str) -> None:
    """Tell the user that scores are estimates."""
    warn(
        f"These graphs have too many pairs to score them all, so {what} estimated from the edges "
        "and a weighted sample of the absent pairs."
    )


def _edges(panel: Panel, t: int) -> Pairs:
    pairs, y = panel.listed(t)
    return pairs.take(np.abs(y) > 0)


def _union(blocks: Iterable[Pairs]) -> Pairs:
    keys = [Pairs(np.minimum(*pairs), np.maximum(*pairs)).keys for pairs in blocks]
    return Pairs.from_keys(distinct(np.concatenate([np.empty(0, np.int64), *keys])))
