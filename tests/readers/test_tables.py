import datetime
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn


def pairs(*rows, extra=()):
    return pd.DataFrame(rows, columns=["source", "target", "time", "weight", *extra])


def test_outcome_is_on_weight_and_under_its_own_name():
    table = pd.DataFrame({"a": ["x"], "b": ["y"], "year": [1990.0], "trade": [2.5], "km": [7]})
    (time, graph), *_ = dn.from_pandas(table, "a", "b", "year", "trade").items()
    assert (time, type(time), graph.graph["time"]) == (1990, int, 1990)
    assert graph.edges["x", "y"] == {"weight": 2.5, "trade": 2.5, "km": 7}


def test_no_time_and_no_weight():
    table = pd.DataFrame({"source": [1, 2], "target": [2, 1]})
    graphs = dn.from_pandas(table, time=None, weight=None, directed=True)
    assert list(graphs) == [0]
    assert list(graphs[0].edges(data="weight")) == [(1, 2, 1), (2, 1, 1)]


def test_a_column_called_weight_does_not_replace_the_outcome():
    table = pairs(("x", "y", 0, 80, 2), extra=["score"])
    with pytest.warns(UserWarning, match="weight_column"):
        graph = dn.from_pandas(table, weight="score")[0]
    assert graph.edges["x", "y"] == {"weight": 2, "score": 2, "weight_column": 80}


def test_values_are_plain_and_gaps_are_left_out(tmp_path):
    table = pairs((1, 2, "2020-01-01", 1), (2, 3, "2020-01-01", None))
    table = table.assign(
        time=pd.to_datetime(table["time"]),
        weight=table["weight"].astype("Int64"),
        ally=pd.array([True, None]),
        km=np.float32(1.5),
        kind=pd.Categorical(["a", None]),
        since=pd.Timestamp("2001-02-03"),
    )
    before = table.copy()
    graph = dn.from_pandas(table)[datetime.datetime(2020, 1, 1)]
    assert np.isnan(graph.edges[2, 3]["weight"])
    assert set(graph.edges[2, 3]) == {"weight", "km", "since"}
    assert [type(value) for value in graph.edges[1, 2].values()] == [float, bool, float, str, str]
    json.dumps(nx.node_link_data(graph, edges="edges"))
    nx.write_graphml(graph, tmp_path / "graph.graphml")
    pd.testing.assert_frame_equal(table, before)


def test_both_directions_are_one_edge_if_equal():
    table = pairs(("x", "y", 0, 1), ("y", "x", 0, 1), ("x", "z", 0, None), ("z", "x", 0, None))
    assert dn.from_pandas(table)[0].number_of_edges() == 2
    assert dn.from_pandas(table, directed=True)[0].number_of_edges() == 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [float, np.float32, "Float64", object])
def test_two_directions_may_differ_by_rounding(kind):
    rng = np.random.default_rng(0)
    a = rng.normal(size=30).astype(np.float32 if kind is np.float32 else float)
    there, back = [*(a / 3 * 7), 0.3 - 0.1 - 0.2], [*(a * 7 / 3), 0]
    assert there[:-1] != back[:-1]
    table = pairs(*(("x", k, 0, 0) for k in range(31)), *((k, "x", 0, 0) for k in range(31)))
    table["weight"] = table["km"] = pd.Series(there + back).astype(kind)
    assert [w for *_, w in dn.from_pandas(table)[0].edges(data="km")] == pytest.approx(there)


@pytest.mark.parametrize("weights", [(0.3, 0.3001), (1e-20, 2e-20), (1e12, 1e12 + 1), (0, 1e-3)])
def test_a_small_difference_is_not_rounding(weights):
    with pytest.raises(dn.InputError, match="listed twice"):
        dn.from_pandas(pairs(("x", "y", 0, weights[0]), ("y", "x", 0, weights[1])))


def test_categoricals_keep_their_values_and_are_named_in_a_form_that_files_hold(tmp_path):
    size = pd.Categorical(["low", "high"], ["low", "high"], ordered=True)
    table = pairs(("x", "y", 0, 1), ("x", "z", 0, 2)).assign(
        sector=pd.Categorical([7, 1]), size=size
    )
    nodes = pd.DataFrame({"id": list("xyz"), "year": pd.Categorical([1, 2, 3], [3, 2, 1], True)})
    graph = dn.from_pandas(table, nodes=nodes)[0]
    nx.write_gexf(graph, tmp_path / "graph.gexf")
    nx.write_graphml(graph, tmp_path / "graph.graphml")
    back = nx.read_graphml(tmp_path / "graph.graphml")
    assert back.edges["x", "y"] == {"weight": 1, "sector": 7, "size": "low"}
    assert json.loads(back.graph["edge_categories"]) == {"sector": [], "size": ["low", "high"]}
    assert json.loads(back.graph["node_categories"]) == {"year": [3, 2, 1]}


def test_a_repeated_row_counts_once_with_a_warning():
    with pytest.warns(UserWarning, match="count once"):
        graph = dn.from_pandas(pairs(("x", "y", 0, 1), ("x", "y", 0, 1)))[0]
    assert graph.edges["x", "y"]["weight"] == 1


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (pairs(("x", "y", 5, 1), ("y", "x", 5, 2)), {}, "time 5.*1 in row 0 but 2.*directed=True"),
        (pairs(("x", "y", 5, 1), ("y", "x", 5, None)), {}, "listed twice"),
        (pairs(("x", "y", 5, 1), ("x", "y", 5, 2)), {"directed": True}, "sum or average"),
        (pairs(("x", "y", 5, 1, 3), ("y", "x", 5, 1, 4), extra=["gdp"]), {}, "'gdp' is 3"),
        (pairs(("x", "y", 5, "high")), {}, "'high' in row 0"),
        (pairs(("x", "y", 5, np.inf)), {}, "not a finite number"),
        (pairs(("x", None, 5, 1)), {}, "keep_default_na"),
        (pairs((["x"], "y", 5, 1)), {}, "hashable"),
        (pairs((1, "1", 5, 1), (2, "x", 5, 1)), {}, "one type"),
        (pairs(("x", "y", 5, 1), ("x", "y", "late", 1)), {}, "mixes kinds of time"),
        (pairs(("x", "y", "01/02/2024", 1)), {}, "to_datetime"),
        (pairs(("x", "y", 5, 1)), {"weight": "wieght"}, "Did you mean 'weight'"),
        (pairs(("x", "y", 5, 1)), {"target": "source"}, "already in use"),
        (pairs(("x", "y", 5, 1)), {"directed": "no"}, "True or False"),
        (pairs(), {}, "empty"),
        ("pairs.csv", {}, "read_csv"),
    ],
)
def test_bad_tables_are_refused(table, options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.from_pandas(table, **options)


def test_labels_of_every_type_stay_apart():
    graph = dn.from_pandas(pairs((1, "1", 0, 1), ("1", (1, 2), 0, 1), ((1, 2), 1, 0, 1)))[0]
    assert set(graph) == {1, "1", (1, 2)}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ([10, 2], [2, 10]),
        (["10", "2"], ["2", "10"]),
        (["wave 10", "wave 2"], ["wave 2", "wave 10"]),
        (["2020Q1", "2019Q4"], ["2019Q4", "2020Q1"]),
        (["spring", "autumn"], ["spring", "autumn"]),
        (pd.Categorical(["after", "before"], ["before", "after"], True), ["before", "after"]),
    ],
)
def test_times_come_earliest_first(given, expected):
    table = pd.DataFrame({"source": "x", "target": "y", "time": given, "weight": 1})
    assert list(dn.from_pandas(table)) == expected


@pytest.mark.parametrize(
    "arrange",
    [
        lambda nodes: nodes,
        lambda nodes: nodes[["age", "person"]],
        lambda nodes: nodes.iloc[::-1],
        lambda nodes: nodes.set_index("person"),
        lambda nodes: nodes.set_index("person").rename_axis(None).assign(age=[30, 40, 50]),
        lambda nodes: nodes.astype({"person": float}),
    ],
)
def test_node_table_gives_attributes_and_isolates_at_every_time(arrange):
    nodes = arrange(pd.DataFrame({"person": [1, 2, 3], "age": [30, 40, 50]}))
    graphs = dn.from_pandas(pairs(("1", "2", 0, 1), ("1", "2", 1, 1)), nodes=nodes)
    graphs[0].nodes["1"]["mark"] = True
    assert dict(graphs[1].nodes(data=True)) == {
        "1": {"age": 30},
        "2": {"age": 40},
        "3": {"age": 50},
    }


def test_node_table_with_times():
    table = pairs(("x", "y", 1, 1), ("x", "y", 3, 1))
    rows = [(t, node, t * 10) for t in (1, 2, 3) for node in "xy"] + [(3, "z", 0)]
    with pytest.warns(UserWarning, match="no pairs, such as 2"):
        graphs = dn.from_pandas(table, nodes=pd.DataFrame(rows, columns=["time", "who", "gdp"]))
    assert [len(graph) for graph in graphs.values()] == [2, 2, 3]
    assert [graph.nodes["x"]["gdp"] for graph in graphs.values()] == [10, 20, 30]


def test_node_tables_that_do_not_match():
    table = pairs(("x", "y", 1, 1))
    with pytest.warns(UserWarning, match="'y' at time 1"):
        dn.from_pandas(table, nodes=pd.DataFrame({"who": ["x"]}))
    for nodes, message in [
        ({"who": ["X", "Y"]}, "spell the labels alike"),
        ({"who": ["x", "x"], "gdp": [1, 2]}, "lists 'x' twice"),
        ({"who": ["x", "y"], "time": 1990}, "not those of the pairs"),
    ]:
        with pytest.raises(dn.InputError, match=message):
            dn.from_pandas(table, nodes=pd.DataFrame(nodes))


def test_a_table_with_nothing_that_could_be_weights_needs_no_weight_argument():
    table = pd.DataFrame({"source": ["a", "b"], "target": "c", "time": 1, "kind": "call"})
    assert dn.from_pandas(table)[1].edges["a", "c"] == {"kind": "call", "weight": 1}
    with pytest.raises(dn.InputError, match="weight=None"):
        dn.from_pandas(table.assign(minutes=[3, 4]))
