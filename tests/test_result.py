import datetime
import pickle
import re
import tracemalloc
import warnings
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn
from dame_nx.posterior.estimates import estimates
from tests.posterior.handmade import complete, result_for, structured
from tests.posterior.planted import EVERY_MODEL, STRUCTURES, planted

ESTIMATES = ["mean", "sd", "lower", "upper"]
AWKWARD = [1, "1", (1, 2), (3, "a"), 2.5, frozenset([1])]
DATES = [datetime.date(2020, month, 1) for month in (1, 2, 4)]


def test_estimates_are_numpys():
    draws = np.random.default_rng(0).normal(1e6, 1, size=(101, 3, 2)).astype(np.float32)
    found, exact = estimates(draws, 0.8), draws.astype(float)
    np.testing.assert_allclose(found["mean"], exact.mean(axis=0), rtol=1e-12)
    np.testing.assert_allclose(found["sd"], exact.std(axis=0, ddof=1))
    interval = np.quantile(exact, [0.1, 0.9], axis=0)
    np.testing.assert_allclose([found["lower"], found["upper"]], interval, rtol=1e-12)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("rank", [0, 1, 3])
@pytest.mark.parametrize("additive", [True, False])
def test_the_tables_of_every_shape_of_model(structure, rank, additive):
    graphs = structured(structure)
    graphs[1].remove_node(0)
    result, directed = result_for(graphs, rank=rank, additive=additive), structure == "directed"
    assert list(result.coefficients()) == ["time", "covariate", *ESTIMATES]
    assert list(result.eigenvalues()) == ["time", "dimension", *ESTIMATES, "opposites_attract"]
    assert list(result.eigenvalues()["dimension"]) == list(range(1, rank + 1)) * 3
    assert list(result.additive_effects()) == ["time", "node", *["role"] * directed, *ESTIMATES]
    assert len(result.additive_effects()) == 23 * additive * (1 + directed)
    axes = [f"{letter}{r + 1}" for letter in "uv"[: 1 + directed] for r in range(rank)]
    spreads = [f"{axis}_{name}" for axis in axes for name in ESTIMATES[1:]]
    assert list(result.positions()) == ["time", "node", *axes, *spreads]
    assert len(result.positions()) == 23
    for time, graph in graphs.items():
        layout = result.layout(time)
        assert set(layout) == set(graph)
        assert len({tuple(place) for place in layout.values()}) == len(graph)
        assert all(place.shape == (2,) and np.isfinite(place).all() for place in layout.values())
    assert f"rank {rank}" in str(result.summary()) and f"rank {rank}" in repr(result)


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_every_family_is_reported_and_predicted(structure, family):
    result = dn.Result(*planted(8, 2, structure=structure, family=family, jitter=0.05))
    table = result.hyperparameters()
    assert list(table) == ["parameter", "process", *ESTIMATES, "median"]
    rows = set(zip(table["parameter"], table["process"], strict=True))
    assert {("sigma2", "noise"), ("tau", "x1"), ("kappa", "intercept")} <= rows
    assert (("nu", "noise") in rows) == (family == "student")
    assert (("cutpoints", "1|2") in rows) == (family in ("ordinal", "count", "amount"))
    assert (("rho", "noise") in rows) == (structure == "directed")
    assert family in str(result.summary())
    assert list(result.forecast([3], seed=0)["time"].unique()) == [3]
    assert len(result.predict()) and len(result.gof(draws=2, seed=0))
    assert list(result.simulate(2, seed=0)[1]) == [0, 1]


def test_rows_hold_the_draws_of_their_own_labels():
    result = result_for(complete(AWKWARD, DATES, nx.DiGraph))
    assert result.times == DATES and set(result.nodes) == set(AWKWARD)
    assert list(result.availability.index) == result.nodes
    assert list(result.availability.columns) == DATES
    assert np.shares_memory(result.posterior["u"].values, result._samples.draws["u"])
    for row in result.additive_effects(level=0.5).itertuples():
        draws = (
            result.posterior[row.role].sel(time=row.time).isel(node=result.nodes.index(row.node))
        )
        np.testing.assert_allclose(
            [row.mean, row.upper], [draws.mean(), draws.quantile(0.75)], 1e-4
        )
    for row in result.positions().itertuples():
        assert row.u1_lower < row.u1 < row.u1_upper and row.v2_lower < row.v2 < row.v2_upper
        assert list(result.layout(row.time)[row.node]) == [row.u1, row.u2]
    for node in (1, "1", (1, 2)):
        assert result.posterior["sender"].sel(node=[node]).shape == (2, 30, 3, 1)


def test_layout_places_unavailable_nodes_and_knows_other_spellings_of_a_time():
    available = pd.DataFrame(True, index=list("abcde"), columns=DATES)
    available.loc["a", DATES[1]] = available.loc["b"] = False
    result = result_for(complete("abcde", DATES), availability=available)
    layout = result.layout("2020-02-01")
    assert set(layout) == set("abcde") and not layout["b"].any()
    np.testing.assert_array_equal(layout["a"], result.layout(DATES[0])["a"])
    for wrong in (2020, [DATES[0]], None):
        with pytest.raises(dn.InputError, match="time"):
            result.layout(wrong)


@pytest.mark.parametrize("level", [0, 1, 95, "0.9", None, True, float("nan")])
def test_a_bad_level_is_refused_even_by_empty_tables(level):
    result = result_for(complete("abcd"), rank=0, additive=False)
    names = "coefficients additive_effects eigenvalues hyperparameters positions summary"
    for name in names.split():
        with pytest.raises(dn.InputError, match="level"):
            getattr(result, name)(level=level)


def test_the_summary_fits_a_screen_and_escapes_html():
    graphs = complete("abcdef")
    for graph in graphs.values():
        graph.add_edge("a", "a", weight=1)
        for k, (*_, attributes) in enumerate(graph.edges(data=True)):
            attributes["<b>$x$"] = k
    result = result_for(graphs, edge_covariates=["<b>$x$"])
    text, html = str(result.summary()), result.summary()._repr_html_()
    assert text == repr(result.summary()) and "<b>$x$" in text
    assert all(note in " ".join(text.split()) for note in result._samples.panel.notes)
    assert len(text.splitlines()) <= 30 and max(map(len, text.splitlines())) <= 88
    assert "<b>" not in html and "&lt;b&gt;" in html and "$x$" not in html


def test_arviz_summarises_awkward_labels():
    az = pytest.importorskip("arviz")
    result = result_for(complete(AWKWARD, DATES), rank=1)
    table = az.summary(result.to_arviz(), var_names=["beta", "additive"], round_to="none")
    assert len(table) == 3 + 18 and table.index.is_unique
    np.testing.assert_allclose(table["mean"][:3], result.coefficients()["mean"])


def test_a_result_can_be_sent_to_another_process():
    result = result_for(complete("abcd"))
    assert pickle.loads(pickle.dumps(result)).positions().equals(result.positions())


def test_the_summary_averages_over_the_times_that_have_outcomes():
    beta, d = np.zeros((2, 30, 3, 2)), np.ones((2, 30, 3, 1))
    beta[..., 0], d[:, :, 0] = [100, 1, 3], 100
    draws = {"beta": beta, "d": d}
    result = result_for(complete("abcde"), rank=1, edge_covariates=[dn.lagged()], draws=draws)
    table = result.summary().table
    assert table.loc["intercept"].tolist() == [2, 0, 2, 2, 1, 3]
    expected = result.eigenvalues().query("time > 0")["mean"].mean()
    assert table.loc["eigenvalue 1", "mean"] == pytest.approx(expected)


def test_the_summarys_table_is_whole_and_makes_latex():
    names = [f"share_{k}%" for k in range(20)]
    graphs, rng = complete(range(9)), np.random.default_rng(0)
    for graph in graphs.values():
        for *_, attributes in graph.edges(data=True):
            attributes.update(zip(names, rng.normal(size=20), strict=True))
    beta = np.broadcast_to(np.arange(21) + 1 / 3, (2, 30, 3, 21))
    summary = result_for(graphs, rank=1, edge_covariates=names, draws={"beta": beta}).summary()
    assert isinstance(summary.table, pd.DataFrame)
    assert list(summary.table.index) == ["intercept", *names, "eigenvalue 1", "sigma2"]
    assert "share_19%" not in str(summary) and "6 more covariates" in " ".join(str(summary).split())
    assert r"share\_19\% & 20.33 & 0.00 & 20.33 & 20.33 &  &  \\" in summary.table.to_latex()
    assert "20.3 &" in summary.table[["mean", "sd"]].to_latex(float_format="%.1f")


def test_constant_coefficients_and_nuggets_are_shown():
    plain = result_for(complete("abcde"), rank=0)._samples
    rng = np.random.default_rng(0)
    draws = {
        "beta": np.repeat(rng.normal(size=(2, 30, 1, 1)), 3, axis=2),
        "kappa": plain.draws["kappa"] + [np.inf, 0],
        "nugget": rng.uniform(0.2, 0.3, (2, 30, 2)) * [0, 1],
    }
    model = replace(plain.model, fixed_kappa=np.array([np.inf, np.nan]))
    result = dn.Result(replace(plain, model=model, draws=plain.draws | draws))
    with warnings.catch_warnings(action="error"):
        table = result.hyperparameters().set_index(["parameter", "process"])
        summary, checked = result.summary(), result.diagnostics()
    assert table.loc["kappa", "intercept"].tolist() == [np.inf, 0, np.inf, np.inf, np.inf]
    assert table.loc["nugget", "additive"]["mean"] == pytest.approx(0.25, abs=0.01)
    assert list(summary.table.index) == ["intercept", "sigma2", "nugget additive"]
    assert re.search("^intercept.*constant$", str(summary), re.MULTILINE)
    assert f"each time: additive {draws['nugget'][..., 1].mean():.2f}." in str(summary)
    assert checked.query("parameter in ['kappa', 'nugget']")["label"].tolist() == ["additive"] * 2


@pytest.mark.parametrize("method", ["exact", "sampled"])
def test_the_method_is_named_and_so_is_an_approximation(method):
    result = dn.Result(replace(result_for(complete("abcd"))._samples, method=method))
    assert result.method == method and method.capitalize() in str(result.summary())
    assert ("approximation" in str(result.summary())) == (method == "sampled")


def test_no_table_of_a_large_fit_copies_its_draws_or_squares_its_nodes(monkeypatch):
    monkeypatch.setattr("dame_nx.posterior.estimates._BLOCK", 2**15)
    monkeypatch.setattr("dame_nx.posterior.identification._TARGET_VALUES", 2**15)
    result = result_for({t: nx.cycle_graph(3000) for t in range(4)}, size=(2, 100), weight=None)
    str(result_for(complete(range(4))).summary())  # imports
    tracemalloc.start()
    tables = [result.positions(), result.additive_effects()]
    summary = result.summary()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [len(table) for table in tables] == [12_000] * 2 and "3,000 nodes" in str(summary)
    assert peak < 3000**2 < result.posterior["u"].nbytes / 2
