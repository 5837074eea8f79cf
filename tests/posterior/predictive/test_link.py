"""Counts and amounts add up, on data whose link is not the probit's."""

from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.model.families import FAMILIES
from dame_nx.posterior import sampled_pairs
from dame_nx.posterior.predictive.draws import Draws

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"rank": 0, "draws": 100, "warmup": 100, "chains": 2, "seed": 0}
SLOPE = 0.4
OUTCOMES = {
    "poisson": lambda rng, mean: rng.poisson(mean / 10),
    "negative binomial": lambda rng, mean: rng.poisson(mean * rng.gamma(2, 0.5, mean.shape)),
    "lognormal": lambda rng, mean: mean * rng.lognormal(-0.125, 0.5, mean.shape),
    "trade": lambda rng, mean: (y := mean**3 * rng.lognormal(size=mean.shape)) * (y > 1500),
}


@cache
def fitted(name, structure="undirected"):
    """Four times, whose means are exponential in a covariate and the nodes' effects."""
    rng, nodes = np.random.default_rng(0), 24
    effects, x = rng.normal(0, 0.5, nodes), rng.normal(size=(4, nodes, nodes))
    y = OUTCOMES[name](rng, np.exp(3 + effects[:, None] + effects + SLOPE * x))
    pairs = {
        "undirected": nx.complete_graph(nodes),
        "directed": nx.complete_graph(nodes, nx.DiGraph),
        "two-mode": nx.bipartite.complete_bipartite_graph(10, 14),
    }[structure]
    graphs = [pairs.copy() for _ in y]
    for t, graph in enumerate(graphs):
        for i, j, data in graph.edges(data=True):
            data.update(weight=y[t, i, j], x=x[t, i, j])
    return dn.fit(graphs, ["x"], **SHORT)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("name", "structure"),
    [*((name, "undirected") for name in OUTCOMES), ("trade", "directed"), ("poisson", "two-mode")],
)
def test_fitted_simulated_and_forecast_totals_are_those_seen(name, structure):
    result = fitted(name, structure)
    rows, whole = result.predict(), name in ("poisson", "negative binomial")
    assert result.family == ("count" if whole else "amount")
    total = rows["observed"].sum()
    assert rows["mean"].sum() == pytest.approx(total, rel=0.1) and rows["lower"].min() >= 0
    assert rows["observed"].between(rows["lower"], rows["upper"]).mean() > 0.93
    weights = [
        [weight for graph in graphs.values() for *_, weight in graph.edges(data="weight")]
        for graphs in result.simulate(20, seed=0)
    ]
    assert min(map(min, weights)) > 0 and whole == all(w % 1 == 0 for w in weights[0])
    totals = np.array([sum(each) for each in weights])
    assert abs(totals.mean() - rows["mean"].sum()) < 4 * totals.std() / np.sqrt(len(totals))
    last = rows.query("time == 3")["mean"].sum()
    assert result.forecast(9, seed=0)["mean"].sum() == pytest.approx(last, rel=0.25)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", ["poisson", "negative binomial", "lognormal"])
def test_relative_effects_are_near_the_planted_log_rate_ratio(name):
    """Errors that are skewed on the link's scale leave them up to a tenth low."""
    table = fitted(name).marginal_effects()
    error = (table["sd"] * table["relative"] / table["mean"]).mean()
    assert 0.9 * SLOPE - 3 * error < table["relative"].mean() < SLOPE + 3 * error


def test_the_largest_weights_keep_their_order_and_size():
    rng = np.random.default_rng(0)
    size = rng.normal(0, 1.3, 25)
    y = np.exp(size[:, None] + size + 0.2 * rng.normal(size=(3, 25, 25)))
    rows = dn.fit([nx.from_numpy_array(np.triu(one, 1)) for one in y], **SHORT).predict()
    top = rows.nlargest(30, "observed")
    planted = np.exp(size[top["source"]] + size[top["target"]])
    assert stats.spearmanr(top["mean"], planted).statistic > 0.9
    assert np.abs(np.log(top["mean"] / top["observed"])).max() < 4 * 0.2


@pytest.mark.parametrize("name", ["poisson", "lognormal"])
def test_weights_never_seen_have_a_moderate_score(name):
    family = Draws.spread(fitted(name)._samples, 5).family()
    y = np.array([0, 1 if family.discrete else 1e-9, 77, 1e6, 1e12])
    assert family.log_likelihood(y, np.ones((len(y), 5))).min() > -1000


def test_counts_are_compared_with_a_poisson_fit_in_their_own_units():
    """The planted counts are Poisson, so the learnt link can only come close."""
    learnt = fitted("poisson")
    exact = dn.fit(learnt.graphs, ["x"], family="poisson", **SHORT)
    table = dn.compare(learnt, exact)
    assert table["elpd"].min() == pytest.approx(table["elpd"].max(), rel=0.03)


def test_a_sample_of_the_absent_pairs_gives_the_same_total(monkeypatch):
    graphs, _ = dn.simulate(150, 2, family="count", rank=0, beta=[-4], tau=0.3, sigma2=1, seed=0)
    monkeypatch.setattr(sampled_pairs, "MOST_PAIRS", 0)
    monkeypatch.setattr("dame_nx.posterior.predictive.link._SAMPLE", 8000)
    rows = dn.fit(graphs, **SHORT).predict()
    assert rows["mean"].sum() == pytest.approx(rows["observed"].sum(), rel=0.1)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("weights", [[0, 5], [0, 0, 1, 1, 1, 10**9], [2, 3], [0, 10, 20, 50]])
def test_few_distinct_weights_keep_their_total(weights):
    y = np.triu(np.random.default_rng(0).choice(weights, (20, 20)), 1)
    rows = dn.fit(nx.from_numpy_array(y), family="count", **SHORT).predict()
    assert rows["mean"].sum() == pytest.approx(y.sum(), rel=0.1)


def test_levels_thin_out_towards_the_top_and_zeros_have_their_own():
    values = np.append(0, np.sort(np.random.default_rng(0).lognormal(size=10_000)))
    levels = FAMILIES["amount"].find_levels(values, np.ones(len(values), int))
    sizes = np.bincount(np.searchsorted(levels, values))
    assert sizes[0] == 1 and 2 <= sizes[-1] <= 4 and len(sizes) <= 16
    assert (np.diff(sizes[sizes.argmax() :]) < 0).all()
