from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import dame_nx as dn
from dame_nx.checks.scores import score_columns
from dame_nx.posterior.sampled_pairs import all_dyads, sampled_dyads
from tests.posterior.planted import STRUCTURES, planted

SPARSE = {"family": "binary", "beta": {"intercept": -3.2}, "covariates": 0}


@pytest.mark.parametrize("structure", STRUCTURES)
def test_weighted_sums_are_unbiased_and_their_errors_are_right(structure):
    panel = planted(40, 3, structure=structure, missing=0.1, absent=True, **SPARSE)[0].panel

    def total(dyads):
        pairs, weights = dyads.observed(panel, 1)
        return weights @ (pairs.source + 2 * pairs.target + 100 * panel.outcome(1, pairs))

    rng = np.random.default_rng(0)
    samples = [sampled_dyads(panel, range(3), 20, rng) for _ in range(300)]
    assert samples[0].if_edge < 1
    totals = [total(dyads) for dyads in samples]
    assert abs(np.mean(totals) - total(all_dyads(panel, [1]))) < 3.5 * np.std(totals) / 300**0.5
    counts = [score_columns(np.ones((1, d.pairs.size)), d.weights) for d in samples]
    stated = np.mean([count["se"] ** 2 for count in counts])
    assert np.var([count["elpd"] for count in counts]) == pytest.approx(stated, rel=0.3)


@pytest.mark.filterwarnings("ignore:Some Pareto k")
@pytest.mark.parametrize("structure", STRUCTURES)
def test_compare_on_a_sample_agrees_with_all_pairs(structure, monkeypatch):
    true, _ = planted(100, 1, structure=structure, draws=13, jitter=0.01, rank=1, **SPARSE)
    wrong = replace(true, draws=true.draws | {"d": 0 * true.draws["d"]})
    fits = [SimpleNamespace(_samples=samples) for samples in (true, wrong)]
    exact = dn.compare(fits)
    monkeypatch.setattr("dame_nx.posterior.sampled_pairs.MOST_PAIRS", 1000)
    monkeypatch.setattr("dame_nx.checks.comparison._SAMPLE", 1000)
    with pytest.warns(UserWarning, match="weighted sample"):
        found = dn.compare(fits)
    assert found["model"].tolist() == [0, 1]
    for total, error in (("elpd", "se"), ("elpd_diff", "se_diff")):
        sampling = np.sqrt(np.abs(found[error] ** 2 - exact[error] ** 2))
        assert (abs(found[total] - exact[total]) <= 3.5 * sampling).all()


def test_hiding_more_of_the_edges_than_of_the_rest_is_corrected(monkeypatch):
    """Two folds nearly halve the fitted rate, which uncorrected would cost 0.17 for each edge."""
    options = {"family": "binary", "additive": False}
    graphs, _ = dn.simulate(200, 1, rank=0, beta={"intercept": -1.9}, seed=0, **options)
    edges, pairs = graphs[0].size("weight"), 200 * 199 / 2
    best = edges * np.log(edges / pairs) + (pairs - edges) * np.log1p(-edges / pairs)
    monkeypatch.setattr("dame_nx.posterior.sampled_pairs.MOST_PAIRS", 1000)
    monkeypatch.setattr("dame_nx.checks.rank._SAMPLE", 0)
    monkeypatch.setattr("dame_nx.checks.rank._FEWEST", 4000)
    run = {"draws": 30, "warmup": 60, "thin": 1, "seed": 0}
    with pytest.warns(UserWarning, match="weighted sample"):
        table, _ = dn.select_rank(graphs, ranks=[0], folds=2, **options, **run)
    assert abs(table["elpd"][0] - best) < 3.5 * edges / 4000**0.5  # 0.055 for each edge
