"""The posterior predictive distribution of one time's pairs."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from dame_nx.model.data.pairs import Pairs, among
from dame_nx.model.families import Family
from dame_nx.model.predictor import Predictor
from dame_nx.posterior.estimates import ESTIMATES
from dame_nx.posterior.predictive.outcomes import OutcomeSampler


@dataclass(frozen=True)
class Predictive:
    """A mixture over draws. A missing directed pair is conditioned on its observed reverse.

    `center` gives the linear predictor's mean, where more draws than these tell it.
    """

    predictor: Predictor
    family: Family
    center: Callable[[Pairs], np.ndarray] | None = None

    def estimates(self, pairs: Pairs, level: float) -> np.ndarray:
        """(4, pairs) mean, sd and central interval; nan where a covariate is unknown."""
        table = np.full((len(ESTIMATES), pairs.size), np.nan)
        for rows, eta, family in self.mixtures(pairs):
            table[:, rows] = family.predictive(eta, level)
        return table

    def columns(self, pairs: Pairs, level: float) -> dict[str, np.ndarray]:
        """Those by name and, if 0 means no edge, the `probability` of an edge."""
        columns = dict(zip(ESTIMATES, self.estimates(pairs, level), strict=True))
        if self.family.zero_or_one:
            columns["probability"] = columns["mean"]
        elif self.family.zero_is_absent and self.family.possible(np.zeros(1)):
            columns["probability"] = np.full(pairs.size, np.nan)
            for rows, eta, family in self.mixtures(pairs):
                absent = family.log_likelihood(np.zeros(len(rows)), eta)
                columns["probability"][rows] = -np.expm1(np.minimum(absent, 0)).mean(axis=1)
        return columns

    def means(self, pairs: Pairs) -> np.ndarray:
        """The expected outcomes alone."""
        means = np.full(pairs.size, np.nan)
        for rows, eta, family in self.mixtures(pairs):
            means[rows] = family.mean(family.trimmed(eta)).mean(axis=1)
        return means

    def mixtures(self, pairs: Pairs) -> Iterator[tuple[np.ndarray, np.ndarray, Family]]:
        """Rows among the pairs, with their (rows, draws) predictor and their family."""
        panel, t = self.predictor.panel, self.predictor.t
        pairs = panel.oriented(pairs)
        reverse = self._informative_reverse(pairs)
        for given in (False, True):
            rows = np.flatnonzero(np.isnan(reverse) != given)
            some = pairs.take(rows)
            back = self._blocks(Pairs(some.target, some.source))
            for block, eta in self._blocks(some):
                here, family, known = rows[block], self.family, np.isfinite(eta[:, 0])
                if not known.all():
                    here, eta = here[known], eta[known]
                own = pairs.take(here)
                if given:
                    family = family.on(panel, t, Pairs(own.target, own.source))
                    shift, family = family.given_reverse(reverse[here], next(back)[1][known])
                    eta += shift
                if panel.max_choices is not None:
                    floor = self._to_be_chosen(own)[..., None]
                    family = replace(family, cutpoints=np.maximum(family.cutpoints, floor))
                if len(here):
                    yield here, eta, family.on(panel, t, own)

    def _informative_reverse(self, pairs: Pairs) -> np.ndarray:
        """The reverse's outcome for the directed pairs that are missing, and nan for the rest."""
        panel, t = self.predictor.panel, self.predictor.t
        if panel.structure != "directed":
            return np.full(pairs.size, np.nan)
        reverse = panel.outcome(t, Pairs(pairs.target, pairs.source))
        if panel.max_choices is not None:  # a sender with no choice left may have wished for more
            listed, values = panel.listed(t)
            made = np.bincount(listed.source, values > self.family.levels[0], len(panel.nodes))
            full = (made >= panel.max_choices[t])[pairs.target]
            reverse[full & (reverse == self.family.levels[0])] = np.nan
        return np.where(np.isnan(panel.outcome(t, pairs)), reverse, np.nan)

    def _blocks(self, pairs: Pairs) -> Iterator[tuple[slice, np.ndarray]]:
        means = self.center(pairs) if self.center and pairs.size else None
        for block, eta in self.predictor.blocks(pairs):
            if means is not None:
                eta += (means[block] - eta.mean(axis=1))[:, None]
            yield block, eta

    def _to_be_chosen(self, pairs: Pairs) -> np.ndarray:
        """The (pairs, draws) z that a pair must beat to be among its sender's `max_choices`."""
        last, next_best, chosen = self._rivals
        places = self._places(pairs)[:, None] + np.arange(last.shape[1])
        return np.where(among(places, chosen), next_best[pairs.source], last[pairs.source])

    def _places(self, pairs: Pairs) -> np.ndarray:
        nodes, draws = len(self.predictor.panel.nodes), len(self.predictor.beta)
        return (pairs.source * nodes + pairs.target) * draws

    @cached_property
    def _rivals(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The (nodes, draws) z of each sender's last choice and next best, and what was chosen.

        They come from one simulated graph for each draw.
        """
        panel, t, chosen = self.predictor.panel, self.predictor.t, []
        assert panel.max_choices is not None
        sampler, rng = OutcomeSampler(panel, t), np.random.default_rng(0)
        last, next_best = np.full((2, len(panel.nodes), len(self.predictor.beta)), -np.inf)
        last[panel.max_choices[t] == 0] = np.inf
        for draw, (outcomes, z) in enumerate(sampler.uncapped(self.predictor, self.family, rng)):
            (rows, spare), pairs = sampler.choices(outcomes, z, self.family), outcomes.pairs
            for values, here in ((last, rows[spare == 0]), (next_best, rows[spare == -1])):
                values[pairs.source[here], draw] = z[here]
            chosen.append(self._places(pairs.take(rows[spare >= 0])) + draw)
        return last, next_best, np.sort(np.concatenate(chosen))
