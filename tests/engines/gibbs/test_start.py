"""The start: signs by least squares, and rivals that fit as well."""

import warnings

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.gibbs.start.states import starting_states
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.symmetries.absences import redraw
from dame_nx.engines.prior.symmetries.search import search_orientation, trimmed_energy
from dame_nx.model.choices import make_model


def starts(graphs, chains, **options):
    panel = build_panel(snapshots(graphs))
    problem = Problem(panel, make_model(panel, **options))
    return problem, starting_states(problem, np.random.SeedSequence(0).spawn(chains))


def test_each_time_starts_with_its_own_signs_and_chains_are_dispersed():
    d = np.array([[2, 2], [2, -2], [-2, -2], [2, 2]])
    _, states = starts(dn.simulate(30, 4, d=d, seed=0)[0], 2)
    for state in states:
        np.testing.assert_array_equal((state.d < 0).sum(0), (d < 0).sum(1))
    assert not np.allclose(states[0].paths, states[1].paths, atol=0.01)


@pytest.mark.filterwarnings("ignore:.*does not suit")
def test_chains_differ_where_sign_patterns_tie():
    first, second = np.tile([1, 1, -1, -1], 5), np.tile([1, -1, 1, -1], 5)
    graph = nx.complete_graph(20)
    for i, j, edge in graph.edges(data=True):
        edge["weight"] = float(first[i] * first[j] - second[i] * second[j])
    _, states = starts(graph, 16, rank=1, additive=False)
    assert {np.sign(state.d.item()) for state in states} == {-1, 1}


def test_the_search_undoes_a_reflection():
    problem, (state,) = starts(dn.simulate(30, 6, seed=0)[0], 1)
    state.paths[:, 1, 3:] *= -1
    assert search_orientation(Chain(problem, state), margin=1.0) > 1
    for dimension in state.paths[0, 1:]:
        assert np.corrcoef(dimension[2], dimension[3])[0, 1] > 0.5


@pytest.mark.parametrize("structure", ["undirected", "directed", "two-mode"])
def test_redrawn_unobserved_ends_follow_the_prior_and_do_not_sway_the_search(structure):
    graphs = list(dn.simulate(41, 6, structure=structure, seed=0)[0].values())
    for graph in graphs[:3]:
        graph.remove_nodes_from(list(graph)[::2])
    problem, (state,) = starts(graphs, 1)
    chain = Chain(problem, state)
    before, energy = state.paths.copy(), trimmed_energy(chain)
    redraw(chain)
    assert trimmed_energy(chain) == pytest.approx(energy)
    ends = (problem.moving.any(1, keepdims=True) & ~problem.moving)[:, None]
    np.testing.assert_array_equal(state.paths != before, np.broadcast_to(ends, before.shape))

    tau, kappa = (
        values[problem.node_processes].reshape(problem.sides, -1, 1, 1)
        for values in (state.tau, state.kappa)
    )
    decay = np.exp(-1 / kappa)
    steps = (state.paths[:, :, :-1] - decay * state.paths[:, :, 1:]) / np.sqrt(tau * (1 - decay**2))
    steps = steps[np.broadcast_to(ends[:, :, :-1], steps.shape)]
    assert np.mean(steps**2) == pytest.approx(1, abs=4 * (2 / len(steps)) ** 0.5)


@pytest.mark.slow
def test_no_chain_of_a_small_gaussian_panel_is_left_in_the_minor_mode_of_a_short_kappa():
    drawn = {"tau": "prior", "sigma2": "prior", "d": "prior"}
    graphs, _ = dn.simulate(20, 10, rank=2, kappa=30, **drawn, seed=1)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*converged")
        result = dn.fit(graphs, priors=dn.Priors.paper(), chains=40, draws=20, thin=2, seed=0)
    assert result.posterior["kappa"].sel(process="u2").median("draw").min() > 8
