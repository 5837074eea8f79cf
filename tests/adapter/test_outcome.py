"""Nodes, availability and weights."""

import copy
import dataclasses
import itertools
import os
import pickle
import subprocess
import sys
import tracemalloc

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.export.storage.earlier.padded import to_dense
from dame_nx.model.data.dense import dense_outcome

nan = np.nan
pytestmark = pytest.mark.filterwarnings("error")


def build(graphs, *covariates, **options):
    return build_panel(snapshots(graphs), *covariates, **options)


def weighted(*edges, kind=nx.Graph):
    graph = kind()
    graph.add_weighted_edges_from(edges)
    return graph


def fingerprint(panel):
    arrays = [
        dense_outcome(panel),
        panel.available,
        panel.clock,
        *(one.values for one in to_dense(panel)[1]),
    ]
    return panel.nodes, panel.covariate_names, panel.notes, [one.tobytes() for one in arrays]


LABELS = st.recursive(
    st.integers(-2, 12) | st.text("aA019", max_size=3),
    lambda inner: st.tuples(inner, inner) | st.frozensets(inner, max_size=2),
    max_leaves=3,
)


@st.composite
def sequences(draw):
    nodes = draw(st.lists(LABELS, min_size=3, max_size=7, unique=True))
    kind = draw(st.sampled_from([nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph]))
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    graphs = [kind() for _ in range(draw(st.integers(1, 3)))]
    for graph in graphs:
        present = [node for node in nodes if rng.random() < 0.8]
        graph.add_nodes_from((node, {"x": rng.normal()}) for node in present)
        for u, v, _ in itertools.product(present, present, range(3)):
            if rng.random() < 0.2:
                graph.add_edge(u, v, weight=nan if rng.random() < 0.1 else rng.normal())
    seen = [(u, v) for graph in graphs if len(graph) > 3 for u, v in graph.edges() if u != v]
    assume(len(seen) > 3)
    return graphs


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(sequences())
def test_outcome_is_networkx_own_adjacency_matrix(graphs):
    before = pickle.dumps([(dict(g.nodes(data=True)), list(g.edges(data=True))) for g in graphs])
    panel = build(graphs)
    for t, graph in enumerate(graphs):
        here = panel.available[t]
        order = list(itertools.compress(panel.nodes, here))
        assert set(order) == set(graph)
        expected = np.full(dense_outcome(panel).shape[1:], nan)
        expected[np.ix_(here, here)] = nx.to_numpy_array(graph, order)
        np.fill_diagonal(expected, nan)
        np.testing.assert_allclose(dense_outcome(panel)[t], expected, atol=1e-12)
    assert before == pickle.dumps(
        [(dict(g.nodes(data=True)), list(g.edges(data=True))) for g in graphs]
    )


@settings(derandomize=True, database=None, deadline=None, max_examples=60)
@given(sequences(), st.randoms(use_true_random=False))
def test_insertion_order_changes_no_bit(graphs, random):
    shuffled = []
    for graph in graphs:
        edges = random.sample(list(graph.edges(data=True)), graph.number_of_edges())
        other = type(graph)()
        other.add_nodes_from(random.sample(list(graph.nodes(data=True)), len(graph)))
        other.add_edges_from((u, v, d) if graph.is_directed() else (v, u, d) for u, v, d in edges)
        shuffled.append(other)
    assert fingerprint(build(graphs, (), "x")) == fingerprint(build(shuffled, (), "x"))


def test_order_is_natural_and_keeps_types_apart():
    order = [1, 2, 10, "1", "2", "10", "a2", "a10", "B1", ("a", 2), ("a", 10), frozenset("ab")]
    assert build(nx.path_graph(order[::-1]), weight=None).nodes == tuple(order)


@pytest.mark.slow
def test_order_does_not_depend_on_the_hash_seed():
    script = (
        "from dame_nx.adapter.nodes import sort_key\n"
        "nodes = {frozenset(word) for word in 'ab ba cd ace db eb'.split()}\n"
        "print([sorted(node) for node in sorted(nodes, key=sort_key)])"
    )
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    }
    assert len(outputs) == 1


def test_objects_as_nodes():
    place = dataclasses.make_dataclass("Place", ["name"], eq=False, repr=False)
    named, bare = [place("b"), place("a")], [object(), object()]
    panel = build(nx.path_graph(named + bare), weight=None)
    assert panel.nodes == (named[1], named[0], *bare)


def test_joining_leaving_isolates_and_an_empty_time():
    first = weighted(("a", "b", 1), ("a", "c", None), ("b", "c", nan))
    last = weighted(("a", "once", 3))
    last.add_node("isolate")
    panel = build([first, nx.Graph(), last])
    assert panel.nodes == ("a", "b", "c", "isolate", "once")
    assert_array_equal(panel.available, [[1, 1, 1, 0, 0], [0] * 5, [1, 0, 0, 1, 1]])
    assert [panel.observed_count(t) for t in range(3)] == [1, 0, 3]
    assert_array_equal(dense_outcome(panel)[2, 0], [nan, nan, nan, 0, 3])


def test_frozen_graphs_and_views():
    whole = nx.freeze(weighted((0, 1, 1), (1, 2, 2), (2, 3, 3)))
    views = [whole.subgraph([0, 1, 2]), whole, whole.edge_subgraph([(2, 3)]), whole]
    assert fingerprint(build(views)) == fingerprint(build([view.copy() for view in views]))


@pytest.mark.parametrize(
    ("nonedge", "value", "note"), [(None, 0, "as 0"), (-1, -1, "as -1"), (nan, nan, "unobserved")]
)
def test_nonedge(nonedge, value, note):
    panel = build(weighted((0, 1, 1), (1, 2, 2)), nonedge=nonedge)
    assert_array_equal(dense_outcome(panel)[0, 0, 2], value)
    assert panel.notes[0].startswith("1 pair without an edge") and note in panel.notes[0]


def test_a_covariate_known_only_on_edges_makes_absent_pairs_unobserved():
    graph = nx.Graph([(0, 1, {"weight": 1, "x": 1}), (1, 2, {"weight": 2, "x": 5})])
    with pytest.warns(UserWarning, match="'x' is known only on edges") as caught:
        panel = build([graph, graph], "x")
    assert len(caught) == 1
    assert np.isnan([dense_outcome(panel)[0, 0, 2], to_dense(panel)[1][0].values[0, 0, 2]]).all()
    assert build(graph, "x", nonedge=nan).observed_count(0) == 2
    with pytest.raises(
        dn.InputError, match=r"'x' is missing for 1 observed pair, such as \(0, 2\)"
    ):
        build(graph, "x", nonedge=0)


def test_parallel_edges_and_loops():
    graph = weighted((0, 1, 1), (1, 0, 2), (1, 2, 4), (2, 2, 8), kind=nx.MultiGraph)
    panel = build(graph)
    assert_array_equal(dense_outcome(panel)[0, 1], [3, nan, 4])
    assert {"1 self-loop left out.", "Parallel edges summed: 3 edges on 2 pairs."} < {*panel.notes}
    assert_array_equal(dense_outcome(build(graph, weight=None))[0, 1], [2, nan, 1])
    nx.set_edge_attributes(graph, {(0, 1, 0): 7, (1, 2, 0): 8}, "x")
    assert_array_equal(to_dense(build(graph, "x", nonedge=nan))[1][0].values[0, 1], [7, nan, 8])
    graph.edges[0, 1, 1]["x"] = 6
    with pytest.raises(dn.InputError, match=r"parallel copies of edge \(0, 1\) at time 0 differ"):
        build(graph, "x", nonedge=nan)


def test_edges_without_weights_count_one_each():
    panel = build(nx.MultiGraph([(0, 1), (0, 1), (1, 2)]))
    assert_array_equal(dense_outcome(panel)[0, 1], [2, nan, 1])
    assert panel.weight is None
    with pytest.raises(dn.InputError, match="No edge has the attribute 'wieght'"):
        build(nx.path_graph(3), weight="wieght")


def test_an_outcome_under_another_name_is_not_ignored_in_silence():
    with pytest.raises(dn.InputError, match="Did you mean 'Weight'"):
        build(nx.Graph([(0, 1, {"Weight": 3}), (1, 2, {"Weight": 4})]))
    graph = nx.Graph([(0, 1, {"trade": 3, "kind": "a"}), (1, 2, {"trade": 4, "kind": "b"})])
    with pytest.warns(UserWarning, match="pass weight='trade'"):
        build(graph)
    assert build(graph, "trade", nonedge=nan).weight is None


@pytest.mark.parametrize("unknown", [nan, None, "NA"])
def test_ignoring_weights_makes_no_tie_of_a_zero_or_of_an_unknown(unknown):
    graph = weighted((0, 1, -2.5), (0, 2, 0), (0, 3, unknown), (0, 4, 7))
    assert_array_equal(dense_outcome(build(graph, weight=None))[0, 0], [nan, 1, 0, nan, 1])
    graph.add_edges_from([(0, 5), (0, 6, {"weight": "strong"})])
    assert_array_equal(dense_outcome(build(graph, weight=None))[0, 0, 2:], [0, nan, 1, 1, 1])


def test_directed_graphs_whose_edges_all_come_back_alike_are_refused():
    graphs = [nx.cycle_graph(8).to_directed() for _ in range(2)]
    assert build(graphs[0]).structure == "directed"  # so few may be chance
    with pytest.raises(dn.InputError, match=r"each of 16 edges .* G.to_undirected\(\)"):
        build(graphs)
    graphs.append(nx.DiGraph([(0, 1)]))
    assert len(build(graphs).times) == 3
    assert len(build_panel(snapshots(graphs), first=2).times) == 2  # as a backtest asks


def test_availability_table():
    full = weighted((0, 1, 1), (1, 2, 2), (0, 2, 3))
    graphs = {1990: full, 1991: weighted((0, 1, 4))}
    table = pd.DataFrame({"1991": [1, 1, 1, 1], "1990": [0, 1, 1, 1]}, index=[2, 0, 1, 99])
    panel = build(graphs, availability=table)
    assert_array_equal(dense_outcome(panel)[:, 0], [[nan, 1, nan], [nan, 4, 0]])
    assert "2 edges of unavailable nodes left out." in panel.notes
    table.columns = [1991, 1990]
    for bad, message in [
        (table.T, "Transpose"),
        (table.drop(1), "no row for node 1"),
        (table.replace(0, nan), "nan for node 2 at time 1990"),
        (table.to_numpy(), "not a ndarray"),
        (table.rename({99: 0}), "node 0 more than once"),
    ]:
        with pytest.raises(dn.InputError, match=message):
            build(graphs, availability=bad)


def two_mode(kind=nx.Graph):
    graph = weighted(("x", "a", 1), ("y", "a", 2), ("z", "b", 3), kind=kind)
    nx.set_node_attributes(graph, {node: int(node in "ab") for node in graph}, "bipartite")
    return graph


@pytest.mark.parametrize(
    "graph", [two_mode(), two_mode(nx.DiGraph), two_mode(nx.DiGraph).reverse()]
)
def test_two_mode(graph):
    panel = build(graph)
    assert (panel.structure, panel.first_mode, panel.nodes) == ("two-mode", 3, tuple("xyzab"))
    assert_array_equal(dense_outcome(panel), [[[1, 0], [2, 0], [0, 3]]])


def test_two_mode_oddities():
    graph = two_mode()
    assert build(nx.projected_graph(graph, "xyz"), weight=None).structure == "undirected"
    with pytest.raises(dn.InputError, match="both directed and two-mode"):
        build(graph.to_directed())
    for mode, message in [(None, "Node 'x' at time 0 has no"), (2, "3 values")]:
        other = graph.copy()
        other.nodes["x"]["bipartite"] = mode
        with pytest.raises(dn.InputError, match=message):
            build(other)
    with pytest.raises(dn.InputError, match="'x' changes mode at time 1"):
        build([graph, other])
    graph.add_edge("x", "y", weight=5)
    with pytest.warns(UserWarning, match="1 edge within a mode"):
        assert_array_equal(dense_outcome(build(graph)), dense_outcome(build(two_mode())))


@pytest.mark.parametrize("form", ["graphml", "gexf"])
@pytest.mark.parametrize("as_text", [False, True])
def test_graphs_read_back_from_files(tmp_path, form, as_text):
    rng = np.random.default_rng(0)
    graph = nx.complete_graph("abcdef")
    for *_, data in graph.edges(data=True):
        data.update(flow=rng.normal(), x=float(rng.integers(2)))
    nx.set_node_attributes(
        graph, dict(zip(graph, [1.0, 1.0, 2.5, 4.0, 1.0, 7.0], strict=True)), "size"
    )
    graph.edges["a", "b"]["flow"] = nan
    saved = copy.deepcopy(graph)
    saved.graph.update(node_default={"size": 1.0}, edge_default={"x": 1.0})
    for *_, data in [*saved.edges(data=True), *saved.nodes(data=True)]:
        for key in [key for key in ("x", "size") if data.get(key) == 1]:
            del data[key]
        data.update({key: str(value) for key, value in data.items() if as_text})
    getattr(nx, f"write_{form}")(saved, tmp_path / "graph")
    back = getattr(nx, f"read_{form}")(tmp_path / "graph")
    panels = [build(one, "x", "size", weight="flow") for one in (graph, back)]
    assert fingerprint(panels[0]) == fingerprint(panels[1])


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"weight": np.inf}, {}, r"edge \('b', 'c'\) at time 1991 is inf, which is infinite"),
        ({"weight": 10**400}, {}, "infinite"),
        ({"weight": "heavy"}, {}, r"edge \('b', 'c'\) at time 1991 is 'heavy'"),
        ({"weight": [1, 2]}, {}, "not a number"),
        ({"weight": 1j}, {}, "not a number"),
        ({"wt": 1}, {}, r"\('b', 'c'\) at time 1991 has no attribute 'weight'.*'wt'"),
        ({"flow": 1}, {"weight": "wieght"}, "They have 'flow', 'weight'. Did you mean 'weight'"),
        ({"weight": 1}, {"weight": True}, "weight must be"),
        ({"weight": 1}, {"nonedge": "missing"}, "nonedge must be"),
        ({"weight": 1}, {"nonedge": np.inf}, "nonedge must be"),
        ({"weight": 1}, {"missing_covariates": "cary"}, "Did you mean 'carry'"),
        ({"weight": 1}, {"edge_covariates": "weight"}, "is the outcome"),
    ],
)
def test_bad_weights_and_arguments(data, options, message):
    graphs = {1990: weighted(("a", "b", 1)), 1991: nx.Graph([("b", "c", data)])}
    with pytest.raises(dn.InputError, match=message):
        build(graphs, **options)


@pytest.mark.parametrize(
    ("graph", "message"),
    [
        (nx.Graph(), "no edges"),
        (nx.empty_graph(3), "no edges"),
        (weighted((0, 1, nan)), "No pair is observed"),
        (weighted((0, nan, 1)), "labelled nan"),
    ],
)
def test_nothing_to_fit(graph, message):
    with pytest.raises(dn.InputError, match=message):
        build(graph)


def test_memory_follows_the_nodes_and_edges():
    graph = nx.path_graph(5000)
    nx.set_edge_attributes(graph, {edge: "abc"[edge[0] % 3] for edge in graph.edges}, "kind")
    nx.set_node_attributes(graph, {node: node for node in graph}, "x")
    near = nx.cycle_graph(range(0, 5000, 2))
    terms = ["kind", dn.lagged(), dn.absdiff("x"), dn.dyadic("near", near)]
    graphs = [graph, *(graph.subgraph(range(10 * t, 5000)).copy() for t in range(1, 4))]
    tracemalloc.start()
    try:
        panel = build(graphs, terms, "x", weight=None, nonedge=0, missing_covariates="zero")
        assert tracemalloc.get_traced_memory()[1] < 2 * 5000**2  # a quarter of one matrix
    finally:
        tracemalloc.stop()
    assert panel.observed_count(1) == 4990 * 4989 // 2


@pytest.mark.parametrize("kind", [nx.MultiGraph, nx.MultiDiGraph, nx.Graph])
@pytest.mark.parametrize(("name", "stamp"), [("Year", int), ("sent", pd.Timestamp)])
def test_edges_that_carry_times_are_not_pooled_in_silence(kind, name, stamp):
    graph = kind((i, j, {name: stamp(2000 + j)}) for i, j in [(0, 1), (1, 2), (0, 1), (2, 3)])
    with pytest.warns(UserWarning, match=rf"dn.snapshots\(graph, time='{name}'\)"):
        build(graph, weight=None)
    assert len(build([graph, graph], weight=None).times) == 2  # cut already, so no warning
    nx.set_edge_attributes(graph, stamp(2000), name)
    assert len(build(graph, weight=None).times) == 1


def test_one_time_for_each_event_is_led_to_binning():
    with pytest.warns(UserWarning, match="600 times with about 1 edge each.*every="):
        build([nx.Graph([(t % 9, 9)]) for t in range(600)], weight=None)
    with pytest.raises(dn.InputError, match="every="):
        build([nx.Graph([(t, t + 1)]) for t in range(2000)], weight=None)
    assert len(build([nx.path_graph(3)] * 600, weight=None).times) == 600


def test_directed_edges_that_never_come_back_are_noticed():
    graph = nx.DiGraph(itertools.combinations(range(12), 2))
    with pytest.warns(UserWarning, match=r"no edge has a reverse.*weight=\(there, back\)"):
        build(graph)
    build(graph, nonedge=0), build(graph, nonedge=nan), build(nx.path_graph(300, nx.DiGraph))
    graph.add_edge(5, 0)
    build(graph)


@pytest.mark.parametrize("view", [lambda graph: graph, lambda graph: graph.subgraph(range(9))])
def test_a_generator_gives_each_graph_as_it_was_when_yielded(view):
    def growing():
        graph = nx.empty_graph(9)
        for k in range(3):
            graph.add_edge(k, 8)
            graph.graph["time"] = 2000 + k
            yield view(graph)

    assert {t: g.size() for t, g in snapshots(growing()).items()} == {2000: 1, 2001: 2, 2002: 3}
    own = [weighted((0, 1, nan)), weighted((0, 1, 2))]
    assert list(snapshots(iter(own)).values()) == own  # the very objects, to be annotated


def test_a_graph_of_spells_is_not_pooled_in_silence():
    with pytest.warns(UserWarning, match=r"spells.*dn.snapshots\(graph\)"):
        build(nx.Graph([(0, 1, {"spells": [(1, 2)]}), (1, 2, {"spells": [(2, 2)]})]))
