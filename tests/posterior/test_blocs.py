import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linear_sum_assignment

import dame_nx as dn
from tests.posterior.handmade import complete, result_for, structured
from tests.posterior.test_identification import disguised

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")


def correct(table, groups):
    """Whether each row's bloc is its (times, nodes) group, under one matching for all times."""
    true = groups[table["time"], table["node"]]
    blocs, matched = linear_sum_assignment(-pd.crosstab(table["bloc"], true).to_numpy())
    return table["bloc"].map(dict(zip(blocs + 1, matched, strict=True))) == true


def on_a_circle(groups, k):
    angle = 2 * np.pi * groups / k
    scatter = 0.08 * np.random.default_rng(0).normal(size=(groups.shape[1], 2))
    return np.stack([np.cos(angle), np.sin(angle)], axis=-1) + scatter


@pytest.mark.parametrize(("k", "d"), [(2, [1, 1]), (3, [1, -1]), (5, [1, 1])])
def test_labels_hold_over_draws_times_sizes_and_absences(k, d):
    groups = np.tile(np.r_[np.arange(30) % k, [0] * 5], (4, 1))
    groups[2:, 0] = 1
    graphs = complete(range(35), range(4))
    graphs[1].remove_node(7)
    draws = disguised(on_a_circle(groups, k), np.outer([1, 9, 1, 0.3], d))
    table = result_for(graphs, size=(2, 100), draws=draws).blocs()
    assert list(table) == ["time", "node", "bloc", "probability"] and len(table) == 4 * 35 - 1
    assert correct(table, groups).all() and (table["probability"] == 1).all()
    assert table["bloc"].value_counts().sort_index().is_monotonic_decreasing


def test_the_probability_is_the_share_of_the_draws():
    groups = np.arange(20)[None] % 2
    u = np.tile(on_a_circle(groups, 2), (2, 50, 1, 1, 1))
    u[:, :15, 0, 4] *= -1
    draws = {"u": u.astype(np.float32), "d": np.ones((2, 50, 1, 2))}
    table = result_for(complete(range(20), [0]), size=(2, 50), draws=draws).blocs(2)
    assert correct(table, groups).all()
    assert table["probability"].tolist() == [1] * 4 + [0.7] + [1] * 15


@pytest.mark.slow
def test_fits_of_planted_groups_are_right_as_often_as_they_claim():
    tables = []
    for seed in range(6):
        rng, nodes, graphs = np.random.default_rng(seed), 48, []
        groups = np.tile(np.arange(nodes) % 3, (4, 1))
        groups[2:, :4] = (groups[2:, :4] + 1) % 3
        for now in groups:
            y = np.triu(0.6 * (now[:, None] == now) + rng.normal(size=(nodes, nodes)), 1)
            graphs.append(nx.from_numpy_array(y + y.T))
        table = dn.fit(graphs, draws=150, warmup=150, thin=1, chains=1, seed=seed).blocs(3)
        tables.append(table.assign(correct=correct(table, groups)))
    table = pd.concat(tables)
    assert table["correct"].mean() > 0.8
    for _, part in table.groupby(table["probability"] > 0.85):
        # A node's four times count as one trial, and a bloc may be more often right than claimed.
        claimed, trials = part["probability"].mean(), len(part) / 4
        error = np.sqrt(claimed * (1 - claimed) / trials)
        assert trials > 40 and -3 * error < part["correct"].mean() - claimed < 0.2


@pytest.mark.slow
def test_the_un_votes_show_the_west_and_who_joined_it(data_dir):
    result = dn.fit(dn.datasets.un_voting(), draws=50, warmup=100, thin=1, chains=1, seed=0)
    bloc = result.blocs().pivot(index="node", columns="time", values="bloc")
    west = bloc.loc["UKG", 1985]
    assert (bloc.loc[["USA", "UKG", "FRN", "CAN", "NTH"]] == west).all().all()
    assert (bloc.loc[["SYR", "IRN", "ALG", "INS"]] != west).all().all()
    joined = bloc.loc[["POL", "HUN", "BUL"]] == west
    assert not joined[1985].any() and joined.loc[:, 1995:].all().all()


@pytest.mark.parametrize("structure", ["directed", "two-mode"])
def test_any_structure_has_blocs_and_bad_numbers_are_refused(structure):
    result = result_for(structured(structure), rank=1)
    assert set(result.blocs(3)["bloc"]) == {1, 2, 3}
    assert (result.blocs(1)[["bloc", "probability"]] == 1).all().all()
    for k, message in [(0, "whole number"), (2.5, "whole number"), (9, "at most 8")]:
        with pytest.raises(dn.InputError, match=message):
            result.blocs(k)
    with pytest.raises(dn.InputError, match="rank=1 or more"):
        result_for(structured(structure), rank=0).blocs()
