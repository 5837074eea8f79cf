"""The dyads' log probabilities against brute-force integration, at the accuracy that is stated."""

from types import SimpleNamespace

import numba
import numpy as np
import pytest
from scipy import special, stats

from dame_nx.engines.gradient.likelihood.absent import absent, locate
from dame_nx.engines.gradient.likelihood.counts import Counts, poisson_dyads
from dame_nx.engines.gradient.likelihood.intervals import Intervals
from dame_nx.engines.gradient.likelihood.normal import FAR, both_ways, one_way
from dame_nx.engines.numerics.vectors import LANES, load, store, vector
from dame_nx.model.families import FAMILIES
from dame_nx.model.families.integrals import log_interval


def absent_table(counts, directed, sigma, rho):
    model = SimpleNamespace(outcome=FAMILIES["poisson" if counts else "binary"])
    return (Counts if counts else Intervals)(model, directed).absent_table(sigma, rho)


@numba.njit
def evaluate(x, variance, rho, table):
    """Rows of the result: as a rectangle's bounds, as counts and predictors, and as no edge."""
    out = np.empty((3, x.shape[1]), np.float32)
    located = np.empty((1, 3 * LANES), np.float32)
    for i in range(0, x.shape[1], LANES):
        a, b, c, d = load(x, 0, i), load(x, 1, i), load(x, 2, i), load(x, 3, i)
        store(out, 0, i, both_ways(a, b, c, d, rho)[0].value)
        store(out, 1, i, poisson_dyads(a, b, c, d, variance, rho, False).value)
        locate(table, True, b, d, located, 0, 0)
        store(out, 2, i, absent(table, True, located, 0, 0).value)
    return out


def found(rows, counts, sigma, rho):
    table = absent_table(counts, True, sigma, rho)
    return evaluate(np.array(rows, np.float32), sigma**2, rho, table)


@numba.njit
def count_derivatives(x, variance, rho):
    out = np.empty((5, LANES), np.float32)
    dyads = poisson_dyads(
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


@numba.njit
def one_sided(x, width):
    out = np.empty((2, x.shape[1]), np.float32)
    for i in range(0, x.shape[1], LANES):
        found = one_way(load(x, 0, i), load(x, 0, i) + width)[0]
        store(out, 0, i, found.value)
        store(out, 1, i, found.first)
    return out


@pytest.mark.parametrize("width", [0.05, 1.0, 4.0, FAR])
def test_pairs_without_a_direction(width):
    x = np.linspace(-20, 20, 100 * LANES)
    value, derivative = one_sided(x[None].astype(np.float32), width)
    np.testing.assert_allclose(value, log_interval(x, x + width), rtol=1e-5, atol=1e-4)
    low, high = np.exp(stats.norm.logpdf([x, x + width]) - log_interval(x, x + width))
    np.testing.assert_allclose(derivative, low - high, rtol=1e-3, atol=1e-4)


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
    zeros = found([0 * y[0], eta[0], 0 * y[1], eta[1]], True, sigma, rho)[1]
    np.testing.assert_allclose(zeros, right(0 * y), atol=2e-3)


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


@numba.njit
def each_alone(x, variance, rho):
    """As a rectangle's bounds, and as a count and its predictor; each picks its own rule."""
    out, lanes = np.empty((2, x.shape[1]), np.float32), np.empty((2, LANES), np.float32)
    for i in range(x.shape[1]):
        a, b, c, d = vector(x[0, i]), vector(x[1, i]), vector(x[2, i]), vector(x[3, i])
        store(lanes, 0, 0, both_ways(a, b, c, d, rho)[0].value)
        store(lanes, 1, 0, poisson_dyads(a, b, c, d, variance, 0.0, True).value)
        out[:, i] = lanes[:, 0]
    return out


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.6, 0.99])
def test_an_easy_rectangle_keeps_its_accuracy_on_fewer_points(rho):
    rng, edges = np.random.default_rng(0), np.array([-FAR, 0, 0.2, 1.2, 3.5, FAR])
    eta, y = rng.normal(0, 2, (2, 200)), rng.integers(5, size=(2, 200))
    low, high = edges[y] - eta, edges[y + 1] - eta
    right = log_rectangle(low, high, rho)
    listed = each_alone(np.array([low[0], high[0], low[1], high[1]]), 1.0, rho)[0]
    np.testing.assert_allclose(listed[right > -25], right[right > -25], atol=1e-4)


@numba.njit
def rectangle_gradient(x, rho):
    out, lanes = np.empty((2, x.shape[1]), np.float32), np.empty((2, LANES), np.float32)
    for i in range(x.shape[1]):
        a, b, c, d = vector(x[0, i]), vector(x[1, i]), vector(x[2, i]), vector(x[3, i])
        dyads = both_ways(a, b, c, d, rho)[0]
        store(lanes, 0, 0, dyads.first)
        store(lanes, 1, 0, dyads.second)
        out[:, i] = lanes[:, 0]
    return out


@pytest.mark.parametrize("rho", [-0.9, 0.0, 0.6, 0.99])
def test_so_does_its_gradient(rho):
    rng, edges = np.random.default_rng(0), np.array([-FAR, 0, 0.2, 1.2, 3.5, FAR])
    eta, y = rng.normal(0, 2, (2, 100)), rng.integers(5, size=(2, 100))
    low, high = edges[y] - eta, edges[y + 1] - eta
    likely = log_rectangle(low, high, rho) > -25
    found = rectangle_gradient(np.array([low[0], high[0], low[1], high[1]]), rho)
    for slope, nudge in zip(found, 1e-4 * np.eye(2)[:, :, None], strict=True):
        up, down = (log_rectangle(low - x, high - x, rho) for x in (nudge, -nudge))
        np.testing.assert_allclose(slope[likely], (up - down)[likely] / 2e-4, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("sigma", [0.1, 0.44, 1.0, 3.0])
def test_a_large_count_keeps_its_accuracy_on_fewer_points(sigma):
    rng = np.random.default_rng(0)
    y = np.exp(rng.uniform(0, 5, 200)).round()
    eta, errors = rng.normal(np.log(y), 1.5 * np.hypot(sigma, y**-0.5)), np.linspace(-14, 6, 8001)
    z = np.log(y) + errors[:, None]
    terms = y * (errors[:, None] + 1) - np.exp(z) + stats.norm.logpdf(z, eta, sigma)
    right = special.logsumexp(terms, axis=0) + np.log(errors[1] - errors[0])
    listed = each_alone(np.array([y, eta, y, eta]), sigma**2, 0.0)[1]
    np.testing.assert_allclose(listed, right, atol=2e-4)


@pytest.mark.parametrize("sigma", [0.01, 0.3, 3.0])
def test_the_table_of_undirected_counts(sigma):
    table, errors = absent_table(True, False, sigma, 0.0), np.linspace(-9, 9, 2001)
    eta = table.low + table.step * np.arange(table.size)
    weights = special.softmax(-(errors**2) / 2)
    right = np.log(np.exp(-np.exp(eta[:, None] + sigma * errors)) @ weights)
    np.testing.assert_allclose(table.cells[:, 0], right, rtol=1e-3, atol=1e-7)


@numba.njit
def absent_derivatives(x, table, directed):
    out, located = np.empty((2, x.shape[1]), np.float32), np.empty((1, 3 * LANES), np.float32)
    for i in range(0, x.shape[1], LANES):
        locate(table, directed, load(x, 0, i), load(x, 1, i), located, 0, 0)
        dyads = absent(table, directed, located, 0, 0)
        for k, values in enumerate((dyads.first, dyads.first_twice)):
            store(out, k, i, values)
    return out


@pytest.mark.parametrize("directed", [False, True])
def test_an_interval_table_scales_with_sigma(directed):
    eta = np.random.default_rng(0).normal(-2, 1, (2, 2 * LANES)).astype(np.float32)
    unit = absent_derivatives(eta, absent_table(False, directed, 1.0, 0.0), directed)
    wide = absent_derivatives(4 * eta, absent_table(False, directed, 4.0, 0.0), directed)
    np.testing.assert_allclose(wide * [[4], [16]], unit, rtol=1e-4)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("counts", [False, True])
def test_the_absent_dyads_derivatives_are_right_on_average(counts, directed):
    """Over predictors that are normal about `center`, which only widens the errors.

    Millions of such dyads add up, and rare counts' sigma2 hangs on a thousandth of their sum.
    """
    center, spread = (-12.0, 0.7) if counts else (-4.5, 0.4)
    z = np.linspace(-6, 6, 1504)
    grid = np.array(np.meshgrid(z, z)).reshape(2, -1)
    table, weights = absent_table(counts, directed, 1.0, 0.0), np.exp(-(grid**2).sum(0) / 2)
    rows = absent_derivatives((center + spread * grid).astype(np.float32), table, directed)
    slope, bend = rows @ weights / weights.sum()
    variance = 1 + spread**2  # where an edge is this rare, the log chance of none is minus its own
    if counts:
        right = [-np.exp(center + variance / 2)] * 2
    else:
        density = np.exp(-(center**2) / variance / 2) / np.sqrt(2 * np.pi * variance)
        right = [-density, density * center / variance]
    np.testing.assert_allclose([slope, bend], right, rtol=1e-4 if counts else 1e-3)
