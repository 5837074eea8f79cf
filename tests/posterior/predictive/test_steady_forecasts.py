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
