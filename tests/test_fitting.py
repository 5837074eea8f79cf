"""`fit` from end to end: it finds what was planted, in any units, and refuses bad arguments."""

import copy

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.engines.gibbs.engine import GibbsEngine
from dame_nx.model.families import FAMILIES

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
SHORT = {"draws": 200, "warmup": 200, "thin": 1, "chains": 2, "seed": 0}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("family", [name for name in FAMILIES if not FAMILIES[name].learns_link])
@pytest.mark.parametrize("structure", ["undirected", "directed", "two-mode"])
def test_planted_slopes_are_recovered(structure, family):
    slopes = {"x1": 0.6, "x2": -0.3}
    graphs, _ = dn.simulate(
        {"undirected": 32, "directed": 24, "two-mode": 44}[structure], 3,
        structure=structure, family=family, rank=1, covariates=2, beta=slopes, missing=0.05, seed=0,
    )  # fmt: skip
    options = {"family": family, "trials": 10 if family == "binomial" else None}
    table = dn.fit(graphs, list(slopes), rank=1, **options, **SHORT).coefficients()
    table = table[table["covariate"] != "intercept"]
    assert (abs(table["mean"] - table["covariate"].map(slopes)) < 4 * table["sd"]).all()
    assert (table["sd"] < 0.15).all()


@pytest.mark.parametrize("d", [(2, 1), (2, -1), (-2, -1)])
def test_planted_eigenvalues_are_recovered(d):
    graphs, truth = dn.simulate(30, 5, d=d, seed=0)
    u = truth["u"].values
    values = np.linalg.eigvalsh(u * truth["d"].values[:, None] @ u.mT)
    planted = np.sort(np.take_along_axis(values, np.argsort(-abs(values))[:, :2], 1))
    draws = np.sort(dn.fit(graphs, **SHORT).posterior["eigenvalue"].values)
    assert (np.sign(draws) == np.sign(planted)).all()
    assert (abs(draws.mean((0, 1)) - planted) < 4 * draws.std((0, 1))).all()


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_a_change_of_units_changes_nothing_else(factor):
    graphs, _ = dn.simulate(12, 4, covariates=1, seed=0)
    scaled = copy.deepcopy(graphs)
    for graph in scaled.values():
        for *_, edge in graph.edges(data=True):
            edge.update(weight=edge["weight"] * factor, x1=edge["x1"] * 1000)
    run = {"draws": 10, "warmup": 10, "chains": 1, "seed": 0}  # too short for rounding to grow
    first, second = (dn.fit(g, ["x1"], **run).posterior for g in (graphs, scaled))
    units = {"beta": [factor, factor / 1000], "sigma2": factor**2, "u": factor**0.5, "kappa": 1}
    for name, unit in (units | {"additive": factor, "eigenvalue": factor}).items():
        np.testing.assert_allclose(second[name] / np.array(unit), first[name], rtol=1e-4, atol=1e-5)


@pytest.mark.parametrize("kernel", ["exponential", "squared_exponential"])
def test_kappa_is_in_the_units_of_the_times(kernel):
    graphs = list(dn.simulate(8, 4, seed=0)[0].values())
    unit, run = 4 if kernel == "exponential" else 16, SHORT | {"draws": 5, "kernel": kernel}
    first = dn.fit(graphs, times=[0, 1, 2, 4], kappa={"u1": 2}, **run).posterior
    second = dn.fit(graphs, times=[0, 4, 8, 16], kappa={"u1": 2 * unit}, **run).posterior
    np.testing.assert_array_equal(second["kappa"], first["kappa"] * unit)
    np.testing.assert_array_equal(second["beta"], first["beta"])


def test_a_variance_of_zero_holds_a_process_at_zero():
    graphs, _ = dn.simulate(10, 3, covariates=1, seed=0)
    priors = dn.Priors(tau={"x1": 0, "additive": 0, "u2": 0})
    posterior = dn.fit(graphs, ["x1"], priors=priors, **SHORT).posterior
    assert not posterior["beta"].sel(covariate="x1").any()
    assert not posterior["additive"].any()
    assert not posterior["u"].sel(dimension=2).any()
    assert posterior["u"].sel(dimension=1).all()


def test_dimensions_are_ordered_by_kappa():
    kappa = dn.fit(dn.simulate(10, 4, seed=0)[0], **SHORT).posterior["kappa"]
    assert (kappa.sel(process="u1") >= kappa.sel(process="u2")).all()


@pytest.mark.parametrize("family", ["gaussian", "count"])
def test_awkward_panels_give_finite_draws(family):
    graphs, _ = dn.simulate(9, 5, covariates=1, family=family, seed=0)
    graphs[1].clear()
    graphs[2].remove_nodes_from(range(2, 9))
    graphs[3].add_node("seen once, with no observed pair")
    nx.set_edge_attributes(graphs[4], 0.0, "x1")
    posterior = dn.fit(graphs, ["x1"], nonedge=np.nan, family=family, **SHORT).posterior
    assert all(np.isfinite(values).all() for values in posterior.values())


def test_an_outlier_far_in_a_probit_tail_leaves_draws_finite():
    graphs, _ = dn.simulate(20, 2, family="binary", covariates=1, beta={"x1": 2}, seed=0)
    graphs[0].edges[0, 1].update(weight=0, x1=1e4)
    priors = dn.Priors.paper()
    posterior = dn.fit(graphs, ["x1"], family="binary", priors=priors, **SHORT).posterior
    assert all(np.isfinite(values).all() for values in posterior.values())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rank": 6}, "rank=6 is too high for 6 nodes"),
        ({"rank": 1.5}, "rank must be a whole number"),
        ({"family": "gausian"}, "Did you mean 'gaussian'"),
        ({"kernel": "rbf"}, "'exponential', 'matern32', 'squared_exponential'"),
        ({"eigenvalues": None}, "'independent', 'identity', 'smooth'"),
        ({"additive": "yes"}, "True, False or 'heterogeneous'"),
        ({"kappa": -1}, "kappa must be a finite number 0 or more"),
        ({"kappa": {"aditive": 1}}, "Did you mean 'additive'"),
        ({"priors": "paper"}, r"dn.Priors.paper\(\)"),
        ({"priors": dn.Priors(tau={"u3": 1})}, "tau names 'u3'"),
        ({"draws": 0}, "draws must be"),
        ({"warmup": -1}, "warmup must be"),
        ({"thin": 0}, "thin must be"),
        ({"chains": "4"}, "chains must be"),
        ({"seed": 0.5}, "seed must be"),
        ({"executor": 4}, "executor must be"),
        ({"checkpoint": True}, "checkpoint must be"),
        ({"weight": "wieght"}, "'weight'"),
    ],
    ids=str,
)
def test_bad_arguments_are_refused_before_sampling(arguments, message, monkeypatch):
    monkeypatch.delattr(GibbsEngine, "start")
    graphs, _ = dn.simulate(6, 2, seed=0)
    before = copy.deepcopy(graphs)
    with pytest.raises(dn.InputError, match=message):
        dn.fit(graphs, **arguments)
    assert all(nx.utils.graphs_equal(graphs[time], before[time]) for time in graphs)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("outlier", [-500, 1e9])
@pytest.mark.parametrize("structure", ["undirected", "directed"])
def test_a_student_fit_is_as_good_with_one_huge_outlier(outlier, structure):
    graphs, truth = dn.simulate(16, 3, structure=structure, rank=1, covariates=1, seed=0)
    options = {"family": "student", "rank": 1, "annotate": False, **SHORT}
    clean = dn.fit(graphs, ["x1"], **options).predict()
    graphs[1].edges[2, 5]["weight"] = outlier
    spoilt = dn.fit(graphs, ["x1"], **options).predict()
    assert np.sqrt(np.mean((clean["mean"] - spoilt["mean"]) ** 2)) < 0.5 * truth["sigma2"] ** 0.5


@pytest.mark.slow
@pytest.mark.parametrize("eigenvalues", ["independent", "identity"])
def test_the_summary_describes_only_the_axes_that_the_data_support(eigenvalues):
    noise = [nx.gnp_random_graph(25, 0.3, seed=t) for t in range(3)]
    blocs = [nx.planted_partition_graph(2, 15, 0.7, 0.1, seed=t) for t in range(3)]
    texts = [
        dn.fit(g, eigenvalues=eigenvalues, **SHORT).summary().after["Axes"] for g in (noise, blocs)
    ]
    assert texts[0].endswith("positions. The data do not tell u1 and u2 from noise.")
    assert texts[1].endswith("Like nodes attract along u1; the data do not tell u2 from noise.")
