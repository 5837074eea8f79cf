from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.model.data.covariates import Covariate, NodeFactor, PairFactor
from dame_nx.model.data.pairs import Listing
from dame_nx.model.predictor import Predictor, design
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.predictive.effects import marginal_effects
from tests.posterior.planted import planted

CDF, PDF = stats.norm.cdf, stats.norm.pdf
# The expected outcome and its slope, for `dn.simulate`'s sigma2 and cut points.
CURVES = {
    "gaussian": (lambda x: x, np.ones_like),
    "student": (lambda x: x, np.ones_like),
    "binary": (CDF, PDF),
    "ordinal": (
        lambda x: sum(CDF(x - c) for c in range(3)),
        lambda x: sum(PDF(x - c) for c in range(3)),
    ),
    "censored": (lambda x: x * CDF(2 * x) + PDF(2 * x) / 2, lambda x: CDF(2 * x)),
    "poisson": (lambda x: np.exp(x + 0.125),) * 2,
}
TERMS = [dn.absdiff("age"), dn.match("team")]


def observed(samples, t=0):
    """The observed pairs' true predictor and covariates."""
    panel, pairs = samples.panel, samples.panel.all_pairs(t, observed=True)
    eta = Predictor(panel, t, Draws.spread(samples, 1).paths(t))(pairs)[:, 0]
    return eta, [panel.covariate(covariate, t, pairs) for covariate in panel.covariates]


def true_effects(samples, family, t=0):
    (mean, slope), (eta, (_, same)) = CURVES[family], observed(samples, t)
    return [
        -0.4 * slope(eta).mean(),
        np.mean(mean(eta + 0.7 * (1 - same)) - mean(eta - 0.7 * same)),
    ]


@pytest.mark.parametrize("family", CURVES)
def test_effects_are_mean_slopes_and_mean_changes_from_0_to_1(family):
    options = {"covariates": TERMS, "beta": [0, -0.4, 0.7], "missing": 0.2, "draws": 1}
    samples, _ = planted(12, 2, family=family, structure="directed", **options)
    table = marginal_effects(samples)
    assert list(table) == ["time", "covariate", "mean", "sd", "lower", "upper", "relative"]
    assert list(table["covariate"]) == ["absdiff(age)", "match(team)"] * 2
    expected = true_effects(samples, family, 0) + true_effects(samples, family, 1)
    np.testing.assert_allclose(table["mean"], expected, rtol=1e-6)


@pytest.mark.parametrize("family", ["binary", "poisson"])
def test_a_sample_of_a_large_sparse_graph_gives_its_effects(family):
    options = {"covariates": TERMS, "beta": [-5, -0.4, 0.7], "tau": 0.3, "draws": 1}
    samples, _ = planted(900, 1, family=family, **options)
    error = 4 * 1.5 / np.sqrt(20_000)
    np.testing.assert_allclose(
        marginal_effects(samples)["mean"], true_effects(samples, family), rtol=error
    )


def test_effects_run_through_interactions_and_from_a_baseline_category():
    samples, _ = planted(12, 1, family="binary", covariates=0, draws=1)
    rng, keys = np.random.default_rng(0), samples.panel.all_pairs(0).keys
    age, codes = NodeFactor("age", "sum", rng.standard_normal((1, 12))), rng.integers(3, size=66)
    kinds = [
        PairFactor(
            f"kind[{k}]", (Listing(keys, 1.0 * (codes == k)),), attribute="kind", level=str(k)
        )
        for k in (1, 2)
    ]
    covariates = (*map(Covariate.of, [age, *kinds]), Covariate("both", (age, kinds[0])))
    samples = replace(samples, panel=replace(samples.panel, covariates=covariates))
    samples.draws["beta"] = np.tile([0, 0.3, 0.5, -0.6, 0.2], (2, 1, 1, 1))
    eta, (x, first, second, _) = observed(samples)
    base = eta - (0.5 + 0.2 * x) * first + 0.6 * second
    expected = [
        PDF(eta) * (0.3 + 0.2 * first),
        CDF(base + 0.5 + 0.2 * x) - CDF(base),
        CDF(base - 0.6) - CDF(base),
        PDF(eta) * 0.2,
    ]
    np.testing.assert_allclose(
        marginal_effects(samples)["mean"], np.mean(expected, axis=1), rtol=1e-6
    )


@pytest.mark.parametrize("structure", ["undirected", "directed"])
@pytest.mark.parametrize("family", ["gaussian", "binary"])
def test_each_of_many_levels_has_the_effect_of_a_direct_calculation(structure, family):
    samples, graphs = planted(24, 2, family=family, structure=structure, covariates=0, draws=3)
    for graph in graphs.values():
        nx.set_node_attributes(graph, {i: f"class {i % 12}" for i in graph}, "class")
    panel = build_panel(snapshots(graphs), [], ["class"], family="gaussian")
    samples, (mean, slope) = replace(samples, panel=panel), CURVES[family]
    shape = (2, 3, 2, len(panel.covariate_names))
    samples.draws["beta"] = np.random.default_rng(0).normal(0, 0.4, shape)
    expected = []
    for t in range(2):
        pairs, paths = panel.all_pairs(t), Draws.spread(samples, 6).paths(t)
        eta, x, beta = Predictor(panel, t, paths)(pairs), design(panel, t, pairs)[0], paths["beta"]
        for k in range(1, shape[-1]):
            levels = np.s_[1:12] if k < 12 else np.s_[12:]  # the senders', or the receivers'
            first = eta - x[:, levels] @ beta[:, levels].T
            switched = mean(first + beta[:, k]) - mean(first)
            change = switched if structure == "directed" else slope(eta) * beta[:, k]
            expected.append([change.mean(), change.mean(axis=0).std(ddof=1)])
    np.testing.assert_allclose(marginal_effects(samples)[["mean", "sd"]], expected, atol=1e-6)


def test_no_covariates_give_no_rows_and_a_time_without_outcomes_gives_nan():
    assert marginal_effects(planted(covariates=0)[0]).empty
    samples, _ = planted(covariates=0, past=[(dn.lagged(), [0.5])])
    np.testing.assert_allclose(marginal_effects(samples)["mean"], [np.nan, 0.5, 0.5, 0.5])
