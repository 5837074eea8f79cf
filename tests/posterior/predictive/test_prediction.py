from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn
from dame_nx.adapter.build import build_panel
from dame_nx.model.data.covariates import Covariate, NodeFactor
from dame_nx.model.data.pairs import Pairs
from dame_nx.posterior.predictive.forecast import forecast
from dame_nx.posterior.predictive.prediction import predict
from dame_nx.posterior.predictive.replicates import simulate
from tests.posterior.planted import EVERY_MODEL, STRUCTURES, planted, predictor


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_the_true_parameters_predict_their_own_data(structure, family):
    samples, graphs = planted(
        30, structure=structure, family=family, missing=0.1, absent=True, draws=2
    )
    table = predict(samples, 0.9)
    assert list(table)[:8] == [
        "time",
        "source",
        "target",
        "observed",
        "mean",
        "sd",
        "lower",
        "upper",
    ]
    assert len(table) == sum(graph.number_of_edges() for graph in graphs.values())
    weights = [
        graphs[row.time].edges[row.source, row.target]["weight"] for row in table.itertuples()
    ]
    np.testing.assert_array_equal(table["observed"], weights)
    assert np.isfinite(table[["mean", "sd", "lower", "upper"]]).all(axis=None)
    seen = table.dropna()
    slack = 4 * np.sqrt(2 * 0.09 / len(seen))  # a dyad's two directions may count as one
    assert seen["observed"].between(seen["lower"], seen["upper"]).mean() > 0.9 - slack
    assert seen["observed"].between(seen["lower"], seen["upper"], "neither").mean() < 0.9 + slack
    error = (seen["observed"] - seen["mean"]).sum()
    assert abs(error) < 4 * np.sqrt(2 * (seen["sd"] ** 2).sum())


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("rank", "additive"), [(0, False), (0, True), (3, False), (1, True)])
def test_a_thinned_table_keeps_the_mean_of_all_draws(structure, rank, additive):
    samples, _ = planted(
        6, 2, structure=structure, rank=rank, additive=additive, draws=700, jitter=0.3
    )
    table = predict(samples)
    for row in table.itertuples():
        eta = predictor(samples, row.time, row.source, row.target)
        assert row.mean == pytest.approx(eta.mean())
        assert row.sd == pytest.approx(np.sqrt(eta.var() + 0.25), rel=0.08)
    pd.testing.assert_frame_equal(table, predict(samples))


def test_an_unknown_covariate_gives_nan_and_exposure_multiplies():
    samples, _ = planted(6, 2, family="poisson")
    base = predict(samples)
    samples.panel.covariates[0].factors[0].layer(0).values[0] = np.nan
    exposure = Covariate.of(NodeFactor("size", "sum", np.full((1, 6), 1.5)))
    panel = replace(samples.panel.hide(Pairs(np.array([0]), np.array([1]))), exposure=exposure)
    samples = replace(samples, panel=panel)
    table = predict(samples)
    assert table.loc[0, "observed":].isna().all()
    np.testing.assert_allclose(table["mean"][1:], 3 * base["mean"][1:])
    assert np.isnan(simulate(samples, 1, 0)[0][0].edges[0, 1]["weight"])


@pytest.mark.parametrize("structure", STRUCTURES)
def test_chosen_pairs_and_times_are_rows_of_the_whole_table(structure):
    samples, _ = planted(list("abcdef"), structure=structure, draws=700, jitter=0.3, absent=True)
    whole = predict(samples).set_index(["time", "source", "target"])
    table = predict(samples, pairs=[("c", "e"), ("a", "d"), ("e", "c")], times=[2, 1])
    labels = [(1, "c", "e"), (1, "e", "c"), (2, "c", "e"), (2, "a", "d"), (2, "e", "c")]
    assert list(table[["time", "source", "target"]].itertuples(index=False)) == labels
    rows = [row if row in whole.index else (row[0], row[2], row[1]) for row in labels]
    np.testing.assert_allclose(table.iloc[:, 3:], whole.loc[rows])
    assert list(predict(samples, pairs=[])) == list(table)
    with pytest.warns(UserWarning, match=r"1 pair, such as \('a', 'd'\)"):
        assert predict(samples, pairs=nx.Graph([("a", "d")]), times=1).empty


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pairs": (0, 9)}, "For one pair"),
        ({"pairs": 3}, "list of"),
        ({"pairs": [(0, "x")]}, "node 'x'"),
        ({"pairs": [(0, 1)]}, "each mode"),
        ({"times": 7}, "forecast"),
        ({"times": []}, "empty"),
    ],
)
def test_unusable_pairs_and_times_are_named(options, message):
    with pytest.raises(dn.InputError, match=message):
        predict(planted(structure="two-mode")[0], **options)


def test_too_many_rows_are_refused_with_the_arguments_that_help(monkeypatch):
    samples, _ = planted(400, 2, family="binary", covariates=0, beta=-5, draws=1)
    monkeypatch.setattr("dame_nx.model.memory.available_bytes", lambda: 10**7)
    with pytest.raises(dn.InputError, match=r"159,600 rows.*pairs= or times="):
        predict(samples)
    with pytest.raises(dn.InputError, match="pairs= or top="):
        forecast(samples, 2)
    assert len(predict(samples, pairs=[(0, 1)])) == 2


def test_only_a_missing_pair_is_predicted_given_its_reverse():
    samples, _ = planted(12, 2, structure="directed", rho=0.8, sigma2=1, missing=0.3, draws=1)
    table = predict(samples).set_index(["time", "source", "target"])
    for (t, i, j), row in table.iterrows():
        error = table.loc[(t, j, i), "observed"] - predictor(samples, t, j, i)[0]
        given = np.isnan(row["observed"]) and not np.isnan(error)
        assert row["mean"] == pytest.approx(
            predictor(samples, t, i, j)[0] + (0.8 * error if given else 0)
        )
        assert row["sd"] == pytest.approx(0.6 if given else 1)


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_simulated_graphs_follow_the_table(structure, family):
    labels = [1, "1", (0, 1), "a", "b", 2.5, "c", "d"]
    samples, graphs = planted(
        labels, ["May", "June"], structure=structure, family=family, absent=True
    )
    sequences, table = simulate(samples, 150, seed=1), predict(samples)
    for time, graph in graphs.items():
        assert dict(sequences[0][time].nodes(data=True)) == dict(graph.nodes(data=True))
        assert sequences[0][time].is_directed() == graph.is_directed()
    totals = [sum(graph.size("weight") for graph in each.values()) for each in sequences]
    assert np.mean(totals) == pytest.approx(table["mean"].sum(), abs=4 * np.std(totals) / 12)
    assert build_panel(sequences[0]).nodes == samples.panel.nodes


def test_simulation_repeats_with_a_seed_and_refuses_bad_arguments():
    samples, _ = planted()
    first, again, other = (simulate(samples, 1, seed)[0][0] for seed in (1, 1, 2))
    assert nx.utils.graphs_equal(first, again)
    assert not nx.utils.graphs_equal(first, other)
    with pytest.raises(dn.InputError, match="n must"):
        simulate(samples, 0)
    with pytest.raises(dn.InputError, match="level"):
        predict(samples, 95)
