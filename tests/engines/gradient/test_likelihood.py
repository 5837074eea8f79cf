"""The kernel's log likelihood and slopes are the model's, and its samples are unbiased."""

import copy

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.gradient import allocation
from dame_nx.engines.gradient.likelihood import blocks, listed
from dame_nx.engines.gradient.trajectory import Trajectory
from dame_nx.engines.prior.recording import record, snapshot
from dame_nx.model.choices import make_model
from dame_nx.model.data.pairs import Pairs
from tests.engines.gradient.panels import FAMILIES, STRUCTURES, make_chain, nudge

DENSE = [(s, f) for s in ("undirected", "two-mode") for f in ("binary", "ordinal")]
each_model = pytest.mark.parametrize(
    ("structure", "family"), [(s, f) for s in STRUCTURES for f in FAMILIES]
)


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(allocation, "LEAST_SAMPLE", 0)


def plain_log_likelihood(panel, chain):
    """Dyad by dyad in double precision, from the recorded draw and the families' own formulas."""
    draws, model, total = record(chain.problem, [snapshot(chain.state)]), chain.problem.model, 0.0
    family, draw = model.outcome.at(draws, model.levels), {k: v[0] for k, v in draws.items()}
    a, u = draw.get("sender", draw.get("additive")), draw["u"].astype(float)
    b, v = draw.get("receiver", a), draw.get("v", u)
    for t in range(len(panel.times)):
        i, j = np.triu_indices(len(panel.nodes), 1)
        y, eta = [], []
        for pairs in [Pairs(i, j), Pairs(j, i)][: 1 + (panel.structure == "directed")]:
            x = [np.ones(pairs.size), *(panel.covariate(c, t, pairs) for c in panel.covariates)]
            mean = draw["beta"][t] @ x + a[t, pairs.source] + b[t, pairs.target]
            mean += (u[t, pairs.source] * draw["d"][t] * v[t, pairs.target]).sum(axis=1)
            if panel.exposure:
                mean += np.log(panel.covariate(panel.exposure, t, pairs))
            y.append(np.where(panel.contains(t, pairs), panel.outcome(t, pairs), np.nan))
            eta.append(mean[:, None])
        y, eta = np.array(y), np.array(eta)
        both = (~np.isnan(y)).sum(axis=0) == 2
        if both.any():
            total += family.dyad_log_likelihood(y[:, both], eta[:, both]).sum()
        alone = ~np.isnan(y) & ~both
        total += family.log_likelihood(y[alone], eta[alone]).sum()
    return total


def directions(chain, rng):
    """A random change of each column of the paths, then of each shared parameter."""
    places = chain.problem.shared_places
    for k in range(len(chain.columns)):
        change = np.zeros_like(chain.columns)
        change[k] = rng.standard_normal(change[k].shape) * (chain.columns[k] != 0)
        yield change, np.zeros(places.shape)
    for k in np.flatnonzero(places[0]):
        values = rng.standard_normal(places.max() + 1)[places]
        yield np.zeros_like(chain.columns), values * (np.arange(places.shape[1]) == k)


@pytest.mark.parametrize(
    ("structure", "family", "dense"),
    [*((s, f, False) for s in STRUCTURES for f in FAMILIES), *((*one, True) for one in DENSE)],
)
def test_value_and_slopes_are_the_models(structure, family, dense):
    (panel, chain), step = make_chain(structure, family, exact=dense), 0.02
    assert chain.problem.listed.dense == dense
    slopes = copy.deepcopy(chain.evaluate())
    for in_columns, in_shared in directions(chain, np.random.default_rng(1)):
        changes = np.zeros(2)
        for move, sign in ((step, 1), (-2 * step, -1), (step, 0)):
            nudge(chain, move * in_columns, move * in_shared)
            if sign:
                changes += sign * np.array(
                    [plain_log_likelihood(panel, chain), chain.evaluate().value]
                )
        terms = np.append(slopes.columns * in_columns, slopes.shared * in_shared)
        scale = np.linalg.norm(terms) + 10
        assert changes[1] / (2 * step) == pytest.approx(changes[0] / (2 * step), abs=0.02 * scale)
        assert terms.sum() == pytest.approx(changes[0] / (2 * step), abs=0.01 * scale)


@pytest.mark.parametrize(
    ("structure", "family"),
    [("directed", "ordinal"), *((s, "poisson") for s in STRUCTURES), *DENSE],
)
def test_rough_slopes_are_within_a_hundredth_of_fine_ones(structure, family):
    _, chain = make_chain(structure, family, exact=True)
    chain.state.cutpoints[2:] *= 7  # a narrow level and a wide one
    fine = copy.deepcopy(chain.evaluate())
    chain.rough[0] = 1
    rough, free = chain.evaluate(), chain.problem.shared_places > 0
    for found, wanted in ((rough.columns, fine.columns), (rough.shared[free], fine.shared[free])):
        assert 0 < np.linalg.norm(found - wanted) < 0.01 * np.linalg.norm(wanted)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_curvature_is_the_slopes_own_slope(structure):
    _, chain = make_chain(structure, "binary")
    found, cross = chain.evaluate(curvature=True).nodes[2:]
    for k in range(len(found)):
        node, change = np.abs(found[k, 2]).argmax(), np.zeros_like(chain.columns)
        change[k, 2, node] = 0.05
        nudge(chain, change, 0)
        above = chain.evaluate().columns[:, 2, node].copy()
        nudge(chain, -2 * change, 0)
        bend = (chain.evaluate().columns[:, 2, node] - above) / 0.1
        nudge(chain, change, 0)
        factor = chain.state.d[k % 3 - 1, 2] ** 2 if k % 3 else 1
        assert found[k, 2, node] * factor == pytest.approx(bend[k], rel=0.03)
        if structure == "directed" and k == 0:
            assert cross[0, 2, node] == pytest.approx(bend[3], rel=0.05)


@each_model
def test_runs_of_listed_dyads_give_what_gathered_ones_do(structure, family, monkeypatch):
    """A covariate with a value for every pair lists them all."""
    monkeypatch.setattr(listed, "_MOST_WITHOUT_TABLE", 0)
    terms = [dn.dyadic("far", lambda i, j, time: np.sin(i * j + i + j))]
    chains = [make_chain(structure, family, 90, more=terms, exact=x)[1] for x in (False, True)]
    gathered, in_runs = (chain.evaluate(curvature=True) for chain in chains)
    assert [np.mean(chain.blocks.runs >= 0) > 0.3 for chain in chains] == [False, True]
    assert in_runs.value == pytest.approx(gathered.value, rel=1e-5)
    np.testing.assert_allclose(in_runs.nodes[:3], gathered.nodes[:3], rtol=1e-3, atol=5e-3)
    np.testing.assert_allclose(in_runs.shared, gathered.shared, rtol=1e-3, atol=5e-2)


@pytest.mark.parametrize(
    ("structure", "family"),
    [(s, f) for s in STRUCTURES for f in FAMILIES if s == "directed" or f == "censored"],
)
def test_a_small_graph_needs_no_table_and_gets_what_one_gives(structure, family):
    chains = [make_chain(structure, family, exact=x)[1] for x in (False, True)]
    tabled, whole = (chain.evaluate() for chain in chains)
    assert whole.value == pytest.approx(tabled.value, rel=1e-4)
    np.testing.assert_allclose(whole.columns, tabled.columns, rtol=1e-3, atol=5e-3)
    np.testing.assert_allclose(whole.shared, tabled.shared, rtol=1e-3, atol=5e-2)


@pytest.mark.parametrize(("structure", "family"), DENSE)
@pytest.mark.parametrize("nodes", [9, 19, 40])
def test_a_dense_pass_gives_what_a_sparse_one_does(structure, family, nodes):
    """With fewer nodes than lanes too, and with missing pairs and nodes that come and go."""
    chains = [make_chain(structure, family, nodes, exact=x)[1] for x in (False, True)]
    sparse, dense = (chain.evaluate(curvature=True) for chain in chains)
    assert [chain.problem.listed.dense for chain in chains] == [False, True]
    assert dense.value == pytest.approx(sparse.value, rel=1e-4)
    np.testing.assert_allclose(dense.nodes[:3], sparse.nodes[:3], rtol=5e-3, atol=5e-3)
    free = chains[0].problem.shared_places > 0
    np.testing.assert_allclose(dense.shared[free], sparse.shared[free], rtol=1e-3, atol=5e-2)


def test_pairs_that_are_seldom_observed_are_not_listed_densely():
    graph = nx.gnm_random_graph(60, 200, seed=0)
    nx.set_edge_attributes(graph, {edge: sum(edge) % 2 for edge in graph.edges}, "weight")
    for nonedge, dense in ((0, True), (np.nan, False)):
        panel = build_panel(snapshots(graph), nonedge=nonedge)
        assert listed.is_dense(panel, make_model(panel, family="binary")) == dense


def sampling_scores(structure, family, spoil=lambda chain: None, repeats=300):
    """The z scores of the sampled value and slopes against those of all dyads."""
    _, chain = make_chain(structure, family, nodes=240, rank=1)

    def flat(slopes):
        return np.concatenate([[slopes.value], slopes.shared.ravel(), slopes.columns.ravel()])

    Trajectory(chain, learning=True)
    whole = flat(chain.evaluate())
    chain.extra["budget"][...] = 6
    allocation.allocate(chain)
    assert chain.blocks.size.shape[1] > 3
    assert (chain.extra["diagonals"] < chain.blocks.diagonals).any()
    assert (chain.extra["rate"] < 1).any()
    errors = []
    for _ in range(repeats):
        chain.resample()
        spoil(chain)
        errors.append(flat(chain.evaluate()) - whole)
    rounding = 1e-4 * (1 + np.abs(whole))
    return np.mean(errors, axis=0) / np.hypot(stats.sem(errors), rounding)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize("family", ["binary", "poisson"])
def test_the_sampled_gradient_is_unbiased(structure, family):
    scores = sampling_scores(structure, family)
    assert np.abs(scores[:20]).max() < 4.5  # the value and the shared parameters
    assert np.mean(scores**2) < 1.3  # the nodes: skewed, and not independent


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_contrast_has_the_covariance_of_the_sampling_error(structure, monkeypatch):
    """In each column, and between a node's columns, summed over the nodes and times.

    That holds on average over the blocks' scrambled orders, so each sample has a new one.
    """
    _, chain = make_chain(structure, "binary", nodes=240, rank=1)
    Trajectory(chain, learning=True)
    whole = chain.evaluate(noise=True)
    assert not whole.nodes[1].any()
    chain.extra["budget"][...] = 6
    allocation.allocate(chain)
    errors, contrasts = [], []
    monkeypatch.setattr(blocks, "default_rng", lambda _: chain.rng)
    for _ in range(200):
        chain.regroup()
        chain.resample()
        slopes = chain.evaluate(noise=True)
        for found, x in ((errors, slopes.columns - whole.columns), (contrasts, slopes.nodes[1])):
            found.append(np.einsum("atn,btn->ab", x, x))
    gaps = np.subtract(contrasts, errors)
    assert (np.abs(gaps.mean(axis=0)) <= 4 * stats.sem(gaps)).all()
    assert (stats.sem(gaps).diagonal() < 0.05 * np.mean(errors, axis=0).diagonal()).all()


def test_a_sample_that_never_takes_the_last_diagonals_is_caught():
    def spoil(chain):
        chain.sample.first[:] //= 2

    assert np.mean(sampling_scores("undirected", "binary", spoil) ** 2) > 1.3


@pytest.mark.parametrize("structure", STRUCTURES)
def test_all_diagonals_of_any_groups_are_all_dyads(structure):
    _, chain = make_chain(structure, "binary", nodes=240)
    whole = chain.evaluate()
    allocation.allocate(chain)
    chain.regroup()
    assert chain.blocks.size.shape[1] > 3
    again = chain.evaluate()
    assert again.value == pytest.approx(whole.value, rel=1e-5)
    np.testing.assert_allclose(again.columns, whole.columns, atol=1e-3)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_listed_dyads_are_placed_alike_however_many_at_once(structure, monkeypatch):
    _, chain = make_chain(structure, "poisson")
    whole = chain.blocks.listed
    monkeypatch.setattr(blocks, "_AT_ONCE", 7)
    chain.regroup()
    assert whole.shape[1] > 7
    np.testing.assert_array_equal(chain.blocks.listed, whole)
