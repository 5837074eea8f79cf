"""The warm-up finds a flip that rivals the present orientation, and no other."""

import numpy as np
import pytest

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.start import blank_state
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.symmetries import annealed_flips
from dame_nx.engines.prior.symmetries.annealed_flips import find_rival_flips, update_annealed_flips
from dame_nx.engines.prior.symmetries.reflections import update_signs
from dame_nx.engines.prior.symmetries.search import trimmed_energy
from dame_nx.model.choices import make_model
from tests.engines.joint import LIMIT, joint, z_scores
from tests.engines.prior.test_matern import LONG


def chain_at(spread):
    """One dimension whose positions are a centre of 1 plus deviations of this size.

    The centre alone holds the times together: a flip is far worse until a shift has followed it.
    The deviations are unrelated between the second time and the third, and are otherwise kept.
    """
    panel = build_panel(snapshots(dn.simulate(16, 4, seed=0)[0]))
    priors = dn.Priors(standardize=False, tau={"additive": 100.0, "u1": 1.0})
    model = make_model(panel, rank=1, eigenvalues="identity", kappa=2.0, priors=priors)
    layout = Layout(panel, model)
    state = blank_state(layout, np.random.default_rng(0))
    first, second = np.tile([1, 1, -1, -1], 4), np.tile([1, -1, 1, -1], 4)
    state.paths[0, 1] = 1 + spread * np.array([first, first, second, second])
    return Chain(layout, state)


def test_only_the_gap_that_can_flip_is_found():
    chain = chain_at(1.5)
    find_rival_flips(chain)
    np.testing.assert_array_equal(chain.state.flip_chance, [[0, 1, 0]])


@pytest.mark.parametrize(
    ("step", "crosses"), [(update_annealed_flips, True), (update_signs, False)]
)
def test_the_annealed_flip_crosses_where_a_plain_one_cannot(step, crosses):
    chain, signs = chain_at(1.5), []
    chain.state.flip_chance = np.array([[0.0, 1.0, 0.0]])
    for _ in range(60):
        step(chain)
        u = chain.state.paths[0, 1]
        signs.append(np.sign((u[1, 0] - u[1].mean()) * (u[2, 0] - u[2].mean())))
    assert (np.count_nonzero(np.diff(signs)) > 10) == crosses  # the two have equal mass


@pytest.mark.parametrize("broken", [False, True])
def test_flips_keep_a_prior_that_joins_distant_times(monkeypatch, broken):
    """At the first gap the window has a border, and a time beyond it."""

    def flip(chain):
        chain.state.flip_chance = np.isin(np.arange(len(LONG.clock) - 1), [0, 6])[None] * 1.0
        chain.precision /= 4 if broken else 1
        update_annealed_flips(chain)
        chain.refresh_precision()

    monkeypatch.setattr(annealed_flips, "STAGES", 2)
    monkeypatch.setattr(annealed_flips, "REACH", 1)
    assert (max(z_scores(LONG, flip, 2).values()) > LIMIT) == broken


@pytest.mark.parametrize("gap", [0, 6, 11])
def test_without_annealing_the_ratio_is_that_of_a_plain_flip(monkeypatch, gap):
    layout = joint(LONG).problem
    state = blank_state(layout, np.random.default_rng(0))
    state.paths[:] = state.rng.standard_normal(state.paths.shape)
    chain = Chain(layout, state)
    state.paths[:, 1, gap + 1 :] *= -1
    flipped = trimmed_energy(chain)
    state.paths[:, 1, gap + 1 :] *= -1
    monkeypatch.setattr(annealed_flips, "STAGES", 0)
    wanted = trimmed_energy(chain) - flipped
    assert annealed_flips._anneal(chain, 0, gap) == pytest.approx(wanted)
