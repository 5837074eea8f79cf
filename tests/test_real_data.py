"""Fits of real data, against other implementations' results."""

import numpy as np
import pandas as pd
import pytest

import dame_nx as dn
from benchmarks import panels

pytestmark = pytest.mark.slow


def test_the_un_fit_converges_to_the_reference_posterior(data_dir):
    graphs, terms = panels.un()
    result = dn.fit(graphs, **terms, priors=dn.Priors.paper(), seed=0)
    diagnostics = result.diagnostics()
    assert diagnostics["r_hat"].max() <= 1.01
    assert diagnostics["ess_bulk"].min() >= 400
    assert (result.eigenvalues()["lower"] > 0).all()

    folder = data_dir.parent / "reference"
    if not folder.is_dir():
        pytest.skip("needs the reference posterior, in a folder `reference` beside the data")
    for name in ("coefficients", "eigenvalues"):
        ours, theirs = getattr(result, name)(), pd.read_csv(folder / f"un_{name}.csv")
        both = ours.merge(theirs, on=list(theirs.columns[:2]), suffixes=("", "_reference"))
        assert len(both) == len(theirs)
        assert (abs(both["mean"] - both["mean_reference"]) < 0.3 * both["sd_reference"]).all()
        # Five standard errors of the ratio of two sds, each from 1,000 effective draws.
        np.testing.assert_allclose(both["sd"], both["sd_reference"], rtol=5 / 1000**0.5)


def test_hidden_un_pairs_are_predicted_with_honest_intervals(data_dir):
    graphs, terms = panels.un()
    hidden = panels.hide(graphs, 0.1, seed=0)
    result = dn.fit(graphs, **terms, draws=500, chains=2, seed=0)
    table = result.predict().merge(hidden)
    errors = (table["mean"] - table["truth"]) ** 2
    # Another sampler's RMSE was 3.53 on another mask, so the difference has two masks' noise.
    assert errors.mean() < 3.53**2 + 3 * 2**0.5 * errors.sem()
    assert 0.92 <= table["truth"].between(table["lower"], table["upper"]).mean() <= 0.97


def test_the_lazega_fit_agrees_with_amen(data_dir):
    graphs, terms = panels.lazega()
    result = dn.fit(graphs, **terms, draws=500, thin=3, chains=2, seed=0)
    rho = result.hyperparameters().query("parameter == 'rho'")
    ours = pd.concat([result.coefficients(), rho])
    means, sds = [-2.168, 1.051, 0.750, 0.092], np.array([0.099, 0.060, 0.054, 0.055])
    assert (abs(ours["mean"] - means) < sds).all()
    np.testing.assert_allclose(ours["sd"], sds, rtol=0.3)


@pytest.mark.filterwarnings("ignore:.*converged")
def test_cold_war_chains_leave_the_warm_up_in_the_main_mode(data_dir):
    graphs, terms = panels.cold_war()
    result = dn.fit(graphs, **terms, draws=100, thin=10, chains=3, seed=0)
    shorter = result.posterior["kappa"].sel(process="u2").median("draw")
    assert (shorter > 14).all()  # 19 years there, and 9 in the minor mode


@pytest.mark.filterwarnings("ignore:.*converged")
@pytest.mark.parametrize("seed", range(3))
def test_chains_take_both_signs_of_the_hospitals_second_eigenvalue(data_dir, seed):
    """The two modes have about equal mass, though one fits better."""
    graphs, terms = panels.hospital("poisson")
    d = dn.fit(graphs, **terms, draws=4, warmup=10, thin=1, seed=seed).posterior["d"]
    assert set(np.sign(d.mean(["draw", "time"]).min("dimension").values)) == {-1, 1}


@pytest.mark.filterwarnings("ignore:.*converged")
def test_the_roll_calls_start_in_the_best_turn_and_cross_their_tie(data_dir):
    votes = pd.read_csv(data_dir / "un_roll_calls.csv.gz")
    graphs = dn.agreement_graphs(votes, min_share=0)  # the effects below are those with every voter
    posterior = dn.fit(graphs, draws=400, thin=1, chains=1, seed=0).posterior.isel(chain=0)
    slow, fast = abs(posterior["u"].sel(time=1946, node="Russia")).mean("draw")
    assert slow > 3 * fast  # a quarter turn from here is a poorer mode
    # This effect is -1.3 in the best orientation after 1990, and 0.6 in the start's.
    assert posterior["additive"].sel(time=1990, node="St. Kitts & Nevis").mean() < -0.4
    # Flipping the fast dimension after 2001 moves this effect from -7.6 to -0.7.
    flipped = posterior["additive"].sel(time=2001, node="Kiribati") > -4
    assert 0.05 < flipped.mean() < 0.95
