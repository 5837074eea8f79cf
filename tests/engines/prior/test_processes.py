"""The processes' precisions against dense correlations, and fits that use their options."""

import math

import numpy as np
import pytest

import dame_nx as dn
from dame_nx.checks.mixing import measure
from dame_nx.engines.prior.processes import KAPPA_LIMIT, Times, fill_precision
from dame_nx.model.kernels import KERNELS, MEMORY, correlation

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
RUN = {"draws": 150, "warmup": 100, "thin": 1, "chains": 1, "seed": 0}


def matrices(times, kappa, nugget, kernel="exponential", even=False):
    """The correlations that the banded precision implies, and the kernel's own."""
    clock = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, times))
    if even:  # but for one gap, so that some windows repeat
        clock = np.arange(times) + 2.0 * (np.arange(times) > 25)
    band = np.empty((times, max(2, 1 + KERNELS[kernel].reach(times, nugget > 0))))
    log_determinant = fill_precision(Times.of(clock, kernel, 5.0), kappa, nugget, band)
    upper = sum(np.diag(band[: times - m, m], m) for m in range(band.shape[1]))
    precision = upper + np.triu(upper, 1).T
    assert log_determinant == pytest.approx(np.linalg.slogdet(precision)[1])
    wanted = correlation(kernel, clock, clock, kappa)
    if nugget:  # which takes the place of the jitter
        wanted *= (1 - nugget) / (1 - KERNELS[kernel].jitter)
        np.fill_diagonal(wanted, 1.0)
    return np.linalg.inv(precision), wanted


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("even", [False, True])
@pytest.mark.parametrize("nugget", [0.0, 0.3, 0.95])
@pytest.mark.parametrize("times", [1, 2, MEMORY + 1, 40])
def test_correlations_are_exact_as_far_as_the_memory_reaches(times, nugget, even, kernel):
    implied, wanted = matrices(times, 7.0, nugget, kernel, even)
    apart = np.abs(np.subtract.outer(range(times), range(times)))
    near = apart <= (KERNELS[kernel].memory or times)
    np.testing.assert_allclose(implied[near], wanted[near], atol=1e-8)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("kappa", [1e-300, 1 / KAPPA_LIMIT, KAPPA_LIMIT])
def test_the_precision_holds_at_extreme_length_scales(kernel, kappa):
    implied, wanted = matrices(MEMORY, kappa, 0.0, kernel)
    np.testing.assert_allclose(implied, wanted, atol=1e-6)


@pytest.mark.parametrize(
    ("kappa", "nugget", "most"), [(25, 0.2, 0.003), (25, 0.5, 0.03), (1e3, 0.5, 0.2)]
)
def test_the_error_beyond_the_memory_is_as_the_manual_states(kappa, nugget, most):
    implied, wanted = matrices(40, float(kappa), nugget)
    assert most / 4 < np.abs(implied - wanted).max() < most


def test_kappa_and_the_nugget_match_their_posterior_on_a_grid():
    graphs, truth = dn.simulate(30, 14, rank=0, kappa=30, tau=0.5, sigma2=1e-3, seed=0)
    shocks = 0.5 * np.random.default_rng(0).standard_normal((14, 30))
    for graph, shock in zip(graphs.values(), shocks, strict=True):
        for i, j, edge in graph.edges(data=True):
            edge["weight"] += shock[i] + shock[j]
    draws = dn.fit(graphs, rank=0, nugget=True, **RUN).posterior.sel(process="additive")

    # The data fix the effects but for their mean: 29 paths, with tau integrated out.
    effects, clock = truth.additive.values + shocks, np.arange(14.0)
    log_kappa, nugget = np.meshgrid(np.linspace(0, 7, 30), np.linspace(0.05, 0.8, 30))
    grid = correlation("exponential", clock, clock, np.exp(log_kappa))
    grid += nugget[..., None, None] * (np.eye(14) - grid)
    forms = (np.linalg.inv(grid) * np.cov(effects)).sum((2, 3))
    density = -29 * (np.linalg.slogdet(grid)[1] + 14 * np.log(forms)) / 2
    density += log_kappa - np.log1p(np.exp(2 * log_kappa) / 25)
    for found, values in ((np.log(draws.kappa), log_kappa), (draws.nugget, nugget)):
        exact = np.average(values, weights=np.exp(density - density.max()))
        error = found.std() / np.sqrt(measure(found.values[..., None])[0, 1])
        assert abs(found.mean() - exact) < 4 * error
    assert abs(draws.nugget.mean() - 1 / 3) < 3.5 * draws.nugget.std()


@pytest.mark.parametrize(
    ("kappa", "constant"),
    [
        ({"coefficients": math.inf}, {"intercept", "x1"}),
        ({"x1": 2.0, "coefficients": math.inf}, {"intercept"}),
        (math.inf, {"intercept", "x1", "additive", "u"}),
    ],
)
def test_an_infinite_kappa_holds_exactly_those_paths_constant(kappa, constant, tmp_path):
    graphs, _ = dn.simulate(12, 4, covariates=1, kappa=1.0, seed=0)
    dn.fit(graphs, ["x1"], kappa=kappa, **RUN | {"draws": 10, "warmup": 30}).save(tmp_path / "f.nc")
    draws = dn.load(tmp_path / "f.nc").extend(5).posterior
    paths = {name: draws.beta.sel(covariate=name) for name in ("intercept", "x1")}
    paths |= {"additive": draws.additive, "u": draws.u}
    assert {name for name, x in paths.items() if x.std("time").max() < 1e-12} == constant


def test_bad_choices_are_refused():
    graphs, _ = dn.simulate(5, 2, seed=0)
    with pytest.raises(dn.InputError, match="nugget must be True or False"):
        dn.fit(graphs, nugget=0.3)
    with pytest.raises(dn.InputError, match="kappa must be a finite number"):
        dn.fit(graphs, kappa=-math.inf)
