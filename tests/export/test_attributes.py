import copy
import datetime
import gc
import json

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn
from dame_nx.export import attributes
from tests.posterior.handmade import complete, result_for

TIMES = {
    "numpy": (np.arange(2000, 2003), [2000, 2001, 2002]),
    "mixed": ([1, np.float32(1.5), 2], [1.0, 1.5, 2.0]),
    "numerals": (["9", "10", "11"], [9, 10, 11]),
    "dates": ([datetime.date(2020, 1, d) for d in (1, 2, 3)], [f"2020-01-0{d}" for d in "123"]),
    "stamps": (pd.date_range("2020", periods=3), [f"2020-01-0{d}" for d in "123"]),
    "months": (np.arange(3).astype("datetime64[M]"), [f"1970-0{m}-01" for m in "123"]),
    "names": (["spring", ("a", 1), "autumn"], [0, 1, 2]),
}


def test_attributes_are_the_tables_estimates_and_replace_stale_ones():
    graphs = complete("abcde", kind=nx.DiGraph)
    graphs[0].nodes["a"].update({"dame_u3": 1.0, "dame_additive": 1.0, "own": 2, 3: 4})
    available = pd.DataFrame(True, index=list("abcde"), columns=[0, 1, 2])
    available.loc["a", 0] = False
    result = result_for(graphs, availability=available)
    result.annotate(graphs)
    assert graphs[0].nodes["a"] == {"own": 2, 3: 4, "dame_time": 0}
    for row in result.additive_effects().itertuples():
        node = graphs[row.time].nodes[row.node]
        written = [node[f"dame_{row.role}{end}"] for end in ("", "_lower", "_upper")]
        assert written == [row.mean, row.lower, row.upper]
    for row in result.positions().itertuples():
        node = graphs[row.time].nodes[row.node]
        assert (node["dame_u1"], node["dame_v2"], len(node)) == (row.u1, row.v2, 11)


@pytest.mark.parametrize("kind", TIMES)
def test_annotated_graphs_survive_every_format(tmp_path, kind):
    graphs = complete("abcd", TIMES[kind][0])
    graph = next(iter(graphs.values()))
    graph.edges["a", "b"]["weight"] = float("nan")
    result_for(graphs).annotate(graphs)
    expected = graph.nodes["a"]
    assert {type(value) for value in expected.values()} <= {int, float, str}
    for name in ("graphml", "gexf", "gml"):
        getattr(nx, f"write_{name}")(graph, tmp_path / name)
        assert expected.items() <= getattr(nx, f"read_{name}")(tmp_path / name).nodes["a"].items()
    text = json.dumps(nx.node_link_data(graph, edges="edges"))
    assert nx.node_link_graph(json.loads(text), edges="edges").nodes["a"] == expected


@pytest.mark.parametrize("view", [lambda graph, _: graph, lambda graph, n: graph.subgraph(n)])
def test_shared_attribute_dicts_are_left_alone(view):
    whole = complete("abcde")[0]
    graphs = [view(whole, "abcd"), view(whole, "bcde")]
    result = result_for(graphs)
    with pytest.warns(UserWarning, match="result.graphs") as caught:
        result.annotate(graphs)
    assert len(caught) == 1 and not any(own for _, own in whole.nodes(data=True))
    assert [graph.nodes["b"]["dame_time"] for graph in result.graphs.values()] == [0, 1]


def test_frozen_graphs_are_annotated_and_copies_leave_the_originals():
    graphs = {time: nx.freeze(graph) for time, graph in complete("abcd").items()}
    result = result_for(graphs)
    assert "dame_u1" in result.graphs[1].nodes["a"] and not graphs[1].nodes["a"]
    result.annotate(graphs)
    assert graphs[1].nodes["a"] == result.graphs[1].nodes["a"]


def test_graphs_are_matched_to_times():
    def stamps(graphs):
        return [graph.nodes["a"].get("dame_time") for graph in graphs]

    graphs = list(complete("abcd").values())
    copies = copy.deepcopy(graphs)
    result = result_for(graphs, times=[2, 0, 1])
    result.annotate(graphs)
    assert stamps(graphs) == [2, 0, 1]
    with pytest.raises(dn.InputError, match="order"):
        result.annotate(copies)
    result = result_for(graphs, times=[1, 2, 5])
    for wrong in (copies[:2], {1: copies[0], 7: copies[1]}):
        with pytest.raises(dn.InputError, match="times"):
            result.annotate(wrong)
    result.annotate({5: copies[0]})
    assert stamps(copies) == [5, None, None]
    result.annotate(iter(copies))
    assert stamps(copies) == [1, 2, 5]


@pytest.mark.parametrize("kind", TIMES)
@pytest.mark.parametrize("structure", [nx.Graph, nx.DiGraph])
def test_one_dynamic_graph_round_trips_through_gexf(tmp_path, kind, structure):
    times, stamps = TIMES[kind]
    graphs = complete("abcd", times, structure)
    first, second, third = graphs.values()
    first.edges["a", "b"]["weight"] = float("nan")
    second.remove_node("d")
    third.remove_edge("a", "c")
    for graph, size in zip(graphs.values(), (1, np.float32(2.5), True), strict=True):
        graph.nodes["a"].update(size=size, region="north", start="x", place=np.zeros(2))
    result = result_for(graphs)
    nx.write_gexf(result.to_graph(), tmp_path / "all.gexf")
    back = nx.read_gexf(tmp_path / "all.gexf")
    assert back.graph["mode"] == "dynamic" and type(back) is structure
    assert back.nodes["d"]["spells"] == [(stamps[0],) * 2, (stamps[2],) * 2]
    assert back.nodes["a"]["region"] == "north"
    assert [value for value, *_ in back.nodes["a"]["size"]] == [1, 2.5, 1]
    u1 = result.positions().query("node == 'a'")["u1"]
    assert back.nodes["a"]["dame_u1"] == list(zip(u1, stamps, stamps, strict=True))
    weights = [graph.edges["a", "c"]["weight"] for graph in (first, second)]
    assert back.edges["a", "c"]["outcome"] == list(zip(weights, stamps, stamps, strict=False))
    assert np.isnan(back.edges["a", "b"]["outcome"][0][0])
    again = dn.snapshots(back)
    assert list(again) == list(stamps)
    for graph, given in zip(again.values(), graphs.values(), strict=True):
        assert set(graph) == set(given) and graph.size() == given.size()
        np.testing.assert_equal(*(nx.to_numpy_array(one, list(given)) for one in (graph, given)))


def test_nodes_that_read_alike_stay_apart_in_gexf(tmp_path):
    nx.write_gexf(result_for(complete([1, "1", (1, 2), "x"])).to_graph(), tmp_path / "all.gexf")
    back = nx.read_gexf(tmp_path / "all.gexf")
    assert (len(back), back.number_of_edges()) == (4, 6) and gc.isenabled()


def test_graphs_with_other_labels_are_refused_and_keep_their_attributes():
    result = result_for(complete(range(4)))
    graphs = result.graphs | {2: nx.relabel_nodes(result.graphs[2], str)}
    graphs[0].nodes[0]["dame_u1"] = "earlier"
    with pytest.raises(dn.InputError, match=r"time 2 has none.* '0' and the fit 0"):
        result.annotate(graphs)
    assert graphs[0].nodes[0]["dame_u1"] == "earlier" and "dame_u1" in graphs[2].nodes["0"]


@pytest.mark.parametrize("kind", ["dates", "stamps", "months"])
def test_simulated_graphs_survive_every_format(tmp_path, kind):
    times, stamps = TIMES[kind]
    replicate = result_for(complete("abcd", times), draws={"sigma2": np.ones((2, 30))}).simulate()
    for graphs in (dn.simulate(4, times, seed=0)[0], *replicate):
        graph = graphs[times[0]]
        for name in ("graphml", "gexf", "gml"):
            getattr(nx, f"write_{name}")(graph, tmp_path / name)
        text = json.dumps(nx.node_link_data(graph, edges="edges"))
        assert json.loads(text)["graph"] == {"time": stamps[0]}


@pytest.mark.parametrize(
    ("times", "stamps", "form"),
    [
        (["2020-01", "2020-02", "2020-09"], ["2020-01-01", "2020-02-01", "2020-09-01"], "date"),
        (["2020_11", "2020_12", "2021_03"], ["2020-11-01", "2020-12-01", "2021-03-01"], "date"),
        (["2019Q4", "2020Q1", "2023Q1"], ["2019-10-01", "2020-01-01", "2023-01-01"], "date"),
        ([f"1970-01-02 0{h}:00" for h in "015"], [86_400, 90_000, 104_400], "double"),
        ([f"1970-01-02 0{h}:00+01:00" for h in "126"], [86_400, 90_000, 104_400], "double"),
        (["1_0", "2_0", "7_0"], [0, 1, 2], "double"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*taken as names")
def test_gexf_keeps_the_gaps_between_times(tmp_path, times, stamps, form):
    nx.write_gexf(result_for(complete("abcd", times)).to_graph(), tmp_path / "all.gexf")
    assert f'timeformat="{form}"' in (tmp_path / "all.gexf").read_text()
    node = nx.read_gexf(tmp_path / "all.gexf").nodes["a"]
    assert node["dame_time"] == list(zip(times, stamps, stamps, strict=True))


def test_annotating_reads_each_time_a_few_times_only(monkeypatch):
    graphs = complete("abc", pd.date_range("2020", periods=100))
    result, calls, real = result_for(graphs, rank=0, size=(1, 4)), [], attributes.find
    monkeypatch.setattr(attributes, "find", lambda *given: calls.append(1) or real(*given))
    result.annotate({str(time.date()): graph for time, graph in graphs.items()})
    assert len(calls) <= 2
    assert all(graph.nodes["a"]["dame_time"] == str(t.date()) for t, graph in graphs.items())


@pytest.mark.parametrize("kind", [nx.Graph, nx.MultiDiGraph])
def test_changing_the_graphs_after_the_fit_changes_nothing_in_the_result(tmp_path, kind):
    graphs = complete("abcd", kind=kind)
    graphs[0].add_edge("a", "a", weight=1, note="a loop")
    graphs[0].nodes["b"]["age"] = graphs[0].graph["wave"] = 3
    before, result = copy.deepcopy(graphs), result_for(graphs)
    for graph in graphs.values():
        graph.nodes["b"]["age"] = graph.graph["wave"] = 4
        nx.set_edge_attributes(graph, 0, "weight")
        nx.relabel_nodes(graph, str.upper, copy=False)
    assert type(result.graphs[0]) is kind and result.graphs[0].graph == {"wave": 3}
    assert [g.adj for g in result.graphs.values()] == [g.adj for g in before.values()]
    result.save(tmp_path / "fit.nc")
    for kept in (result.graphs[0], dn.load(tmp_path / "fit.nc").graphs[0]):
        assert kept.nodes["b"]["age"] == 3 and kept.has_edge("c", "d")
    assert result.to_graph().size() == before[1].size()
