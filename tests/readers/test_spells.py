"""Ties and nodes with a start and an end."""

import datetime as dt
import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn

pytestmark = pytest.mark.filterwarnings("error")


def from_file(table, nodes=None, **options):
    nodes = None if nodes is None else io.StringIO(nodes.to_csv(index=False))
    return dn.read_csv(io.StringIO(table.to_csv(index=False)), nodes=nodes, **options)


def from_graph(table, **options):
    graph = nx.from_pandas_edgelist(table, edge_attr=True, create_using=nx.MultiGraph)
    return dn.snapshots(graph, **options)


every_reader = pytest.mark.parametrize("read", [dn.from_pandas, from_file, from_graph])


def ties(*rows):
    return pd.DataFrame(
        [(*pair, *spell) for pair, *spell in rows], columns=["source", "target", "time", "end"]
    )


def listed(graphs):
    return {t: " ".join(sorted("".join(sorted(e)) for e in g.edges)) for t, g in graphs.items()}


@every_reader
@pytest.mark.parametrize("every", [1, 3, 0.5])
def test_a_tie_is_in_every_bin_that_it_touches(read, every):
    rng = np.random.default_rng(0)
    starts = rng.integers(0, 20, 30)
    rows = [(rng.choice(list("abcd"), 2, False), s, s + rng.integers(6)) for s in starts]
    graphs = read(ties(*rows, ("ab", 0, None)), until="end", every=every)
    assert list(graphs) == list(np.arange(0, max(row[2] for row in rows) + 0.1, every))
    for t, graph in graphs.items():
        assert graph.size("weight") == 1 + sum(s < t + every and e >= t for _, s, e in rows)


@every_reader
def test_dates_and_times_without_bins(read):
    table = ties(("ab", "2020-01-31", "2020-04-01"), ("bc", "2020-03-15", ""))
    months = [dt.datetime(2020, month, 1) for month in (1, 2, 3, 4)]
    graphs = read(table, until="end", every="month")
    assert listed(graphs) == dict(zip(months, ["ab", "ab", "ab bc", "ab bc"], strict=True))
    assert [len(graph) for graph in graphs.values()] == [2, 2, 3, 3]
    table = ties(("ab", 1990, 1995), ("bc", 1992, 1992), ("ac", 1999, -9))
    graphs = read(table, until="end", na_values={"end": -9})
    assert listed(graphs) == {1990: "ab", 1992: "ab bc", 1995: "ab", 1999: "ac"}


def test_starts_and_ends_share_one_spelling_of_dates():
    graphs = from_file(ties(("ab", "01/02/2020", "25/03/2020")), until="end", every="month")
    assert [time.month for time in graphs] == [2, 3]


@every_reader
@pytest.mark.parametrize(
    ("spell", "every", "message"),
    [
        ((1994, 1991), 10, "1991 in .* is before its start, 1994"),
        ((1994, 9999), 1, "9999 in .* far beyond.*na_values"),
        (("1994-01-01", "9999-12-31"), "year", "far beyond"),
        ((0, 10**13), 1, "wider every="),
    ],
)
def test_bad_spells_are_refused(read, spell, every, message):
    with pytest.raises(dn.InputError, match=message):
        read(ties(("ab", *spell)), until="end", every=every)


@pytest.mark.parametrize("read", [dn.from_pandas, from_file])
def test_a_node_table_with_both_columns_says_when_nodes_exist(read):
    nodes = pd.DataFrame({"id": list("abc"), "time": [1816, 1900, 1991], "end": [None, 2020, 1991]})
    graphs = read(ties(("ab", 1990, 1992)), nodes=nodes, until="end", every=1)
    assert ["".join(sorted(graph)) for graph in graphs.values()] == ["ab", "abc", "ab"]


def test_gexf_spells_of_edges_nodes_and_values():
    graph = nx.Graph(mode="dynamic")
    graph.add_node("c", spells=[(2, 3)], size=[(5, 2, 2), (6, 3, None)])
    graph.add_node("d", start=4)
    graph.add_edge("a", "b", spells=[(1, 2), (4, 4)], weight=3)
    graph.add_edge("b", "c", weight=[(1, None, 2), (2, 3, 3)])
    graphs = dn.snapshots(graph, every=1)
    assert listed(graphs) == {1: "ab", 2: "ab bc", 3: "bc", 4: "ab"}
    assert ["".join(sorted(graph)) for graph in graphs.values()] == ["ab", "abc", "abc", "abd"]
    assert [graphs[t].nodes["c"] for t in (2, 3)] == [{"size": 5}, {"size": 6}]
    assert [graphs[t]["b"]["c"] for t in (2, 3)] == [{"weight": 1}, {"weight": 2}]
    pooled = dn.snapshots(graph, every=10)[0]
    assert (pooled["a"]["b"]["weight"], pooled["b"]["c"]["weight"]) == (3, 3)
    assert graph.nodes["d"] == {"start": 4} and "spells" in graph["a"]["b"]


def test_nodes_keep_their_own_spells_beside_until():
    graph = nx.Graph([("a", "b", {"from": 1, "to": -9}), ("b", "c", {"from": 1, "to": 3})])
    graph.add_node("c", start=2)
    graphs = dn.snapshots(graph, "from", until="to", every=1, na_values={"to": -9})
    assert listed(graphs) == {1: "ab", 2: "ab bc", 3: "ab bc"} and "c" not in graphs[1]
