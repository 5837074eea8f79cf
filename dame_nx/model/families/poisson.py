"""The Poisson family: the outcome is Poisson, and z is its log rate."""

import numpy as np
from scipy import special

from dame_nx.model.families.conditional import Conditional
from dame_nx.model.families.integrals import TINY, normal_nodes

_FARTHEST = 1e6  # of a predictor, which a lagged count can make huge
_OVERFLOW = 100.0  # of a log rate
_LARGEST_LOG_RATE = 40.0  # NumPy cannot draw a Poisson count much above exp(43)


class Poisson(Conditional):
    """A Poisson lognormal: sigma2 is the overdispersion."""

    name = "poisson"
    latent = "rate"
    zero_is_absent = discrete = skewed = True
    needs = "whole numbers, 0 or more"
    cure = 'Use family="amount" for amounts, or "ordinal" for a scale with negative values.'

    @staticmethod
    def accepts(y: np.ndarray) -> np.ndarray:
        return (y >= 0) & (y == np.floor(y))

    @classmethod
    def scaling(cls, mean: float, sd: float, exposure: float = 1.0) -> tuple[float, float]:
        return float(np.log(mean / exposure)), 1.0

    @staticmethod
    def log_density(y: np.ndarray, z: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return y * z - np.exp(np.minimum(z, _OVERFLOW))

    @staticmethod
    def log_constant(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return -special.gammaln(y + 1)

    @staticmethod
    def derivatives(
        y: np.ndarray, z: np.ndarray, trials: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rate = np.exp(np.minimum(z, _OVERFLOW))
        return y - rate, rate

    @staticmethod
    def rough_z(y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Each rate's mean under a gamma prior about the mean count."""
        return np.log((y + 0.5) / (1 + 0.5 / max(y.mean(), 1e-12)))

    def trimmed(self, eta: np.ndarray) -> np.ndarray:
        """No draw expects more than the `largest` count, or than e⁴ times the pair's typical draw.

        The exponential of a product of uncertain positions can have an infinite mean, and then a
        single draw would decide the mean of all.
        """
        typical = eta.mean(axis=1, keepdims=True)
        return np.minimum(eta, np.maximum(np.log(self.largest) - self.sigma2 / 2, typical + 4))

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(np.minimum(eta + self.sigma2 / 2, _LARGEST_LOG_RATE))

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = self.mean(eta)
        return mean, mean + mean**2 * np.expm1(self.sigma2)

    def _peak(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mode = _count_mode(y, eta, self.sigma2)
        return mode, 1 / np.sqrt(np.exp(mode) + 1 / self.sigma2)

    def cdf(self, y: np.ndarray, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        counts, center, spread = map(np.ravel, np.broadcast_arrays(y[:, None], eta, self.sigma))
        center = np.minimum(center, _LARGEST_LOG_RATE)
        below = _count_cdf(np.maximum(counts - 1, 0), center, spread) * (counts > 0)
        return below.reshape(eta.shape), _count_cdf(counts, center, spread).reshape(eta.shape)

    def log_likelihood(self, y: np.ndarray, eta: np.ndarray) -> np.ndarray:
        return log_count(y[:, None], np.clip(eta, -_FARTHEST, _FARTHEST), self.sigma2)

    def edge_bound(self, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        # The mean count. A count is then drawn in proportion to its size, and kept once in so many.
        return self.mean(high)

    def edge_errors(self, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.sigma2 + self.sigma * rng.standard_normal(eta.shape)

    def edge_outcomes(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        y = 1 + self._outcome(z, rng)
        return y * (rng.random(y.shape) * y < 1)

    def _outcome(self, z: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.exp(np.minimum(z, _LARGEST_LOG_RATE))).astype(float)

    def _quantile(self, eta: np.ndarray, probability: float) -> np.ndarray:
        # The log rate's mixture is replaced by the normal with its variance and this quantile.
        spread = np.sqrt(eta.var(axis=1) + self.sigma2.mean())
        center = self._z_quantile(eta, probability) - spread * special.ndtri(probability)
        return count_quantile(center, spread, probability)


def _count_mode(y: np.ndarray, eta: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The most likely log rate, given its normal prior and a Poisson count."""
    # Newton's method descends without overshooting from any start above the root.
    z = np.minimum(np.maximum(eta, np.log(y + TINY)), eta + variance * y)
    z = np.minimum(z, np.log(y + 1 + np.abs(eta) / variance))
    for _ in range(100):
        rate = np.exp(z)
        step = (y - rate - (z - eta) / variance) / (rate + 1 / variance)
        z = z + step
        if (step**4 * (1 + rate)).max(initial=0) < 1e-8:  # the error left, in the peak's widths
            break
    return z


def log_count(y: np.ndarray, eta: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Log probability of a Poisson count whose log rate is normal, by adaptive quadrature."""
    mode = _count_mode(y, eta, variance)
    width = 1 / np.sqrt(np.exp(mode) + 1 / variance)

    rate, pull = np.exp(mode), (mode - eta) / variance

    def fall(h: np.ndarray) -> np.ndarray:
        """The log density at `mode + h` less that at the mode, without cancellation."""
        return (y - pull) * h - rate * np.expm1(h) - h**2 / (2 * variance)

    peak = y * mode - rate - pull**2 * variance / 2
    total = sum(w * np.exp(fall(width * x) + x**2 / 2) for x, w in normal_nodes(11))
    return peak + np.log(total * width / np.sqrt(variance)) - special.gammaln(y + 1)


def _count_cdf(count: np.ndarray, center: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """P(Y <= count), which is P(log rate < log Gamma(count + 1)): integrate over the narrower."""
    nodes, weights = np.array(normal_nodes(12)).T
    cdf = np.empty(len(count))
    narrow = spread**2 * (count + 1) < 1
    rates = np.exp(center[narrow, None] + spread[narrow, None] * nodes)
    cdf[narrow] = special.pdtr(count[narrow, None], rates) @ weights
    distinct, which = np.unique(count[~narrow], return_inverse=True)
    limits = np.log(special.gammaincinv(distinct[:, None] + 1, special.ndtr(nodes)))[which]
    cdf[~narrow] = special.ndtr((limits - center[~narrow, None]) / spread[~narrow, None]) @ weights
    return cdf


def count_quantile(center: np.ndarray, spread: np.ndarray, probability: float) -> np.ndarray:
    """A quantile of Poisson counts whose log rates are normal, by bisection."""
    normal = special.ndtri(probability)
    least, most = (np.exp(np.minimum(center + spread * (normal + by), 300)) for by in (-0.5, 0.5))
    low = np.maximum(np.floor(least - 7 * np.sqrt(least)), 0) - 1
    high = np.ceil(most + 7 * np.sqrt(most) + 7)
    while len(rows := np.flatnonzero(high - low > np.maximum(1, 1e-4 * high))):
        middle = np.floor((low[rows] + high[rows]) / 2)
        enough = _count_cdf(middle, center[rows], spread[rows]) >= probability
        high[rows[enough]], low[rows[~enough]] = middle[enough], middle[~enough]
    return high
