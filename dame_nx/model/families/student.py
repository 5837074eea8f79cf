"""The Student family: the outcome is z, with an error of heavy tails."""

from dataclasses import replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import special

from dame_nx.model.errors import warn
from dame_nx.model.families.base import Family
from dame_nx.model.families.integrals import mixture_quantile

NU_SHAPE, NU_RATE = 2.0, 0.1  # the gamma prior of nu - 1 (Juárez and Steel 2010)
_TABLE_STEPS = 512


class Student(Family):
    """A directed dyad is bivariate t: its two errors share one mixing weight."""

    name = "student"
    heavy_tails = True

    @staticmethod
    def review(values: np.ndarray, counts: np.ndarray, suited: str) -> None:
        """With nu near 1, the likelihood has no bound as sigma2 falls if most outcomes are tied."""
        if (share := counts.max() / counts.sum()) > 0.5:
            tied = values[counts.argmax()]
            absent = "Pass nonedge=float('nan') if absent edges are unobserved. " * (not tied)
            warn(
                f'family="student" does not suit these weights: {share:.0%} are exactly {tied:g}. '
                "It will take all others for outliers, with sigma2 near 0 and nu near 1. "
                f'{absent}For ratings or other levels, use family="ordinal" or "gaussian".'
            )

    @staticmethod
    def typical_range(values: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
        """From the 5th to the 95th percentile, and as far again on each side."""
        shares = np.cumsum(counts) / counts.sum()
        low, high = values[np.searchsorted(shares, [0.05, 0.95])]
        return (2 * low - high, 2 * high - low) if high > low else (-np.inf, np.inf)

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # At the median, since a single draw of nu near 2 would decide the average variance.
        nu = np.median(self.nu)
        return eta, self.sigma2 * (nu / (nu - 2) if nu > 2 else np.inf)

    def given_reverse(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, Self]:
        errors = y[:, None] - eta
        sigma2 = (1 - self.rho**2) * (self.nu * self.sigma2 + errors**2) / (self.nu + 1)
        return self.rho * errors, replace(self, sigma2=sigma2, nu=self.nu + 1)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below = special.stdtr(self.nu, (y[:, None] - eta) / self.sigma)
        return below, below

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        nu, size = self.nu, self.nu * self.sigma2
        constant = special.betaln(nu / 2, 0.5) + np.log(size) / 2
        return -(nu + 1) / 2 * np.log1p((y[:, None] - eta) ** 2 / size) - constant

    def dyad_log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        first, second = y[..., None] - eta
        unshared = 1 - self.rho**2
        distance = (first**2 + (second - self.rho * first) ** 2 / unshared) / self.sigma2
        constant = np.log(2 * np.pi * self.sigma2 * np.sqrt(unshared))
        return -(self.nu + 2) / 2 * np.log1p(distance / self.nu) - constant

    def _mixing(self, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
        return self.nu / rng.chisquare(self.nu, shape)

    def _quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        standard = special.stdtrit(self.nu, probability)
        return mixture_quantile(eta, self.sigma, probability, standard, self._look_up)

    def _look_up(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shrink = 1 / (1 + np.abs(x))
        place = (x * shrink + 1) * (_TABLE_STEPS / 2)
        cell = np.minimum(place.astype(np.intp), _TABLE_STEPS - 1)
        index = cell + np.arange(len(self.nu)) * (_TABLE_STEPS + 1)
        table = _table(self.nu.tobytes())
        start = table[index]
        rise = table[index + 1] - start
        return start + rise * (place - cell), rise * shrink**2 * (_TABLE_STEPS / 2)


@lru_cache(maxsize=2)
def _table(nu: bytes) -> np.ndarray:
    """Each draw's CDF on an even grid of x / (1 + |x|): far quicker than computing it."""
    grid = np.linspace(-1, 1, _TABLE_STEPS + 1)
    return special.stdtr(np.frombuffer(nu)[:, None], grid / (1 + 1e-12 - np.abs(grid))).ravel()
