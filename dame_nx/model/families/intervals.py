"""What the families share in which an outcome tells the interval where z lies."""

import numpy as np
from scipy import special

from dame_nx.model.families.base import Family
from dame_nx.model.families.integrals import interval_quantile, log_interval, log_rectangle


class IntervalFamily(Family):
    """The errors are standard normal, and the cut points give z its scale."""

    latent = "interval"
    unit_variance = zero_is_absent = True

    def _interval(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (..., draws) values between which z lies, given the outcomes (...)."""
        raise NotImplementedError

    def _error_bounds(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self._interval(y)
        return (low - eta) / self.sigma, (high - eta) / self.sigma

    def _errors(self, y: np.ndarray, eta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        return interval_quantile(*self._error_bounds(y, eta), shares)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        low, high = self._error_bounds(y, eta)
        return special.ndtr(low), special.ndtr(high)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return log_interval(*self._error_bounds(y, eta))

    def dyad_log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return log_rectangle(*self._error_bounds(y, eta), self.rho)
