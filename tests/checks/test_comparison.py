from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy import special, stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.comparison import leave_one_out
from dame_nx.checks.scores import psis_loo
from tests.posterior.planted import EVERY_MODEL, planted


def fit(samples):
    return SimpleNamespace(_samples=samples)


@pytest.mark.parametrize("draws", [60, 1000])
def test_smoothing_matches_arviz(draws):
    spread = np.geomspace(0.01, 5, 30)[:, None]
    values = -((1 + spread * np.random.default_rng(0).standard_normal((30, draws))) ** 2)
    weights, shape = array_stats.psislw(values, r_eff=1, axis=-1)
    score, _, ours = psis_loo(values)
    assert shape.min() < 0.3 < 1 < shape.max()
    np.testing.assert_allclose(ours, shape, atol=1e-6)
    np.testing.assert_allclose(score, special.logsumexp(weights + values, axis=1), atol=1e-6)


def test_flat_and_degenerate_tails():
    values = np.full((2, 100), -2.0)
    values[1, 0] = -5000
    score, _, shape = psis_loo(values)
    assert score[0] == pytest.approx(-2)
    assert np.isfinite(score[1])
    assert shape.tolist() == [0, np.inf]


@pytest.mark.parametrize("structure", ["undirected", "directed"])
def test_scores_match_exact_leave_one_out(structure):
    """A regression with a standard normal prior, whose every posterior has a closed form."""
    options = {"structure": structure, "rank": 0, "additive": False, "missing": 0.2}
    samples, _ = planted(9, 1, draws=10_000, **options)
    panel = samples.panel
    i, j = pairs = next(panel.blocks(0, 100, observed=True))
    y = panel.outcome(0, pairs)
    x = np.c_[np.ones(len(i)), panel.covariate(panel.covariates[0], 0, pairs)]
    noise = 0.25 * (np.eye(len(y)) + 0.5 * ((i[:, None] == j) & (j[:, None] == i)))
    covariance = np.linalg.inv(np.eye(2) + x.T @ np.linalg.solve(noise, x))
    mean = covariance @ x.T @ np.linalg.solve(noise, y)
    samples.draws["beta"] = np.random.default_rng(0).multivariate_normal(
        mean, covariance, (2, 10_000, 1)
    )

    def evidence(keep):
        return stats.multivariate_normal.logpdf(y[keep], cov=(x @ x.T + noise)[keep][:, keep])

    dyads = np.minimum(i, j) * 9 + np.maximum(i, j)
    exact = [evidence(dyads >= 0) - evidence(dyads != dyad) for dyad in np.unique(dyads)]
    np.testing.assert_allclose(np.sort(leave_one_out(samples)[0]), np.sort(exact), atol=0.03)
    row = dn.compare(fit(samples)).iloc[0]
    assert row["elpd"] == pytest.approx(np.sum(exact), abs=0.1)
    assert row["se"] == pytest.approx(np.sqrt(len(exact) * np.var(exact)), rel=0.02)


@pytest.mark.filterwarnings("ignore:Some Pareto k")
@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_the_true_model_wins(structure, family):
    true, _ = planted(
        20, 3, structure=structure, family=family, missing=0.1, absent=True, jitter=0.01
    )
    wrong = replace(true, draws=true.draws | {"d": 0 * true.draws["d"]})
    table = dn.compare({"wrong": fit(wrong), "true": fit(true)})
    assert " ".join(table) == "model elpd se elpd_diff se_diff p_loo max_k high_k"
    assert table["model"].tolist() == ["true", "wrong"]
    assert table.loc[0, "elpd_diff"] == table.loc[0, "se_diff"] == 0
    assert table.loc[1, "elpd_diff"] < -2 * table.loc[1, "se_diff"] < 0
    assert dn.compare([fit(wrong), fit(true)]).equals(dn.compare(fit(wrong), fit(true)))


def test_unreliable_scores_warn():
    with pytest.warns(UserWarning, match="Pareto k.*in model 'wide'"):
        table = dn.compare({"wide": fit(planted(6, jitter=1, draws=100)[0])})
    assert table.loc[0, "high_k"] > 0


def test_incomparable_fits_are_refused():
    samples, graphs = planted(6, family="poisson")
    graphs[2].add_edge(1, 3, weight=np.nan)
    hidden = replace(samples, panel=build_panel(snapshots(graphs)))
    graphs[0].remove_node(5)
    smaller = replace(samples, panel=build_panel(snapshots(graphs)))
    capped = replace(samples.panel, max_choices=np.full((4, 6), 3.0))
    for other, message in [
        (fit(hidden), r"different observations: the edge \(1, 3\) at time 2"),
        (fit(smaller), r"the edge \(., 5\) at time 0 is .* and nan"),
        (fit(planted(7, family="poisson")[0]), "only one has the node 6"),
        (fit(planted(6, 3)[0]), "4 times and the other 3"),
        (fit(replace(samples, model=replace(samples.model, family="gaussian"))), "densities"),
        (fit(planted(6, draws=3)[0]), "too few draws"),
        (fit(replace(samples, panel=capped)), "max_choices"),
        ("fit", "model 1 is a str"),
    ]:
        with pytest.raises(dn.InputError, match=message):
            dn.compare(fit(samples), other)
