"""What every family has: its traits, and outcomes that come from z = predictor + error."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy import special

from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.families.integrals import log_normal, mixture_quantile, normal
from dame_nx.model.families.link import Link

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Family:
    """The outcome's distribution. Unless a subclass says otherwise, it is z with a normal error.

    Parameters have shape (draws,) and predictors `eta` (pairs, draws).
    """

    parameters: ClassVar = frozenset({"sigma2", "rho", "nu", "cutpoints"})

    name: ClassVar[str]
    # What an outcome tells of z, unless it is z: its "interval", or else what z is the log of, such
    # as a "rate" or the "odds". Then the family is a `Conditional`.
    latent: ClassVar[str | None] = None
    takes_trials: ClassVar[bool] = False
    heavy_tails: ClassVar[bool] = False  # the error is Student's t
    unit_variance: ClassVar[bool] = False  # sigma2 is 1
    censored: ClassVar[bool] = False  # z is seen where it is positive
    ordered_levels: ClassVar[bool] = False  # the data give the levels; cut points are estimated
    learns_link: ClassVar[bool] = False  # a level spans many outcomes; see `learnt`
    skewed: ClassVar[bool] = False  # earlier outcomes enter covariates as log(1 + y)
    zero_or_one: ClassVar[bool] = False
    zero_is_absent: ClassVar[bool] = False  # an outcome of 0 makes no edge
    discrete: ClassVar[bool] = False
    needs: ClassVar[str] = ""  # the outcomes that `accepts` takes, in words
    cure: ClassVar[str] = ""  # and what to do about others

    sigma2: np.ndarray
    rho: np.ndarray = field(default_factory=lambda: np.zeros(()))
    nu: np.ndarray = field(default_factory=lambda: np.full((), np.inf))
    cutpoints: np.ndarray = field(default_factory=lambda: np.zeros(1))  # (..., levels - 1)
    levels: tuple[float, ...] = (0.0, 1.0)
    largest: float = np.inf  # the largest outcome seen, where `trimmed` is to use it
    link: Link | None = None  # if it is learnt
    trials: np.ndarray = field(default_factory=lambda: np.ones((1, 1)))  # see `on`

    @classmethod
    def at(
        cls,
        values: Mapping[str, np.ndarray],
        levels: tuple[float, ...] = (),
        link: Link | None = None,
    ) -> Self:
        """The family at the parameters in `values`, which have the posterior's names."""
        known: Any = {k: np.asarray(values[k], float) for k in cls.parameters & values.keys()}
        return cls(**known, levels=levels or (0.0, 1.0), link=link)

    @staticmethod
    def accepts(y: np.ndarray) -> np.ndarray:
        """Which outcomes are possible."""
        return np.isfinite(y)

    @staticmethod
    def review(values: np.ndarray, counts: np.ndarray, suited: str) -> None:
        """Refuse or warn of outcomes that do not suit, given the distinct ones and their counts.

        `suited` is the family that "auto" would choose.
        """

    @classmethod
    def find_levels(cls, values: np.ndarray, counts: np.ndarray) -> tuple[float, ...]:
        """The largest outcome in each interval between cut points, if those are estimated."""
        return ()

    @staticmethod
    def typical_range(values: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
        """The range to which outcomes are clipped for their scale and for the chains' start."""
        return -np.inf, np.inf

    def possible(self, y: np.ndarray) -> np.ndarray:
        """Which outcomes the fit gives a probability or a density."""
        return self.accepts(y)

    @classmethod
    def scaling(cls, mean: float, sd: float, exposure: float = 1.0) -> tuple[float, float]:
        """The centre and scale of z, given the outcome's moments and the mean exposure."""
        return (0.0, 1.0) if cls.unit_variance else (mean, sd)

    @property
    def sigma(self) -> np.ndarray:
        """The error's scale."""
        return np.sqrt(self.sigma2)

    def take(self, draws: Any) -> Self:
        """The family under some of its draws."""
        drawn = {key: getattr(self, key) for key in self.parameters}
        each = {k: x[draws] for k, x in drawn.items() if x.ndim > (k == "cutpoints")}
        return replace(self, **each)

    def on(self, panel: Panel, t: int, pairs: Pairs | list[Pairs]) -> Self:
        """The family of some pairs at time index `t`, or of a list of directions of some dyads.

        It has their `trials`, shaped like their outcomes and with a last axis for the draws.
        """
        if panel.trials is None:
            return self
        if isinstance(pairs, list):
            trials = np.array([panel.covariate(panel.trials, t, way) for way in pairs])
        else:
            trials = panel.covariate(panel.trials, t, pairs)
        return replace(self, trials=trials[..., None])

    def only(self, index: Any) -> Self:
        """The family of some of the pairs that it is `on`."""
        return self if self.trials.shape == (1, 1) else replace(self, trials=self.trials[index])

    def latent_values(
        self,
        eta: np.ndarray,
        rng: np.random.Generator,
        reverse: np.ndarray | None = None,
        mixing: np.ndarray | None = None,
    ) -> np.ndarray:
        """New values of z, nan where `eta` is.

        For directed pairs, `reverse` is the row of each one's reverse, or -1 if it has none.
        `mixing` multiplies each dyad's error variance.
        """
        errors = rng.standard_normal(eta.shape)
        mixing = self._mixing(eta.shape, rng) if mixing is None else mixing
        if reverse is not None:
            same, opposite = np.sqrt(1 + self.rho), np.sqrt(1 - self.rho)
            joined = ((same + opposite) * errors + (same - opposite) * errors[reverse]) / 2
            errors = np.where(reverse[:, None] < 0, errors, joined)
            if mixing is not None:
                own = np.arange(len(eta))
                mixing = mixing[np.where(reverse < 0, own, np.minimum(own, reverse))]
        return eta + self.sigma * (errors if mixing is None else errors * np.sqrt(mixing))

    def outcomes(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The outcomes of these values of z, nan where they are."""
        unknown = np.isnan(z)
        return np.where(unknown, np.nan, self._outcome(np.where(unknown, 0, z), rng))

    def edge_bound(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """At least the chance of an outcome other than 0, for predictors from `low` to `high`.

        This and the two methods below take one draw. Together they draw such outcomes alone: with
        the chance `edge_bound(eta, eta)`, take `edge_outcomes(eta + edge_errors(eta))`.
        """
        return np.add(*self._tails(low, high))

    def edge_errors(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Errors that make an edge."""
        below, above = self._tails(eta, eta)
        share = (1 - rng.random(eta.shape)) * (below + above)
        lower = share > above
        return self.sigma * np.where(lower, 1, -1) * special.ndtri(share - lower * above)

    def edge_outcomes(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Their outcomes; 0 as often as the bound was too high."""
        return self._outcome(z, rng)

    def _tails(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The chances that z is below and above the interval in which the outcome is 0."""
        start, stop = self._absent()
        below = special.ndtr((start - low) / self.sigma) if start > -np.inf else np.zeros(())
        return below, special.ndtr((high - stop) / self.sigma)

    def _absent(self) -> tuple[float, float]:
        return (-np.inf, 0.0) if self.censored else (0.0, 0.0)

    def predictive(self, eta: np.ndarray, level: float) -> np.ndarray:
        """(4, pairs) mean, sd and central interval of a new outcome, over all the draws."""
        mean, variance = self.moments(self.trimmed(eta))
        sd = np.sqrt(mean.var(axis=1) + np.mean(variance, axis=-1))
        bounds = [self._quantile(eta, (1 + side * level) / 2) for side in (-1, 1)]
        return np.array([mean.mean(axis=1), sd, *bounds])

    def trimmed(self, eta: np.ndarray) -> np.ndarray:
        """The predictors from which a mean and sd over the draws are taken."""
        return eta

    def mean(self, eta: np.ndarray) -> np.ndarray:
        """The (pairs, draws) expected outcome."""
        return self.moments(eta)[0]

    def given_reverse(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, Self]:
        """What the reverse pairs' outcomes and predictors add to a predictor, and the new family.

        Where an outcome does not reveal its error, the draws take evenly spread quantiles of it.
        """
        spread = np.argsort(np.arange(eta.shape[1]) * _GOLDEN % 1).argsort()
        errors = self._errors(y, eta, (spread + 0.5) / len(spread))
        return self.rho * errors, replace(self, sigma2=self.sigma2 * (1 - self.rho**2))

    def _errors(self, y: np.ndarray, eta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """Quantiles of the errors, given the outcomes."""
        return y[:, None] - eta

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The outcome's expected value and variance under each draw."""
        return eta, self.sigma2

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (pairs, draws) chances of an outcome below `y` (pairs,), and of one up to it."""
        below = special.ndtr((y[:, None] - eta) / self.sigma)
        return below, below

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """(pairs, draws) log density or probability of the outcomes `y` (pairs,), each alone."""
        return log_normal(y[:, None] - eta, self.sigma2)

    def dyad_log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        """The same for both directions together: `y` is (2, dyads) and `eta` (2, dyads, draws)."""
        first, second = y[..., None] - eta
        given = log_normal(second - self.rho * first, self.sigma2 * (1 - self.rho**2))
        return log_normal(first, self.sigma2) + given

    def _mixing(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray | None:
        return None

    def _outcome(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return z

    def _quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        standard = special.ndtri(probability)
        return mixture_quantile(eta, self.sigma, probability, standard, normal)
