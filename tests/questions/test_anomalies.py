import dataclasses

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.posterior import sampled_pairs
from dame_nx.questions.anomalies import pairs, table
from tests.posterior.planted import EVERY_MODEL, planted
from tests.questions.stories import fitted, quick_fit, story

LATER = (2008, 2009, 2010)


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr(table, "_MOST_DRAWS", 100)
    monkeypatch.setattr(pairs, "_REPLICATED", 2000)


def later(**options):
    graphs = story(times=range(2000, 2011), **options)
    return {time: graphs[time] for time in LATER}


def first(found, *columns):
    assert found["p_value"].is_monotonic_increasing
    return tuple(found[column][0] for column in columns)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("family", ["gaussian", "binary"])
@pytest.mark.parametrize("lasting", [0.0, 0.6])
def test_one_p_value_in_twenty_is_small_where_nothing_happened(family, lasting):
    result = fitted(family, lasting=lasting)
    for graphs in (None, later(family=family, lasting=lasting)):
        # Three standard errors: of 2,340 pairs that may repeat three times, and of 120 nodes.
        assert result.anomalies(graphs)["p_value"].lt(0.05).mean() == pytest.approx(0.05, abs=0.02)
        nodes = result.anomalies(graphs, "node")["p_value"]
        assert nodes.lt(0.05).mean() < 0.11
        assert nodes.lt(0.5).mean() == pytest.approx(0.5, abs=0.14)
        assert result.anomalies(graphs, "time")["p_value"].min() > 0.005


def test_a_fitted_odd_pair_node_and_time_come_out_on_top():
    graphs = story(30)
    graphs[2001].edges[3, 8]["weight"] += 8
    for *_, edge in graphs[2003].edges(5, data=True):
        edge["weight"] += 1.5
    rng = np.random.default_rng(1)
    for *_, edge in graphs[2006].edges(data=True):
        edge["weight"] += rng.normal()
    result = quick_fit(graphs, ["x"])
    found = result.anomalies()
    assert list(found) == ["time", "source", "target", "observed", "expected", "p_value"]
    assert first(found, "time", "source", "target") == (2001, 3, 8)
    assert found["observed"][0] == graphs[2001].edges[3, 8]["weight"] > found["expected"][0] + 5
    nodes = result.anomalies(by="node")
    assert list(nodes) == ["time", "node", "observed", "expected", "p_value"]
    assert first(nodes, "time", "node") == (2003, 5)
    assert nodes["observed"][0] == pytest.approx(graphs[2003].degree(5, "weight"))
    times = result.anomalies(by="time")
    assert list(times) == ["time", "observed", "expected", "p_value"]
    assert first(times, "time") == (2006,) and times["p_value"][0] < 0.05


def test_the_least_likely_edge_comes_out_on_top():
    result, graph = fitted("binary", lasting=0.0), later(family="binary")[2008]
    (odd,) = result.predict(times=2007).nsmallest(1, "probability").itertuples()
    graph.edges[odd.source, odd.target]["weight"] = 1.0
    assert first(result.anomalies({2008: graph}), "source", "target") == (odd.source, odd.target)


def test_a_later_node_with_other_partners_is_found_though_it_has_as_many():
    result, graphs = fitted("binary", lasting=0.0), later(family="binary")
    usual = result.predict(times=2007).query("source == 0").sort_values("mean")["target"]
    degree = int(graphs[2009].degree(0, "weight"))
    for k, partner in enumerate(usual):
        graphs[2009].edges[0, partner]["weight"] = float(k < degree)
    nodes = result.anomalies(graphs, "node")
    assert first(nodes, "time", "node", "observed") == (2009, 0, degree)
    assert nodes["p_value"][0] < 1e-3
    for *_, edge in graphs[2010].edges(data=True):
        edge["weight"] = 1.0
    assert first(result.anomalies(graphs, "time"), "time", "observed") == (2010, 780)


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_every_model_is_calibrated_at_its_true_parameters(structure, family, monkeypatch):
    monkeypatch.setattr(table, "_MOST_DRAWS", 60)
    samples, graphs = planted(30, 2, structure=structure, family=family, missing=0.1, kappa=np.inf)
    result = dn.Result(samples)
    found = result.anomalies()
    assert len(found) == samples.panel.observed_total
    assert found["p_value"].lt(0.1).mean() == pytest.approx(0.1, abs=0.05)
    assert 0.3 < result.anomalies({2: graphs[1]}, "node")["p_value"].median() < 0.75


def test_a_large_sparse_table_has_the_same_first_rows(monkeypatch):
    samples, _ = planted(150, 1, family="binary", covariates=0, beta=-3.5, jitter=0.02)
    whole = dn.Result(samples).anomalies()
    monkeypatch.setattr(sampled_pairs, "MOST_PAIRS", 100)
    monkeypatch.setattr(pairs, "_LIKELIEST", 600)
    short = dn.Result(samples).anomalies()
    assert len(short) < len(whole) / 5 and short.attrs["scored"] == len(whole)
    assert short[["source", "target"]][:40].equals(whole[["source", "target"]][:40])
    np.testing.assert_allclose(short["p_value"][20:40], whole["p_value"][20:40], rtol=0.5)


def test_later_graphs_may_gain_and_lose_nodes():
    samples, graphs = planted(12, 2, family="binary", covariates=[dn.absdiff("age")], jitter=0.05)
    graph = graphs[1].copy()
    graph.remove_node(0)
    graph.add_edge("new", 3, weight=1)
    with pytest.raises(dn.InputError, match="'new' is new to the fit, and has no attribute 'age'"):
        dn.Result(samples).anomalies({5: graph})
    graph.nodes["new"]["age"] = 0.0
    found = dn.Result(samples).anomalies({5: graph}, "node").set_index("node")
    assert found["observed"].to_dict() == dict(graph.degree(weight="weight"))


def test_a_cap_on_choices_bounds_what_is_expected():
    samples, _ = planted(10, 1, structure="directed", family="ordinal", covariates=0, beta=2.0)
    panel = dataclasses.replace(samples.panel, max_choices=np.full((1, 10), 2.0))
    result = dn.Result(dataclasses.replace(samples, panel=panel))
    assert result.predict()["probability"].sum() == pytest.approx(20, abs=2)
    assert result.anomalies()["p_value"].between(0, 1).all()


def test_bad_questions_are_refused():
    samples, graphs = planted(8, 2, family="binary", covariates=0)
    heavy = graphs[1].copy()
    heavy.add_edge(0, 1, weight=3)
    for arguments, words in [
        ((None, "nodes"), "Did you mean 'node'"),
        ((graphs[1],), "was fitted"),
        (({2: heavy},), "weight 3"),
        (({2: nx.relabel_nodes(graphs[1], str)},), "none of the fitted nodes"),
        (({2: graphs[1].to_directed()},), "DiGraph"),
    ]:
        with pytest.raises(dn.InputError, match=words):
            dn.Result(samples).anomalies(*arguments)


def test_the_picture_names_and_marks_the_odd_pair():
    graph = later()[2008]
    graph.edges[4, 9]["weight"] = 12.0
    ax = dn.plot.anomalies(fitted(), {2008: graph}, top=5).axes[0]
    assert ax.get_yticklabels()[0].get_text() == "4 – 9, 2008"
    dots = ax.collections[-1]
    assert (
        dots.get_offsets()[0, 0] == 12 and dots.get_facecolors()[0, 0] > dots.get_facecolors()[4, 0]
    )
    plt.close("all")
