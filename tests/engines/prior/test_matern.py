"""The Matérn kernel, from its formula to a saved fit. Its forecasts are tested with the others'."""

import numpy as np
import pytest
from scipy import special

import dame_nx as dn
from dame_nx.checks.mixing import measure
from dame_nx.engines.gibbs.sweep import sweep_steps
from dame_nx.engines.prior.layout import precision_lags
from dame_nx.model.kernels import MEMORY
from tests.engines.joint import LIMIT, Case, joint, z_scores
from tests.engines.prior.test_processes import matrices

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
MATERN = "matern32"
LONG = Case(kernel=MATERN, rank=1, clock=tuple(np.arange(MEMORY + 3.0)))  # wider than the band


def matern(clock, kappa):
    """From the general formula with a Bessel function, at smoothness 3/2."""
    a = np.sqrt(3) * np.abs(np.subtract.outer(clock, clock)) / np.asarray(kappa)[..., None, None]
    a = np.maximum(a, 1e-9)
    return 2**-0.5 / special.gamma(1.5) * a**1.5 * special.kv(1.5, a)


@pytest.mark.parametrize("kappa", [1.0, 10.0, 100.0, 1e3, 1e5])
def test_correlations_beyond_the_memory_are_as_the_manual_states(kappa):
    implied, _ = matrices(40, kappa, 0.0, MATERN)
    clock = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 40))
    np.testing.assert_allclose(implied, matern(clock, kappa), atol=1e-4)


def test_simulated_paths_have_the_kernel_at_every_lag():
    times = np.cumsum(np.random.default_rng(0).integers(1, 9, 2 * MEMORY))
    noise = np.eye(len(times))  # so that the paths' products are their covariance
    paths = dn.datasets.truth._correlated(noise, MATERN, times, 30.0)
    np.testing.assert_allclose(paths @ paths.T, matern(times, 30.0), atol=1e-4)


@pytest.mark.parametrize(
    "case",
    [
        LONG,
        pytest.param(Case("directed", kernel=MATERN, eigenvalues="smooth"), marks=pytest.mark.slow),
        pytest.param(Case(kernel=MATERN, nugget=True, levels=True), marks=pytest.mark.slow),
    ],
    ids=["long", "directed", "nugget"],
)
def test_a_sweep_keeps_the_posterior(case):
    steps = sweep_steps(joint(case).problem)
    scores = z_scores(case, lambda chain: [step(chain) for step, _ in steps], 3)
    assert max(scores.values()) < LIMIT, scores


def test_kappa_matches_its_posterior_on_a_grid_and_the_fit_is_saved(tmp_path):
    clock = 7 * np.arange(16.0)
    graphs, truth = dn.simulate(30, clock, rank=0, kernel=MATERN, kappa=21, sigma2=1e-4, seed=0)
    run = {"draws": 200, "warmup": 100, "thin": 1, "chains": 1, "seed": 0}
    result = dn.fit(graphs, rank=0, kernel=MATERN, **run)
    found = np.log(result.posterior["kappa"].sel(process="additive").values)

    # The data fix the effects but for their mean: 29 paths, with tau integrated out.
    log_kappa = np.linspace(np.log(10), np.log(50), 200)
    grid = matern(clock, np.exp(log_kappa))
    forms = (np.linalg.inv(grid) * np.cov(truth.additive.values)).sum((1, 2))
    density = -29 * (np.linalg.slogdet(grid)[1] + len(clock) * np.log(forms)) / 2
    density += log_kappa - np.log1p((np.exp(log_kappa) / 35) ** 2)
    # That took a prior of 1 / tau. The real one is 1 / (1 + tau)**3, of the standardised tau.
    tau = forms / len(clock) / result._samples.model.scaling.outcome_scale**2
    density += np.log(tau) - 3 * np.log1p(tau)
    exact = np.average(log_kappa, weights=np.exp(density - density.max()))
    assert abs(found.mean() - exact) < 4 * found.std() / np.sqrt(measure(found[..., None])[0, 1])
    assert abs(found.mean() - np.log(21)) < 3.5 * found.std()

    result.save(tmp_path / "fit.nc")
    loaded = dn.load(tmp_path / "fit.nc")
    assert loaded.extend(3).posterior.equals(result.extend(3).posterior)
    assert loaded.forecast([119.0], seed=0).equals(result.forecast([119.0], seed=0))
    assert precision_lags(loaded._samples.model, 10_000) == MEMORY + 1
