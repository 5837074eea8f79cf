"""The ordinal family: the outcome is the level between whose cut points z falls."""

import numpy as np
from scipy import special

from dame_nx.model.errors import InputError
from dame_nx.model.families.intervals import IntervalFamily

_MOST_LEVELS = 50


class Ordinal(IntervalFamily):
    """An ordered probit."""

    name = "ordinal"
    ordered_levels = discrete = True

    @staticmethod
    def review(values: np.ndarray, counts: np.ndarray, suited: str) -> None:
        if len(values) > _MOST_LEVELS:
            raise InputError(
                f'family="ordinal" takes at most {_MOST_LEVELS} levels, but the weights have '
                f'{len(values)} distinct values. Group them, or use "count", "amount" or '
                '"gaussian".'
            )

    @classmethod
    def find_levels(cls, values: np.ndarray, counts: np.ndarray) -> tuple[float, ...]:
        return tuple(values.tolist()) if cls.ordered_levels else ()

    def possible(self, y: np.ndarray) -> np.ndarray:
        return np.isin(y, self.levels)

    def predictive(self, eta: np.ndarray, level: float) -> np.ndarray:
        levels = np.array(self.levels)
        above = np.array([chance.mean(axis=1) for chance in self._above(eta)])
        mass = -np.diff(above, axis=0, prepend=1, append=0)
        mean = levels @ mass
        sd = np.sqrt(np.abs(((levels[:, None] - mean) ** 2 * mass).sum(axis=0)))
        bounds = [levels[(1 - above < (1 + side * level) / 2).sum(axis=0)] for side in (-1, 1)]
        return np.array([mean, sd, *bounds])

    def mean(self, eta: np.ndarray) -> np.ndarray:
        steps = zip(np.diff(self.levels), self._above(eta), strict=True)
        return sum((step * chance for step, chance in steps), np.array(self.levels[0]))

    def _above(self, eta: np.ndarray) -> list[np.ndarray]:
        """The chance that z is above each cut point."""
        return [special.ndtr((eta - c) / self.sigma) for c in np.moveaxis(self.cutpoints, -1, 0)]

    def _interval(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        cuts = np.moveaxis(np.atleast_2d(self.cutpoints), -1, 0)
        edges = np.concatenate(
            [np.full_like(cuts[:1], -np.inf), cuts, np.full_like(cuts[:1], np.inf)]
        )
        own = (np.arange(len(y)),) * (cuts.ndim == 3)  # a cap gives each pair cut points of its own
        low, high = (np.searchsorted(self.levels, y, side) for side in ("left", "right"))
        return edges[(low, *own)], edges[(high, *own)]

    def _absent(self) -> tuple[float, float]:
        if 0 not in self.levels:
            return super()._absent()
        edges, k = np.r_[-np.inf, self.cutpoints.ravel(), np.inf], self.levels.index(0)
        return edges[k], edges[k + 1]

    def _outcome(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.array(self.levels, dtype=float)[sum(z > cut for cut in self.cutpoints.T)]
