"""Gaussian and Student outcomes that most pairs lack."""

import math
import tracemalloc

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.checks.mixing import measure
from dame_nx.engines import sampling
from dame_nx.engines.choice import choose_engine, named_engine
from dame_nx.model import memory
from dame_nx.model.choices import make_model
from tests.engines.gradient.panels import MEASURED

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not", "ignore:.*does not suit")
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
    graphs, effects = ratings(1200, 1, 10_000)
    for _, _, data in graphs[0].edges(data=True):
        data["weight"] = 1e9 + data["weight"]
    result = dn.fit(graphs, family=family, rank=0, **BRIEF)
    assert result._samples.engine == "gradient"
    sigma2, found = result.posterior.sigma2, result.posterior.receiver.mean(("chain", "draw"))
    assert abs(sigma2.mean() - 1) < 4 * sigma2.std() < 0.3
    assert np.corrcoef(found.values[0], effects)[0, 1] > 0.9


@pytest.mark.parametrize(
    ("nodes", "times", "edges", "nonedge", "name"),
    [
        (3000, 2, 9000, math.nan, "gradient"),
        (3000, 250, 100, math.nan, "gradient"),
        (3000, 2, 9000, 0.0, "gibbs"),
        (200, 2, 600, math.nan, "gibbs"),
    ],
)
def test_the_engine_goes_by_how_much_would_be_padding(nodes, times, edges, nonedge, name):
    graphs = ratings(nodes, times, edges)[0]
    for graph in graphs:
        graph.remove_nodes_from(list(nx.isolates(graph)))
    panel = build_panel(snapshots(graphs), nonedge=nonedge)
    engine = choose_engine(panel, make_model(panel, family="gaussian"), "auto")
    assert (engine.name, engine.method) == (name, "exact")


def test_a_fit_that_is_too_large_is_refused_with_its_size_and_the_cure(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2e8)
    graphs = ratings(4000, 2, 8000)[0]
    with pytest.raises(dn.InputError, match=r"needs about .* GB.*nonedge=float\('nan'\)"):
        dn.fit(graphs, family="gaussian", nonedge=0.0)
    with pytest.raises(dn.InputError, match=r"needs about .* GB.*Keep fewer draws"):
        dn.fit(graphs, nonedge=math.nan, draws=5000)


def test_student_errors_are_warned_off_where_most_outcomes_are_tied():
    graph = nx.path_graph(11)
    nx.set_edge_attributes(graph, {(i, i + 1): max(i, 5) for i in range(10)}, "weight")
    with pytest.warns(UserWarning, match="60% are exactly 5"):
        make_model(build_panel(snapshots(graph), nonedge=math.nan), family="student")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*Pareto")
def test_nothing_after_the_fit_takes_memory_for_all_the_pairs(monkeypatch, tmp_path):
    """One time's pairs in single precision would take 1.6 GB. Forecasts take 0.6 for the nodes."""
    monkeypatch.setattr(memory, "available_bytes", lambda: 4e8)
    graphs, terms = ratings(20_000, 3, 6000)[0], [dn.lagged()]
    for graph in graphs[1:]:
        graph.add_edges_from((i, j, {"weight": i % 7 / 3}) for i, j in list(graphs[0].edges)[::9])
    run = BRIEF | {"rank": 0, "draws": 25, "warmup": 2}
    first = dn.fit(graphs, terms, **run, checkpoint=tmp_path / "chains")
    first.save(tmp_path / "fit.nc")
    tracemalloc.start()
    try:
        result = dn.load(tmp_path / "fit.nc").extend(1)
        again = dn.fit(graphs, terms, **run, start=result)
        assert "20,000 nodes" in str(result.summary())
        assert len(dn.compare(result, again)) == 2
        assert len(result.anomalies()) == graphs[1].size() + graphs[2].size()
        assert len(result.forecast([3, 4], pairs=graphs[0])) == 2 * graphs[0].size()
        [replicate] = result.simulate(observed=True)
        assert [set(one.edges) for one in replicate.values()] == [set(g.edges) for g in graphs]
        [future] = result.simulate(times=[3, 4], observed=True)
        assert set(future[4].edges) == set(graphs[2].edges)
        tables = result.gof(draws=2), result.marginal_effects(), result.variance_explained()
        assert all(table["mean"].notna().any() for table in tables)
        assert tracemalloc.get_traced_memory()[1] < 1e9
    finally:
        tracemalloc.stop()
