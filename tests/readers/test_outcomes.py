"""Ignored weights, codes for missing values, and directions."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn

nan = np.nan
pytestmark = pytest.mark.filterwarnings("error", "ignore:The outcome is stored")


def from_file(table, **options):
    return dn.read_csv(io.StringIO(table.to_csv(index=False)), **options)


def from_graph(table, **options):
    graph = nx.from_pandas_edgelist(table, edge_attr=True, create_using=nx.MultiDiGraph)
    return dn.snapshots(graph, **options)


every_reader = pytest.mark.parametrize("read", [dn.from_pandas, from_file, from_graph])
table_reader = pytest.mark.parametrize("read", [dn.from_pandas, from_file])


def star(**columns):
    size = len(next(iter(columns.values())))
    return pd.DataFrame({"source": -9, "target": range(size), "time": 1} | columns)


def values(graphs, name="weight"):
    return [graphs[1][-9][k].get(name, nan) for k in sorted(graphs[1][-9])]


@every_reader
def test_ignored_weights_make_no_ties_of_zeros_or_unknowns(read):
    table = star(weight=[2.5, 0, nan, -1, 10])
    np.testing.assert_equal(values(read(table, weight=None, na_values=10)), [1, 0, nan, 1, nan])
    twice = read(pd.concat([table] * 2), weight=None, every=1)
    np.testing.assert_equal(values(twice), [2, 0, nan, 2, 2])


@every_reader
def test_a_log_with_nothing_that_could_be_weights_counts_its_rows(read):
    assert values(read(star(kind=["call", "mail"]))) == [1, 1]


@every_reader
def test_codes_are_gaps_in_the_outcome_or_in_the_columns_that_they_are_given_for(read):
    table = star(weight=[1.5, -9, "?", 999], km=[-9, 3, 999, 4.5])
    graphs = read(table, na_values=[-9, "999", "?"])
    np.testing.assert_equal(values(graphs), [1.5, nan, nan, nan])
    assert values(graphs, "km") == [-9, 3, 999, 4.5]
    graphs = read(table, na_values={"weight": "?", "km": [-9, 999]})
    np.testing.assert_equal(values(graphs, "km"), [nan, 3, nan, 4.5])
    with pytest.raises(dn.InputError, match=r"'kms', which is not a column.*'km'"):
        read(table, na_values={"weight": "?", "kms": -9})


@every_reader
def test_codes_are_removed_before_rows_are_summed_and_not_after(read, monkeypatch):
    monkeypatch.setattr("dame_nx.readers.csv.text.BLOCK", 60)
    monkeypatch.setattr("dame_nx.readers.csv.values.BATCH", 8)
    table = pd.concat([star(weight=[1, 10]), star(weight=[10, 10])] * 10)
    np.testing.assert_equal(values(read(table, na_values=10, every=1)), [10, nan])


def test_codes_in_a_node_table():
    nodes = pd.DataFrame({"id": [-9, 0], "polity": [-88, 7]})
    for read, given in [
        (dn.from_pandas, nodes),
        (from_file, io.StringIO(nodes.to_csv(index=False))),
    ]:
        graph = read(star(weight=[1]), nodes=given, na_values={"polity": -88})[1]
        assert dict(graph.nodes(data="polity")) == {-9: None, 0: 7}


@every_reader
def test_one_row_holds_both_directions(read):
    table = star(flow1=[5, -99], flow2=[7, 3], km=[1, 2])
    graph = read(table, weight=("flow1", "flow2"), na_values=-99)[1]
    assert graph.is_directed() and np.isnan(graph[-9][1].pop("weight"))
    assert nx.to_dict_of_dicts(graph) == {
        -9: {0: {"weight": 5, "km": 1}, 1: {"km": 2}},
        0: {-9: {"weight": 7, "km": 1}},
        1: {-9: {"weight": 3, "km": 2}},
    }


@table_reader
@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"directed": False}, "directed=True"),
        ({"two_mode": True}, "one direction"),
        ({"weight": ("a", "a")}, "two further columns"),
        ({"weight": ("a", "c")}, "'c' is not a column"),
    ],
)
def test_bad_pairs_of_weights(read, options, message):
    with pytest.raises(dn.InputError, match=message):
        read(star(a=[1], b=[2]), **{"weight": ("a", "b")} | options)


@table_reader
def test_gephis_column_says_which_rows_are_directed(read):
    def edges(kinds, **options):
        graph = read(star(Type=kinds), **options)[1]
        return graph.is_directed() and sorted(graph.edges)

    assert edges(["Directed"] * 2) == [(-9, 0), (-9, 1)]
    assert edges(["Directed", "Undirected"]) == [(-9, 0), (-9, 1), (1, -9)]
    assert not edges(["Undirected"] * 2) and not edges(["Directed"] * 2, directed=False)
    assert not edges(["directed", "acted"])
    assert from_file(star(Type=["Directed"]), columns=[])[1].is_directed()
