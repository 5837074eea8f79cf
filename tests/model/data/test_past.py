"""Covariates from earlier outcomes, against their definitions on padded arrays."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from numpy.testing import assert_allclose

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.adapter.scenario import panel_at
from dame_nx.model import memory
from dame_nx.model.data.dense import dense_outcome
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.past import Past, first_fitted, with_past

pytestmark = pytest.mark.filterwarnings("error")
TIMES = (0, 2, 4, 10, 12, 13)
TERMS = [dn.lagged(), dn.history(1.5), dn.shared_neighbors(3)]


def make(structure, seed=0, times=TIMES):
    rng, graphs = np.random.default_rng(seed), {}
    for time in times:
        graph = graphs[time] = nx.DiGraph() if structure == "directed" else nx.Graph()
        graph.add_nodes_from(i for i in range(12) if rng.random() < 0.8 or time == 2)
        if structure == "two-mode":
            nx.set_node_attributes(graph, {i: int(i > 4) for i in graph}, "bipartite")
        for i, j in itertools.permutations(graph, 2):
            if rng.random() < 0.2 and (structure != "two-mode" or (i > 4) != (j > 4)):
                graph.add_edge(i, j, weight=rng.choice([0, 1, 2, 7, np.nan]))
    return graphs


def build(graphs, terms=(), **options):
    return build_panel(snapshots(graphs), terms, family="poisson", **options)


def decayed_mean(y, weights):
    """Over the first axis where it is known, and otherwise that of each time's mean."""
    known = ~np.isnan(y)
    overall = np.average([x[k].mean() for x, k in zip(y, known, strict=True)], weights=weights)
    total, weight = (np.tensordot(weights, x, 1) for x in (np.nan_to_num(y), known))
    return np.where(weight > 0, total / np.where(weight > 0, weight, 1), overall)


def by_definition(y, clock, nonedge=0):
    age = clock[-1] - clock
    history = decayed_mean(np.log1p(y), 0.5 ** (age / 1.5))
    edges = ~np.isnan(y) & (y != nonedge)
    steps = np.tensordot(0.5 ** (age / 3), edges, 1)
    return {
        "lagged": decayed_mean(y, 1e-20 ** np.arange(len(y))[::-1]),
        "history": history,
        "ever": edges.any(axis=0),
        "reverse_history": history.T,
        "shared_neighbors": np.log1p(steps @ steps) if len(steps) == len(steps.T) else None,
    }


def assert_values(panel, t, expected):
    i, j = pairs = next(panel.blocks(t, 1000))
    for one in panel.covariates:
        found = panel.covariate(one, t, pairs)
        assert_allclose(found, expected[one.name][i, j - panel.first_mode], atol=1e-12)


@pytest.mark.parametrize("nonedge", [0, 3, math.nan])
@pytest.mark.parametrize("structure", ["undirected", "directed", "two-mode"])
def test_each_term_is_its_definition_on_earlier_times_alone(structure, nonedge):
    graphs, terms = make(structure), TERMS[: 2 if structure == "two-mode" else 3]
    panel, y = build(graphs, terms, nonedge=nonedge), dense_outcome(build(graphs, nonedge=nonedge))
    names = ["lagged", "history", "ever"] + ["reverse_history"] * (structure == "directed")
    assert list(panel.covariate_names[1:]) == names + ["shared_neighbors"] * (len(terms) - 2)
    assert first_fitted(panel) == 1 and not panel.observed_count(0)
    absent = 3 if nonedge == 3 else 0
    for t in range(1, len(TIMES)):
        assert_values(panel, t, by_definition(y[:t], panel.clock[:t], absent))
    assert_values(panel_at(panel, 20), 0, by_definition(y, panel.clock, absent))
    assert_values(panel_at(panel, 5), 0, by_definition(y[:3], panel.clock[:3], absent))


@pytest.mark.parametrize("now", [1, 3, 5])
def test_no_term_sees_its_own_time_or_a_later_one(now):
    graphs, others = make("directed"), make("directed", seed=1)
    changed = {time: graphs[time] if t < now else others[time] for t, time in enumerate(TIMES)}
    changed[TIMES[now]].add_nodes_from(range(12))
    before, after = build(graphs, TERMS), build(changed, TERMS)
    for t in range(1, now + 1):
        pairs = next(before.blocks(t, 1000))
        for old, new in zip(before.covariates, after.covariates, strict=True):
            assert np.array_equal(old.at(t, pairs), new.at(t, pairs))


@pytest.mark.parametrize("default", [0.0, 1.0, math.nan])
def test_a_simulated_past_replaces_the_observed_one_and_leaves_it_as_it_was(default):
    graphs = make("directed")
    panel, plain = build(graphs, TERMS), build(graphs)
    drawn = Listing.of(next(panel.blocks(3, 20)), np.arange(20) % 3, default)
    y = dense_outcome(plain.with_outcomes([*plain.outcomes[:3], drawn]))
    past = Past.before(panel, 3)
    later = past.advance(panel, 3, drawn)
    assert_values(later.apply(panel, 4), 4, by_definition(y[:4], panel.clock[:4]))
    assert_values(past.apply(panel, 3), 3, by_definition(y[:3], panel.clock[:3]))


def test_hidden_pairs_leave_the_past_too():
    graphs, hidden = make("undirected"), Pairs(np.arange(6), np.arange(6) + 3)
    panel, y = with_past(build(graphs, TERMS).hide(hidden)), dense_outcome(build(graphs))
    y[:, *hidden] = y[:, *hidden[::-1]] = np.nan
    assert_values(panel, 4, by_definition(y[:4], panel.clock[:4]))


def test_parts_of_history_that_say_nothing_are_left_out():
    rng = np.random.default_rng(0)
    full = [nx.complete_graph(n) for n in (5, 6, 6)]
    for *_, data in itertools.chain(*(graph.edges(data=True) for graph in full)):
        data["weight"] = rng.normal()
    assert build_panel(snapshots(full), dn.history()).covariate_names == ("intercept", "history")
    mutual = [nx.path_graph(5).to_directed()] * 2
    panel = build(mutual, dn.history(), weight=None)
    assert panel.covariate_names == ("intercept", "history")
    assert panel.notes[-1].startswith("reverse_history is left out, as it duplicates 'history'")


def test_refusals(monkeypatch):
    with pytest.raises(dn.InputError, match="two-mode"):
        build(make("two-mode"), dn.shared_neighbors())
    with pytest.raises(dn.InputError, match=r"history\(\) needs outcomes at two times"):
        build(make("directed")[0], dn.history())
    for bad in (0, -1, math.nan, "2", None):
        with pytest.raises(dn.InputError, match="half_life"):
            dn.history(bad)
    monkeypatch.setattr(memory, "available_bytes", lambda: 10**8)
    with pytest.raises(dn.InputError, match=r"shared_neighbors.*hubs"):
        build([nx.star_graph(5000)] * 2, dn.shared_neighbors(), weight=None)
