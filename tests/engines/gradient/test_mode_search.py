"""The warm-up's search leaves modes of little mass, and no others."""

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.engines.gradient.engine import GradientEngine
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.gradient.moves import mode_search
from dame_nx.engines.gradient.target import Target

RUN = {"chains": 6, "seed": 0, "annotate": False}


def novel(**run):
    """At rank 2 its groups of characters can stand in several orders, and one is far the best."""
    return dn.fit(nx.les_miserables_graph(), family="poisson", **RUN | run)


def log_mass(chain):
    """Of the peak near the chain's paths, by Laplace's method. Its softest axis is a rotation."""
    target, tau = Target(chain, with_hyperparameters=False), chain.state.tau[1:4, None, None]
    metric = Metric(target, target.position(), longest_shared_move=0.0)
    for _ in range(30):
        mode_search._climb(target, metric)
    peak, bends = chain.columns.copy(), []
    for nudge in 0.02 * np.eye(peak.size).reshape(-1, *peak.shape):
        slopes = []
        for sign in (-1, 1):
            chain.columns[:] = peak + sign * nudge
            slopes.append(chain.log_likelihood().columns - chain.columns / tau)
        bends.append((slopes[0] - slopes[1]).ravel() / 0.04)
    chain.columns[:] = peak
    height = chain.log_likelihood().value - (peak**2 / tau).sum() / 2
    sizes = np.linalg.eigvalsh(np.add(bends, np.transpose(bends)) / 2)[1:]
    return np.array([height, height - np.log(sizes).sum() / 2])


@pytest.mark.slow
def test_chains_agree_on_the_novels_groups_only_after_a_search(monkeypatch):
    table = novel(draws=300, warmup=150).diagnostics()
    assert table["r_hat"].max() < 1.05
    monkeypatch.setattr(mode_search, "SWEEPS", ())
    with pytest.warns(UserWarning, match="different structures"):
        novel(draws=300, warmup=150)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*converged")
def test_a_jump_gains_mass_and_not_just_density():
    samples, gains = novel(draws=4, warmup=20)._samples, []
    engine = GradientEngine(samples.panel, samples.model, "exact")
    engine.prepare()
    for state in samples.states:
        with engine.resume(state, 100) as running:
            chain, running.chain.tuning = running.chain, 1.0
            before, paths = log_mass(chain), chain.state.paths.copy()
            mode_search.search_modes(chain)
            if mode_search._distance(paths, chain.state) > mode_search._APART:
                gains.append(log_mass(chain) - before)
    assert len(gains) >= 2 and np.min(gains) > 1


@pytest.mark.slow
def test_orders_that_are_equally_good_are_still_reported():
    cliques = nx.disjoint_union_all([nx.complete_graph(9)] * 4)
    with pytest.warns(UserWarning, match="different structures"):
        result = dn.fit(cliques, family="binary", weight=None, draws=1000, warmup=150, **RUN)
    assert result._samples.engine == "gradient"


@pytest.mark.slow
def test_a_default_run_ends_at_its_first_check_where_chains_are_steady_and_far_apart():
    cliques = nx.disjoint_union_all([nx.complete_graph(9)] * 4)
    with pytest.warns(UserWarning, match="different structures"):
        result = dn.fit(cliques, family="binary", weight=None, rank=1, **RUN)
    assert result._samples.thin == 1
