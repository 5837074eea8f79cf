import itertools
import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from dame_nx.export.storage.earlier.padded import DenseCovariate, from_dense
from dame_nx.model.errors import InputError
from dame_nx.model.families import FAMILIES, poisson
from dame_nx.model.families.link import Link
from dame_nx.model.families.outcomes import check_outcome

LEVELS = (-1.0, 0.0, 2.0, 5.0)


def family(name, draws=None, rho=0.6):
    kind, link = FAMILIES[name], None
    values = {"sigma2": 1.0 if kind.unit_variance else 0.5, "rho": rho, "nu": 6.0}
    if kind.ordered_levels:
        values["cutpoints"] = [0.0, 0.7, 1.5]
    if kind.learns_link:  # stated for other cut points than this draw's
        knots, weights = np.array([[0, 0.5, 1.3, 2.4], [0.5 * kind.discrete, 1.4, 3, 7]])
        link = Link(
            knots, weights, 5.0, kind.discrete, np.array([0, 0.6, 1.3]), np.array([1e9, 1, 1])
        )
    if draws:
        values = {key: np.array([value] * draws) for key, value in values.items()}
    outcome = kind.at(values, LEVELS if name == "ordinal" else (), link)
    return replace(outcome, trials=np.full((1, 1), 6.0)) if kind.takes_trials else outcome


def dyads(outcome, eta, count, seed):
    """(2, count) outcomes of directed dyads whose two directions have these predictors."""
    rng = np.random.default_rng(seed)
    eta = np.repeat(np.array(eta, dtype=float)[:, None], count, axis=1)
    return outcome.outcomes(outcome.latent_values(eta, rng, np.array([1, 0])), rng)


@pytest.mark.parametrize("name", FAMILIES)
def test_predictive_summary_matches_sampling(name):
    rng = np.random.default_rng(0)
    centers = np.array([0.2, 0.9, 1.6, 1.0])
    eta = np.tile(centers, (400, 100))
    y = family(name).outcomes(family(name).latent_values(eta, rng), rng).ravel()
    mean, sd, lower, upper = family(name, 4).predictive(centers[None], 0.8)[:, 0]
    assert mean == pytest.approx(y.mean(), abs=4 * y.std() / 400)
    assert sd == pytest.approx(y.std(), rel=0.02)
    for bound, probability in [(lower, 0.1), (upper, 0.9)]:
        assert np.mean(y < bound) < probability + 0.003
        assert np.mean(y <= bound) > probability - 0.003


@pytest.mark.parametrize("name", ["gaussian", "student"])
def test_quantiles_of_a_far_flung_mixture(name):
    eta = np.array([[-40.0, 0, 1, 2, 90], [0, 0, 0, 0, 0]])
    error = stats.t(6 if name == "student" else np.inf, scale=np.sqrt(0.5))
    *_, lower, upper = family(name, 5).predictive(eta, 0.95)
    assert error.cdf(lower[:, None] - eta).mean(axis=1) == pytest.approx(0.025, abs=1e-4)
    assert error.cdf(upper[:, None] - eta).mean(axis=1) == pytest.approx(0.975, abs=1e-4)


@pytest.mark.parametrize("rho", [-0.7, 0.6])
@pytest.mark.parametrize("name", ["binary", "ordinal", "poisson", "count", "censored"])
def test_dyad_probabilities_match_sampling(name, rho):
    y = dyads(family(name, rho=rho), [0.5, -0.3], 125_000, 1)
    values = {"binary": (0, 1), "ordinal": LEVELS, "censored": (0,)}.get(name, (0, 1, 4))
    cells = np.array(list(itertools.product(values, values)), dtype=float).T
    etas = np.broadcast_to(np.array([0.5, -0.3])[:, None, None], (*cells.shape, 1))
    chance = np.exp(family(name, 1, rho).dyad_log_likelihood(cells, etas))[:, 0]
    seen = [np.mean((y[0] == a) & (y[1] == b)) for a, b in cells.T]
    assert np.all(np.abs(seen - chance) < 4 * np.sqrt(chance / y.shape[1]))


def support(name):
    """Outcomes, and the weights that sum or integrate over them."""
    grid = {
        "binary": [0.0, 1],
        "ordinal": LEVELS,
        "binomial": np.arange(7.0),
    }.get(name, np.arange(300.0))
    weights, kind = 1.0, FAMILIES[name]
    if not kind.discrete:
        grid, weights = np.arange(0.005 if kind.zero_is_absent else -60, 60, 0.01), 0.01
        if kind.zero_is_absent:
            grid, weights = np.r_[0, grid], np.r_[1, np.full(len(grid), 0.01)]
    return np.array(grid), weights


@pytest.mark.parametrize("name", FAMILIES)
def test_dyad_likelihood_sums_to_the_marginal_and_that_to_one(name):
    (grid, weights), outcome = support(name), family(name, 1)
    eta = np.broadcast_to(np.array([0.4, -0.2])[:, None, None], (2, len(grid), 1))
    alone = np.exp(outcome.log_likelihood(grid, eta[0]))[:, 0]
    assert np.sum(alone * weights) == pytest.approx(1, abs=1e-4)
    for k in (np.argmin(np.abs(grid)), np.argmin(np.abs(grid - 2))):
        joint = outcome.dyad_log_likelihood(np.array([np.full(len(grid), grid[k]), grid]), eta)
        assert np.sum(np.exp(joint[:, 0]) * weights) == pytest.approx(alone[k], rel=1e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_the_distribution_function_matches_sampling(name):
    y = dyads(family(name), [0.4, 0], 100_000, 3)[0]
    values = np.array([0.0, 1.0, 2.0])
    chances = family(name, 1).cdf(values, np.full((3, 1), 0.4))
    for chance, seen in zip(chances, (y[:, None] < values, y[:, None] <= values), strict=True):
        np.testing.assert_allclose(chance[:, 0], seen.mean(axis=0), atol=4 * 0.5 / len(y) ** 0.5)


@pytest.mark.parametrize("rho", [-0.6, 0.9])
@pytest.mark.parametrize("name", FAMILIES)
def test_an_outcome_given_its_reverse_follows_the_dyad_likelihood(name, rho):
    grid, weights = support(name)
    for seen in (0.0, 1.0 if name == "binary" else 5.0 if name == "poisson" else 2.0):
        y = np.array([np.full(len(grid), seen), grid])
        eta = np.broadcast_to(np.array([0.4, -0.2])[:, None, None], (2, len(grid), 1))
        mass = np.exp(family(name, 1, rho).dyad_log_likelihood(y, eta))[:, 0] * weights
        mass /= mass.sum()
        shift, given = family(name, 400, rho).given_reverse(y[0, :1], np.full((1, 400), 0.4))
        mean, sd, lower, upper = given.predictive(shift - 0.2, 0.8)[:, 0]
        assert mean == pytest.approx(mass @ grid, abs=0.003)
        assert mean == pytest.approx(given.mean(shift - 0.2).mean())
        assert sd == pytest.approx(np.sqrt(mass @ (grid - mean) ** 2), abs=0.01)
        exact = grid[np.searchsorted(mass.cumsum(), [0.1, 0.9])]
        assert [lower, upper] == pytest.approx(exact, abs=0.012)


def test_student_dyads_share_a_mixing_weight():
    distance = np.sum(dyads(family("student", rho=0), [0, 0], 45_000, 2) ** 2, axis=0) / 0.5
    assert stats.kstest(distance / 2, stats.f(2, 6).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("y", "eta", "variance"), [(0, 3, 2), (0, -30, 1), (5e3, -2, 0.3), (3, 60, 1)]
)
def test_count_probability_far_in_the_tails(y, eta, variance):
    z = np.linspace(-45, 15, 600_001)
    log_joint = stats.poisson.logpmf(y, np.exp(z)) + stats.norm.logpdf(z, eta, np.sqrt(variance))
    exact = log_joint.max() + np.log(integrate.trapezoid(np.exp(log_joint - log_joint.max()), z))
    assert poisson.log_count(*np.array([[y], [eta], [variance]])) == pytest.approx(exact, abs=1e-3)


@pytest.mark.parametrize("name", FAMILIES)
def test_extreme_predictors_stay_finite(name):
    eta = np.array([[-60.0, 60.0], [60.0, 55.0], [-60.0, -55.0]])
    y, outcome = np.array([0.0, 0.0, 2.0 if name != "binary" else 1.0]), family(name, 2)
    assert np.isfinite(outcome.log_likelihood(y, eta)).all()
    assert np.isfinite(outcome.dyad_log_likelihood(np.array([y, y]), np.array([eta, -eta]))).all()
    assert np.isfinite(outcome.predictive(eta, 0.95)).all()
    assert np.isfinite(dyads(family(name), [-60, 60], 5, 0)).all()


@pytest.mark.parametrize(("y", "eta"), [(2, 1e5), (2, 1e18), (1e12, 3), (1e15, 34)])
def test_counts_far_from_their_predictor_have_a_finite_probability(y, eta):
    score = family("poisson", 1).log_likelihood(np.array([y], float), np.array([[eta]], float))
    error = min(eta, 1e6) - np.log(y)
    assert score[0, 0] == pytest.approx(-(error**2) - np.log(y), rel=0.01, abs=10)


def panel(values, **more):
    y = np.full((1, 4, 4), np.nan)
    y[0][np.triu_indices(4, 1)] = values
    return from_dense(
        structure="undirected", nodes=tuple("abcd"), times=(1999,), clock=np.zeros(1),
        time_unit=1.0, available=np.ones((1, 4), bool), y=np.fmax(y, y.mT), **more,
    )  # fmt: skip


@pytest.mark.parametrize(
    ("values", "name", "message"),
    [
        ([0, 1, 2, 1.5, 0, 1], "count", 'has 1.5. Use family="amount"'),
        ([0, -1, 2, 1, 0, 1], "amount", "0 or more"),
        ([0, 1, 2, 1, 0, 1], "binary", r"\('a', 'd'\) at time 1999 has 2"),
        ([0, 1, 2, 1.5, 0, 1], "poisson", r"\('b', 'c'\) at time 1999 has 1.5"),
        ([0, -1, 2, 1, 0, 1], "censored", r"\('a', 'c'\) at time 1999"),
        (3, "ordinal", "constant"),
        (np.nan, "gaussian", "No pair"),
    ],
)
def test_unusable_outcomes_are_named(values, name, message):
    with pytest.raises(InputError, match=message):
        check_outcome(panel(values), name)


def test_exposure_needs_counts():
    data = panel(range(6), exposure=DenseCovariate("size", "pair", np.ones((1, 4, 4))))
    check_outcome(data, "poisson")
    with pytest.raises(InputError, match="exposure"):
        check_outcome(data, "censored")


@pytest.mark.parametrize(
    ("values", "advice"),
    [
        ([0, 1, 0, 1, 0, 1], ['"binary"']),
        ([0, 1, 7, 1, 3, 30], ['"count"']),
        ([0, -1, 0, 2, 0, 0], ['"ordinal"']),
        ([0, 0, 0, 0, 0.3, 1.7], ['"amount"']),
        ([0, 0, 0, 0, -0.3, 1.7], ["nonedge"]),
        ([4, 5, 4.5, 6, 3, 7], []),
    ],
)
def test_gaussian_advice(values, advice):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_outcome(panel(values), "gaussian")
    assert len(caught) == len(advice)
    assert all(text in str(each.message) for text, each in zip(advice, caught, strict=True))
