"""Prediction from real fits, whose draws and scaling come from the sampler."""

import numpy as np
import pytest

import dame_nx as dn
from tests.posterior.planted import EVERY_MODEL

pytestmark = pytest.mark.filterwarnings("ignore:.*(converged|Pareto k)")

QUICK = {"draws": 40, "warmup": 40, "thin": 1, "chains": 1, "seed": 0}
SETTINGS = [
    {"rank": 0, "additive": False},
    {"eigenvalues": "smooth", "kernel": "squared_exponential"},
    {"additive": "heterogeneous", "rank": 1},
    {"eigenvalues": "identity", "additive": False, "rank": 1},
    {"edge_covariates": ["x1", dn.lagged()], "rank": 1, "kappa": 0},
]


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_every_kind_of_fit_predicts_checks_compares_and_forecasts(structure, family):
    settings = SETTINGS[EVERY_MODEL.index((structure, family)) % len(SETTINGS)]
    graphs, _ = dn.simulate(
        12, [0, 1, 3], structure=structure, family=family, covariates=1, missing=0.1, seed=0
    )
    graphs[1].remove_node(0)
    settings = settings | {"trials": 10} if family == "binomial" else settings
    result = dn.fit(graphs, family=family, **{"edge_covariates": ["x1"]} | settings, **QUICK)
    seen = result.predict().dropna()
    assert seen["observed"].between(seen["lower"], seen["upper"]).mean() > 0.85
    ahead = result.forecast([2, 5], seed=0)
    assert np.isfinite(ahead[["mean", "lower", "upper"]]).all(axis=None)
    assert (ahead["lower"] <= ahead["upper"]).all()
    # The replicates' total weight has the table's mean, which is close to the observed total.
    totals = result.gof({"total": lambda graph: graph.size("weight")}, draws=80, seed=0)
    if len(settings.get("edge_covariates", ())) == 2:  # only the first replicated lag is observed
        totals, seen = totals[:1], seen[seen["time"] == 1]
    sums = seen.groupby("time")[["mean", "observed"]].sum().to_numpy().T
    np.testing.assert_allclose(totals["observed"], sums[1])
    # Under a long tail, the sd of 80 replicates understates the Monte Carlo error of their mean.
    known_sd = np.sqrt((seen["sd"] ** 2).groupby(seen["time"]).sum().to_numpy())
    sd = np.maximum(totals["sd"], known_sd) if family == "poisson" else totals["sd"]
    assert np.all(np.abs(totals["mean"] - sums[0]) < 4 * sd / np.sqrt(80))
    assert np.all(np.abs(sums[1] - sums[0]) < 2 * totals["sd"])
    assert np.isfinite(dn.compare(result)["elpd"][0])


def test_forecasts_keep_the_latent_structure_and_follow_a_change_of_units():
    graphs, _ = dn.simulate(20, 6, covariates=1, d=(2, -2), kappa=50, seed=0)
    future = graphs.pop(5)

    def forecast(**options):
        return dn.fit(graphs, ["x1"], **QUICK, **options).forecast(5, future, seed=0)

    def error(table):
        rows = zip(table["source"], table["target"], table["mean"], strict=True)
        return np.mean([(future.edges[u, v]["weight"] - mean) ** 2 for u, v, mean in rows])

    before, flat = forecast(), error(forecast(rank=0))
    assert error(before) < flat / 2
    assert error(forecast(eigenvalues="smooth")) < flat / 2
    for graph in (*graphs.values(), future):
        for *_, data in graph.edges(data=True):
            data.update(weight=1000 * data["weight"] + 1e6, x1=data["x1"] / 10 + 50)
    after = (forecast()["mean"] - 1e6) / 1000
    assert np.abs(after - before["mean"]).mean() < 4 * before["sd"].mean() / np.sqrt(QUICK["draws"])
