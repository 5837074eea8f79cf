"""Counts and amounts: the outcome is a rising function of z, and that function is learnt.

The samplers see only the level that a weight falls in, as in an ordered probit. The link within
and beyond the levels is found from the draws, in `posterior.predictive.link`.
"""

from functools import cached_property

import numpy as np
from scipy import special

from dame_nx.model.families.integrals import mixture_quantile, normal
from dame_nx.model.families.intervals import IntervalFamily
from dame_nx.model.families.link import Link, shift_and_scale

_MOST_CUTS = 14
_LEAST_STEP = 0.25  # between cuts, in normal scores
_LOWEST_SCORE = -2.0
_FEWEST = 3  # pairs in the top level, unless all pairs are very few
_PRECISION = 1e-4  # of an amount, relative to its size


class LearntLink(IntervalFamily):
    """What counts and amounts share."""

    ordered_levels = learns_link = skewed = True

    @classmethod
    def find_levels(cls, values: np.ndarray, counts: np.ndarray) -> tuple[float, ...]:
        """The largest weight of each level. Zeros are a level of their own.

        The cuts are evenly spaced in the weights' normal scores. So levels thin out towards the
        top, where a few pairs hold much of the total.
        """
        shares = np.cumsum(counts)[:-1] / counts.sum()  # at or below each possible cut
        scores = special.ndtri(shares)
        lowest = max(scores[0], _LOWEST_SCORE)
        highest = max(min(scores[-1], -special.ndtri(min(_FEWEST / counts.sum(), 0.5))), lowest)
        aims = np.linspace(
            lowest, highest, min(_MOST_CUTS, 2 + int((highest - lowest) / _LEAST_STEP))
        )
        cuts = np.rint(np.interp(aims, scores, np.arange(len(scores)))).astype(int)
        return tuple(np.unique([*values[cuts], *values[values == 0], values[-1]]).tolist())

    @property
    def _link(self) -> Link:
        assert self.link is not None
        return self.link

    @cached_property
    def _line(self) -> tuple[np.ndarray, np.ndarray]:
        """The shift and scale of each draw's z, against the link's."""
        return shift_and_scale(self.cutpoints, self._link.cutpoints, self._link.precisions)

    def _on_link(self, z: np.ndarray) -> np.ndarray:
        shift, scale = self._line
        return (z - shift) / scale

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._link.moments(self._on_link(eta), self.sigma / self._line[1])

    def _quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        centers, sd = self._on_link(eta), self.sigma / self._line[1]
        standard = special.ndtri(probability)
        z = np.max(centers + sd * standard, axis=1)  # the quantile is no higher
        rows = z > self._link.knots[0]  # so for most pairs of a sparse graph it is 0
        z[rows] = mixture_quantile(centers[rows], sd, probability, standard, normal)
        return self._link(z)

    def _outcome(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self._link(self._on_link(z))

    def _absent(self) -> tuple[float, float]:
        return -np.inf, self._interval(np.zeros(()))[1].item()

    def _half_width(self, y: np.ndarray) -> np.ndarray:
        """How far from the link's curve a weight may be."""
        return np.full_like(y, 0.5) if self.discrete else _PRECISION * y

    def _interval(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (shift, scale), half = self._line, self._half_width(y)
        low, high = self._link.inverse(y - half), self._link.inverse(y + half)
        low = np.where(y == 0, -np.inf, low)
        return shift + scale * low[..., None], shift + scale * high[..., None]


class Count(LearntLink):
    """Whole numbers from 0."""

    name = "count"
    discrete = True
    needs = "whole numbers, 0 or more"
    cure = 'Use family="amount" for other weights from 0, or "ordinal" for negative levels.'

    @staticmethod
    def accepts(y: np.ndarray) -> np.ndarray:
        return (y >= 0) & (y == np.floor(y))


class Amount(LearntLink):
    """Any values from 0. A positive one's density is a narrow interval's chance over its width."""

    name = "amount"
    needs = "weights of 0 or more"
    cure = 'Use family="gaussian" or "student" for weights of either sign.'

    @staticmethod
    def accepts(y: np.ndarray) -> np.ndarray:
        return y >= 0

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return super().log_likelihood(y, eta) - self._log_width(y)

    def dyad_log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return super().dyad_log_likelihood(y, eta) - self._log_width(y).sum(axis=0)

    def _log_width(self, y: np.ndarray) -> np.ndarray:
        return np.log(np.where(y > 0, 2 * self._half_width(y), 1.0))[..., None]
