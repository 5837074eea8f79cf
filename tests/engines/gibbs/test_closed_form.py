"""With rank 0 and fixed variances the posterior is Gaussian, and can be written down."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import dame_nx as dn
from dame_nx.checks.mixing import measure

TIMES = np.array([0.0, 2.0, 3.0, 7.0])
TAU = {"intercept": 3.0, "x1": 0.5, "size": 0.2, "additive": 1.5}
KAPPA = {"intercept": 9.0, "x1": 0.0, "size": 4.0, "additive": 5.0}
NODES, SIGMA2 = 6, 0.8


def exact_posterior(graphs, power):
    """The mean and covariance of the paths: three coefficients, then each node's."""
    gaps = np.abs(TIMES[:, None] - TIMES) ** power
    names = ["intercept", "x1", "size"] + ["additive"] * NODES
    blocks = [TAU[n] * (np.exp(-gaps / KAPPA[n]) if KAPPA[n] else np.eye(4)) for n in names]
    rows, outcomes = [], []
    for t, graph in enumerate(graphs.values()):
        for i, j, edge in graph.edges(data=True):
            if not np.isnan(edge["weight"]):
                row = np.zeros((len(names), len(TIMES)))
                row[:3, t] = 1, edge["x1"], graph.nodes[i]["size"] + graph.nodes[j]["size"]
                row[[3 + i, 3 + j], t] = 1
                rows.append(row.ravel())
                outcomes.append(edge["weight"])
    design = np.array(rows)
    covariance = np.linalg.inv(np.linalg.inv(block_diag(*blocks)) + design.T @ design / SIGMA2)
    return covariance @ design.T @ outcomes / SIGMA2, covariance


@pytest.mark.parametrize(("kernel", "power"), [("exponential", 1), ("squared_exponential", 2)])
def test_draws_match_the_closed_form(kernel, power):
    graphs, _ = dn.simulate(NODES, TIMES, rank=0, covariates=1, missing=0.15, seed=0)
    for time, graph in graphs.items():
        nx.set_node_attributes(graph, {i: np.cos(i + time) for i in graph}, "size")
    graphs[2.0].remove_node(3)
    priors = dn.Priors(standardize=False, tau=TAU, sigma2=SIGMA2)
    posterior = dn.fit(
        graphs,
        ["x1"],
        ["size"],
        rank=0,
        kernel=kernel,
        kappa=KAPPA,
        priors=priors,
        draws=1000,
        chains=2,
        seed=0,
    ).posterior
    draws = np.concatenate([posterior["beta"], posterior["additive"]], axis=3)
    mean, covariance = exact_posterior(graphs, power)

    # Whitened, the draws are independent standard normals: check their means and all products.
    white = np.linalg.solve(
        np.linalg.cholesky(covariance), (draws.mT.reshape(2, 1000, -1) - mean).mT
    ).mT
    first, second = np.triu_indices(len(mean))
    moments = np.concatenate([white, white[..., first] * white[..., second] - (first == second)], 2)
    scores = moments.mean((0, 1)) / moments.std((0, 1)) * np.sqrt(measure(moments)[:, 1])
    assert np.abs(scores).max() < stats.norm.isf(0.001 / len(scores) / 2)
    np.testing.assert_array_equal(posterior["tau"][0, 0], list(TAU.values()))
    np.testing.assert_array_equal(posterior["kappa"][0, 0], list(KAPPA.values()))
