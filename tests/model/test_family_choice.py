import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.model.choices import make_model

pytestmark = pytest.mark.filterwarnings("ignore:.*converge")
TINY = {"draws": 20, "warmup": 20, "chains": 1, "seed": 0}


def weighted(draw, nodes=30, seed=0):
    y = np.triu(draw(np.random.default_rng(seed), (nodes, nodes)), 1).astype(float)
    return nx.from_numpy_array(y + y.T)


def chosen(graphs, family="auto", **options):
    return make_model(
        build_panel(snapshots(graphs), family=family, **options), family=family
    ).family


@pytest.mark.parametrize(
    ("draw", "family"),
    [
        (lambda rng, size: rng.random(size) < 0.2, "binary"),
        (lambda rng, size: rng.integers(-2, 3, size), "ordinal"),
        (lambda rng, size: rng.poisson(0.5, size), "count"),
        (lambda rng, size: 1 + rng.negative_binomial(1, 0.05, size), "count"),
        (lambda rng, size: rng.lognormal(-12, 1, size), "amount"),
        (lambda rng, size: rng.random(size) * (rng.random(size) < 0.5), "amount"),
        (lambda rng, size: rng.normal(size=size), "gaussian"),
        (lambda rng, size: rng.random(size), "gaussian"),
        (lambda rng, size: rng.poisson(100, size), "gaussian"),
        (lambda rng, size: rng.integers(-50, 50, size), "gaussian"),
    ],
)
def test_each_line_of_the_rule(draw, family):
    assert chosen(weighted(draw)) == family


def test_graphs_that_networkx_ships():
    assert chosen(nx.florentine_families_graph()) == "binary"
    assert chosen(nx.davis_southern_women_graph()) == "binary"
    assert chosen(nx.les_miserables_graph()) == "count"
    assert chosen(nx.les_miserables_graph(), weight=None) == "binary"


@pytest.mark.parametrize("family", ["auto", "count", "poisson"])
def test_an_exposure_makes_counts_poisson(family):
    graph = nx.karate_club_graph()
    nx.set_node_attributes(graph, dict(graph.degree), "hours")
    assert chosen(graph, family, exposure=dn.product("hours")) == "poisson"


def test_ranked_nominations_are_ordinal():
    graph = nx.DiGraph((i, (i + k) % 9, {"weight": k}) for i in range(9) for k in (1, 2))
    assert chosen(graph, max_choices=2) == "ordinal"


def test_an_unknown_family_gets_the_nearest():
    with pytest.raises(dn.InputError, match="Did you mean 'binary'"):
        chosen(nx.path_graph(4), "binnary")


def test_the_result_and_its_summary_say_what_was_chosen():
    result = dn.fit(nx.karate_club_graph(), **TINY)
    assert result.family == "count"
    assert result.summary().before["Model"].startswith("Family count, since the weights are whole")


def test_a_backtest_chooses_once_though_early_times_alone_would_be_binary():
    graphs = [weighted(lambda rng, size: rng.random(size) < 0.3, 12, seed) for seed in range(2)]
    graphs.append(weighted(lambda rng, size: rng.poisson(1, size), 12))
    table = dn.backtest(graphs, last=1, **TINY)
    assert table.equals(dn.backtest(graphs, last=1, family="count", **TINY))
    assert np.isfinite(table["log_score"][0])


def test_select_rank_follows_the_rule():
    graph, options = nx.karate_club_graph(), {"ranks": [0], "folds": 2, **TINY}
    table = dn.select_rank(graph, **options).table
    assert table.equals(dn.select_rank(graph, family="count", **options).table)
