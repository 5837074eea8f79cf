"""Successes in trials: each pair's own trials reach the fit and all that is asked of it."""

import networkx as nx
import numpy as np
import pytest
from scipy import special, stats

import dame_nx as dn
from dame_nx.model.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore:.*converged", "ignore:Some Pareto k")
RUN = {"rank": 0, "draws": 150, "warmup": 100, "thin": 2, "chains": 1, "seed": 0}


def watched(kind, nodes=20, times=3):
    """Log odds of x - 1, with an sd of 0.5 about that, in 0, 2, 10 or 200 trials."""
    rng = np.random.default_rng(0)
    graphs = {t: nx.complete_graph(nodes, kind) for t in range(times)}
    for graph in graphs.values():
        for i, j, data in graph.edges(data=True):
            data["x"], data["n"] = rng.normal(), (0, 2, 10, 200, 10)[(i + 2 * j) % 5]
            chance = special.expit(data["x"] - 1 + 0.5 * rng.normal())
            data["weight"] = rng.binomial(data["n"], chance)
    return graphs


@pytest.fixture(scope="module", params=[nx.Graph, pytest.param(nx.DiGraph, marks=pytest.mark.slow)])
def fitted(request):
    graphs = watched(request.param)
    graphs[1].edges[1, 6]["weight"] = np.nan  # of 200 trials, and 10 the other way
    return graphs, dn.fit(graphs, ["x"], trials="n", **RUN)


def with_edges(table, graphs):
    rows = [graphs[t].edges[i, j] for t, i, j in table[["time", "source", "target"]].values]
    return table.assign(n=[row["n"] for row in rows], y=[row["weight"] for row in rows])


def test_the_truth_is_recovered(fitted):
    _, result = fitted
    notes = " ".join(str(result.summary()).split())
    slopes, sigma2 = result.coefficients().query("covariate == 'x'"), result.posterior.sigma2
    assert result.family == "binomial" and "with no trials: unobserved" in notes
    assert (abs(slopes["mean"] - 1) < 4 * slopes["sd"]).all() and slopes["sd"].max() < 0.1
    assert abs(sigma2.mean() - 0.25) < 4 * sigma2.std() < 0.25


def test_predictions_are_of_each_pairs_trials(fitted):
    graphs, result = fitted
    table = with_edges(result.predict(pairs=list(graphs[0].edges)), graphs)
    assert table[table["n"] == 0]["mean"].isna().all()
    for n, part in table[table["n"] > 0].groupby("n"):
        assert (part["upper"] <= n).all() and part["mean"].notna().all()
        part = part.dropna(subset="y")
        errors = (part["y"] - part["mean"]) / part["sd"]
        assert abs(errors.mean()) < 4 / len(part) ** 0.5 and 0.7 < errors.std() < 1.2
        assert part["y"].between(part["lower"], part["upper"]).mean() > 0.9


def test_forecasts_carry_the_trials_forward_or_take_new_ones(fitted):
    _, result = fitted
    tables = [result.forecast(3, covariates={"n": n, "x": 0}, seed=0) for n in (10, 1000)]
    assert tables[1]["mean"].mean() == pytest.approx(100 * tables[0]["mean"].mean(), rel=0.01)
    assert tables[0]["mean"].mean() == pytest.approx(2.8, abs=0.5)
    assert result.forecast(3, seed=0)["upper"].max() > 100
    with pytest.raises(dn.InputError, match="whole"):
        result.forecast(3, covariates={"n": 2.5})


def test_simulations_effects_and_scores_use_them(fitted):
    graphs, result = fitted
    [drawn] = result.simulate(1, seed=0)
    weights = [(w, graphs[0].edges[i, j]["n"]) for i, j, w in drawn[0].edges(data="weight")]
    assert all(not w > n for w, n in weights) and np.nanmax(weights, axis=0)[0] > 100
    # An effect over the mean is E[p (1 - p)] / E[p].
    chance = special.expit(stats.norm(-1, 1.25**0.5).ppf(np.linspace(0.001, 0.999, 999)))
    effects = result.marginal_effects()
    assert effects["relative"].mean() == pytest.approx(1 - chance @ chance / chance.sum(), rel=0.15)
    assert effects["mean"].min() > 5
    p_values = result.anomalies(seed=0)["p_value"]
    assert np.mean(p_values < 0.05) < 0.05 + 4 * 0.22 / len(p_values) ** 0.5
    assert result.anomalies(by="node", seed=0)["p_value"].median() > 0.2
    scores = dn.compare({"own": result})
    assert -4 < scores["elpd"].item() / len(p_values) < -1


def test_a_saved_fit_keeps_its_trials_and_goes_on(fitted, tmp_path):
    _, result = fitted
    result.save(tmp_path / "fit.nc")
    loaded = dn.load(tmp_path / "fit.nc")
    assert loaded.predict().equals(result.predict())
    assert loaded.extend(5).posterior.sizes["draw"] == 155


@pytest.mark.parametrize(("trials", "variance"), [(1, 4.0), (7, 0.01), (40, 1.0), (5000, 0.3)])
def test_the_integrals_against_brute_force(trials, variance):
    y = np.unique(np.linspace(0, trials, 6).round())
    eta, z = np.full((len(y), 1), -0.7), np.linspace(-8, 8, 40_001)
    chance, weights = special.expit(-0.7 + variance**0.5 * z), special.softmax(-(z**2) / 2)
    family = FAMILIES["binomial"](np.array([variance]), trials=np.full((1, 1), trials))
    mass = stats.binom.pmf(y[:, None], trials, chance) @ weights
    found = np.exp(family.log_likelihood(y, eta)[:, 0])
    np.testing.assert_allclose(found, mass, rtol=2e-3, atol=1e-12)
    up_to = stats.binom.cdf(y[:, None], trials, chance) @ weights
    np.testing.assert_allclose(family.cdf(y, eta)[1][:, 0], up_to, atol=1e-3)
    assert family.mean(eta)[0, 0] == pytest.approx(trials * chance @ weights, rel=1e-3)


@pytest.mark.parametrize(
    ("edge", "options", "message"),
    [
        ({"weight": 11, "n": 10}, {}, r"3.*7.*11 successes in only 10 trials"),
        ({"weight": 1, "n": 0}, {}, r"trials 'n' must be positive.*3.*7"),
        ({"weight": 1, "n": 2.5}, {}, r"whole, but is 2.5.*3.*7"),
        ({"weight": 0.5, "n": 2}, {}, "multiply each by its trials"),
        ({}, {"trials": 5}, "in only 5 trials"),
        ({}, {"family": "gaussian"}, 'trials needs family="binomial"'),
        ({}, {"family": "binomial", "trials": None}, "needs trials="),
        ({}, {"exposure": "n"}, "not both"),
        ({}, {"method": "sampled"}, 'cannot fit family="binomial"'),
    ],
)
def test_bad_input_is_named(edge, options, message):
    graphs = watched(nx.Graph, 8, 1)
    graphs[0].edges[3, 7].update(edge)
    with pytest.raises(dn.InputError, match=message):
        dn.fit(graphs, **{"trials": "n"} | options)
