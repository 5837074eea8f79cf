"""The log likelihood and its gradient are the model's, and its samples are unbiased."""

import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.gradient import subsampling
from dame_nx.engines.gradient.adaptation import learn_curvature
from dame_nx.engines.gradient.engine import GradientEngine
from dame_nx.engines.gradient.likelihood import blocks
from dame_nx.engines.gradient.likelihood.evaluation import Likelihood
from dame_nx.engines.gradient.target import Target
from dame_nx.engines.prior.recording import record, snapshot
from dame_nx.model.choices import make_model
from dame_nx.model.data.pairs import Pairs
from tests.engines.gradient.panels import FAMILIES, STRUCTURES, make_chain, nudge

each_model = pytest.mark.parametrize(
    ("structure", "family"), [(s, f) for s in STRUCTURES for f in FAMILIES]
)


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    monkeypatch.setattr(subsampling, "LEAST_SAMPLE", 0)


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
    places = chain.problem.shared.numbers
    for k in range(len(chain.columns)):
        change = np.zeros_like(chain.columns)
        change[k] = rng.standard_normal(change[k].shape) * (chain.columns[k] != 0)
        yield change, np.zeros(places.shape)
    for k in np.flatnonzero(places[0]):
        values = rng.standard_normal(places.max() + 1)[places]
        yield np.zeros_like(chain.columns), values * (np.arange(places.shape[1]) == k)


@each_model
def test_value_and_gradient_are_the_models(structure, family):
    (panel, chain), step = make_chain(structure, family), 0.02
    gradient = chain.log_likelihood()
    for in_columns, in_shared in directions(chain, np.random.default_rng(1)):
        changes = np.zeros(2)
        for move, sign in ((step, 1), (-2 * step, -1), (step, 0)):
            nudge(chain, move * in_columns, move * in_shared)
            if sign:
                changes += sign * np.array(
                    [plain_log_likelihood(panel, chain), chain.log_likelihood().value]
                )
        terms = np.append(gradient.columns * in_columns, gradient.shared * in_shared)
        scale = np.linalg.norm(terms) + 10
        assert changes[1] / (2 * step) == pytest.approx(changes[0] / (2 * step), abs=0.02 * scale)
        assert terms.sum() == pytest.approx(changes[0] / (2 * step), abs=0.01 * scale)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_curvature_is_the_gradients_own_derivative(structure):
    _, chain = make_chain(structure, "binary")
    found, cross = chain.log_likelihood(with_curvature=True).by_node[2:]
    for k in range(len(found)):
        node, change = np.abs(found[k, 2]).argmax(), np.zeros_like(chain.columns)
        change[k, 2, node] = 0.05
        nudge(chain, change, 0)
        above = chain.log_likelihood().columns[:, 2, node].copy()
        nudge(chain, -2 * change, 0)
        bend = (chain.log_likelihood().columns[:, 2, node] - above) / 0.1
        nudge(chain, change, 0)
        factor = chain.state.d[k % 3 - 1, 2] ** 2 if k % 3 else 1
        assert found[k, 2, node] * factor == pytest.approx(bend[k], rel=0.03)
        if structure == "directed" and k == 0:
            assert cross[0, 2, node] == pytest.approx(bend[3], rel=0.05)


def plan_sample(chain):
    """A small one, after a first look at the curvature."""
    target = Target(chain, with_hyperparameters=False)
    learn_curvature(chain, target.evaluate(target.position(), with_curvature=True))
    chain.subsampling.budget = 6.0
    subsampling.allocate(chain)


def sampling_scores(structure, family, spoil=lambda sample: None, repeats=300):
    """The z scores of the sampled value and gradient against those of all dyads."""
    _, chain = make_chain(structure, family, nodes=240, rank=1, sampled=True)

    def flat(gradient):
        return np.concatenate([[gradient.value], gradient.shared.ravel(), gradient.columns.ravel()])

    whole = flat(chain.log_likelihood())
    plan_sample(chain)
    assert chain.likelihood.blocks.size.shape[1] > 3
    assert (chain.subsampling.diagonals < chain.likelihood.blocks.diagonals).any()
    assert (chain.subsampling.rate < 1).any()
    errors = []
    for _ in range(repeats):
        sample = chain.draw_sample()
        spoil(sample)
        errors.append(flat(chain.log_likelihood(sample)) - whole)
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
    _, chain = make_chain(structure, "binary", nodes=240, rank=1, sampled=True)
    whole = chain.log_likelihood(with_noise=True)
    assert not whole.noise.any()
    plan_sample(chain)
    errors, contrasts = [], []
    monkeypatch.setattr(blocks, "default_rng", lambda _: chain.rng)
    for _ in range(200):
        chain.likelihood = Likelihood(chain.problem, chain.subsampling.group)
        gradient = chain.log_likelihood(chain.draw_sample(), with_noise=True)
        for found, x in ((errors, gradient.columns - whole.columns), (contrasts, gradient.noise)):
            found.append(np.einsum("atn,btn->ab", x, x))
    gaps = np.subtract(contrasts, errors)
    assert (np.abs(gaps.mean(axis=0)) <= 4 * stats.sem(gaps)).all()
    assert (stats.sem(gaps).diagonal() < 0.05 * np.mean(errors, axis=0).diagonal()).all()


def test_a_small_graph_that_lists_every_pair_is_not_thinned(monkeypatch):
    """With a budget for its unlisted pairs alone, the noise would make chains diverge."""
    monkeypatch.undo()
    graphs, _ = dn.simulate(14, 3, family="binary", covariates=1, seed=1)
    panel = build_panel(snapshots(graphs), ["x1"])
    engine = GradientEngine(panel, make_model(panel, family="binary"), "sampled")
    engine.prepare()
    assert engine.problem.listed.complete.all()
    assert (engine.start([np.random.SeedSequence(0)])[0]["rate"] == 1).all()


def test_a_sample_that_never_takes_the_last_diagonals_is_caught():
    def spoil(sample):
        sample.first[:] //= 2

    assert np.mean(sampling_scores("undirected", "binary", spoil) ** 2) > 1.3


@pytest.mark.parametrize(
    ("structure", "nodes"), [*((one, 240) for one in STRUCTURES), ("undirected", 1100)]
)
def test_all_diagonals_of_any_groups_are_all_dyads(structure, nodes):
    """The largest is a group that the pass takes in parts."""
    _, chain = make_chain(structure, "binary", nodes=nodes, sampled=True)
    whole = chain.log_likelihood()
    subsampling.allocate(chain)
    assert chain.likelihood.blocks.size.shape[1] > 3
    again = chain.log_likelihood()
    assert again.value == pytest.approx(whole.value, rel=1e-5)
    np.testing.assert_allclose(again.columns, whole.columns, atol=1e-3)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_listed_dyads_are_placed_alike_however_many_at_once(structure, monkeypatch):
    _, chain = make_chain(structure, "poisson")
    whole = chain.likelihood.blocks.listed
    monkeypatch.setattr(blocks, "_AT_ONCE", 7)
    chain.likelihood = Likelihood(chain.problem, chain.problem.whole_modes())
    assert whole.shape[1] > 7
    np.testing.assert_array_equal(chain.likelihood.blocks.listed, whole)
