import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.checks import backtesting
from dame_nx.checks.scores import ranking_scores

QUICK = {"draws": 40, "warmup": 60, "thin": 1, "seed": 0}
TINY = {"draws": 5, "warmup": 5, "thin": 1, "seed": 0, "rank": 0}


def plain_ranking(order, edge):
    auc = stats.mannwhitneyu(order[edge], order[~edge]).statistic / edge.sum() / (~edge).sum()
    return auc, np.mean([edge[order >= value].mean() for value in order[edge]])


def test_auc_and_average_precision_with_ties_and_weights():
    rng = np.random.default_rng(0)
    order, weights = rng.integers(6, size=80), rng.integers(1, 4, size=80)
    edge = rng.random(80) < order / 8
    expected = plain_ranking(order.repeat(weights), edge.repeat(weights))
    assert ranking_scores(order, edge, weights) == pytest.approx(expected)
    assert ranking_scores(0 * order, edge, weights**0) == pytest.approx((0.5, edge.mean()))
    assert np.isnan(ranking_scores(order, edge & False, weights)).all()


@pytest.mark.parametrize("terms", [[], [dn.lagged()]])
def test_the_rules_follow_their_definitions_over_uneven_times(terms):
    graphs, _ = dn.simulate(14, [0, 1, 2, 5], structure="directed", family="count", seed=0)
    graphs[1].remove_node(3)  # away once
    graphs[2].remove_node(4)  # away the time before, so not forecast
    graphs[5].add_edge(0, "new", weight=9)
    graphs[5].add_edge(1, 2, weight=np.nan)
    table = dn.backtest(graphs, terms, family="count", last=1, **TINY).set_index("method")
    pairs = [(i, j) for i in range(14) for j in range(14) if i != j and 4 not in (i, j)]
    pairs.remove((1, 2))
    y = np.array(
        [[g.get_edge_data(*p, {"weight": 0})["weight"] for p in pairs] for g in graphs.values()]
    )
    weights = np.array([[0.5, 0.5**0.5 * (3 not in pair), 1] for pair in pairs]).T
    for method, rule in {"last": y[2], "smoothed": np.average(y[:3], 0, weights)}.items():
        row, edge, new = table.loc[method], y[3] > 0, y[2] == 0
        assert row["rmse"] == pytest.approx(np.sqrt(np.mean((rule - y[3]) ** 2)))
        expected = pytest.approx(plain_ranking(rule.round(9), edge))
        assert (row["auc"], row["average_precision"]) == expected
        assert row["new_auc"] == pytest.approx(plain_ranking(rule.round(9)[new], edge[new])[0])
        assert row[["coverage", "log_score"]].isna().all()


def test_pure_noise_gets_the_scores_of_its_own_distribution():
    noise = np.triu(np.random.default_rng(0).normal(5, 2, (4, 50, 50)), 1)
    graphs = [nx.from_numpy_array(y + y.T) for y in noise]
    table = dn.backtest(graphs, last=1, rank=0, additive=False, kappa=1e6, **QUICK)
    assert " ".join(table) == "time method rmse coverage log_score"
    model, last, _ = (row for _, row in table.iterrows())
    error = 3.5 / np.sqrt(1225)
    assert model["rmse"] == pytest.approx(2, rel=error / 2**0.5)
    assert last["rmse"] == pytest.approx(2 * 2**0.5, rel=error / 2**0.5)
    assert model["coverage"] == pytest.approx(0.95, abs=error * np.sqrt(0.95 * 0.05))
    assert model["log_score"] == pytest.approx(-stats.norm(5, 2).entropy(), abs=error / 2**0.5)


@pytest.mark.parametrize(
    ("structure", "family"), [("undirected", "binary"), ("two-mode", "ordinal")]
)
def test_the_model_is_scored_on_its_forecast(structure, family, monkeypatch):
    graphs, _ = dn.simulate(20, 4, structure=structure, family="binary", kappa=30, seed=0)
    fits, sample = [], backtesting.sample
    monkeypatch.setattr(
        backtesting, "sample", lambda *a, **k: fits.append(sample(*a, **k)) or fits[-1]
    )
    row = dn.backtest(graphs, family=family, last=1, **QUICK).iloc[0]
    seed = np.random.SeedSequence(0).spawn(4)[3].spawn(3)[2]
    table = dn.Result(fits[0]).forecast(3, seed=seed)
    pairs, p = zip(table["source"], table["target"], strict=True), table["mean"].to_numpy()
    y = np.array([graphs[3].has_edge(*pair) for pair in pairs])
    assert row["rmse"] == pytest.approx(np.sqrt(np.mean((y - p) ** 2)))
    assert row["log_score"] == pytest.approx(stats.bernoulli.logpmf(y, p).mean())
    assert (row["auc"], row["average_precision"]) == pytest.approx(plain_ranking(p, y))
    assert row["auc"] > 0.7


def test_nothing_of_a_time_or_a_later_one_reaches_its_forecast(monkeypatch):
    graphs, _ = dn.simulate(10, 5, covariates=["x"], seed=0)
    before, made, forecasts = copy.deepcopy(graphs), [], backtesting._forecasts
    monkeypatch.setattr(
        backtesting, "_forecasts", lambda *a: made.append(forecasts(*a)) or made[-1]
    )
    rng = np.random.default_rng(0)

    def run():
        sizes = [nx.to_pandas_adjacency(graph, weight="x") ** 2 for graph in graphs.values()]
        terms = ["x", dn.lagged(), dn.dyadic("size", sizes)]
        with ThreadPoolExecutor(1) as pool:
            return dn.backtest(graphs, terms, last=2, executor=pool, **TINY)

    first = run()
    assert all(nx.utils.graphs_equal(graphs[time], before[time]) for time in graphs)
    for time in (3, 4):
        for *_, attributes in graphs[time].edges(data=True):
            attributes.update(weight=rng.normal(100), x=rng.normal(100))
    graphs[4] = nx.Graph(list(graphs[4].edges(data=True))[::-1])
    assert run()["rmse"][0] > 10 * first["rmse"][0]
    np.testing.assert_array_equal(made[0]["model"], made[2]["model"])


def test_a_time_gets_the_same_scores_on_any_executor_and_for_any_last():
    class Pickling(ThreadPoolExecutor):
        def submit(self, *call):
            return super().submit(*pickle.loads(pickle.dumps(call)))

    graphs, _ = dn.simulate(10, pd.date_range("2020", periods=4, freq="MS"), seed=0)
    term = dn.dyadic("gap", lambda u, v, time: abs(u - v))
    with Pickling(1) as pool:
        two = dn.backtest(graphs, [term], last=2, executor=pool, **TINY)
    assert two["time"].unique().tolist() == list(graphs)[2:]
    one = dn.backtest(graphs, [term], last=1, **TINY)
    pd.testing.assert_frame_equal(two[3:].reset_index(drop=True), one)


def test_a_sample_of_the_absent_pairs_gives_the_scores_of_all(monkeypatch):
    graphs, _ = dn.simulate(150, 3, family="binary", rank=0, beta={"intercept": -3.5}, seed=0)
    options = {"family": "binary", "last": 1} | TINY | {"warmup": 30}
    monkeypatch.setattr(backtesting, "_WORK", 0)
    exact = dn.backtest(graphs, **options)
    monkeypatch.setattr("dame_nx.posterior.sampled_pairs.MOST_PAIRS", 1000)
    monkeypatch.setattr(backtesting, "_SAMPLE", 4000)
    with pytest.warns(UserWarning, match="weighted sample"):
        found = dn.backtest(graphs, **options)
    # The weights' total has a relative error of about 2%.
    pd.testing.assert_frame_equal(found, exact, rtol=0.06)
    assert not found.equals(exact)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"last": 0}, "last must"),
        ({"last": 3}, "Use last=2 or less"),
        ({"last": 2, "edge_covariates": [dn.lagged()]}, "uses up the first"),
        ({"lats": 1}, "Did you mean 'last'"),
        ({"checkpoint": "run.nc"}, "does not take 'checkpoint'"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.backtest(dn.simulate(6, 3, seed=0)[0], **options)
