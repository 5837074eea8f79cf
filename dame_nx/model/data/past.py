"""Covariates that are built from earlier outcomes, whether those were observed or simulated."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import sparse

from dame_nx.model.data.covariates import Factor, PairFactor, PastTerm
from dame_nx.model.data.pairs import Listing, Pairs, join_groups, union
from dame_nx.model.data.panel import Panel
from dame_nx.model.memory import require_memory

Log1p = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class _Means:
    """Each pair's decayed mean over the times at which it was observed, or its last outcome.

    A pair that was never observed takes the same average of the times' mean outcomes.
    """

    log1p: Log1p
    own: Listing = field(default_factory=Listing)  # nan for a pair that was never observed
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))  # behind the listed means
    # The sets of available nodes, with their weights. They give an unlisted pair's weight.
    spells: tuple[tuple[np.ndarray, float], ...] = ()
    overall: float = np.nan
    overall_weight: float = 0.0

    def advance(self, term: PastTerm, decay: float, panel: Panel, t: int, y: Listing) -> "_Means":
        own, here = self.own, panel.available[t]
        y = y.map(lambda values: self.log1p(np.maximum(values, 0))) if term.log else y
        known = y.values[~np.isnan(y.values)]
        rest = 0 if np.isnan(y.default) else panel.available_count(t) - len(y.keys)
        mean = (known.sum() + (rest and rest * y.default)) / (len(known) + rest or np.nan)
        overall, overall_weight = _add(self.overall, decay * self.overall_weight, mean)
        if rest and not np.isnan(own.default) and own.default != y.default:
            y, rest = panel.tabulate(t, term.kind, y.at), 0

        pairs = Pairs.from_keys(keys := union(y.keys, own.keys))
        weights = Listing(own.keys, self.weights).at(pairs)
        i, j = pairs.take(new := np.isnan(weights))
        weights[new] = sum(weight * (nodes[i] & nodes[j]) for nodes, weight in self.spells)
        now = np.where(panel.is_available(t, pairs), y.at(pairs), np.nan)
        values, weights = _add(own.at(pairs), decay * weights, now)

        spells = [
            (nodes, decay * weight) for nodes, weight in self.spells if decay * weight > 1e-17
        ]
        if rest:
            same = bool(spells) and np.array_equal(spells[-1][0], here)
            spells.append((here, 1 + (spells.pop()[1] if same else 0)))
            groups = y.within(here).groups
            groups = groups if np.isnan(own.default) else join_groups(groups, own.groups)
            own = Listing(default=y.default, groups=groups)
        keep = now != y.default if rest and not term.half_life else slice(None)
        own = replace(own, keys=keys[keep], values=values[keep])
        return _Means(
            self.log1p, own, weights[keep], tuple(spells), float(overall), float(overall_weight)
        )

    def listing(self, term: PastTerm) -> Listing:
        means = self.own.map(lambda values: np.where(np.isnan(values), self.overall, values))
        if term.kind != "reverse_history":
            return means
        turned = Listing.of(Pairs(*means.pairs[::-1]), means.values)
        return replace(means, keys=turned.keys, values=turned.values)


def _add(mean: Any, weight: Any, value: Any) -> tuple[np.ndarray, np.ndarray]:
    """A weighted mean and its weight, after a value of weight 1 unless that is nan."""
    new = (weight * np.nan_to_num(mean) + value) / (weight + 1)
    return np.where(np.isnan(value), mean, new), weight + ~np.isnan(value)


@dataclass(frozen=True)
class _Edges:
    """Each pair's decayed number of edges, unknown until some outcome has been observed."""

    log1p: Log1p
    counts: Listing = field(default_factory=Listing)
    nodes: int = 0
    directed: bool = False

    def advance(self, term: PastTerm, decay: float, panel: Panel, t: int, y: Listing) -> "_Edges":
        if np.isnan([self.counts.default, y.default]).all() and np.isnan(y.values).all():
            return self
        if not np.isnan(y.default) and y.default != term.nonedge:
            y = panel.tabulate(t, term.kind, y.at)
        edges = y.keys[~np.isnan(y.values) & (y.values != term.nonedge)]
        keys = union(self.counts.keys, edges)
        counts = decay * np.nan_to_num(self.counts.at(Pairs.from_keys(keys)))
        counts[np.searchsorted(keys, edges)] += 1
        directed = panel.structure == "directed"
        return _Edges(self.log1p, Listing(keys, counts, 0.0), len(panel.nodes), directed)

    def paths(self) -> int:
        """At most how many pairs are joined by a path of two steps."""
        out, into = (np.bincount(ends, minlength=self.nodes) for ends in self.counts.pairs)
        if self.directed:
            return min(int(out @ into), self.nodes**2)
        return min(int((out + into) @ (out + into)), self.nodes**2) // 2

    def listing(self, term: PastTerm) -> Listing:
        if term.kind == "ever" or not len(self.counts.keys):
            return replace(self.counts, values=np.ones(len(self.counts.keys)))
        _admit_paths(self.paths(), 100)
        steps = sparse.csr_array((self.counts.values, self.counts.pairs), (self.nodes,) * 2)
        steps = steps if self.directed else steps + steps.T
        paths = (steps @ steps).tocsc().tocsr().tocoo()  # converting twice sorts it
        keep = paths.row != paths.col if self.directed else paths.row < paths.col
        keys = Pairs(paths.row[keep], paths.col[keep]).keys
        return Listing(keys, self.log1p(paths.data[keep]), 0.0)


def _admit_paths(count: int, size: int) -> None:
    require_memory(
        size * count,
        f"shared_neighbors(), with up to {count:,} pairs joined by two steps,",
        "A node with k neighbors joins k² pairs: remove the largest hubs, or leave the term out.",
    )


def _remembered(term: PastTerm) -> PastTerm:
    """The term whose memory this one reads."""
    return replace(term, kind="history") if term.kind == "reverse_history" else term


@dataclass(frozen=True)
class Past:
    """What a panel's covariates remember of the outcomes so far. It is never changed in place."""

    memories: dict[PastTerm, _Means | _Edges]
    clock: float = 0.0  # of the last outcomes

    @classmethod
    def before(cls, panel: Panel, t: int) -> "Past":
        """The panel's own past before time index `t`, which may be the one after its last."""
        return next(itertools.islice(pasts(panel), t, None))

    def advance(self, panel: Panel, t: int, outcomes: Listing) -> "Past":
        """The past after these outcomes, of pairs available at the panel's time index `t`."""
        clock, memories = float(panel.clock[t]), {}
        gap = clock - self.clock
        for term, memory in self.memories.items():
            decay = 0.5 ** (gap / term.half_life) if term.half_life else 0.0
            memories[term] = memory.advance(term, decay, panel, t, panel.eligible_only(t, outcomes))
        return Past(memories, clock)

    def listing(self, term: PastTerm) -> Listing:
        """A term's values at the next time."""
        return self.memories[_remembered(term)].listing(term)

    def apply(self, panel: Panel, t: int) -> Panel:
        """The panel with covariates from this past, to be read at time index `t` alone."""
        return with_listings(panel, {term: [self.listing(term)] for term in past_terms(panel)})


def past_terms(panel: Panel) -> list[PastTerm]:
    """The terms from which the panel's covariates are computed."""
    factors = (factor for covariate in panel.covariates for factor in covariate.factors)
    return list(dict.fromkeys(f.past for f in factors if isinstance(f, PairFactor) and f.past))


def pasts(panel: Panel, log1p: Log1p = np.log1p) -> Iterator[Past]:
    """The panel's own past before each of its times, and after the last."""
    terms, of_edges = map(_remembered, past_terms(panel)), ("ever", "shared_neighbors")
    yield (past := Past({x: (_Edges if x.kind in of_edges else _Means)(log1p) for x in terms}))
    for t in range(len(panel.times)):
        yield (past := past.advance(panel, t, panel.seen(t)))


def with_listings(panel: Panel, listings: dict[PastTerm, list[Listing]]) -> Panel:
    """The panel with these values of its past terms."""

    def change(factor: Factor) -> Factor:
        if isinstance(factor, PairFactor) and factor.past:
            return replace(factor, listings=tuple(listings[factor.past]))
        return factor

    return panel.with_factors(change) if listings else panel


def with_past(panel: Panel, log1p: Log1p = np.log1p) -> Panel:
    """The panel with its past terms computed afresh from its own outcomes."""
    terms, states = past_terms(panel), list(itertools.islice(pasts(panel, log1p), len(panel.times)))
    joined = [one.memories[x] for one in states for x in terms if x.kind == "shared_neighbors"]
    _admit_paths(sum(memory.paths() for memory in joined if isinstance(memory, _Edges)), 30)
    return with_listings(panel, {term: [one.listing(term) for one in states] for term in terms})


def first_fitted(panel: Panel) -> int:
    """The first time index that is not conditioned on."""
    return min(panel.conditioned) + 1 if panel.conditioned else 0
