"""Gaussian and Student outcomes that most pairs lack."""

import math

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.checks.mixing import measure
from dame_nx.engines import sampling
from dame_nx.engines.choice import named_engine
from tests.engines.gradient.panels import MEASURED

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")
BRIEF = {"nonedge": math.nan, "draws": 30, "warmup": 30, "chains": 1, "seed": 0, "annotate": False}


def thinned(nodes, times, share, **options):
    """Simulated graphs in which only this share of the pairs is left, and their truth."""
    graphs, truth = dn.simulate(nodes, times, seed=0, **options)
    rng = np.random.default_rng(0)
    for graph in graphs.values():
        graph.remove_edges_from([edge for edge in graph.edges if rng.random() > share])
    return graphs, truth


def ratings(nodes, times, edges):
    """Directed graphs whose weights are an effect of the receiver plus standard normal noise."""
    rng = np.random.default_rng(0)
    effects = rng.standard_normal(nodes)
    graphs = [nx.gnm_random_graph(nodes, edges, seed=t, directed=True) for t in range(times)]
    for graph in graphs:
        for _, j, data in graph.edges(data=True):
            data["weight"] = effects[j] + rng.standard_normal()
    return graphs, effects


@pytest.mark.mostly_slow
@pytest.mark.parametrize("structure", ["directed", "undirected", "two-mode"])
@pytest.mark.parametrize("family", MEASURED[::-1])
def test_the_posterior_is_that_of_the_gibbs_engine(structure, family, monkeypatch):
    errors = {"rho": 0.6} if structure == "directed" else {}
    errors |= {"nu": 3.0} if family == "student" else {}
    options = {"family": family, "rank": 1}
    graphs, _ = thinned(30, 3, 0.5, structure=structure, covariates=1, **options, **errors)
    fits = []
    for name, thin in (("gradient", 1), ("gibbs", 4)):
        monkeypatch.setattr(
            sampling, "choose_engine", lambda p, m, _, name=name: named_engine(p, m, name, "exact")
        )
        run = BRIEF | {"draws": 300, "warmup": 60 * thin, "thin": thin}
        fits.append(dn.fit(graphs, ["x1"], **options, **run).posterior)
    for name in {"beta", "sigma2", "rho", "nu", "additive", "receiver"} & set(fits[0]):
        x, y = (fit[name].values.reshape(1, 300, -1).astype(float) for fit in fits)
        for values in ((x, y), (abs(x - x.mean(axis=1)), abs(y - y.mean(axis=1)))):
            variance = sum(one.var(axis=1)[0] / measure(one)[:, 1] for one in values)
            gap = values[0].mean(axis=1) - values[1].mean(axis=1)
            assert (abs(gap) < 5 * np.sqrt(variance)).all(), name


@pytest.mark.parametrize("family", MEASURED)
def test_values_far_from_zero_are_fitted_as_well_as_any(family):
    """Single precision could not tell these apart."""
    graphs, effects = ratings(600, 1, 5000)
    for _, _, data in graphs[0].edges(data=True):
        data["weight"] = 1e9 + data["weight"]
    result = dn.fit(graphs, family=family, rank=0, **BRIEF)
    assert result._samples.engine == "gradient"
    sigma2, found = result.posterior.sigma2, result.posterior.receiver.mean(("chain", "draw"))
    assert abs(sigma2.mean() - 1) < 4 * sigma2.std() < 0.3
    assert np.corrcoef(found.values[0], effects)[0, 1] > 0.9
