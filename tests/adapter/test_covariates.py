"""Terms, missing covariates and the checks on the design."""

import itertools

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.export.storage.earlier.padded import to_dense
from dame_nx.model.data.dense import dense_outcome
from dame_nx.model.data.pairs import Pairs

nan = np.nan
pytestmark = pytest.mark.filterwarnings("error")
NODES = list("abcdefg")
GAPS = pd.DataFrame(np.subtract.outer(range(7), range(7)) ** 2.0, NODES, NODES)


def make(kind=nx.Graph, seed=0):
    rng = np.random.default_rng(seed)
    graphs = {time: nx.complete_graph(NODES, kind) for time in (1990, 1991, 1993)}
    for graph in graphs.values():
        for k, (_, data) in enumerate(graph.nodes(data=True)):
            data.update(size=rng.normal(), region=["EU", "NA", "AS"][k % 3])
        for u, v, data in graph.edges(data=True):
            data.update(weight=rng.normal(), x=rng.normal(), z=rng.normal(), gap=GAPS.loc[u, v])
            data["tie"] = ["t2", "t10", "t1"][rng.integers(3)]
    return graphs


def build(graphs, *covariates, **options):
    return build_panel(snapshots(graphs), *covariates, **options)


def value(panel, name, t, u, v):
    covariate = panel.covariates[panel.covariate_names.index(name) - 1]
    pair = Pairs(*(np.array([panel.nodes.index(node)]) for node in (u, v)))
    return panel.covariate(covariate, t, pair)[0]


def set_edges(graphs, name, function):
    for time, graph in graphs.items():
        for *_, data in graph.edges(data=True):
            data[name] = function(data, time)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_every_term_by_its_definition(kind):
    graphs = make(kind)
    terms = ["x", "tie", dn.absdiff("size"), dn.match("region"), dn.product("size")]
    panel = build(graphs, terms, ["size", "region"])
    for (t, graph), (u, v) in itertools.product(
        enumerate(graphs.values()), itertools.permutations(NODES, 2)
    ):
        edge, i, j = graph.edges[u, v], graph.nodes[u], graph.nodes[v]
        expected = {
            "x": edge["x"],
            "tie[t2]": edge["tie"] == "t2",
            "tie[t10]": edge["tie"] == "t10",
            "absdiff(size)": abs(i["size"] - j["size"]),
            "match(region)": i["region"] == j["region"],
            "product(size)": i["size"] * j["size"],
        }
        sides = {"sender({})": [i], "receiver({})": [j]} if graph.is_directed() else {"{}": [i, j]}
        expected |= {
            form.format("size"): sum(n["size"] for n in ends) for form, ends in sides.items()
        }
        for (form, ends), level in itertools.product(sides.items(), ["EU", "NA"]):
            expected[f"{form.format('region')}[{level}]"] = sum(n["region"] == level for n in ends)
        assert panel.covariate_names == ("intercept", *expected)
        assert {name: value(panel, name, t, u, v) for name in expected} == expected


def test_two_mode_covariates():
    graph = nx.complete_bipartite_graph(3, 4)
    nx.set_node_attributes(graph, {node: node**2 for node in graph}, "size")
    nx.set_node_attributes(graph, {3: 1, 4: 0, 5: 0, 6: 0}, "public")
    table = pd.DataFrame(np.arange(12.0).reshape(3, 4) ** 3, range(3), range(3, 7))
    for source in (table, table.T):
        panel = build(graph, dn.dyadic("cost", source), ["size", "public"], weight=None)
        found = {name: value(panel, name, 0, 2, 3) for name in panel.covariate_names[1:]}
        assert found == {"cost": 512, "mode0(size)": 4, "mode1(size)": 9, "public": 1}


def test_only_what_changes_is_stored_for_every_time():
    graphs = make()
    graphs[1990].remove_node("a")
    graphs[1993].remove_node("b")
    panel = build(graphs, ["x", "gap", dn.match("region"), dn.dyadic("root", GAPS**0.5)], "size")
    shapes = [covariate.values.shape for covariate in to_dense(panel)[1]]
    assert shapes == [(3, 7, 7), (1, 7, 7), (1, 7), (1, 7, 7), (3, 7)]


def test_every_dyadic_source_gives_the_same_values():
    graphs = make()
    graph = nx.from_pandas_adjacency(GAPS)
    wide = GAPS.reindex(index=["z", *NODES[::-1]], columns=[*NODES, "y"])
    sources = [
        *(GAPS, wide, GAPS.astype(str), GAPS.where(np.tri(7, dtype=bool)), GAPS.astype("Int64")),
        *(
            GAPS.stack().to_xarray()[::-1],
            graph,
            graph.to_directed(),
            graphs,
            lambda u, v, time: GAPS.loc[u, v],
        ),
        *([GAPS, graph, GAPS], iter([GAPS] * 3), {"1993": GAPS, 1990: graph, 1991: GAPS}),
    ]
    for source in sources:
        values = to_dense(build(graphs, dn.dyadic("gap", source)))[1][0].values
        assert_array_equal(values, to_dense(build(graphs, "gap"))[1][0].values)


def test_an_unweighted_graph_is_an_indicator_and_keeps_absent_edges_observed():
    graph = nx.path_graph(NODES)
    panel = build(graph, dn.dyadic("ally", nx.star_graph(NODES)), weight=None)
    assert [value(panel, "ally", 0, *pair) for pair in ("ca", "bc")] == [1, 0]
    assert panel.observed_count(0) == 21
    nx.set_edge_attributes(graph, 3, "km")
    with pytest.warns(UserWarning, match="every edge counts as 1.*km"):
        build(make(), dn.dyadic("distance", graph))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (GAPS.to_numpy(), "unlabelled"),
        (GAPS.to_numpy().tolist(), "unlabelled"),
        (pd.DataFrame(GAPS.to_numpy()), "unlabelled"),
        (GAPS + np.tri(7), r"asymmetric.*\('b', 'a'\) at time 1990"),
        (lambda u, v, time: u < v, "asymmetric"),
        (nx.path_graph(NODES, nx.DiGraph), "asymmetric"),
        (nx.path_graph(7), "same labels"),
        (GAPS.drop(index="c", columns="c"), r"missing for 18 observed pairs, such as \('a', 'c'\)"),
        (GAPS.rename({"b": "a"}), "more than once"),
        (GAPS.replace(36, np.inf), r"\('a', 'g'\) at time 1990 is inf"),
        (lambda u, v, time: "far", "not a number"),
        (lambda u, v: 1, r"function\(u, v, time\)"),
        ([GAPS] * 2, "2 sources for 3 times"),
        ({"a": GAPS}, "none of the times"),
        ({1990: GAPS}, "missing for 42 observed pairs.*at time 1991"),
    ],
)
def test_bad_dyadic_sources(source, message):
    with pytest.raises(dn.InputError, match=message):
        build(make(), dn.dyadic("gap", source))


def test_a_list_of_sources_is_refused_when_the_graphs_were_out_of_order():
    with pytest.raises(dn.InputError, match="ambiguous"):
        build(dict(reversed(make().items())), dn.dyadic("gap", [GAPS] * 3))


def test_missing_edge_covariate():
    graphs = make()
    del graphs[1991].edges["b", "c"]["x"]
    graphs[1993].edges["b", "c"]["x"] = None
    graphs[1993].edges["a", "b"].update(weight=nan, x=nan)
    with pytest.raises(dn.InputError, match=r"'x'.* 2 observed pairs.*\('b', 'c'\) at time 1991"):
        build(graphs, "x")
    earlier = graphs[1990].edges["b", "c"]["x"]
    for rule, expected in [("drop", nan), ("zero", 0), ("carry", earlier)]:
        panel = build(graphs, "x", missing_covariates=rule)
        assert_array_equal([value(panel, "x", t, "c", "b") for t in (1, 2)], [expected] * 2)
        assert np.isnan(dense_outcome(panel)[1, [1, 2], [2, 1]]).tolist() == [rule == "drop"] * 2
        assert np.isnan(value(panel, "x", 2, "a", "b")) == (rule == "drop")
        assert "x is unknown for 2 observed pairs" in panel.notes[-1]
    del graphs[1990].edges["b", "c"]["x"]
    with pytest.raises(dn.InputError, match="no earlier value"):
        build(graphs, "x", missing_covariates="carry")


def test_missing_node_covariate():
    graphs = make()
    graphs[1991].remove_node("c")
    graphs[1993].nodes["c"].clear()
    graphs[1993].nodes["d"].clear()
    with pytest.raises(dn.InputError, match="at time 1993, where node 'c' has no 'size'"):
        build(graphs, dn.absdiff("size"))
    carried = build(graphs, (), "size", missing_covariates="carry").covariates[0]
    assert carried.nodal.values[2, 2] == graphs[1990].nodes["c"]["size"]
    zeroed = build(graphs, dn.match("region"), missing_covariates="zero")
    assert [value(zeroed, "match(region)", 2, "c", other) for other in "abdef"] == [0] * 5
    assert build(graphs, (), "region", missing_covariates="drop").observed_count(2) == 10


def test_a_level_on_unobserved_pairs_alone_gets_no_coefficient():
    graphs = make()
    graphs[1990].edges["a", "b"].update(weight=nan, tie="odd")
    panel = build(graphs, "tie")
    assert panel.covariate_names == ("intercept", "tie[t2]", "tie[t10]")
    assert np.isnan(value(panel, "tie[t2]", 0, "a", "b"))


def test_lag():
    graphs = make()
    graphs[1990].remove_node("g")
    graphs[1991].edges["a", "b"]["weight"] = nan
    y, panel = dense_outcome(build(graphs)), build(graphs, dn.lagged())
    assert not panel.observed_count(0) and to_dense(panel)[1][0].lagged
    assert_array_equal(dense_outcome(panel)[1:], y[1:])
    assert value(panel, "lagged", 2, "c", "d") == y[1, 2, 3]
    assert value(panel, "lagged", 2, "a", "b") == y[0, 0, 1]
    assert value(panel, "lagged", 1, "a", "g") == pytest.approx(np.nanmean(y[0]))
    assert "time 1990 serve only as lags" in panel.notes[-1]
    with pytest.raises(dn.InputError, match="two times"):
        build(graphs[1990], dn.lagged())


@settings(derandomize=True, database=None, deadline=None, max_examples=20)
@given(st.integers(0, 1000), st.integers(1, 2))
def test_lag_never_sees_the_present_or_the_future(seed, now):
    graphs, rng = make(seed=seed), np.random.default_rng(seed)
    set_edges(graphs, "weight", lambda data, _: nan if rng.random() < 0.4 else data["weight"])
    before = to_dense(build(graphs, dn.lagged()))[1][0].values
    set_edges(dict(list(graphs.items())[now:]), "weight", lambda *_: rng.normal())
    assert_array_equal(
        to_dense(build(graphs, dn.lagged()))[1][0].values[: now + 1], before[: now + 1]
    )


@pytest.mark.parametrize("unit", [1e-200, 1e-9, 1, 1e9, 1e200])
@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda data, time: 0, "'w' is constant"),
        (lambda data, time: 0.1, "'w' is constant"),
        (lambda data, time: time, "'w' varies only with time"),
        (lambda data, time: 3 * data["z"] + time, "'w' duplicates 'z'"),
        (lambda data, time: data["x"] - data["z"] / 7, "'w' is a linear combination of 'x', 'z'"),
        (lambda data, time: 0 if time == 1991 else data["x"], None),
        (lambda data, time: 1e9 + data["x"] ** 2, None),
        (lambda data, time: data["x"] + 1e-3 * data["z"] ** 2, None),
    ],
)
def test_design_check_is_free_of_units(unit, function, message):
    graphs = make()
    set_edges(graphs, "w", lambda data, time: unit * function(data, time))
    if message is None and not 1e-60 < unit < 1e60:
        message = r"largest value in size of the covariate 'w' is .*, for \('\w', '\w'\) at time"
    if message is None:
        assert build(graphs, ["x", "gap", "z", "w"]).covariate_names[-1] == "w"
    else:
        with pytest.raises(dn.InputError, match=message):
            build(graphs, ["x", "gap", "z", "w"])


@pytest.mark.parametrize(
    ("edge", "node", "message"),
    [
        ("gapp", (), "No edge has the attribute 'gapp'.*Did you mean 'gap'"),
        ("size", (), "name it in node_covariates"),
        ((), "x", "name it in edge_covariates"),
        (dn.match("regoin"), (), "Did you mean 'region'"),
        (dn.absdiff("region"), (), "node 'a' at time 1990 is 'EU', which is not a number"),
        (["x", "x"], (), "Two covariates are called 'x'"),
        (dn.dyadic("size", GAPS), "size", "Two covariates are called 'size'"),
        (["tie", dn.dyadic("tie[t2]", GAPS)], (), "Two covariates"),
        (dn.dyadic("intercept", GAPS), (), "'intercept'"),
        (GAPS, (), r"dn.dyadic\(name, source\)"),
        ([dn.lagged], (), r"dn.lagged\(\)"),
    ],
)
def test_bad_names(edge, node, message):
    with pytest.raises(dn.InputError, match=message):
        build(make(), edge, node)


@pytest.mark.parametrize("bad", ["unknown", np.inf, [1, 2]])
def test_a_slip_among_numbers_is_not_a_category(bad):
    graphs = make()
    graphs[1991].edges["b", "c"]["x"] = bad
    with pytest.raises(dn.InputError, match=r"'x' of edge \('b', 'c'\) at time 1991"):
        build(graphs, "x")


def test_exposure():
    graphs = make()
    for exposure in ("gap", dn.dyadic("gap", GAPS)):
        panel = build(graphs, "gap", exposure=exposure)
        assert panel.covariate_names == ("intercept", "gap")
        assert to_dense(panel)[2].values[0, 0, 3] == 9
    for bad, message in [
        (dn.product("size"), "must be positive, but is -.* at time 1990"),
        ("tie", "not a number"),
        (dn.lagged(), "exposure must be"),
        (["x", "z"], "exposure must be"),
    ]:
        with pytest.raises(dn.InputError, match=message):
            build(graphs, exposure=bad)
    graphs[1990].edges["a", "b"].update(weight=nan, gap=0)
    assert np.isnan(to_dense(build(graphs, exposure="gap"))[2].values[0, 0, 1])


def sectors(values):
    rows = [(i, j, 0, i - j / 3) for i, j in itertools.combinations(range(6), 2)]
    table = pd.DataFrame(rows, columns=["source", "target", "time", "weight"])
    return dn.from_pandas(table.assign(kind=pd.Series(values).iloc[np.arange(15) % 3].values))


@pytest.mark.parametrize(
    ("values", "names"),
    [
        (["10", "03", "25"], ["kind[10]", "kind[25]"]),
        (["10", "3", "25"], ["kind"]),
        (["10", "03", "2.5"], ["kind"]),
        (pd.Categorical([10, 3, 25]), ["kind[10]", "kind[25]"]),
        (pd.Categorical([10, 3, 25], [99, 25, 10, 3], ordered=True), ["kind[10]", "kind[3]"]),
        (pd.Categorical(list("mlh"), list("lmh"), ordered=True), ["kind[m]", "kind[h]"]),
    ],
)
def test_codes_and_categoricals_are_categories_with_the_first_level_as_baseline(values, names):
    panel = build(sectors(values), "kind")
    assert list(panel.covariate_names[1:]) == names
    assert value(panel, names[0], 0, 0, 1) == (10 if names == ["kind"] else 1)


def test_codes_on_nodes_are_categories_except_where_a_number_is_needed():
    graphs = make()
    for graph in graphs.values():
        nx.set_node_attributes(graph, {x: f"0{k % 3 + 1}" for k, x in enumerate(NODES)}, "code")
    panel = build(graphs, dn.absdiff("code"), "code", exposure=dn.product("code"))
    assert panel.covariate_names[1:] == ("absdiff(code)", "code[02]", "code[03]")
    assert value(panel, "absdiff(code)", 0, "a", "c") == 2
    graph = nx.path_graph(150)
    nx.set_node_attributes(graph, {node: f"{node:04}" for node in graph}, "code")
    with pytest.raises(dn.InputError, match="node 0 at time 0 is '0000', one of 150 categories"):
        build(graph, (), "code", weight=None)


def test_one_role_alone():
    graphs = make(nx.DiGraph)
    panel = build(graphs, dn.receiver("region"), dn.sender("size"))
    assert panel.covariate_names[1:] == (
        "receiver(region)[EU]",
        "receiver(region)[NA]",
        "sender(size)",
    )
    found = [value(panel, name, 1, "a", "b") for name in panel.covariate_names[1:]]
    assert found == [0, 1, graphs[1991].nodes["a"]["size"]]
    with pytest.raises(dn.InputError, match=r"sender\(size\) needs directed"):
        build(make(), dn.sender("size"))


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_an_interaction_is_the_product_of_each_of_its_parts_covariates(kind):
    graphs, match = make(kind), dn.match("region")
    alone = build(graphs, ["x", "tie", match, dn.lagged()], "size")
    nested = dn.interaction(dn.interaction("x", match), dn.lagged())
    panel = build(graphs, [dn.interaction("tie", "size"), nested])
    sizes = ["size"] if kind is nx.Graph else ["sender(size)", "receiver(size)"]
    names = [f"tie[{level}]:{size}" for level in ("t2", "t10") for size in sizes]
    assert list(panel.covariate_names[1:]) == [*names, "x:match(region):lagged"]
    for name, pair in itertools.product(
        panel.covariate_names[1:], itertools.permutations("abcd", 2)
    ):
        parts = [value(alone, part, 2, *pair) for part in name.split(":")]
        assert value(panel, name, 2, *pair) == pytest.approx(np.prod(parts))


def test_a_product_of_levels_that_never_meet_is_left_out():
    graphs = make()
    set_edges(
        graphs, "far", lambda data, _: "yes" if data["x"] > 0 and data["tie"] != "t2" else "no"
    )
    with pytest.warns(UserWarning, match=r"tie\[t2\]:far\[yes\] is left out, as it is constant"):
        panel = build(graphs, ["tie", "far", dn.interaction("tie", "far")])
    assert panel.covariate_names[-2:] == ("far[yes]", "tie[t10]:far[yes]")
    with pytest.raises(dn.InputError, match="duplicates 'match"):
        build(graphs, [match := dn.match("region"), dn.interaction(match, match)])
    with pytest.raises(dn.InputError, match="takes attribute names"):
        dn.interaction("x", 2)


def test_the_first_times_alone_take_the_first_sources():
    sources = [GAPS, GAPS**2, GAPS**3]
    panel = build(make(), dn.interaction("x", dn.dyadic("far", sources)), first=2)
    assert panel.times == (1990, 1991)
    assert value(panel, "x:far", 1, "a", "c") == 16 * make()[1991].edges["a", "c"]["x"]


def test_a_source_on_all_pairs_is_refused_before_it_is_called(monkeypatch):
    monkeypatch.setattr("dame_nx.model.memory.available_bytes", lambda: 10**8)
    with pytest.raises(dn.InputError, match=r"'far' from a function.*7,998,000 pairs.*a graph"):
        build(nx.path_graph(4000), dn.dyadic("far", lambda u, v, time: 1 / 0), weight=None)


@pytest.mark.parametrize("form", ["edge", "product", "graph"])
def test_no_events_in_no_time_is_an_unobserved_pair_and_events_in_no_time_an_error(form):
    graphs = [nx.cycle_graph("abcd") for _ in range(3)]
    for graph in graphs:
        graph.add_node("e")
        nx.set_node_attributes(graph, dict(a=1, b=2, c=3, d=4, e=0), "hours")
        for u, v in itertools.combinations(graph, 2) if form == "edge" else ():
            graph.add_edge(u, v, weight=int(graph.has_edge(u, v)), hours=int(v != "e"))
    watched = dn.dyadic("hours", nx.complete_graph("abcd"))
    watched.source.add_node("e")
    exposure = {"edge": "hours", "product": dn.product("hours"), "graph": watched}[form]
    panel = build(graphs, exposure=exposure)
    assert_array_equal(dense_outcome(panel)[:, 0], [[nan, 1, 0, 1, nan]] * 3)
    assert "12 pairs with no exposure: unobserved." in panel.notes
    lagged = build(graphs, dn.lagged(), exposure=exposure)
    assert value(lagged, "lagged", 1, "a", "e") == pytest.approx(4 / 6)  # the mean, and no 0
    graphs[1].add_edges_from([("b", "e", {"weight": 1} if form == "edge" else {})])
    with pytest.raises(dn.InputError, match=r"is 0 for \('b', 'e'\) at time 1"):
        build(graphs, exposure=exposure)


def test_a_covariate_of_time_alone_needs_a_constant_intercept():
    war, peace = (dn.dyadic(name, [x, 1 - x, x]) for name, x in [("war", 1), ("peace", 0)])
    for kappa in (None, 3.0, {"war": np.inf}, {"coefficients": np.inf, "intercept": 2.0}):
        with pytest.raises(dn.InputError, match=r"kappa={'intercept': math.inf, 'war': math.inf}"):
            build(make(), war, kappa=kappa)
    for kappa in (np.inf, {"coefficients": np.inf}, {"intercept": np.inf, "war": np.inf}):
        assert build(make(), ["x", war], kappa=kappa).covariate_names[1:] == ("x", "war")
        with pytest.raises(dn.InputError, match="'peace' duplicates 'war'"):
            build(make(), ["x", war, peace], kappa=kappa)
