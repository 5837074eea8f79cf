"""The dyads' log probabilities against brute-force integration, at the accuracy that is stated."""

import numba
import numpy as np
import pytest
from scipy import special

from dame_nx.engines.gradient.likelihood.absent import absent, absent_table, locate
from dame_nx.engines.gradient.likelihood.counts import counted
from dame_nx.engines.gradient.likelihood.intervals import FAR, both_ways
from dame_nx.engines.numerics.vectors import LANES, load, store
from dame_nx.model.families.integrals import log_interval


@numba.njit
def evaluate(x, variance, rho, table):
    """Rows of the result: as a rectangle's bounds, as counts and predictors, and as no edge."""
    out = np.empty((3, x.shape[1]), np.float32)
    located = np.empty((1, 3 * LANES), np.float32)
    for i in range(0, x.shape[1], LANES):
        a, b, c, d = load(x, 0, i), load(x, 1, i), load(x, 2, i), load(x, 3, i)
        store(out, 0, i, both_ways(a, b, c, d, rho)[0].value)
        store(out, 1, i, counted(a, b, c, d, variance, rho, False).value)
        locate(table, True, b, d, located, 0, 0)
        store(out, 2, i, absent(table, True, located, 0, 0).value)
    return out


def found(rows, counts, sigma, rho):
    table = absent_table(counts, True, sigma, rho)
    return evaluate(np.array(rows, np.float32), sigma**2, rho, table)


@numba.njit
def count_derivatives(x, variance, rho):
    out = np.empty((5, LANES), np.float32)
    dyads = counted(
        load(x, 0, 0), load(x, 1, 0), load(x, 2, 0), load(x, 3, 0), variance, rho, False
    )
    for k, values in enumerate(dyads[1:]):
        store(out, k, 0, values)
    return out


def log_rectangle(low, high, rho):
    x = np.linspace(np.maximum(low[0], -12), np.minimum(high[0], 12), 20_001)
    x, spread = (x[1:] + x[:-1]) / 2, np.sqrt(1 - rho**2)
    inner = log_interval((low[1] - rho * x) / spread, (high[1] - rho * x) / spread)
    return special.logsumexp(inner - x * x / 2, axis=0) + np.log((x[1] - x[0]) / np.sqrt(2 * np.pi))


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.5, 0.98])
def test_intervals(rho):
    rng, edges = np.random.default_rng(0), np.array([-FAR, 0, 0.7, FAR])
    eta, y = rng.normal(-1.5, 1, (2, 32)), rng.integers(3, size=(2, 32))
    low, high = edges[y] - eta, edges[y + 1] - eta
    listed = found([low[0], high[0], low[1], high[1]], False, 1.0, rho)[0]
    np.testing.assert_allclose(listed, log_rectangle(low, high, rho), atol=1e-4)
    unlisted = found([y[0], eta[0], y[1], eta[1]], False, 1.0, rho)[2]
    right = log_rectangle(np.full_like(eta, -FAR), -eta, rho)
    np.testing.assert_allclose(unlisted, right, rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize(
    ("sigma", "rho"), [(0.05, 0.3), (1.0, -0.5), (1.0, 0.995), (2.5, 0.5), (3.5, 0.99)]
)
def test_counts(sigma, rho):
    rng, errors = np.random.default_rng(0), np.linspace(-9, 9, 1201)
    eta, y = rng.normal(-1.5 * sigma, sigma, (2, 32)), rng.integers([[1], [0]], 6, size=(2, 32))
    density = np.exp(-(errors**2 + (errors[:, None] - rho * errors) ** 2 / (1 - rho**2)) / 2)

    def right(y):
        z = eta[..., None] + sigma * errors
        first, second = np.exp(y[..., None] * z - np.exp(z) - (special.xlogy(y, y) - y)[..., None])
        return np.log((first @ density * second).sum(axis=1) / density.sum())

    _, listed, unlisted = found([y[0], eta[0], y[1], eta[1]], True, sigma, rho)
    np.testing.assert_allclose(listed, right(y), atol=5e-3)
    np.testing.assert_allclose(unlisted, right(0 * y), rtol=5e-3, atol=1e-6)


@pytest.mark.parametrize("rho", [0.0, 0.9, 0.9999, 0.99999, -0.99999])
def test_the_derivatives_for_counts_keep_their_digits_as_rho_nears_one(rho):
    """They are moments of the Poisson scores, over the first error and the second's own part."""
    rng, sigma = np.random.default_rng(0), 3.0
    eta, y = rng.normal(-2, 1, (2, LANES)), rng.integers(1, 9, size=(2, LANES))
    first, own = np.linspace(-5, 5, 801)[:, None, None], np.linspace(-5, 5, 201)[:, None]
    second = rho * first + np.sqrt(1 - rho**2) * own
    z = np.array(np.broadcast_arrays(eta[0] + sigma * first, eta[1] + sigma * second))
    counts, rates = y[:, None, None], np.exp(z)
    weights = special.softmax((counts * z - rates).sum(0) - (first**2 + own**2) / 2, axis=(0, 1))

    def mean(values):
        return (weights * values).sum(axis=(-3, -2))

    slopes = mean(counts - rates)
    a, b = counts - rates - slopes[:, None, None]
    right = [*slopes, mean(a * a - rates[0]), mean(a * b), mean(b * b - rates[1])]
    rows = np.array([y[0], eta[0], y[1], eta[1]], np.float32)
    # The quadrature's error; and single precision's in a weight, times the errors' precision.
    tolerance = 0.02 + 1e-5 / (sigma**2 * (1 - rho**2))
    np.testing.assert_allclose(count_derivatives(rows, sigma**2, rho), right, atol=tolerance)
