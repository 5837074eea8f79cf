"""Every question of a large sparse fit, in less memory than one byte for each pair."""

import tracemalloc

import pytest

import dame_nx as dn
from tests.posterior.planted import planted

NODES = 30_000


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Left out observed_data")
def test_no_question_makes_an_array_of_all_pairs(tmp_path):
    options = {"family": "binary", "beta": [-4.6, 0.5], "tau": 0.1, "d": 1.0, "kappa": float("inf")}
    samples, graphs = planted(
        NODES, 3, covariates=[dn.match("team")], draws=10, jitter=0.01, **options
    )
    dn.Result(samples).save(tmp_path / "fit.nc")
    result, joined = dn.load(tmp_path / "fit.nc"), graphs[2].copy()
    joined.add_node("new", **joined.nodes[0])
    tracemalloc.start()
    try:
        assert abs(result.contrast((0, 2))["mean"][1] - 0.5) < 0.02
        assert len(result.distances(0)) == 3 * (NODES - 1)
        assert result.movement(0, 2)["p_value"].lt(0.05).mean() < 0.06
        assert result.changes()["mean"].max() < 0.05
        assert result.variance_explained().query("part == 'error'")["mean"].between(0.7, 0.85).all()
        assert len(result.anomalies()) < 20 * NODES
        assert result.anomalies({3: joined}, "node")["p_value"].lt(0.05).mean() < 0.07
        assert result.forecast(3, nodes=joined, top=5)["probability"].is_monotonic_decreasing
        edges = result.simulate(times=3, seed=0)[0][3].number_of_edges()
        assert edges == pytest.approx(joined.number_of_edges(), rel=0.1)
        assert "log_likelihood" not in result.to_arviz()
        assert tracemalloc.get_traced_memory()[1] < NODES**2
    finally:
        tracemalloc.stop()
