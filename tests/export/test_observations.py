import dataclasses

import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.export import observations
from tests.posterior.planted import EVERY_MODEL, planted, predictor

az = pytest.importorskip("arviz")
pytestmark = pytest.mark.filterwarnings("ignore:.*Pareto")


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_arviz_finds_the_score_that_compare_does(structure, family):
    samples, _ = planted(
        8, 2, structure=structure, family=family, jitter=0.01, draws=50, missing=0.1
    )
    result = dn.Result(samples)
    data = result.to_arviz(posterior_predictive=True, seed=0)
    loo = az.loo(data)
    elpd = loo.elpd_loo if hasattr(loo, "elpd_loo") else loo.elpd
    assert elpd == pytest.approx(dn.compare(result)["elpd"][0], abs=0.05)
    replicates = data.posterior_predictive["y"]
    assert replicates.shape == (2, 50, samples.panel.observed_total) and replicates.notnull().all()


def test_each_value_stands_under_its_own_pair(tmp_path):
    samples, graphs = planted(6, 2, jitter=0.1, draws=200, absent=True)
    data = dn.Result(samples).to_arviz(posterior_predictive=True, seed=0)
    one = data.observed_data["y"][-2]
    t, i, j = (one[name].item() for name in ("time", "source", "target"))
    assert one == graphs[t].edges[i, j]["weight"]
    eta = predictor(samples, t, i, j)
    found = data.log_likelihood["y"].values[..., -2].ravel()
    np.testing.assert_allclose(found, stats.norm.logpdf(one.item(), eta, 0.5), rtol=1e-4)
    errors = data.posterior_predictive["y"].values[..., -2].ravel() - eta
    assert stats.kstest(errors / 0.5, "norm").pvalue > 0.001
    data.to_netcdf(tmp_path / "draws.nc")


def test_what_cannot_be_given_is_left_out_with_a_warning(monkeypatch):
    samples, _ = planted(structure="directed", family="binary")
    capped = dataclasses.replace(samples.panel, max_choices=np.full((4, 16), 20))
    with pytest.warns(UserWarning, match="max_choices"):
        assert (
            "log_likelihood" not in dn.Result(dataclasses.replace(samples, panel=capped)).to_arviz()
        )
    monkeypatch.setattr(observations, "available_bytes", lambda: 600_000)
    with pytest.warns(UserWarning, match="Left out log_likelihood .* dn.compare"):
        data = dn.Result(samples).to_arviz()
    assert "observed_data" in data and "log_likelihood" not in data


def test_the_draws_can_be_shared_without_any_outcome():
    data = dn.Result(*planted(6, 2)).to_arviz(log_likelihood=False)
    assert "posterior" in data and "observed_data" not in data and "log_likelihood" not in data
