"""Families whose outcome is still random given z, with a log density that is concave in z.

A subclass states that density. The integrals over z's normal error follow from it, by Gauss-Hermite
quadrature around the mode (Liu and Pierce 1994, https://doi.org/10.1093/biomet/81.3.624), and so do
the Gibbs engine's steps.
"""

import numpy as np
from scipy import special

from dame_nx.model.families.base import Family
from dame_nx.model.families.integrals import TINY, normal_nodes

_BINS = 48  # of the histogram in `_errors`


class Conditional(Family):
    """`trials` is 1 wherever a family has none."""

    @staticmethod
    def log_density(y: np.ndarray, z: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Of the outcomes given z, less `log_constant`."""
        raise NotImplementedError

    @staticmethod
    def log_constant(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """The part of the log density that is free of z."""
        raise NotImplementedError

    @staticmethod
    def derivatives(
        y: np.ndarray, z: np.ndarray, trials: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The log density's derivative in z, and minus its second derivative."""
        raise NotImplementedError

    @staticmethod
    def rough_z(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """A finite guess at each z from all the outcomes, at which chains start."""
        raise NotImplementedError

    # `Family` has these four for an outcome that is z itself, so a subclass needs its own.

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def _outcome(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        raise NotImplementedError

    def _quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        raise NotImplementedError

    def _z_quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        return super()._quantile(eta, probability)

    @classmethod
    def mode(
        cls,
        y: np.ndarray,
        trials: np.ndarray,
        mean: np.ndarray,
        variance: np.ndarray,
        start: np.ndarray,
        tolerance: float = 1e-4,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The likeliest z under a normal prior, and the log posterior's curvature near it.

        Newton's method ends when no step's square exceeds `tolerance` posterior variances. A long
        step s is cut to log(1 + s), so that it cannot overshoot where the curvature changes fast.
        """
        z = start
        for _ in range(200):
            gradient, curvature = cls.derivatives(y, z, trials)
            curvature = curvature + 1 / variance
            step = (gradient - (z - mean) / variance) / curvature
            z = z + np.copysign(np.log1p(np.abs(step)), step)
            if not (step * step * curvature > tolerance).any():
                break
        return z, curvature

    def _peak(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mode of z given each outcome alone, and the width there."""
        mode, curvature = self.mode(y, self.trials, eta, self.sigma2, eta)
        return mode, 1 / np.sqrt(curvature)

    def _log_joint(self, y: np.ndarray, z: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return self.log_density(y, z, self.trials) - (z - eta) ** 2 / (2 * self.sigma2)

    def _errors(self, y: np.ndarray, eta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        """From a histogram of z, whose tails are longer than a wide peak's normal would be."""
        mode, width = self._peak(y[:, None], eta)
        reach = np.minimum(4 * self.sigma, 4 * width + 8 * width**2)
        start, step = mode - reach, 2 * reach / _BINS
        z = start + step * np.arange(0.5, _BINS)[:, None, None]
        mass = special.softmax(self._log_joint(y[:, None], z, eta), axis=0)
        passed = np.clip((shares - mass.cumsum(axis=0)) / (mass + TINY) + 1, 0, 1).sum(axis=0)
        return start + step * passed - eta

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        y = y[:, None]
        mode, width = self._peak(y, eta)
        peak = self._log_joint(y, mode, eta)
        total = sum(
            weight * np.exp(self._log_joint(y, mode + width * x, eta) - peak + x**2 / 2)
            for x, weight in normal_nodes(11)
        )
        return peak + np.log(total * width / self.sigma) + self.log_constant(y, self.trials)

    def dyad_log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        y, trials = np.broadcast_arrays(y[..., None], self.trials)
        precision = 1 / (self.sigma2 * (1 - self.rho**2))
        cross = -self.rho * precision
        mode = self._peak(y, eta)[0]
        for _ in range(100):
            (gradient, curvature), error = self.derivatives(y, mode, trials), mode - eta
            gradient = gradient - precision * error - cross * error[::-1]
            curvature = curvature + precision
            determinant = curvature[0] * curvature[1] - cross**2
            step = (curvature[::-1] * gradient - cross * gradient[::-1]) / determinant
            size = np.abs(step).max(axis=0)
            mode = mode + step / np.maximum(size, 1)
            if size.max(initial=0) < 1e-2:
                break
        # The widths of the first z's posterior, and of the second's given the first.
        curvature = self.derivatives(y, mode, trials)[1] + precision
        outer = 1 / np.sqrt(curvature[0] - cross**2 / curvature[1])
        inner = 1 / np.sqrt(curvature[1])

        def alone(side: int, z: np.ndarray) -> np.ndarray:
            return self.log_density(y[side], z, trials[side]) - precision * (z - eta[side]) ** 2 / 2

        peak = alone(0, mode[0]) + alone(1, mode[1]) - cross * (mode - eta).prod(axis=0)
        total = 0.0
        for x, weight in normal_nodes(7):
            first = mode[0] + outer * x
            center = mode[1] - cross / curvature[1] * outer * x
            base, pull = alone(0, first) - peak + x**2 / 2, cross * (first - eta[0])
            for x2, weight2 in normal_nodes(7):
                second = center + inner * x2
                log_ratio = base + alone(1, second) - pull * (second - eta[1]) + x2**2 / 2
                total = total + weight * weight2 * np.exp(log_ratio)
        volume = inner * outer / (self.sigma2 * np.sqrt(1 - self.rho**2))
        return peak + np.log(total * volume) + self.log_constant(y, trials).sum(axis=0)
