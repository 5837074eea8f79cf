import copy
import warnings
from concurrent.futures import ThreadPoolExecutor

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.checks import rank as selection
from dame_nx.model.data.dense import dense_outcome

QUICK = {"folds": 3, "draws": 50, "warmup": 50, "thin": 1, "seed": 0}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("structure", "family", "planted"),
    [
        ("undirected", "gaussian", 0),
        ("undirected", "ordinal", 1),
        ("directed", "gaussian", 1),
        ("two-mode", "count", 1),
    ],
)
def test_the_planted_rank_is_found(structure, family, planted):
    graphs, _ = dn.simulate(
        24, 3, rank=planted, structure=structure, family=family, missing=0.05, seed=0
    )
    graphs[1].remove_node(0)
    table, rank = dn.select_rank(graphs, ranks=[2, 0, 1], family=family, **QUICK)
    assert rank == planted
    assert list(table) == ["rank", "elpd", "se", "elpd_diff", "se_diff"]
    assert table["rank"].tolist() == [0, 1, 2]


def test_graphs_are_untouched_and_an_executor_changes_nothing():
    graphs, _ = dn.simulate(14, 3, rank=1, seed=0)
    before, options = copy.deepcopy(graphs), {"ranks": [0, 1], "kappa": {"u1": 10}, **QUICK}
    with pytest.warns(UserWarning, match="highest tried"), ThreadPoolExecutor(1) as pool:
        tables = [dn.select_rank(graphs, executor=each, **options).table for each in (None, pool)]
    assert tables[0].equals(tables[1])
    assert all(nx.utils.graphs_equal(graphs[time], before[time]) for time in graphs)


def test_no_hidden_outcome_reaches_a_fit(monkeypatch):
    graphs, _ = dn.simulate(10, 4, structure="directed", missing=0.2, seed=0)
    seen, sample = [], selection.sample

    def spy(panel, model, **options):
        seen.append((panel, sample(panel, model, **options)))
        return seen[-1][1]

    def first_fold():
        seen.clear()
        with ThreadPoolExecutor(1) as pool:
            dn.select_rank(graphs, [dn.lagged()], ranks=[1], executor=pool, **QUICK)
        return seen[0]

    monkeypatch.setattr(selection, "sample", spy)
    panel, before = first_fold()
    kept = ~np.isnan(dense_outcome(panel)).all(axis=0)
    hidden = np.argwhere(~(kept | kept.T | np.eye(10, dtype=bool)))
    assert len(hidden) == 30
    for graph in graphs.values():
        for i, j in hidden:
            graph.edges[i, j]["weight"] += 100
    np.testing.assert_array_equal(first_fold()[1].draws["beta"], before.draws["beta"])


def test_advice_on_the_family_is_given_once():
    graphs, _ = dn.simulate(10, 2, family="binary", seed=0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        dn.select_rank(graphs, ranks=[0], family="gaussian", **QUICK)
    assert sum("binary" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rank": 2}, "Did you mean 'ranks'"),
        ({"ranks": 3}, "must list"),
        ({"ranks": [0, -1]}, "0 or more"),
        ({"ranks": [0, 50]}, "rank"),
        ({"max_choices": 3}, "does not take 'max_choices'"),
        ({"folds": 1}, "folds"),
        ({"folds": 500}, "45 observed dyads"),
        ({"draws": 0}, "draws"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises(dn.InputError, match=message):
        dn.select_rank(dn.simulate(10, 2, seed=0)[0], **options)
