import tracemalloc
from collections import Counter
from dataclasses import replace

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.gof import gof
from dame_nx.checks.matrices import observed_matrix
from dame_nx.checks.statistics import STATISTICS, Network
from dame_nx.model.families import FAMILIES
from dame_nx.posterior.predictive.replicates import replicates
from tests.posterior.planted import EVERY_MODEL, STRUCTURES, planted


def observed(samples, name):
    table = gof(samples, name, 2, seed=0)
    return table.loc[table["time"] == 0, "observed"].to_numpy()


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_the_true_model_passes_its_checks(structure, family):
    samples, _ = planted(20, structure=structure, family=family, missing=0.3, absent=True)
    table = gof(samples, draws=60, seed=0)
    assert " ".join(table) == "statistic time node observed mean sd lower upper p_value"
    assert np.isfinite(table.loc[:, "observed":]).all(axis=None)
    assert not ((table["time"] == 1) & (table["node"] == 0)).any()
    degrees = table[table["statistic"].isin(["degree", "out_degree"])]
    assert len(degrees) == 79
    # Standardised errors have mean 0 and variance 1. Two degrees share an edge, which at most
    # doubles the variance of their average; the bounds are 3.5 standard errors.
    degrees = degrees[degrees["sd"] > 0]
    errors = (degrees["observed"] - degrees["mean"]) / degrees["sd"]
    assert abs(errors.mean()) < 3.5 * np.sqrt(2 / 79)
    assert abs(np.log(np.mean(errors**2))) < 3.5 * np.sqrt(3 / 79)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("structure", STRUCTURES)
def test_each_default_raises_false_alarms_at_its_stated_rate(structure):
    """The data's rank among 19 replicates of the truth is uniform: an end has probability 0.1."""
    samples, _ = planted(12, 150, structure=structure, missing=0.1, beta={"intercept": 10})
    table = gof(samples, draws=19, seed=0).dropna(subset="time")
    once_a_time = table.groupby(["statistic", "time"])["p_value"].first()
    alarms = (once_a_time == 0).groupby("statistic").sum()
    assert alarms.between(*stats.binom.interval(0.9995, 150, 0.1)).all()
    typical = once_a_time.groupby("statistic").mean()  # of 0, 2/19, ..., 18/19
    assert (abs(typical - 9 / 19) < 3.5 * 0.31 / np.sqrt(150)).all()


@pytest.mark.mostly_slow
@pytest.mark.filterwarnings("ignore:.*converge")
@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_defaults_see_missing_dimensions_under_a_large_mean(structure):
    graphs, _ = dn.simulate(36, 8, structure=structure, missing=0.1, beta={"intercept": 20}, seed=0)
    flagged = {}
    for rank in (0, 2):
        result = dn.fit(graphs, rank=rank, draws=50, warmup=100, chains=1, seed=0)
        table = result.gof(draws=50, seed=0)
        whole = table[table["node"].isna() & (table["p_value"] == 0)]
        flagged[rank] = whole["time"].nunique()
    assert flagged[0] == 8
    assert flagged[2] <= 2


@pytest.mark.parametrize("structure", STRUCTURES)
def test_centered_cycles_are_those_of_the_residuals_of_a_regression(structure):
    samples, graphs = planted(12, 1, structure=structure, missing=0.2, beta={"intercept": 50})
    panel = samples.panel
    y = nx.to_numpy_array(graphs[0], panel.nodes, nonedge=np.nan)[panel.rows, panel.columns]
    i, j = np.nonzero(~np.isnan(y))
    x = np.c_[np.eye(y.shape[0])[i], np.eye(y.shape[1])[j]]
    e = np.zeros(y.shape)
    e[i, j] = y[i, j] - x @ np.linalg.lstsq(x, y[i, j])[0]
    e /= np.linalg.norm(e)
    fourth_powers = np.sum(np.linalg.svd(e, compute_uv=False) ** 4)
    assert observed(samples, "centered_four_cycles") == pytest.approx(fourth_powers, abs=1e-5)
    if structure != "two-mode":
        triples = np.einsum("ij,jk,ik", e, e, e)
        assert observed(samples, "centered_triads") == pytest.approx(triples, abs=1e-5)


def test_a_wrong_sign_of_d_fails_on_the_side_that_it_implies():
    samples, _ = planted(20, d=2)
    right = gof(samples, ["transitivity", "centered_triads"], 50, seed=0)
    samples.draws["d"] *= -1
    wrong = gof(samples, ["transitivity", "centered_triads"], 50, seed=0)
    assert len(right) == len(wrong) == 8
    assert (abs(right["observed"] - right["mean"]) < 3.5 * right["sd"]).all()
    assert (wrong["observed"] - wrong["mean"] > 3.5 * wrong["sd"]).all()
    assert (wrong["p_value"] == 0).all()


@pytest.mark.filterwarnings("ignore:.*converge")
def test_an_autoregression_is_accepted_with_a_lag_and_rejected_without():
    noise = np.random.default_rng(1).standard_normal((25, 24, 24))
    weights = np.triu(signal.lfilter([1], [1, -0.7], noise, axis=0), 1)[-9:]
    graphs = [nx.from_numpy_array(y + y.T) for y in weights]
    options = {"rank": 0, "additive": False, "draws": 60, "warmup": 50, "chains": 1, "seed": 0}
    errors = []
    for terms in ([dn.lagged()], []):
        row = dn.fit(graphs, terms, **options).gof("lag1_degree_correlation", 60, seed=0).iloc[0]
        errors.append((row["observed"] - row["mean"]) / row["sd"])
    assert abs(errors[0]) < 3 < 6 < errors[1]


def test_powers_and_lags_follow_their_definitions():
    samples, graphs = planted(8)
    matrices = [nx.to_numpy_array(graph) for graph in graphs.values()]
    for power, name in enumerate(["degree", "degree2", "degree3"], 1):
        degree = np.linalg.matrix_power(matrices[0], power).sum(axis=1)
        assert observed(samples, name) == pytest.approx(degree)
        assert observed(samples, f"{name}_mean") == pytest.approx(degree.mean())
        assert observed(samples, f"{name}_sd") == pytest.approx(degree.std(ddof=1))
    cube = np.linalg.matrix_power(matrices[0], 3)
    assert observed(samples, "transitivity") == pytest.approx(np.trace(cube))
    degrees = np.sum(matrices, axis=2)
    row = gof(samples, "lag2_degree_correlation", 5, seed=0).iloc[0]
    assert row["observed"] == pytest.approx(np.corrcoef(degrees[:2].flat, degrees[2:].flat)[0, 1])
    assert row["time"] is None
    assert row["node"] is None


@pytest.mark.parametrize("structure", STRUCTURES)
def test_built_in_statistics_equal_networkx_on_every_replicate(structure):
    samples, _ = planted(
        9, 2, structure=structure, family="binary", beta=0.3, missing=0.1, absent=True
    )
    theirs = {
        "degree": nx.degree,
        "four_cycles": lambda g: sum(len(cycle) == 4 for cycle in nx.simple_cycles(g, 4)),
        "clustering": lambda g: nx.transitivity(g.to_undirected()),
    }
    if structure == "two-mode":
        theirs["clustering"] = nx.bipartite.robins_alexander_clustering
    if structure == "directed":
        theirs |= {"in_degree": lambda g: g.in_degree, "out_degree": lambda g: g.out_degree}
    pd.testing.assert_frame_equal(gof(samples, list(theirs), 5, 0), gof(samples, theirs, 5, 0))


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(
    ("family", "missing"), [("binary", 0.1), ("poisson", 0.1), ("poisson", 0.7), ("gaussian", 0.3)]
)
def test_sparse_algebra_gives_what_full_matrices_give(structure, family, missing, monkeypatch):
    samples, _ = planted(14, 3, structure=structure, family=family, missing=missing, absent=True)
    refused = {"undirected": ("in_", "out_", "recip"), "directed": ()}
    refused["two-mode"] = (*refused["undirected"], "transit", "centered_tri", "shared")
    names = [name for name in STATISTICS if not name.startswith(refused[structure])]
    dense = gof(samples, names, 3, seed=0)
    monkeypatch.setattr("dame_nx.checks.gof._is_dense", lambda *_: False)
    found = gof(samples, names, 3, seed=0)
    pd.testing.assert_frame_equal(*(t.drop(columns="p_value") for t in (dense, found)), atol=1e-7)


def test_large_graphs_get_fewer_replicates_and_no_rows_for_nodes(monkeypatch):
    sparse = {"covariates": 0, "tau": 0.1, "beta": [-3.4], "draws": 1}
    samples, _ = planted(5100, 1, family="binary", **sparse)
    counts = []

    def a_few(draws, *arguments, **options):
        counts.append(len(draws))
        return replicates(next(draws.parts(8)), *arguments, **options)

    monkeypatch.setattr("dame_nx.checks.gof.replicates", a_few)
    monkeypatch.setattr("dame_nx.checks.gof._WORK", 10_000_000)
    table = gof(samples, seed=0).set_index("statistic")
    assert 40 <= counts[0] < 100
    assert table["node"].isna().all()
    rows = table.loc[["degree_mean", "degree_sd", "transitivity", "centered_triads"]]
    assert (abs(rows["observed"] - rows["mean"]) < stats.t.isf(1e-3, 7) * rows["sd"]).all()


def test_a_hub_in_a_large_graph_fills_no_matrix():
    graph = nx.wheel_graph(6000)  # any two nodes are two steps apart
    panel = build_panel(snapshots([graph]), weight=None)
    mask = observed_matrix(panel, 0, dense=False)
    STATISTICS["transitivity"](Network(panel, FAMILIES["binary"], 0, mask, *panel.listed(0)))
    network = Network(panel, FAMILIES["binary"], 0, mask, *panel.listed(0))
    tracemalloc.start()
    found = {k: f(network) for k, f in STATISTICS.items() if not k.startswith(("in", "out", "rec"))}
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 6000**2 / 4
    assert found["transitivity"] == 6 * 5999
    assert found["four_cycles"] == 5999
    assert found["shared_partners"] == {"0": 0, "1": 5999, "2": 5999}
    degrees = {entry: count for entry, count in found["degree_distribution"].items() if count}
    assert degrees == {"3": 5999, "5120-6143": 1}


@pytest.mark.parametrize("structure", ["undirected", "directed"])
def test_distributions_equal_networkx_on_every_replicate(structure):
    samples, _ = planted(11, 2, structure=structure, family="binary", missing=0.1, absent=True)

    def partners(graph):
        graph = graph.to_undirected()
        return np.bincount([len(nx.common_neighbors(graph, *edge)) for edge in graph.edges])

    theirs = {"degree_distribution": nx.degree_histogram, "shared_partners": partners}
    if structure == "directed":
        theirs["in_degree_distribution"] = lambda g: np.bincount([d for _, d in g.in_degree])
    ours = gof(samples, list(theirs), 5, 0)
    pd.testing.assert_frame_equal(ours, gof(samples, theirs, 5, 0))
    assert ours["statistic"][:2].tolist() == ["degree_distribution[0]", "degree_distribution[1]"]
    nodes = ours[ours["statistic"].str.startswith("degree")].groupby("time")["mean"].sum()
    assert nodes.tolist() == pytest.approx([11, 10])


def test_a_users_statistic_reads_node_attributes_and_names_its_entries():
    samples, graphs = planted(10, 2, structure="directed", family="binary", covariates=0)
    for time, graph in graphs.items():
        nx.set_node_attributes(graph, {node: node % (2 + time) for node in graph}, "team")

    def mixing(graph):
        return Counter(graph.nodes[u]["team"] - graph.nodes[v]["team"] for u, v in graph.edges)

    table = dn.Result(samples, graphs).gof([mixing, nx.triadic_census], 4, seed=0)
    found = table[table["time"] == 1].set_index("statistic")
    assert list(found.index[:5]) == [f"mixing[{gap}]" for gap in range(-2, 3)]
    assert found["observed"][:5].tolist() == [mixing(graphs[1])[gap] for gap in range(-2, 3)]
    assert found.loc["triadic_census[300]", "observed"] == nx.triadic_census(graphs[1])["300"]
    assert found["mean"][5:].sum() == pytest.approx(120)  # the triples among ten nodes


def test_two_mode_powers_are_those_of_the_whole_adjacency_matrix():
    samples, graphs = planted((7, 3), structure="two-mode")
    matrix = nx.to_numpy_array(graphs[0], samples.panel.nodes)
    assert observed(samples, "degree3") == pytest.approx((matrix @ matrix @ matrix).sum(axis=1))
    cycles = nx.simple_cycles(graphs[0], 4)
    total = sum(np.prod(matrix[cycle, np.roll(cycle, 1)]) for cycle in cycles)
    assert observed(samples, "four_cycles") == pytest.approx(total)


def test_density_and_reciprocity():
    samples, _ = planted(9, structure="directed", family="binary", covariates=0)
    assert observed(samples, "density") == pytest.approx(observed(samples, nx.density))
    assert observed(samples, "reciprocity") == pytest.approx(observed(samples, nx.reciprocity))
    samples, _ = planted(
        40, 1, structure="directed", rank=0, additive=False, covariates=0, rho=-0.6
    )
    assert gof(samples, "reciprocity", 50, 0)["mean"][0] == pytest.approx(-0.6, abs=0.015)


def test_replicates_hold_exactly_the_observed_pairs():
    samples, graphs = planted(missing=0.4, absent=True)
    nx.set_edge_attributes(graphs[2], np.nan, "weight")
    samples = replace(samples, panel=build_panel(snapshots(graphs), ["x1"]))
    table = gof(samples, [nx.number_of_edges, "lag1_degree_correlation"], 5, seed=0)
    edges = table[table["statistic"] == "number_of_edges"]
    assert edges["time"].tolist() == [0, 1, 3]
    assert edges["mean"].tolist() == [samples.panel.observed_count(t) for t in (0, 1, 3)]
    assert (edges["sd"] == 0).all()
    assert (edges["p_value"] == 1).all()


def test_unnamed_functions_stay_apart():
    table = gof(planted(6, 1)[0], [lambda g: 1, lambda g: np.nan, "degree_sd", "degree_sd"], 3, 0)
    assert table["statistic"].tolist() == ["lambda", "lambda_2", "degree_sd"]
    assert table.loc[1, "observed":].isna().all()


@pytest.mark.parametrize(
    ("statistics", "message"),
    [
        ("transitivty", "Did you mean 'transitivity'"),
        ("reciprocity", "needs directed"),
        ("lag4_degree_correlation", "at least 5 times"),
        ([], "empty"),
        (3, "not known"),
        (lambda g: "many", "must return a number"),
        (lambda g: [[1, 2, 3]], "must return a number"),
        (lambda g: [1] if g[0][1]["weight"] > g[0][2]["weight"] else 1, "always"),
    ],
)
def test_bad_statistics_are_named(statistics, message):
    with pytest.raises(dn.InputError, match=message):
        gof(planted(6)[0], statistics)
