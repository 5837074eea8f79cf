"""The prior of tau and of sigma2: inverse gamma, with a scale that is stated or exponential.

With a standard exponential scale, a variance v has the density `(1 + v) ** -(1 + shape)`, which is
flat near 0. The scale is no part of the state: a step that wants the conjugate form draws it first.
"""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.compilation import inlined
from dame_nx.engines.numerics.slicing import slice_step

# This is added to a drawn scale, so that data which fit exactly cannot take a variance to 0.
LEAST_SCALE = 1e-6


class VariancePrior(NamedTuple):
    """Inverse gamma (shape, scale), with a standard exponential added to the scale if `mixed`."""

    shape: float
    scale: float
    mixed: bool

    @classmethod
    def of(cls, shape: float | None, scale: float | None) -> "VariancePrior":
        """From the two values in `Priors`."""
        return cls(shape or 2.0, scale or LEAST_SCALE, scale is None)

    def draw_scale(self, rng: np.random.Generator, variance: float) -> float:
        """The inverse gamma's scale, given the variance."""
        return self.scale_from(rng.standard_gamma(1 + self.shape), variance)

    def scale_from(self, gamma: float, variance: float) -> float:
        """The same, from a gamma draw of shape `1 + shape`."""
        return self.scale + self.mixed * gamma * variance / (1 + variance)

    def log_density(self, log_variance: float) -> float:
        """Of the log of a variance."""
        inverse = math.exp(-log_variance)
        total = -self.shape * log_variance - self.scale * inverse
        return total - (1 + self.shape) * math.log(1 + inverse) if self.mixed else total

    def draw_factor(
        self,
        rng: np.random.Generator,
        variances: list[tuple[float, float]],
        power: float = 0.0,
        rate: float = 0.0,
        exponent: float = 0.0,
    ) -> float:
        """A factor s that takes each (variance, k) to `variance * s ** k`, by a slice step from 1.

        Beside the variances' priors, log s has the log density `power * log(s) - rate * s **
        exponent` (Liu and Sabatti 2000, https://doi.org/10.1093/biomet/87.2.353).
        """
        logs = [(math.log(variance), k) for variance, k in variances]

        def log_density(x: float) -> float:
            total = power * x - rate * math.exp(exponent * x)
            return total + sum([self.log_density(start + k * x) for start, k in logs])

        return math.exp(slice_step(rng, log_density, 0.0, 4 / math.sqrt(1 + abs(power))))


prior_scale = inlined(VariancePrior.scale_from)
log_variance_prior = inlined(VariancePrior.log_density)
