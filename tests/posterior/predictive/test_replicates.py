"""Simulations and forecasts that feed on their own past, or keep to caps and eligible pairs."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.model.data.covariates import PairFactor
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.posterior.predictive.forecast import forecast
from dame_nx.posterior.predictive.futures import simulate_at
from dame_nx.posterior.predictive.prediction import predict
from dame_nx.posterior.predictive.replicates import simulate
from tests.posterior.planted import STRUCTURES, planted

BARE = {"covariates": 0, "rank": 0, "additive": False, "draws": 1, "kappa": np.inf}


def autoregression(nodes, times, slope=0.8, **options):
    return planted(nodes, times, past=[(dn.lagged(), [slope])], **BARE | options)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_simulation_starts_from_the_first_graph_and_follows_its_own_past(structure):
    samples, graphs = autoregression(40, 4, structure=structure, beta=1, sigma2=0.25)
    (sequence,) = simulate(samples, 1, seed=0)
    assert nx.utils.edges_equal(sequence[0].edges(data=True), graphs[0].edges(data=True))
    y = np.array([[g.edges[e]["weight"] for e in graphs[0].edges] for g in sequence.values()])
    for errors in y[1:] - 0.8 * y[:-1]:
        assert stats.kstest(errors[::2], stats.norm(1, 0.5).cdf).pvalue > 0.001


def test_a_large_sparse_simulation_remembers_its_own_edges():
    samples, _ = autoregression(600, 3, slope=2.5, family="binary", beta=-2.5)
    (sequence,) = simulate(samples, 1, seed=0)
    for t in (1, 2):
        kept = [sequence[t].has_edge(*edge) for edge in sequence[t - 1].edges]
        assert np.mean(kept) == pytest.approx(0.5, abs=4 * 0.5 / np.sqrt(len(kept)))
        new = (179_700 - len(kept)) * stats.norm.cdf(-2.5)
        assert len(sequence[t].edges) - sum(kept) == pytest.approx(new, abs=4 * np.sqrt(new))


@pytest.mark.parametrize(
    ("times", "asked", "steps"),
    [([0, 1, 2], [3, 4, 6], [1, 2, 4]), ([0, 1, 2], [5], [3]), ([0, 1, 5], [20, 30], [1, 2])],
)
def test_a_forecast_of_several_steps_is_that_of_the_autoregression(times, asked, steps):
    samples, graphs = autoregression(5, times, beta=1, sigma2=0.25)
    table = forecast(samples, asked, seed=0)
    last = np.array([weight for *_, weight in graphs[times[-1]].edges(data="weight")])
    for (_, rows), k in zip(table.groupby("time"), steps, strict=True):
        sd = 0.5 * np.sqrt((1 - 0.64**k) / 0.36)
        mean = 0.8**k * last + (1 - 0.8**k) / 0.2
        np.testing.assert_allclose(rows["mean"], mean, atol=4 * sd / np.sqrt(500) * (k > 1) + 1e-9)
        np.testing.assert_allclose(rows["sd"], sd, rtol=4 / np.sqrt(1000))


def test_a_sparse_forecast_of_two_steps_is_that_of_the_markov_chain(monkeypatch):
    monkeypatch.setattr("dame_nx.posterior.predictive.forecast._MOST_FUTURES", 20)
    samples, graphs = autoregression(600, 2, slope=3.0, family="binary", beta=-2.5)
    stays, starts = stats.norm.cdf([0.5, -2.5])
    means = forecast(samples, 3, seed=0, pairs=graphs[1])["mean"]
    error = 4 * 0.5 / np.sqrt(40 * len(means))
    assert means.mean() == pytest.approx(stays**2 + (1 - stays) * starts, abs=error)


@pytest.mark.parametrize("family", ["binary", "ordinal"])
def test_capped_predictions_are_the_means_of_capped_simulations(family):
    options = {"structure": "directed", "covariates": 0, "beta": 0.5, "draws": 500}
    samples, _ = planted(8, 1, family=family, **options)
    caps = np.array([[0, 1, 1, 2, 2, 3, 5, np.inf]])
    samples = replace(samples, panel=replace(samples.panel, max_choices=caps))
    y = np.array([nx.to_numpy_array(each[0]) for each in simulate(samples, 1000, seed=0)])
    assert (y > 0).sum(axis=2).max(axis=0)[:6].tolist() == [0, 1, 1, 2, 2, 3]
    for table in (predict(samples), forecast(samples, 0)):
        means = y.mean(axis=0)[table["source"], table["target"]]
        assert np.all(np.abs(table["mean"] - means) <= 4 * table["sd"] * np.sqrt(2 / 1000) + 0.003)


@pytest.mark.parametrize("default", [0.0, 1.0])
def test_only_eligible_pairs_are_predicted_and_simulated(default):
    samples, _ = planted(6, 2, structure="directed", covariates=0)
    listed = Pairs(np.array([0, 1, 4]), np.array([3, 2, 0]))
    eligible = PairFactor("eligible", (Listing(listed.keys, np.full(3, 1 - default), default),))
    samples = replace(samples, panel=replace(samples.panel, eligible=eligible))
    expected = {(0, 3), (1, 2), (4, 0)}
    if default:
        expected = set(nx.complete_graph(6, nx.DiGraph).edges) - expected
    assert set(simulate(samples, 1, seed=0)[0][1].edges) == expected
    for table in (predict(samples, times=1), forecast(samples, 2), forecast(samples, 2, top=99)):
        assert set(zip(table["source"], table["target"], strict=True)) == expected


@pytest.mark.parametrize("family", ["gaussian", "binary"])
def test_a_simulation_of_the_observed_pairs_leaves_out_the_others(family):
    samples, _ = planted(6, 2, family=family, **BARE, beta=9)
    hidden = Pairs(np.array([0, 1]), np.array([3, 2]))
    samples = replace(samples, panel=samples.panel.hide(hidden))
    expected = set(nx.complete_graph(6).edges) - {(0, 3), (1, 2)}
    assert set(simulate(samples, 1, seed=0, observed=True)[0][1].edges) == expected
    assert set(simulate_at(samples, 2, 1, seed=0, observed=True)[0][2].edges) == expected
    assert simulate(samples, 1, seed=0)[0][1].size() == 15


@pytest.mark.filterwarnings("ignore:The chains have not")
@pytest.mark.parametrize("terms", [[], [dn.lagged()]])
def test_a_simulated_rating_of_zero_stays_observed(terms):
    graphs = [nx.gnm_random_graph(12, 30, seed=t) for t in range(3)]
    for graph in graphs:
        nx.set_edge_attributes(graph, {(i, j): (i + j) % 3 for i, j in graph.edges}, "weight")
    run = {"rank": 0, "draws": 10, "warmup": 10, "chains": 1, "seed": 0}
    result = dn.fit(graphs, terms, family="ordinal", nonedge=np.nan, **run)
    [again] = result.simulate(seed=0, observed=True)
    [later] = result.simulate(seed=0, times=3, observed=True)
    for drawn, seen in zip([*again.values(), later[3]], [*graphs, graphs[-1]], strict=True):
        assert drawn.edges == seen.edges
        assert {0} < {weight for *_, weight in drawn.edges(data="weight")}
