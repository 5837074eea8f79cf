"""Eligible pairs, and caps on choices."""

import itertools
import warnings

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.adapter.scenario import panel_at
from dame_nx.model.data.dense import dense_outcome

pytestmark = pytest.mark.filterwarnings("error")


def build(graphs, *covariates, **options):
    return build_panel(snapshots(graphs), *covariates, weight=None, **options)


def pairs_of(panel, t, **options):
    return [pair for block in panel.blocks(t, 4, **options) for pair in zip(*block, strict=True)]


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("rule", [lambda u, v: abs(u - v) < 3, lambda u, v: abs(u - v) != 5])
def test_every_source_leaves_out_the_same_pairs(kind, rule):
    graphs = [nx.path_graph(12, kind), nx.path_graph(10, kind)]
    mask = np.fromfunction(rule, (12, 12))
    table = pd.DataFrame(mask)
    expected = np.where(mask, dense_outcome(build(graphs)), np.nan)
    every = itertools.permutations if kind is nx.DiGraph else itertools.combinations
    allowed = [[pair for pair in every(range(n), 2) if rule(*pair)] for n in (12, 10)]
    graph = nx.from_pandas_adjacency(table)
    for source in (graph, [graph, table], table, lambda u, v, time: rule(u, v)):
        panel = build(graphs, eligible=source)
        assert_array_equal(dense_outcome(panel), expected)
        for t in (0, 1):
            assert pairs_of(panel, t) == pairs_of(panel, t, observed=True) == allowed[t]
            assert panel.pair_count(t) == panel.observed_count(t) == len(allowed[t])
        assert pairs_of(panel_at(panel, 5), 0) == allowed[1]
    exceptions = min(len(allowed[0]), panel.available_count(0) - len(allowed[0]))
    assert len(panel.eligible.layer(0).keys) == exceptions
    later = panel_at(panel, [5, 6], {"eligible": {6: nx.Graph([(0, 9)]).to_directed()}})
    assert pairs_of(later, 0) == allowed[1]
    assert pairs_of(later, 1) == [(0, 9), (9, 0)][: 1 + (kind is nx.DiGraph)]


def test_an_undirected_graph_makes_both_directions_eligible():
    panel = build(nx.path_graph(4, nx.DiGraph), eligible=nx.path_graph(4))
    assert pairs_of(panel, 0) == [(0, 1), (1, 0), (1, 2), (2, 1), (2, 3), (3, 2)]


def test_ineligible_pairs_need_no_covariate_and_their_edges_are_reported():
    graph = nx.path_graph(6)
    nx.set_node_attributes(graph, {node: node**2 for node in range(5)}, "x")
    with pytest.warns(UserWarning, match=r"1 edge of ineligible pairs.*\(4, 5\) at time 0"):
        panel = build(graph, dn.absdiff("x"), eligible=nx.complete_graph(5))
    assert panel.observed_count(0) == 10 and "5 ineligible pairs left out." in panel.notes


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (pd.DataFrame(True, [0, 1, 2], [0, 1, 2]), r"unknown for \(0, 3\) at time 0"),
        ({1: nx.path_graph(4)}, "nothing for time 0"),
        (nx.empty_graph(4), "No pair is eligible"),
        (np.ones((4, 4)), "unlabelled"),
        ("school", "must be a graph"),
        (dn.match("school"), "No node has the attribute"),
    ],
)
def test_bad_eligible(source, message):
    with pytest.raises(dn.InputError, match=message):
        build([nx.path_graph(4)] * 2, eligible=source)


def test_caps_come_from_a_number_or_an_attribute():
    graph = nx.DiGraph([(0, 1), (0, 2), (1, 2)])
    nx.set_node_attributes(graph, {0: 2, 1: 5}, "cap")
    assert build(graph, max_choices=2).max_choices.tolist() == [[2, 2, 2]]
    panel = build(graph, max_choices="cap")
    assert panel.max_choices.tolist() == [[2, 5, np.inf]]
    assert panel_at(panel, [1, 2]).max_choices.tolist() == [[2, 5, np.inf]] * 2
    graph.nodes[2]["cap"] = 1.5
    for given, cap, message in [
        (graph, 1, "Node 0 makes 2 choices at time 0, but max_choices allows 1"),
        (graph, "cap", "node 2 at time 0 is 1.5"),
        (graph, "caps", "Did you mean 'cap'"),
        (graph, 2.5, "whole number"),
        (graph.to_undirected(), 2, "needs directed graphs"),
    ]:
        with pytest.raises(dn.InputError, match=message):
            build(given, max_choices=cap)


def test_ineligible_pairs_neither_bias_a_fit_nor_appear_in_its_answers(tmp_path):
    rng, graphs = np.random.default_rng(0), [nx.empty_graph(24) for _ in range(3)]
    allowed = nx.gnp_random_graph(24, 0.4, seed=0)
    for graph in graphs:
        nx.set_node_attributes(graph, dict(enumerate(x := rng.normal(size=24))), "x")
        for u, v in allowed.edges:
            graph.add_edge(u, v, weight=5 + 2 * abs(x[u] - x[v]) * x[u] * x[v] + rng.normal() / 4)
    terms = [dn.interaction(dn.absdiff("x"), dn.product("x")), dn.history()]
    run = {"draws": 60, "warmup": 60, "chains": 1, "seed": 0}
    with warnings.catch_warnings(action="ignore"):  # the run is short
        result = dn.fit(graphs, terms, eligible=allowed, rank=0, additive=False, **run)
    result.save(tmp_path / "fit.nc")
    result = dn.load(tmp_path / "fit.nc")
    found = result.coefficients().query("time > 0")
    truth = found["covariate"].map({"intercept": 5, "absdiff(x):product(x)": 2, "history": 0})
    assert (abs(found["mean"] - truth) < 4 * found["sd"]).all() and (found["sd"] < 0.1).all()
    for table in (result.predict(times=[2]), result.forecast([3, 4], seed=0).query("time == 4")):
        assert set(zip(table["source"], table["target"], strict=True)) == set(allowed.edges)
    assert set(map(frozenset, result.simulate(seed=0)[0][2].edges)) == set(
        map(frozenset, allowed.edges)
    )


def with_rooms(structure):
    """Three graphs in which nodes come, go and change rooms."""
    rng, graphs = np.random.default_rng(0), []
    for t in range(3):
        kind = nx.DiGraph if structure == "directed" else nx.Graph
        graph = nx.empty_graph(range(t, 14), kind)
        graph.add_edges_from([(3, 9), (4, 11), (5, 12)])
        for node, data in graph.nodes(data=True):
            data.update(room=rng.integers(3), floor=node % 4 - 1, rare=node % 3 == 0)
            data.update({"bipartite": int(node > 6)} if structure == "two-mode" else {})
        graphs.append(graph)
    return graphs


TERMS = {
    dn.match("room"): lambda a, b: a["room"] == b["room"],
    dn.match("floor"): lambda a, b: a["floor"] == b["floor"],
    dn.absdiff("room"): lambda a, b: a["room"] != b["room"],
    dn.product("floor"): lambda a, b: a["floor"] * b["floor"],
    dn.product("rare"): lambda a, b: a["rare"] and b["rare"],
    dn.sender("floor"): lambda a, b: a["floor"],
    dn.receiver("rare"): lambda a, b: b["rare"],
    dn.interaction(dn.absdiff("floor"), dn.match("room")): lambda a, b: (
        a["room"] == b["room"] and a["floor"] != b["floor"]
    ),
    dn.interaction(dn.absdiff("room"), dn.product("floor")): lambda a, b: (
        a["room"] != b["room"] and a["floor"] * b["floor"]
    ),
}


@pytest.mark.parametrize(
    ("structure", "term"),
    [
        (structure, term)
        for structure in ("undirected", "directed", "two-mode")
        for term in TERMS
        if structure != "undirected" or term.kind not in ("sender", "receiver")
    ],
    ids=str,
)
def test_a_term_makes_eligible_the_pairs_on_which_it_is_not_zero(structure, term):
    graphs = with_rooms(structure)
    warnings.filterwarnings("ignore", ".*ineligible pairs left out")
    by_term = build(graphs, eligible=term)
    by_rule = build(graphs, eligible=lambda u, v, t: TERMS[term](*map(graphs[t].nodes.get, (u, v))))
    for t in range(3):
        assert pairs_of(by_term, t) == pairs_of(by_rule, t)
        assert by_term.pair_count(t) == by_rule.pair_count(t)
    assert_array_equal(dense_outcome(by_term), dense_outcome(by_rule))


def test_matching_costs_the_eligible_pairs_and_needs_every_nodes_value():
    graph = nx.Graph((k, k + 1) for k in range(0, 60_000, 2))  # too many pairs to visit
    nx.set_node_attributes(graph, {node: f"r{node // 4}" for node in graph}, "room")
    assert build(graph, eligible=dn.match("room")).observed_total == 15_000 * 6
    del graph.nodes[7]["room"]
    with pytest.raises(dn.InputError, match=r"unknown for \(0, 7\).*'room'"):
        build(graph, eligible=dn.match("room"))
    with pytest.raises(dn.InputError, match="cannot be built from 'lagged'"):
        build(graph, eligible=dn.lagged())
