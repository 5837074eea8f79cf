"""New outcomes of one time's pairs: all of them, or in a large sparse graph only the edges."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from dame_nx.model.data.pairs import Listing, Pairs, distinct
from dame_nx.model.data.panel import Panel
from dame_nx.model.families import Family
from dame_nx.model.memory import require_memory
from dame_nx.model.predictor import Predictor
from dame_nx.posterior.predictive.thinning import Bounds, pick_pairs

_FEW_PAIRS = 100_000  # up to here it is quicker to draw them all
_BLOCK = 200_000  # pairs × draws held at once
PAIR_BYTES = 120  # at the peak of drawing one pair


class OutcomeSampler:
    """Draws the outcomes at time index `t`: with `observed`, at least those that the panel has."""

    def __init__(self, panel: Panel, t: int, observed: bool = False) -> None:
        self.panel, self.t, self.observed = panel, t, observed
        self.size = panel.observed_count(t) if observed else panel.pair_count(t)
        self.batch = 1 + _BLOCK // (1 + self.size)  # how many draws to take at once

    def draw(
        self, predictor: Predictor, family: Family, rng: np.random.Generator
    ) -> Iterator[Listing]:
        """The outcomes under each draw, with no sender above `max_choices`."""
        for outcomes, z in self.uncapped(predictor, family, rng):
            if self.panel.max_choices is not None:
                rows, spare = self.choices(outcomes, z, family)
                outcomes.values[rows[spare < 0]] = family.levels[0]
            yield outcomes

    def uncapped(
        self, predictor: Predictor, family: Family, rng: np.random.Generator
    ) -> Iterator[tuple[Listing, np.ndarray]]:
        """Each draw's outcomes, with the z of those listed."""
        draws, size = len(predictor.beta), self.batch
        if self._sparse(predictor, family):
            for draw in range(draws):
                yield sparse_outcomes(predictor.take([draw]), family.take([draw]), rng)
            return
        pairs, keys, reverse = self.pairs, self.pairs.keys, self._reverse
        for part in (slice(start, start + size) for start in range(0, draws, size)):
            some = family.take(part).on(self.panel, self.t, pairs)
            z = some.latent_values(predictor.take(part)(pairs), rng, reverse)
            for y, latent in zip(some.outcomes(z, rng).T, z.T, strict=True):
                yield Listing(keys, y.copy()), latent

    def choices(self, outcomes: Listing, z: np.ndarray, family: Family) -> tuple[np.ndarray, ...]:
        """The rows above the lowest level, and how many choices each leaves its sender.

        A sender chooses in descending order of z, so those that leave fewer than 0 are not made.
        """
        assert self.panel.max_choices is not None
        rows, senders = np.flatnonzero(outcomes.values > family.levels[0]), outcomes.pairs.source
        rows = rows[np.lexsort((-z[rows], senders[rows]))]
        made = 1 + np.arange(len(rows)) - np.searchsorted(senders[rows], senders[rows])
        return rows, self.panel.max_choices[self.t, senders[rows]] - made

    def _sparse(self, predictor: Predictor, family: Family) -> bool:
        panel, t = self.panel, self.t
        if family.takes_trials:  # whose edges have no bound that the thinning knows
            return False
        if not family.zero_is_absent or self.size <= max(_FEW_PAIRS, panel.available_count(t) / 2):
            return False
        if panel.max_choices is not None and family.levels[0] != 0:
            return False
        # A pair with an unknown covariate is unobserved, so it is either listed or like the rest.
        return not np.isnan(panel.unlisted(t)) or Bounds(predictor.take([0])).known

    @cached_property
    def pairs(self) -> Pairs:
        """All the pairs to be drawn."""
        what = f"Drawing all {self.size:,} pairs of a time"
        require_memory(PAIR_BYTES * self.size, what, "Fit fewer nodes, or use predict(pairs=).")
        return self.panel.all_pairs(self.t, self.observed)

    @cached_property
    def _reverse(self) -> np.ndarray | None:
        if self.panel.structure != "directed":
            return None
        keys, opposite = self.pairs.keys, Pairs(self.pairs.target, self.pairs.source).keys
        rows = np.searchsorted(keys[:-1], opposite)
        return np.where(keys[rows] == opposite, rows, -1)


def mostly_unobserved(panel: Panel) -> bool:
    """Whether most pairs lack an outcome, at the times that have some."""
    return 2 * panel.observed_total < sum(map(panel.pair_count, panel.observed_times))


def later_sampler(fitted: Panel, later: Panel, t: int, observed: bool) -> OutcomeSampler:
    """For a time that was not fitted: all its pairs, or those that the fit `observed` last."""
    if observed:
        last = fitted.outcomes[fitted.observed_times[-1]]
        here = later.contains(t, last.pairs)
        again = Listing(last.keys[here], last.values[here], last.default)
        later = later.with_outcomes(
            [again if s == t else Listing() for s in range(len(later.times))]
        )
    return OutcomeSampler(later, t, observed)


def sparse_outcomes(
    predictor: Predictor, family: Family, rng: np.random.Generator
) -> tuple[Listing, np.ndarray]:
    """One draw's outcomes other than 0, with their z, in the time of their number. It is exact.

    Dyads are picked more often than they have an edge. One that was certain to be picked is drawn
    as usual. Any other is drawn given that one of its directions has an edge, with just the chance
    of that, and kept half of the time if both have one, since either could have led to it.
    """
    panel, t, directed = predictor.panel, predictor.t, predictor.panel.structure == "directed"

    def chance(low: np.ndarray, high: np.ndarray) -> np.ndarray:
        # Up to a half each, one of two is picked with at least 3/4 of the sum of their chances.
        bound = family.edge_bound(low, high) * (4 / 3 if directed else 1)
        return np.where(bound > 0.5, 1, bound)

    picked = pick_pairs(predictor, chance, rng)
    dyads = Pairs.from_keys(distinct(Pairs(np.minimum(*picked), np.maximum(*picked)).keys))
    ways = [dyads, Pairs(dyads.target, dyads.source)][: 1 + directed]
    keys = np.array([pairs.keys for pairs in ways])
    eta = np.array([predictor(pairs)[:, 0] for pairs in ways])
    bound = np.nan_to_num(family.edge_bound(eta, eta))
    rate = 1 - np.prod(1 - np.nan_to_num(chance(eta, eta)), axis=0)
    point, rare = rng.random(len(rate)) * rate, rate < 1
    swap = rare & (point >= bound[0])
    keys, eta = np.where(swap, keys[::-1], keys), np.where(swap, eta[::-1], eta)
    kept = ~rare | (point < bound.sum(axis=0))
    keys, eta, rare = keys[:, kept], eta[:, kept], rare[kept]

    errors = family.sigma * rng.standard_normal(eta.shape)
    errors[0, rare] = family.edge_errors(eta[0, rare], rng)
    errors[1:] = family.rho * errors[0] + np.sqrt(1 - family.rho**2) * errors[1:]
    z = eta + errors
    y = np.nan_to_num(family.outcomes(z, rng))
    y[0, rare] = family.edge_outcomes(z[0, rare], rng)
    twice = (y[1:] != 0).any(axis=0) & (rng.random(len(rare)) < 0.5)
    y[:, rare & ((y[0] == 0) | twice)] = 0

    listed, values = panel.listed(t)
    missing = listed.take(np.isnan(values))
    unknown = missing.keys[np.isnan(predictor(missing)[:, 0])]
    keys, blank = np.r_[keys[y != 0], unknown], np.full(len(unknown), np.nan)
    order = np.argsort(keys)
    order = order[panel.contains(t, Pairs.from_keys(keys[order]))]
    return Listing(keys[order], np.r_[y[y != 0], blank][order], 0.0), np.r_[z[y != 0], blank][order]
