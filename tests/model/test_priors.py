"""What the default priors let through, and what stated ones keep."""

import dataclasses

import numpy as np
import pytest

import dame_nx as dn

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
RUN = {"draws": 150, "warmup": 100, "thin": 1, "chains": 1, "seed": 0}


def test_stating_one_value_of_a_prior_gives_the_papers_other():
    priors = dn.Priors(sigma2_shape=3)
    assert (priors.sigma2_shape, priors.sigma2_scale, priors.tau_scale) == (3, 1, None)
    paper = dn.Priors(tau_shape=2, tau_scale=1, sigma2_shape=2, sigma2_scale=1, standardize=False)
    assert dn.Priors.paper() == paper
    assert dataclasses.replace(dn.Priors(), kappa_scale=2) == dn.Priors(kappa_scale=2)
    with pytest.raises(dn.InputError, match="tau_scale must be a finite number above 0"):
        dn.Priors(tau_scale=0)


def test_tiny_variances_are_found_unless_a_stated_prior_swamps_them():
    graphs, _ = dn.simulate(
        30, 6, covariates=1, sigma2=5e-4, tau={"additive": 1e-3}, kappa=2, seed=1
    )
    found = {}
    for name, priors in (("default", None), ("stated", dn.Priors(tau_shape=2, sigma2_shape=2))):
        draws = dn.fit(graphs, ["x1"], priors=priors, **RUN).posterior
        found[name] = np.array([draws.sigma2.median(), draws.tau.sel(process="additive").median()])
    # Three standard errors on the log scale: of 2,000 degrees of freedom, and of about 80.
    assert (np.abs(np.log(found["default"] / [5e-4, 1e-3])) < 3 * np.sqrt([2 / 2000, 2 / 80])).all()
    assert (found["stated"] > 3 * found["default"]).all()


def test_poisson_counts_have_next_to_no_overdispersion():
    graphs, _ = dn.simulate(
        30, 4, rank=0, family="poisson", sigma2=1e-9, beta={"intercept": 1}, seed=1
    )
    rates = np.array([w for graph in graphs.values() for *_, w in graph.edges(data="weight")])
    run = RUN | {"warmup": 400, "thin": 10}  # sigma2 takes 25 sweeps to forget, and starts far up
    draws = dn.fit(graphs, family="poisson", rank=0, **run).posterior
    assert draws.sigma2.median() < 3 * np.sqrt(2 / (rates**2).sum())  # three standard errors


def test_data_that_fit_exactly_keep_finite_draws():
    graphs, _ = dn.simulate(15, 3, sigma2=1e-30, seed=0)
    draws = dn.fit(graphs, **RUN).posterior
    assert np.isfinite(draws.u).all() and 0 < draws.sigma2.median() < 1e-6


@pytest.mark.parametrize("family", ["gaussian", "binary", "poisson"])
def test_an_intercept_of_no_variance_is_zero_beside_covariates(family):
    graphs, _ = dn.simulate(
        25, 2, rank=0, family=family, covariates=1, beta={"intercept": 0, "x1": 0.6}, seed=0
    )
    for graph in graphs.values() if family == "gaussian" else ():
        for *_, edge in graph.edges(data=True):
            edge["x1"], edge["weight"] = edge["x1"] + 5, edge["weight"] + 3
    priors = dn.Priors(tau={"intercept": 0})
    beta = dn.fit(graphs, ["x1"], family=family, rank=0, priors=priors, **RUN).posterior.beta
    assert (beta.sel(covariate="intercept") == 0).all()
    slope = beta.sel(covariate="x1")
    assert (abs(slope.mean("draw") - 0.6) < 4 * slope.std("draw")).all()
