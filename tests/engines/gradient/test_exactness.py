"""The moves on all pairs keep the posterior, and the test can tell if one does not."""

import copy
import dataclasses
from functools import cache

import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.gradient import (
    allocation,
    dynamics,
    engine,
    node_paths,
    probit_scale,
    shared,
    shifts,
    trajectory,
)
from dame_nx.engines.gradient.chain import GradientChain, Problem
from dame_nx.engines.gradient.likelihood.listed import list_dyads
from dame_nx.engines.gradient.start import blank_extra
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.symmetries.continuous import symmetry_moves
from dame_nx.model.choices import make_model
from dame_nx.model.data.pairs import Listing, Pairs
from tests.engines import joint
from tests.engines.joint import LIMIT, REPLICATES, Case

CASES = [
    Case("undirected", "binary"),
    Case("undirected", "ordinal", eigenvalues="smooth", nugget=True),
    Case("undirected", "poisson", kernel="squared_exponential"),
    Case("two-mode", "censored", additive="heterogeneous", default_priors=True),
    Case("two-mode", "binary", constant=("x", "additive[0]", "u1[1]")),
    Case("directed", "binary", eigenvalues="identity"),
    Case("directed", "poisson"),
    Case("directed", "ordinal", additive="heterogeneous", constant=("sender", "receiver")),
]
LEVELS = Case("undirected", "ordinal", rank=1, levels=True, constant=("x",))
CASES.append(LEVELS)
PLAIN, DIRECTED, DENSE = CASES[0], CASES[5], (CASES[1], CASES[4])


class Joint(joint.Joint):
    """The same replicates, without latent values, and with the zeros unlisted."""

    def __init__(self, case):
        def with_sparse_covariate(case, rng):
            panel = make_panel(case, rng)
            (pair,), others = panel.covariates[0].factors, panel.covariates[1:]
            few = [Listing(one.keys[::3], one.values[::3], 0.3) for one in pair.listings]
            first = dataclasses.replace(
                panel.covariates[0], factors=(dataclasses.replace(pair, listings=tuple(few)),)
            )
            return dataclasses.replace(panel, covariates=(first, *others))

        make_panel = joint.make_panel
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(joint, "make_panel", with_sparse_covariate)
            super().__init__(case)
        self.parameters["latent"] = self.parameters["latent"][:, :0]
        model, exact = self.problem.model, case in (*DENSE, DIRECTED)  # these need no tables
        self.problem = Problem(self.with_outcomes(0), model, exact)
        assert self.problem.listed.dense == (case in DENSE)
        self.problem.anchor = int(case.family == "ordinal")
        self.listed = [list_dyads(self.with_outcomes(n), model, exact) for n in range(REPLICATES)]

    def with_outcomes(self, n):
        y = np.full(self.mask.shape, np.nan)
        y[self.mask] = self.y[n]
        y = np.fmax(y, y.mT) if self.case.structure == "undirected" else y
        listings = []
        for t, pairs in enumerate(self.pairs):
            values = y[t, pairs.source, pairs.target - self.panel.first_mode]
            listings.append(Listing.of(Pairs(*pairs).take(values != 0), values[values != 0], 0.0))
        return self.panel.with_outcomes(listings)

    @property
    def pairs(self):
        return [next(self.panel.blocks(t, 1000)) for t in range(len(self.mask))]

    def chain(self, n, rng):
        problem = copy.copy(self.problem)
        problem.listed = self.listed[n]
        values = {k: v[n].copy() if v.ndim > 1 else float(v[n]) for k, v in self.parameters.items()}
        steps = np.full(len(symmetry_moves(problem)), 0.6), np.ones(problem.free.shape)
        state = State(rng, symmetry_step=steps[0], path_step=steps[1], sweeps=n, **values)
        extra = state.extra = blank_extra(problem, state)
        extra["curvature"][:-1], extra["curvature"][-1] = 3.0, 0.5
        extra["information"][:], extra["d_information"][:] = (
            8 * np.eye(len(extra["information"][0])),
            6,
        )
        extra["step"][...] = 0.2
        extra["stiffness"][:], state.carry_step = 6.0, 0.45
        return GradientChain(problem, state)

    def check_support(self, p):
        assert np.ptp(self.every_path(p)[:, self.problem.constant], axis=2).max(initial=0) < 1e-9

    def statistics(self, p):
        """Also how well the parameters fit the data."""
        signs = np.where(self.y > 0, 1, -1) * self.mean(p)[:, self.mask]
        fit = stats.norm.logcdf(signs / np.sqrt(p["sigma2"])[:, None])
        return super().statistics(p) | {"fit": np.log(-fit.sum(1))}


replicates = cache(Joint)


def largest_score(case, update, repeats, monkeypatch, resting=False):
    """Every trajectory moves the nodes' prior, unless it may be `resting`."""
    monkeypatch.setattr(dynamics, "_CHEAP_PASS", dynamics._CHEAP_PASS * resting)
    monkeypatch.setattr(joint, "joint", replicates)
    monkeypatch.setattr(dynamics, "_DURATION", 1.3 / dynamics._FURTHEST)  # about six steps
    scores = joint.z_scores(case, update, repeats)
    return max(scores.values())


@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_engines_own_steps(case, monkeypatch):
    moved = []

    def update(chain):
        before = chain.state.beta.copy()
        dynamics.update_hamiltonian(chain)
        moved.append((chain.state.beta != before).any())
        shifts.update_shifts(chain)

    assert largest_score(case, update, 1, monkeypatch) < LIMIT
    assert np.mean(moved) > 0.4


@pytest.mark.parametrize(
    ("case", "update", "repeats"),
    [
        (PLAIN, dynamics.update_hamiltonian, 2),
        (PLAIN, probit_scale.update_probit_scale, 2),
        (CASES[1], probit_scale.update_probit_scale, 2),
        (DIRECTED, shifts.update_shifts, 1),
    ],
)
def test_each_step_alone(case, update, repeats, monkeypatch):
    assert largest_score(case, update, repeats, monkeypatch) < LIMIT


@pytest.mark.parametrize(
    ("case", "weight"),
    [(PLAIN, 1.5), *((case, 1.0) for case in (PLAIN, DIRECTED, *DENSE))],
    ids=str,
)
def test_a_trajectory_that_holds_the_nodes_prior_needs_only_the_right_likelihood(
    case, weight, monkeypatch
):
    def update(chain):
        chain.state.sweeps, chain.sample.weight[:] = 1, weight
        before = chain.state.tau.copy(), chain.state.kappa.copy()
        dynamics.update_hamiltonian(chain)
        np.testing.assert_array_equal(before, (chain.state.tau, chain.state.kappa))

    assert (largest_score(case, update, 2, monkeypatch, resting=True) < LIMIT) == (weight == 1)


@pytest.mark.parametrize(
    "step", [dynamics.update_hamiltonian, shifts.update_shifts, probit_scale.update_probit_scale]
)
@pytest.mark.parametrize("factor", [1, 1 / 25])
def test_a_step_that_moves_the_levels_needs_their_prior(step, factor, monkeypatch):
    def update(chain):
        chain.problem.level_variance = factor * replicates(LEVELS).problem.level_variance
        step(chain)

    assert (largest_score(LEVELS, update, 2, monkeypatch) < LIMIT) == (factor == 1)


def langevin(chain):
    """From momenta in equilibrium, on sampled dyads."""
    chain.extra["step"][...] = 0.05
    chain.extra["diagonals"] = np.ones_like(chain.blocks.diagonals)
    chain.extra["rate"] = np.ones(len(chain.problem.listed.kind))
    trajectory.Trajectory(chain).renew(0.0)
    dynamics.update_langevin(chain)


def test_short_langevin_steps_keep_the_posterior_but_not_with_too_much_noise(monkeypatch):
    def renew(self, kept):
        right(self, kept)
        self.momenta.paths[:] *= 1.2

    assert largest_score(PLAIN, langevin, 1, monkeypatch) < LIMIT
    right = trajectory.Trajectory.renew
    monkeypatch.setattr(trajectory.Trajectory, "renew", renew)
    assert largest_score(PLAIN, langevin, 1, monkeypatch) > LIMIT


def test_a_noisy_kick_keeps_the_momenta_standard_normal_only_if_absorbed():
    """The noise has a direction across columns and times, and a size that varies."""
    rng, nodes = np.random.default_rng(0), 40_000
    direction = np.array([0.1, 0.5, -0.7, 0.5])[:, None]

    def largest_error(absorb):
        momentum = rng.standard_normal((4, nodes))
        for _ in range(5):
            size = rng.uniform(0, 0.5, nodes)
            noise, contrast = (size * direction * rng.uniform(-2, 2, nodes) for _ in range(2))
            absorb(2 * contrast, 0.5, momentum)
            momentum += noise
        return np.abs(np.cov(momentum) - np.eye(4)).max() / np.sqrt(2 / nodes)

    assert largest_error(trajectory.absorb) < LIMIT
    assert largest_error(lambda x, h, p: np.multiply(p, np.sqrt(1 - (h * x) ** 2), out=p)) > LIMIT


def test_a_small_sample_heats_the_chain_unless_its_noise_is_absorbed(monkeypatch):
    def temperature(sampled):
        """The momenta's mean square, and its error under an autocorrelation of up to 0.6."""
        chain = GradientChain(running.problem, State.from_arrays(start))
        chain.extra["diagonals"][:] = 4 if sampled else 10**6
        chain.tuning, squares = 1.0, []
        for _ in range(4):  # which sets the friction for this sample
            allocation.tune_budget(chain)
        chain.tuning = 0.0
        for _ in range(150):
            dynamics.update_langevin(chain)
            squares.append(np.mean(chain.extra["momentum"] ** 2))
        return np.mean(squares[10:]), 2 * stats.sem(squares[10:])

    def without_contrast(chain, values=None, evaluate=GradientChain.evaluate, **asked):
        found = evaluate(chain, values, **asked)
        found.nodes[1:] = 0.0
        return found

    options = {"beta": {"intercept": -2.5}, "tau": 0.25, "d": (1.5, 1), "seed": 0}
    panel = build_panel(snapshots(dn.simulate(400, 1, family="binary", **options)[0]))
    running = engine.GradientEngine(panel, make_model(panel, family="binary"), "sampled")
    running.prepare()
    monkeypatch.setattr(allocation, "LEAST_SAMPLE", 0)
    [start] = running.start([np.random.SeedSequence(0)])
    (right, error), (absorbed, _) = temperature(False), temperature(True)
    monkeypatch.setattr(GradientChain, "evaluate", without_contrast)
    hot = temperature(True)[0]
    assert abs(absorbed - right) < LIMIT * np.sqrt(2) * error < hot - right


def test_a_trajectory_with_the_wrong_likelihood_is_caught(monkeypatch):
    def update(chain):
        chain.sample.weight[:] = 1.5
        dynamics.update_hamiltonian(chain)

    assert largest_score(PLAIN, update, 1, monkeypatch) > LIMIT


def test_cut_points_without_their_jacobian_are_caught(monkeypatch):
    def energy(self):
        return right(self) + self.values[0, -2:].sum()

    right = trajectory.Trajectory.energy
    monkeypatch.setattr(trajectory.Trajectory, "energy", energy)
    assert largest_score(CASES[1], dynamics.update_hamiltonian, 6, monkeypatch) > LIMIT


@pytest.mark.parametrize("case", [CASES[2], CASES[6], CASES[7], *DENSE], ids=str)
def test_a_trajectory_on_rough_slopes_retraces_its_path_and_ends_on_a_fine_value(case):
    def miss(program):
        chain = replicates(case).chain(0, np.random.default_rng(0))
        path, before = trajectory.Trajectory(chain), chain.columns.copy()
        path.renew(0.0)
        for _ in range(2):
            assert path.run(program, 0.1)
            value, path.momentum[:] = path.log_likelihood, -path.momentum
        return np.abs(chain.columns - before).max(), value - chain.evaluate(path.values).value

    program = trajectory.triplets(2, 0.381)
    distance, error = miss(program)
    assert distance < 1e-5 and error == 0
    lopsided = program.copy()
    lopsided[-3, 1] = trajectory._ROUGH  # the last pass, but not the first
    assert miss(lopsided)[1] != 0


def test_a_trajectory_without_the_carried_paths_jacobian_is_caught(monkeypatch):
    def energy(self):
        return right(self) + self.ledger[trajectory._JACOBIAN]

    right = trajectory.Trajectory.energy
    monkeypatch.setattr(trajectory.Trajectory, "energy", energy)
    assert largest_score(PLAIN, dynamics.update_hamiltonian, 2, monkeypatch) > LIMIT


def test_a_copy_of_tau_with_the_wrong_centre_is_caught(monkeypatch):
    def load(self, speed):
        right(self, speed)
        self.parameters[:, node_paths._COPY] += np.log(1.3)
        self.run(trajectory.BEGIN)

    right = trajectory.Trajectory._load
    monkeypatch.setattr(trajectory.Trajectory, "_load", load)
    assert largest_score(PLAIN, dynamics.update_hamiltonian, 2, monkeypatch) > LIMIT


@pytest.mark.parametrize("case", [CASES[1], CASES[2], DIRECTED], ids=str)
def test_a_lighter_mass_for_changes_over_time_keeps_the_posterior(case, monkeypatch):
    monkeypatch.setattr(trajectory, "_SHARES", (0.2, 0.2))
    assert largest_score(case, dynamics.update_hamiltonian, 1, monkeypatch) < LIMIT


@pytest.mark.parametrize("share", [1.0, 0.2])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_forces_are_the_slopes_of_the_energy(case, share, monkeypatch):
    """The Langevin move has no test to correct a wrong force, so it must conserve the energy.

    A leapfrog's error falls as the square of its step, and a wrong force's does not fall at all.
    """

    def change(n, step, steps):
        path = trajectory.Trajectory(replicates(case).chain(n, np.random.default_rng(n)))
        path.renew(0.0)
        path.shared.mass[:] *= 1e12  # which holds them, since the tables are less exact
        path.momenta.shared[:] = path.forces.shared[:] = 0.0
        before = path.energy()
        assert path.run(trajectory.leapfrog(steps), step)
        return path.energy() - before

    monkeypatch.setattr(trajectory, "_SHARES", (share, share))
    coarse, fine = (
        np.sqrt(np.mean([change(n, 0.8 / steps, steps) ** 2 for n in range(8)]))
        for steps in (4, 16)
    )
    assert fine < coarse / 8


@pytest.mark.parametrize("case", [CASES[1], CASES[6]], ids=str)
def test_the_shared_forces_are_the_slopes_of_their_prior(case):
    prior = trajectory.Trajectory(replicates(case).chain(0, np.random.default_rng(0))).shared
    prior.mass[:], none = np.eye(len(prior.mass)), np.zeros_like(prior.values)
    forces, other, right = np.empty(len(prior.mass)), np.empty(len(prior.mass)), []
    here = shared.fill_forces(prior, none, forces)
    for place in range(1, len(forces) + 1):
        nudged = prior._replace(values=prior.values + 1e-7 * (prior.places == place))
        right.append((shared.fill_forces(nudged, none, other) - here) / 1e-7)
    np.testing.assert_allclose(forces, right, atol=1e-3, rtol=1e-4)


@pytest.mark.parametrize("nodes", [10, 100_000])
def test_without_data_a_sampled_move_pushes_tau_and_kappa_by_their_priors_alone(nodes):
    """No test corrects that move, so its forces must not err by more as the nodes grow."""
    prior = replicates(CASES[3]).chain(0, np.random.default_rng(0)).problem.hyperprior
    times, parameters = len(prior.times.clock), np.zeros((4, node_paths.PARAMETERS))
    parameters[node_paths.VALUE, :3] = np.log(2 * prior.times.kappa_scale), 0.0, -np.inf
    parameters[node_paths.PACE, :2] = 1.0
    shapes = (times, 1, nodes), (2, times, 2, nodes), (3, times, nodes), (4, times, 2)
    room = *map(np.zeros, shapes), np.eye(times, 2), np.empty(1)
    group = node_paths.Group(np.array([0]), 0, 1, parameters, 1.0, np.ones(nodes), *room)
    paths = np.random.default_rng(0).standard_normal((1, times, nodes))
    forces = node_paths.Phase.of(np.zeros(paths.size + node_paths.PARAMETERS), paths)
    no_curvature = np.zeros((2, times, nodes))
    node_paths.load_group(group, prior, paths, no_curvature, np.ones(1), np.ones((times, 1)))
    node_paths.fill_forces(group, prior, np.zeros_like(paths), False, forces)
    # The slopes of log(k / (1 + k ** 2)) at k = 2, and of log(tau / (1 + tau) ** 3) at 1.
    np.testing.assert_allclose(forces.parameters[0, :2], [-0.6, -0.5], atol=0.01)


def test_a_wrong_prior_of_the_probit_scale_is_caught(monkeypatch):
    right = probit_scale.scale_prior_ratio
    monkeypatch.setattr(probit_scale, "scale_prior_ratio", lambda c, x: right(c, x) + 2 * x)
    assert largest_score(PLAIN, probit_scale.update_probit_scale, 2, monkeypatch) > LIMIT


def test_a_shift_that_changes_fitted_values_is_caught(monkeypatch):
    def update(chain):
        trades = chain.problem.trades
        chain.problem.trades = trades._replace(effects=2 * trades.effects)
        shifts.update_shifts(chain)

    assert largest_score(PLAIN, update, 1, monkeypatch) > LIMIT
