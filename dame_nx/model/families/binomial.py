"""The binomial family: the outcome counts successes in a pair's trials, and z is their log odds."""

import numpy as np
from scipy import special

from dame_nx.model.families.conditional import Conditional
from dame_nx.model.families.integrals import normal_nodes


class Binomial(Conditional):
    """A binomial logit-normal: sigma2 is the overdispersion."""

    name = "binomial"
    latent = "odds"
    takes_trials = zero_is_absent = discrete = True
    needs = "whole numbers of successes, 0 or more"
    cure = "If the weights are shares, multiply each by its trials."

    @staticmethod
    def accepts(y: np.ndarray) -> np.ndarray:
        return (y >= 0) & (y == np.floor(y))

    @classmethod
    def scaling(cls, mean: float, sd: float, exposure: float = 1.0) -> tuple[float, float]:
        return float(special.logit(min(mean / exposure, 1 - 1e-6))), 1.0

    @staticmethod
    def log_density(y: np.ndarray, z: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return y * z - trials * (np.maximum(z, 0) + np.log1p(np.exp(-np.abs(z))))

    @staticmethod
    def log_constant(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return -np.log1p(trials) - special.betaln(y + 1, trials - y + 1)

    @staticmethod
    def derivatives(
        y: np.ndarray, z: np.ndarray, trials: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        chance = _chance(z)
        return y - trials * chance, trials * chance * (1 - chance)

    @staticmethod
    def rough_z(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """As if each pair had one more trial, at the chance of all pairs together."""
        return special.logit((y + (y.sum() + 0.5) / (trials.sum() + 1)) / (trials + 1))

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        first, second = np.zeros((2, *np.broadcast(eta, self.sigma2).shape))
        for x, weight in normal_nodes(16):
            chance = _chance(eta + self.sigma * x)
            first += weight * chance
            second += weight * chance**2
        n = self.trials
        return n * first, n * (first - second) + n**2 * np.maximum(second - first**2, 0)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        below = _cdf(y[:, None] - 1, self.trials, eta, self.sigma)
        return below, np.minimum(below + np.exp(self.log_likelihood(y, eta)), 1)

    def _outcome(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.binomial(np.nan_to_num(self.trials).astype(np.int64), _chance(z)).astype(float)

    def _quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        """By bisection, with z's mixture replaced by the normal with its sd and this quantile."""
        spread = np.sqrt(eta.var(axis=1) + self.sigma2.mean())[:, None]
        center = self._z_quantile(eta, probability)[:, None] - spread * special.ndtri(probability)
        trials = np.broadcast_to(self.trials, center.shape)
        low, high = np.full(center.shape, -1.0), trials.astype(float)
        while (high - low > 1).any():
            middle = np.floor((low + high) / 2)
            enough = _cdf(middle, trials, center, spread) >= probability
            low, high = np.where(enough, low, middle), np.where(enough, middle, high)
        return high[:, 0]


def _chance(z: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(np.minimum(-z, 700)))


def _cdf(k: np.ndarray, trials: np.ndarray, center: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """P(Y <= k) for (pairs, 1) k below the trials, where z is normal and (pairs, draws).

    That is the chance that z is below the log odds of a Beta(k + 1, trials - k) variable. The
    integral is taken over the narrower of the two.
    """
    k, trials = np.broadcast_arrays(k, trials)
    center, spread = np.broadcast_arrays(center, spread)
    a, b = k + 1, trials - k
    narrow = (k >= 0) & (spread**2 * a * b < a + b)
    wide, cdf = (k >= 0) & ~narrow, np.zeros(center.shape)
    rows, own = np.nonzero(narrow)[0], wide.any(axis=1)
    for x, weight in normal_nodes(12):
        chance = _chance(center[narrow] + spread[narrow] * x)
        cdf[narrow] += weight * special.betainc(b[rows, 0], a[rows, 0], 1 - chance)
        limit = np.zeros(k.shape)
        limit[own] = special.logit(special.betaincinv(a[own], b[own], special.ndtr(x)))
        cdf[wide] += weight * special.ndtr(((limit - center) / spread)[wide])
    return cdf
