"""A sequence of graphs as an availability matrix, outcomes on pairs, and covariates."""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from dame_nx.model.data.covariates import Covariate, Factor, PairFactor
from dame_nx.model.data.pairs import Listing, Pairs, among, union
from dame_nx.model.memory import require_memory

Structure = Literal["undirected", "directed", "two-mode"]

_BLOCK = 1 << 20  # pairs held at once
_EXACT = 4_000_000  # the most observed pairs, over all times, that a summary visits one by one


@dataclass(frozen=True, eq=False)
class Panel:
    """The data of one fit, in memory that follows the nodes and the edges.

    Each time's outcomes list only available pairs, once if undirected, and have no groups. They are
    nan where a pair is not observed. In two-mode data the first `first_mode` nodes are the sources
    and the others the targets. Every covariate is known on every observed pair.
    """

    structure: Structure
    nodes: tuple[Hashable, ...]
    times: tuple[Hashable, ...]  # the user's labels, earliest first
    clock: np.ndarray  # (times,) distance from the first time, in median gaps
    time_unit: float  # the median gap in the user's units; days for dates
    available: np.ndarray  # (times, nodes) bool
    outcomes: tuple[Listing, ...]
    covariates: tuple[Covariate, ...] = ()  # without the intercept
    exposure: Covariate | None = None  # of counts; positive
    first_mode: int = 0
    weight: str | None = "weight"  # the outcome's edge attribute
    notes: tuple[str, ...] = ()  # what the adapter did, as sentences for the summary
    # By time index, the outcomes that later covariates are built from, where some are not fitted.
    conditioned: dict[int, Listing] = field(default_factory=dict)
    eligible: PairFactor | None = None  # 0 or 1; lists just the pairs that differ from the default
    max_choices: np.ndarray | None = None  # (times, nodes) the most edges sent; inf for no cap
    trials: Covariate | None = None  # of successes; whole and positive

    @property
    def watched(self) -> Covariate | None:
        """How much each pair was watched: its exposure or its trials."""
        return self.exposure or self.trials

    @property
    def rows(self) -> slice:
        """The nodes that can be a source."""
        return slice(0, self.first_mode or len(self.nodes))

    @property
    def columns(self) -> slice:
        """The nodes that can be a target."""
        return slice(self.first_mode, len(self.nodes))

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of times, of `rows` and of `columns`."""
        return len(self.times), self.rows.stop, len(self.nodes) - self.first_mode

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The labels of the coefficients, the intercept's first."""
        return ("intercept", *(covariate.name for covariate in self.covariates))

    @property
    def has_past(self) -> bool:
        """Whether some covariate is built from earlier outcomes."""
        return any(covariate.from_past for covariate in self.covariates)

    # Which pairs there are

    def oriented(self, pairs: Pairs) -> Pairs:
        """The pairs with the smaller node first, unless the panel is directed."""
        if self.structure == "directed":
            return pairs
        return Pairs(np.minimum(*pairs), np.maximum(*pairs))

    def is_available(self, t: int, pairs: Pairs) -> np.ndarray:
        """Which pairs are of two available nodes, from different modes if there are two."""
        i, j = pairs
        apart = (i < self.first_mode) != (j < self.first_mode) if self.first_mode else i != j
        return apart & self.available[t, i] & self.available[t, j]

    def contains(self, t: int, pairs: Pairs) -> np.ndarray:
        """Which of the pairs are available and eligible at time index `t`."""
        eligible = self.eligible is None or self.eligible.at(t, self.oriented(pairs)) > 0
        return self.is_available(t, pairs) & eligible

    def available_keys(self, t: int, keys: np.ndarray) -> np.ndarray:
        """Those of the keys whose pairs are available: the same array, if all are."""
        keep = self.is_available(t, Pairs.from_keys(keys))
        return keys if keep.all() else keys[keep]

    def _ends(self, t: int) -> tuple[np.ndarray, np.ndarray]:
        nodes = np.flatnonzero(self.available[t])
        return nodes[nodes < self.rows.stop], nodes[nodes >= self.first_mode]

    def available_count(self, t: int) -> int:
        """The number of available pairs, eligible or not."""
        sources, targets = map(len, self._ends(t))
        count = sources * (targets - (not self.first_mode))
        return count // 2 if self.structure == "undirected" else count

    def pair_count(self, t: int) -> int:
        """The number of available, eligible pairs."""
        if self.eligible is None:
            return self.available_count(t)
        listed = len(self.available_keys(t, self.eligible.layer(t).keys))
        return self.available_count(t) - listed if self.eligible.layer(t).default else listed

    def pairs_at(self, t: int, ranks: np.ndarray) -> Pairs:
        """The available pairs at these places in row order."""
        sources, targets = self._ends(t)
        if self.structure == "undirected":
            ends = np.cumsum(np.arange(len(sources))[::-1])
            i = np.searchsorted(ends, ranks, side="right")
            j = len(targets) - (ends[i] - ranks)
        else:
            i, j = np.divmod(ranks, max(len(targets) - (not self.first_mode), 1))
            j = j if self.first_mode else j + (j >= i)
        return Pairs(sources[i], targets[j])

    def blocks(self, t: int, size: int, observed: bool = False) -> Iterator[Pairs]:
        """The available, eligible pairs (or the observed) in row order, up to `size` at once."""
        outcomes, count, keys = self.outcomes[t], self.available_count(t), None
        if observed and (np.isnan(outcomes.default) or len(outcomes.keys) == count):
            keys = outcomes.keys[~np.isnan(outcomes.values)]
        elif self.eligible and not self.eligible.layer(t).default:
            keys = self.available_keys(t, self.eligible.layer(t).keys)
        for start in range(0, count if keys is None else len(keys), size):
            if keys is None:
                pairs = self.pairs_at(t, np.arange(start, min(start + size, count)))
            else:
                pairs = Pairs.from_keys(keys[start : start + size])
            if observed:
                pairs = pairs.take(~np.isnan(outcomes.at(pairs)))
            elif self.eligible:
                pairs = pairs.take(self.contains(t, pairs))
            if pairs.size:
                yield pairs

    def all_pairs(self, t: int, observed: bool = False) -> Pairs:
        """Every available, eligible pair in row order, or just the observed ones."""
        keys = [block.keys for block in self.blocks(t, _BLOCK, observed)]
        return Pairs.from_keys(np.concatenate([np.empty(0, np.int64), *keys]))

    def describe_pair(self, t: int, pairs: Pairs, k: Any) -> str:
        """The k-th of some pairs, in the user's terms."""
        pair = self.nodes[pairs.source[k]], self.nodes[pairs.target[k]]
        return f"{pair!r} at time {self.times[t]!r}"

    def tabulate(self, t: int, name: str, function: Callable[[Pairs], np.ndarray]) -> Listing:
        """A function's values on all the available pairs, each of them listed."""
        count = self.available_count(t)
        cure = "Give it as a graph or through node attributes, which list only some of the pairs."
        require_memory(80 * count, f"Listing {name!r} for all {count:,} pairs of a time", cure)
        pairs = self.pairs_at(t, np.arange(count))
        keys = union(self.outcomes[t].keys, pairs.keys)  # shared with dense outcomes
        return Listing(keys, function(pairs))

    # Outcomes

    def listed(self, t: int) -> tuple[Pairs, np.ndarray]:
        """The pairs with an outcome of their own, in row order, and that outcome or nan."""
        return self.outcomes[t].pairs, self.outcomes[t].values

    def unlisted(self, t: int) -> float:
        """The outcome of the available pairs that are not listed; nan if they are unobserved."""
        return self.outcomes[t].default

    def outcome(self, t: int, pairs: Pairs) -> np.ndarray:
        """The outcomes of any pairs, nan where they are not observed."""
        values = self.outcomes[t].at(self.oriented(pairs))
        return np.where(self.is_available(t, pairs), values, np.nan)

    def seen(self, t: int) -> Listing:
        """The outcomes at time index `t`, with those that are conditioned on and not fitted."""
        return self.conditioned.get(t, self.outcomes[t])

    def unlisted_count(self, t: int) -> int:
        """The number of pairs that are observed without being listed."""
        outcomes = self.outcomes[t]
        return 0 if np.isnan(outcomes.default) else self.available_count(t) - len(outcomes.keys)

    def observed_count(self, t: int) -> int:
        """The number of pairs that have an outcome."""
        return self.unlisted_count(t) + int(np.count_nonzero(~np.isnan(self.outcomes[t].values)))

    @cached_property
    def observed_total(self) -> int:
        """The sum of those over all times."""
        return sum(map(self.observed_count, range(len(self.times))))

    @property
    def observed_times(self) -> list[int]:
        """The indices of the times that have an outcome."""
        return list(filter(self.observed_count, range(len(self.times))))

    def partner_counts(self, t: int) -> tuple[np.ndarray, np.ndarray]:
        """For each node, the observed pairs in which it is the source, and the target."""
        (pairs, values), size = self.listed(t), len(self.nodes)
        missing = np.isnan(values)
        if not self.unlisted_count(t):
            first, second = (np.bincount(nodes, minlength=size) for nodes in pairs.take(~missing))
            return first, second
        first, second = (-np.bincount(nodes, minlength=size) for nodes in pairs.take(missing))
        sources, targets = self._ends(t)
        triangle, own = self.structure == "undirected", not self.first_mode
        first[sources] += np.arange(len(sources))[::-1] if triangle else len(targets) - own
        second[targets] += np.arange(len(targets)) if triangle else len(sources) - own
        return first, second

    def outcome_counts(self) -> tuple[np.ndarray, np.ndarray]:
        """The distinct observed outcomes, increasing, and how many pairs have each."""
        unlisted = [self.unlisted_count(t) for t in range(len(self.times))]
        defaults = np.array([one.default for one in self.outcomes])
        values = np.concatenate([defaults, *(one.values for one in self.outcomes)])
        counts = np.append(unlisted, np.ones(len(values) - len(unlisted), int))
        keep = ~np.isnan(values) & (counts > 0)
        values, index = np.unique(values[keep], return_inverse=True)
        return values, np.bincount(index, counts[keep]).astype(int)

    def with_outcomes(self, outcomes: Sequence[Listing]) -> "Panel":
        """The panel with other outcomes, one listing of available pairs for each time."""
        return replace(self, outcomes=tuple(outcomes))

    def all_observed(self) -> "Panel":
        """The panel as if every available pair were observed, with no edge."""
        return self.with_outcomes([Listing(default=0.0)] * len(self.times))

    def eligible_only(self, t: int, outcomes: Listing) -> Listing:
        """Outcomes with the ineligible pairs unobserved, listing the fewer of the two kinds."""
        if self.eligible is None:
            return outcomes
        eligible = self.eligible.layer(t)
        keys, default = self.available_keys(t, eligible.keys), np.nan
        if eligible.default:
            keys, default = union(outcomes.keys, keys), outcomes.default
        pairs = Pairs.from_keys(keys)
        return Listing(keys, np.where(eligible.at(pairs), outcomes.at(pairs), np.nan), default)

    def hide(self, pairs: Pairs) -> "Panel":
        """The panel with these pairs unobserved at every time."""
        hidden = np.unique(self.oriented(pairs).keys)

        def without(t: int, listing: Listing) -> Listing:
            here = self.available_keys(t, hidden)
            keys = listing.keys if np.isnan(listing.default) else union(listing.keys, here)
            values = np.where(np.isin(keys, here), np.nan, listing.at(Pairs.from_keys(keys)))
            return Listing(keys, values, listing.default)

        outcomes = tuple(without(t, listing) for t, listing in enumerate(self.outcomes))
        conditioned = {t: without(t, listing) for t, listing in self.conditioned.items()}
        return replace(self, outcomes=outcomes, conditioned=conditioned)

    # Covariates

    def covariate(self, covariate: Covariate, t: int, pairs: Pairs) -> np.ndarray:
        """A covariate's values on any pairs, nan where they are unknown."""
        return covariate.at(t, self.oriented(pairs))

    def with_factors(self, change: Callable[[Factor], Factor]) -> "Panel":
        """The panel with a change made to every factor of its covariates, exposure and trials."""

        def changed(covariate: Covariate) -> Covariate:
            return Covariate(covariate.name, tuple(map(change, covariate.factors)))

        return replace(
            self,
            covariates=tuple(map(changed, self.covariates)),
            exposure=self.exposure and changed(self.exposure),
            trials=self.trials and changed(self.trials),
        )

    def weighted_pairs(self, t: int, *covariates: Covariate) -> tuple[Pairs, np.ndarray | None]:
        """Pairs, with weights, whose sums of these covariates stand for the observed pairs'.

        They are all the observed pairs, and no weights, unless the panel is large and sparse.
        Then the sums are approximate. Counted exactly are the pairs that the outcome or a covariate
        lists, and those that are next to each other in a node factor's order, which leaves out no
        node and no match. A uniform sample with a fixed seed stands for the rest.
        """
        size = max(2 * len(self.nodes), _EXACT // (4 * len(self.times)))
        if self.observed_total <= _EXACT or self.unlisted_count(t) <= 2 * size:
            return self.all_pairs(t, observed=True), None
        parts = [self.outcomes[t].keys]
        for factor in (factor for covariate in covariates for factor in covariate.factors):
            if isinstance(factor, PairFactor):
                parts.append(factor.layer(t).keys)
                continue
            nodes = np.flatnonzero(self.available[t])
            order = nodes[np.argsort(factor.layer(t)[nodes], kind="stable")]
            for step in (1, -1):
                parts.append(self.oriented(Pairs(order, np.roll(order, step))).keys)
            if self.first_mode:  # where neighbours in the order may be of one mode
                parts.append(Pairs(*(np.resize(ends, len(nodes)) for ends in self._ends(t))).keys)
        exact = Pairs.from_keys(union(parts[0], np.sort(np.concatenate(parts))))
        exact = exact.take(~np.isnan(self.outcome(t, exact)))
        ranks = np.sort(np.random.default_rng(t).integers(self.available_count(t), size=size))
        others = self.pairs_at(t, ranks)
        others = others.take(~among(others.keys, exact.keys) & ~np.isnan(self.outcome(t, others)))
        weight = (self.observed_count(t) - exact.size) / max(others.size, 1)
        pairs = Pairs.from_keys(np.append(exact.keys, others.keys))
        return pairs, np.repeat([1.0, weight], [exact.size, others.size])

    def moments(self, covariate: Covariate) -> tuple[float, float]:
        """A covariate's mean and standard deviation (1 if it has none) over `weighted_pairs`."""
        parts = []
        for t in self.observed_times:
            pairs, weights = self.weighted_pairs(t, covariate)
            x = covariate.at(t, pairs)
            mean = np.average(x, weights=weights)
            parts.append(
                [self.observed_count(t), mean, np.average((x - mean) ** 2, weights=weights)]
            )
        sizes, means, variances = np.array(parts).T
        mean = np.average(means, weights=sizes)
        variance = np.average(variances + (means - mean) ** 2, weights=sizes)
        return float(mean), float(np.sqrt(variance)) or 1.0
