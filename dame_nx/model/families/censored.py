"""The censored family: the outcome is z where that is positive, and 0 elsewhere."""

import numpy as np
from scipy import special

from dame_nx.model.families.base import Family
from dame_nx.model.families.integrals import interval_quantile, log_normal, log_rectangle, normal


class Censored(Family):
    """A tobit."""

    name = "censored"
    latent = "interval"
    censored = zero_is_absent = True
    needs = "weights of 0 or more"
    cure = 'Use family="gaussian" or "student" for weights of either sign.'

    @staticmethod
    def accepts(y: np.ndarray) -> np.ndarray:
        return y >= 0

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = eta / self.sigma
        cdf, density = normal(x)
        mean = np.maximum(x * cdf + density, 0)
        return self.sigma * mean, self.sigma2 * np.maximum(cdf + mean * (x - mean), 0)

    def _errors(self, y: np.ndarray, eta: np.ndarray, shares: np.ndarray) -> np.ndarray:
        hidden = self.sigma * interval_quantile(np.array(-np.inf), -eta / self.sigma, shares)
        return np.where(y[:, None] == 0, hidden, y[:, None] - eta)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below, up_to = super().cdf(y, eta)
        return below * (y[:, None] > 0), up_to

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return _log_censored(y, eta, self.sigma2)

    def dyad_log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        swap = y[0] < y[1]  # so that a positive outcome, whose error is known, comes first
        y, eta = np.where(swap, y[::-1], y), np.where(swap[:, None], eta[::-1], eta)
        error = y[0, :, None] - eta[0]
        given = _log_censored(y[1], eta[1] + self.rho * error, self.sigma2 * (1 - self.rho**2))
        result = log_normal(error, self.sigma2) + given
        high = -eta[:, y[0] == 0] / self.sigma
        result[y[0] == 0] = log_rectangle(np.full_like(high, -np.inf), high, self.rho)
        return result

    def _outcome(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return np.maximum(z, 0)

    def _quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        return np.maximum(super()._quantile(eta, probability), 0)


def _log_censored(y: np.ndarray, eta: np.ndarray, variance: np.ndarray) -> np.ndarray:
    result = log_normal(y[:, None] - eta, variance)
    result[y == 0] = special.log_ndtr(-eta[y == 0] / np.sqrt(variance))
    return result
