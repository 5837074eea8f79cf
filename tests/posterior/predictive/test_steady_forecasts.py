"""What has been steady is forecast to stay so."""

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"draws": 100, "warmup": 150, "chains": 2, "seed": 0}


@pytest.mark.slow
@pytest.mark.parametrize("times", [2, 10])
def test_a_sparse_graph_with_hubs_stays_as_dense(times):
    degrees = 1.5 * (1 - np.arange(0.5, 80) / 80) ** -0.7
    graphs = [nx.expected_degree_graph(degrees, seed=t, selfloops=False) for t in range(times)]
    usual = np.mean([graph.number_of_edges() for graph in graphs])
    table = dn.fit(graphs, **SHORT).forecast([times, times + 19, times + 500], seed=0)
    # The last time's count is Poisson, and the forecast may follow it.
    np.testing.assert_allclose(table.groupby("time")["mean"].sum(), usual, atol=3 * usual**0.5)


def test_a_slope_lasts_and_its_level_is_found_in_the_users_units():
    graphs, _ = dn.simulate(20, 5, rank=0, covariates=["x"], beta=[30, -2], seed=0)
    result = dn.fit(graphs, ["x"], rank=0, **SHORT)
    high, low = (result.forecast(200, {"x": x}, seed=0)["mean"].mean() for x in (1, 0))
    assert high - low == pytest.approx(-2, abs=0.1)
    level = result.posterior["beta_level"]
    assert (abs(level.mean(["chain", "draw"]) - [30, -2]) < 4 * level.std(["chain", "draw"])).all()
    assert result.posterior["tau"].sel(process="x").median() < 0.1 * 2**2


def test_a_passing_shock_fades_back_to_the_level():
    path = np.append(np.full(11, 2.0), 4.0)
    beta = {"intercept": 0, "x": path}
    graphs, _ = dn.simulate(15, len(path), rank=0, covariates=["x"], beta=beta, seed=0)
    result = dn.fit(graphs, ["x"], rank=0, kappa={"x": 1.0}, **SHORT)
    high, low = (
        result.forecast([12, 40], {"x": x}, seed=0).groupby("time")["mean"].mean() for x in (1, 0)
    )
    soon, late = high - low
    assert late == pytest.approx(2.2, abs=0.15)
    assert soon - late == pytest.approx(np.exp(-1) * (4 - late), abs=0.15)


@pytest.mark.parametrize("term", [dn.history(), dn.lagged()], ids=lambda term: term.name)
def test_counts_that_feed_on_their_own_past_keep_their_total(term):
    rng = np.random.default_rng(0)
    rates = np.exp(-1.5 + rng.normal(size=(25, 25)) + 0.5 * rng.normal(size=(5, 25, 25)))
    counts = np.triu(rng.poisson(rates), 1)
    result = dn.fit([nx.from_numpy_array(y) for y in counts], [term], rank=0, **SHORT)
    usual, later = counts.sum() / 5, result.forecast(16, seed=0)["mean"].sum()
    assert later == pytest.approx(usual, rel=0.3)
    totals = np.array([one[16].size("weight") for one in result.simulate(30, seed=0, times=16)])
    assert abs(totals.mean() - later) < 4 * totals.std() / np.sqrt(len(totals))
    assert np.median(totals) == pytest.approx(usual, rel=0.5)


def test_a_lag_passes_a_what_if_on():
    """Each time keeps half of the last, so a lasting push of 1 comes to 2."""
    rng, y, graphs = np.random.default_rng(0), np.zeros((15, 15)), []
    for x in rng.normal(size=(10, 15, 15)):
        y = 0.5 * y + x + 0.2 * rng.normal(size=y.shape)
        graphs.append(
            nx.Graph((i, j, {"weight": y[i, j], "x": x[i, j]}) for i in range(15) for j in range(i))
        )
    result = dn.fit(graphs, ["x", dn.lagged()], rank=0, kappa={"coefficients": np.inf}, **SHORT)
    high, low = (result.forecast(17, {"x": x}, seed=0)["mean"].mean() for x in (1, 0))
    assert high - low == pytest.approx(2, abs=0.1)
