"""The Gaussian draws against their conditionals in closed form, with no Monte Carlo error.

A draw is its mean plus a matrix times standard normals z. Both are right exactly if the log
posterior falls by |z|² / 2 from the mean to the draw, for z and for -z.
"""

import dataclasses

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.engines.gibbs import sweep
from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.prior.state import State
from tests.engines.joint import Case, alone, joint

BLOCKS = ("beta", "paths", "d")
TOLERANCE = 5e-4
FIXED = Case(tau=0.4, kappa=3.0)
CASES = [
    FIXED,
    dataclasses.replace(FIXED, kernel="squared_exponential", kappa=0.7, rank=3),
    dataclasses.replace(FIXED, structure="two-mode"),
    dataclasses.replace(
        FIXED, structure="directed", additive="heterogeneous", eigenvalues="smooth"
    ),
]
# The step, which of its normals matter, and what they move.
DRAWS = {
    "first node": (sweep.update_nodes, (0, 0), np.s_[0, :, :, 0]),
    "last node": (sweep.update_nodes, (-1, -1), np.s_[-1, :, :, -1]),
    "coefficients": (sweep.update_coefficients, (0, ...), ...),
    "d": (sweep.update_eigenvalues, (0, ...), ...),
}


class Normals:
    """A generator whose normals are 0, but for some in one call."""

    def __init__(self, call, chosen, sign):
        self.left, self.chosen, self.sign, self.squares = call, chosen, sign, 0.0

    def random(self):
        return 0.0

    def standard_normal(self, size):
        values = np.zeros(size)
        if self.left == 0:
            values[self.chosen] = (
                self.sign * np.random.default_rng(0).normal(size=size)[self.chosen]
            )
            self.squares = (values**2).sum()
        self.left -= 1
        return values


def log_posterior(replicates, values):
    """Of the first replicate with other paths, by dense formulas."""
    p = {name: every[:1] for name, every in replicates.parameters.items()}
    p |= {name: value[None] for name, value in values.items()}
    mask, errors = replicates.mask, np.zeros(replicates.mask.shape)
    errors[mask] = (replicates.y[0] - replicates.mean(p)[0, mask]) / np.sqrt(p["sigma2"][0])
    white = replicates.whitened(p)[0]
    if replicates.case.structure == "directed":
        rho, link = p["rho"][0] * np.triu(mask & mask.mT), p["additive_correlation"][0]
        errors = (errors - rho * errors.mT) / np.sqrt(1 - rho**2)
        receiver = 4 + replicates.case.rank
        white[receiver] = (white[receiver] - link * white[3]) / np.sqrt(1 - link**2)
    return stats.norm.logpdf(errors).sum() + stats.norm.logpdf(white).sum()


def relative_error(case, name, mislead=lambda chain: None):
    replicates, (step, (call, chosen), place) = joint(case), DRAWS[name]
    old, new = {block: replicates.parameters[block][0] for block in BLOCKS}, {}
    for sign in (0, 1, -1):
        rng = Normals(call % replicates.problem.sides, chosen, sign)
        chain = replicates.chain(0, rng)
        chain.relax = -0.7  # which no step goes beyond
        mislead(chain)
        alone(step)(chain)
        new[sign] = {block: getattr(chain.state, block) for block in BLOCKS}

    def without_overrelaxation(sign):
        values = {block: (new[0] if call else old)[block].copy() for block in BLOCKS}
        for block in BLOCKS if place is ... else ["paths"]:
            mean = (new[0][block] - chain.relax * old[block]) / (1 - chain.relax)
            noise = (new[sign][block] - new[0][block]) / np.sqrt(1 - chain.relax**2)
            values[block][place] = (mean + noise)[place]
        return log_posterior(replicates, values)

    falls = without_overrelaxation(0) - np.array([without_overrelaxation(s) for s in (1, -1)])
    return np.abs(2 * falls / rng.squares - 1).max()


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("case", CASES, ids=str)
def test_a_draw_has_the_mean_and_covariance_of_its_conditional(case, name):
    assert relative_error(case, name) < TOLERANCE


def wider_errors(chain):
    chain.state.sigma2 *= 1.01


def wider_prior(chain):
    chain.precision /= 1.01


@pytest.mark.parametrize("name", DRAWS)
@pytest.mark.parametrize("mislead", [wider_errors, wider_prior])
def test_an_error_of_one_percent_is_caught(name, mislead):
    assert relative_error(FIXED, name, mislead) > TOLERANCE


@pytest.mark.mostly_slow
@pytest.mark.parametrize("structure", ["undirected", "directed"])
def test_single_precision_moves_a_draw_by_a_sliver_of_its_sd(structure):
    """Even where the errors are a thousandth of the outcomes' sd."""
    graphs, _ = dn.simulate(20, 3, covariates=1, structure=structure, sigma2=1e-6, seed=0)
    with pytest.warns(UserWarning, match="converged"):
        samples = dn.fit(graphs, ["x1"], draws=4, chains=1, seed=0)._samples
    moved = {}
    for precision, scale in ((np.float32, None), (np.float64, 1e-20)):
        model = dataclasses.replace(samples.model, priors=dn.Priors(sigma2_scale=scale))
        chain = GibbsChain(Problem(samples.panel, model), State.from_arrays(samples.states[0]))
        assert chain.outcome.dtype == chain.residual.dtype == chain.errors.dtype == precision
        for step in (sweep.update_nodes, sweep.update_coefficients):
            alone(step)(chain)
        moved[precision] = chain.state.paths
    least_sd = np.sqrt(chain.state.sigma2 / 20)
    assert 0 < np.abs(moved[np.float32] - moved[np.float64]).max() < 0.01 * least_sd


@pytest.mark.filterwarnings("ignore:.*converged")
def test_a_stated_prior_finds_errors_that_single_precision_would_lose():
    rng, graphs = np.random.default_rng(0), [nx.complete_graph(21) for _ in range(4)]
    errors = rng.normal(size=(4, 210))
    for t, graph in enumerate(graphs):
        weights = dict(zip(graph.edges, 1e8 * t + errors[t], strict=True))
        nx.set_edge_attributes(graph, weights, "weight")
    priors = dn.Priors(sigma2_shape=1, sigma2_scale=1e-20)
    result = dn.fit(graphs, priors=priors, draws=100, warmup=500, chains=1, seed=0)
    sigma2 = result._samples.draws["sigma2"]
    assert sigma2.mean() == pytest.approx(errors.var(), abs=4 * sigma2.std())
