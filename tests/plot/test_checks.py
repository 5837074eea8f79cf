import functools
import io
from dataclasses import replace

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from matplotlib.collections import PathCollection

import dame_nx as dn
from dame_nx import plot
from tests.posterior.planted import STRUCTURES, planted

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@functools.cache
def fitted(nodes=10, times=3, **options):
    return dn.Result(*planted(nodes, times, jitter=0.05, **options))


def marks(ax):
    """The observed values, from left to right."""
    points = np.concatenate([line.get_xydata() for line in ax.lines[-2:]])
    return points[np.argsort(points[:, 0]), 1]


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_default_panels_have_titles_in_words(structure):
    result = fitted(structure=structure, family="binary")
    titles = [ax.get_title() for ax in plot.gof(result, draws=3).axes]
    assert "Four-cycles beyond the degrees" in titles
    assert all(title[0].isupper() and "_" not in title for title in titles)
    four = plt.subplots(2, 2)[1]
    assert [ax.get_title() for ax in plot.gof(result, draws=3, ax=four).flat] == titles[:4]


def test_gof_shows_any_statistic():
    result = fitted()
    statistics = {"total": lambda graph: graph.size("weight"), "lag": "lag1_degree_correlation"}
    total, lag = plot.gof(result, statistics, draws=5).axes
    np.testing.assert_allclose(marks(total), [g.size("weight") for g in result.graphs.values()])
    assert lag.get_title() == "lag"


def test_a_vector_has_one_panel_at_one_time():
    result = fitted(family="binary", covariates=0)
    (ax,) = plot.gof(result, "degree_distribution", time=1, draws=5).axes
    assert np.trim_zeros(marks(ax), "b").tolist() == nx.degree_histogram(result.graphs[1])
    assert (ax.get_title(), ax.get_xlabel()) == ("Nodes by degree", "At time 1")


def test_centered_gof_subtracts_the_prediction():
    (ax,) = plot.gof(fitted(), "degree_sd", centered=True, draws=5).axes
    table = fitted().gof("degree_sd", draws=5, seed=0)
    np.testing.assert_allclose(marks(ax), table["observed"] - table["mean"])


def test_node_gof_shows_the_observed_degree_and_each_fit():
    result = fitted()
    (ax,) = plot.node_gof([result, result], 2, draws=5).axes
    degrees = [graph.degree(2, "weight") for graph in result.graphs.values()]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), degrees)
    assert len(ax.collections) == 2


def test_residuals_are_observed_less_expected():
    result = fitted()
    assert len(plot.residuals(result).axes) == 4
    table = result.predict().sort_values("mean")
    (ax,) = plot.residuals(result, "fitted").axes
    points = next(c for c in ax.collections if isinstance(c, PathCollection)).get_offsets()
    np.testing.assert_allclose(points[:, 1], table["observed"] - table["mean"], atol=1e-6)


def test_forecast_follows_the_pairs_history():
    result = fitted()
    assert len(plot.forecast(result, [3]).axes) == 4
    (ax,) = plot.forecast(result, [3, 5], (4, 1), seed=1).axes
    table = result.forecast([3, 5], seed=1).query("source == 1 and target == 4")
    history = [graph.edges[1, 4]["weight"] for graph in result.graphs.values()]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), history)
    np.testing.assert_allclose(ax.lines[1].get_xydata(), table[["time", "mean"]])


def test_long_labels_leave_room_for_the_panels():
    samples, _ = planted(6, 2, jitter=0.05)
    nodes, long = tuple(f"{k} " + "long name " * 10 for k in range(6)), "words " * 20
    result = dn.Result(replace(samples, panel=replace(samples.panel, nodes=nodes)))
    for figure in (
        plot.gof(result, {long: "degree", "other": "degree_sd"}, draws=3),
        plot.node_gof({long: result}, nodes[0], {long: "degree"}, draws=3),
        plot.forecast(result, 2),
    ):
        figure.savefig(io.BytesIO(), format="raw", dpi=30)
        box, whole = figure.get_tightbbox(), figure.bbox_inches.padded(0.05)
        assert whole.contains(*box.p0)
        assert whole.contains(*box.p1)
        assert sum(np.prod(ax.get_position().size) for ax in figure.axes) > 0.25


def test_backtest_draws_each_methods_scores_over_time():
    table = pd.DataFrame(
        {
            "time": [2001, 2001, 2003, 2003],
            "method": ["model", "last"] * 2,
            "rmse": [1.0, 2.0, 3.0, 4.0],
            "coverage": [0.9, np.nan, 0.96, np.nan],
        }
    )
    error, coverage = plot.backtest(table).axes
    lines = [line.get_xydata().tolist() for line in error.lines]
    assert lines == [[[2001, 1], [2003, 3]], [[2001, 2], [2003, 4]]]
    assert coverage.lines[0].get_ydata().tolist() == [0.9, 0.96]
    with pytest.raises(dn.InputError, match="'auc' is not known"):
        plot.backtest(table, "auc")
    with pytest.raises(dn.InputError, match="takes the table"):
        plot.backtest(fitted())


def test_a_sample_of_residuals_stands_for_all_pairs(monkeypatch):
    result = fitted(150, 2, family="binary", covariates=0, rank=0, beta=(-3.5,))
    table = result.predict().groupby("time")[["observed", "mean"]].sum()
    monkeypatch.setattr("dame_nx.posterior.sampled_pairs.MOST_PAIRS", 1000)
    monkeypatch.setattr("dame_nx.plot.predictions._SAMPLE", 8000)
    histogram, _, time, _ = plot.residuals(
        result, ["histogram", "fitted", "time", "quantiles"]
    ).axes
    assert histogram.patches[0].get_data().values.sum() == pytest.approx(150 * 149, rel=0.05)
    ratios = table["observed"] / table["mean"]
    np.testing.assert_allclose(time.lines[0].get_ydata(), ratios, rtol=0.05)
