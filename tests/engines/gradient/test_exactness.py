"""The moves on all pairs keep the posterior, and the test can tell if one does not."""

import copy
import dataclasses
from functools import cache, partial

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.engines.gradient import engine, friction, path_mass, shared, subsampling, target
from dame_nx.engines.gradient.chain import Adaptation, GradientChain, Subsampling
from dame_nx.engines.gradient.integrators import LEAPFROG, THREE_STAGE, Trajectory
from dame_nx.engines.gradient.likelihood.listed import list_dyads
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.gradient.moves import hamiltonian, langevin, probit_scale, shifts
from dame_nx.engines.gradient.moves.hamiltonian import update_hamiltonian
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.gradient.target import Target
from dame_nx.engines.prior.start import blank_state
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.symmetries.continuous import symmetry_moves
from dame_nx.model.choices import make_model
from dame_nx.model.data.pairs import Listing, Pairs
from tests.engines import joint
from tests.engines.gradient.panels import nonedge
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
CASES += [LEVELS, Case("undirected", "binary", kernel="matern32")]
TAILS = Case("directed", "student", rank=1)
CASES += [TAILS, Case("two-mode", "gaussian"), Case("undirected", "student", levels=True)]
PLAIN, DIRECTED = CASES[0], CASES[5]


class Joint(joint.Joint):
    """The same replicates, without latent values, and with the absent edges unlisted."""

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
        model = self.problem.model
        self.problem = Problem(self.with_outcomes(0), model)
        self.problem.shared.anchor = int(case.family == "ordinal")
        self.listed = [list_dyads(self.with_outcomes(n), model) for n in range(REPLICATES)]

    def with_outcomes(self, n):
        y = np.full(self.mask.shape, np.nan)
        y[self.mask] = self.y[n]
        y = np.fmax(y, y.mT) if self.case.structure == "undirected" else y
        listings, absent = [], nonedge(self.case.family)
        for t, pairs in enumerate(self.pairs):
            values = y[t, pairs.source, pairs.target - self.panel.first_mode]
            own = values != absent
            listings.append(Listing.of(Pairs(*pairs).take(own), values[own], absent))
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
        state.expansion_step, learnt = 0.45, Adaptation.first(problem)
        learnt.curvature[:-1], learnt.curvature[-1] = 3.0, 0.5
        learnt.information[:], learnt.d_information[:] = 8 * np.eye(len(learnt.information[0])), 6
        learnt.stiffness[:], learnt.step = 6.0, 0.2
        return GradientChain(problem, state, learnt)

    def check_support(self, p):
        assert np.ptp(self.every_path(p)[:, self.problem.constant], axis=2).max(initial=0) < 1e-9

    def statistics(self, p):
        """Also how well the parameters fit the data."""
        signs = np.where(self.y > 0, 1, -1) * self.mean(p)[:, self.mask]
        fit = stats.norm.logcdf(signs / np.sqrt(p["sigma2"])[:, None])
        return super().statistics(p) | {"fit": np.log(-fit.sum(1))}


replicates = cache(Joint)


def largest_score(case, update, repeats, monkeypatch):
    monkeypatch.setattr(joint, "joint", replicates)
    monkeypatch.setattr(hamiltonian, "_DURATIONS", (1.3, 1.3))  # about six gradients
    scores = joint.z_scores(case, update, repeats)
    return max(scores.values())


@pytest.mark.mostly_slow
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_engines_own_steps(case, monkeypatch):
    moved = []

    def update(chain):
        before = chain.state.beta.copy()
        update_hamiltonian(chain)
        moved.append((chain.state.beta != before).any())
        shifts.update_shifts(chain)

    assert largest_score(case, update, 1, monkeypatch) < LIMIT
    assert np.mean(moved) > 0.4


@pytest.mark.parametrize(
    ("case", "update", "repeats"),
    [
        pytest.param(PLAIN, update_hamiltonian, 2, marks=pytest.mark.slow),
        (PLAIN, probit_scale.update_probit_scale, 2),
        (CASES[1], probit_scale.update_probit_scale, 2),
        (DIRECTED, shifts.update_shifts, 1),
        (DIRECTED, shifts.update_shifted_variances, 4),
    ],
)
def test_each_step_alone(case, update, repeats, monkeypatch):
    assert largest_score(case, update, repeats, monkeypatch) < LIMIT


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [update_hamiltonian, shifts.update_shifts, probit_scale.update_probit_scale]
)
@pytest.mark.parametrize("factor", [1, 1 / 25])
def test_a_step_that_moves_the_levels_needs_their_prior(step, factor, monkeypatch):
    def update(chain):
        chain.problem.level_variance = factor * replicates(LEVELS).problem.level_variance
        step(chain)

    assert (largest_score(LEVELS, update, 2, monkeypatch) < LIMIT) == (factor == 1)


def short_langevin(chain):
    """From momenta in equilibrium, on sampled dyads."""
    chain.subsampling, chain.adaptation.step = Subsampling.first(chain.problem), 0.05
    chain.subsampling.diagonals[:] = 1
    chain.rng.standard_normal(out=chain.momentum)
    langevin.update_langevin(chain)


def test_short_langevin_steps_keep_the_posterior_but_not_with_too_much_noise(monkeypatch):
    def refresh(self, persistence=0.0, right=Trajectory.refresh):
        right(self, persistence)
        self.momentum.paths[:] *= 1.2

    assert largest_score(PLAIN, short_langevin, 1, monkeypatch) < LIMIT
    monkeypatch.setattr(Trajectory, "refresh", refresh)
    assert largest_score(PLAIN, short_langevin, 1, monkeypatch) > LIMIT


@pytest.mark.parametrize("tails", ["light", "heavy"])
def test_noisy_kicks_keep_the_momenta_standard_normal_only_with_the_friction(tails, monkeypatch):
    """The noise has a direction across the columns, and a size that varies with node and time."""
    rng, nodes, step = np.random.default_rng(0), 20_000, 0.1
    panel = build_panel(snapshots([nx.path_graph(nodes)] * 6))
    problem = Problem(panel, make_model(panel, family="binary"))
    chain = GradientChain(problem, blank_state(problem, rng), Adaptation.first(problem))
    chain.adaptation.curvature[:] = 1.0
    posterior = Target(chain, with_hyperparameters=False)
    metric = Metric(posterior, posterior.position())
    drag, direction = friction.NoiseFriction(metric), np.array([0.3, 0.8, -0.5])[:, None, None]

    def error(apply):
        """Of the momenta's covariance or, under heavy tails, of its trace; in standard errors."""
        momentum = rng.standard_normal(problem.paths.shape)
        for _ in range(12):
            size = rng.uniform(0, 6, (6, nodes))
            size = size if tails == "light" else np.where(size > 5.99, 60, size)
            noise, draw = (size * direction * rng.choice([-1, 1], size.shape) for _ in range(2))
            apply(draw, step, momentum)
            gradient, force = np.zeros((2, *momentum.shape))
            gradient[problem.paths.rows] = noise
            path_mass.whiten(metric.path_mass, gradient, force)
            momentum += step * force
        if tails == "heavy":
            return abs(np.mean(momentum**2) - 1) / stats.sem(np.mean(momentum**2, axis=0))
        return np.abs(np.cov(momentum) - np.eye(len(momentum))).max() / np.sqrt(2 / nodes)

    assert error(drag.apply) < LIMIT < error(lambda *given: None)
    if tails == "heavy":
        monkeypatch.setattr(friction, "_gain", lambda heat: 1.0)
        assert error(drag.apply) > LIMIT


@pytest.mark.slow
def test_a_small_sample_heats_the_chain_unless_its_noise_is_absorbed(monkeypatch):
    def temperature(sampled):
        """The momenta's mean square, and its error under an autocorrelation of up to 0.6."""
        chain = GradientChain.from_arrays(running.problem, start, sampled=True)
        chain.subsampling.diagonals[:] = 4 if sampled else 10**6
        squares = []
        for _ in range(150):
            langevin.update_langevin(chain)
            squares.append(np.mean(chain.momentum**2))
        return np.mean(squares[10:]), 2 * stats.sem(squares[10:])

    options = {"beta": {"intercept": -2.5}, "tau": 0.25, "d": (1.5, 1), "seed": 0}
    panel = build_panel(snapshots(dn.simulate(400, 1, family="binary", **options)[0]))
    running = engine.GradientEngine(panel, make_model(panel, family="binary"), "sampled")
    running.prepare()
    monkeypatch.setattr(subsampling, "LEAST_SAMPLE", 0)
    [start] = running.start([np.random.SeedSequence(0)])
    (right, error), (absorbed, _) = temperature(False), temperature(True)
    monkeypatch.setattr(friction.NoiseFriction, "apply", lambda *given: None)
    hot = temperature(True)[0]
    assert abs(absorbed - right) < LIMIT * np.sqrt(2) * error < hot - right


def test_a_trajectory_with_the_wrong_likelihood_is_caught(monkeypatch):
    def update(chain):
        chain.likelihood.all_dyads.weight[:] = 1.5
        update_hamiltonian(chain)

    assert largest_score(PLAIN, update, 1, monkeypatch) > LIMIT


@pytest.mark.slow
def test_degrees_of_freedom_with_the_wrong_prior_are_caught(monkeypatch):
    monkeypatch.setattr(replicates(TAILS).problem.shared, "gap_prior", (1.0, 0.1))
    assert largest_score(TAILS, update_hamiltonian, 5, monkeypatch) > LIMIT


@pytest.mark.slow
def test_student_errors_that_are_taken_as_normal_are_caught(monkeypatch):
    def update(chain):
        chain.likelihood.dyads.heavy_tails = False
        update_hamiltonian(chain)

    assert largest_score(TAILS, update, 2, monkeypatch) > LIMIT


@pytest.mark.slow
def test_cut_points_without_their_jacobian_are_caught(monkeypatch):
    def energy(self, right=Trajectory.energy):
        return right(self) + self.position.shared[0, -2:].sum()

    monkeypatch.setattr(Trajectory, "energy", energy)
    assert largest_score(CASES[1], update_hamiltonian, 6, monkeypatch) > LIMIT


@pytest.mark.slow
def test_a_trajectory_without_the_flows_jacobian_is_caught(monkeypatch):
    right = path_mass.drift_with_flow
    monkeypatch.setattr(path_mass, "drift_with_flow", lambda *given: 0 * right(*given))
    assert largest_score(PLAIN, update_hamiltonian, 2, monkeypatch) > LIMIT


@pytest.mark.slow
def test_a_copy_of_tau_with_the_wrong_centre_is_caught(monkeypatch):
    def draw_copies(*given, right=target.draw_copies):
        copies = right(*given)
        return copies._replace(log_tau=copies.log_tau + np.log(1.3))

    monkeypatch.setattr(target, "draw_copies", draw_copies)
    assert largest_score(PLAIN, update_hamiltonian, 2, monkeypatch) > LIMIT


@pytest.mark.slow
@pytest.mark.parametrize("case", [CASES[1], CASES[2], DIRECTED], ids=str)
def test_a_lighter_mass_for_changes_over_time_keeps_the_posterior(case, monkeypatch):
    monkeypatch.setattr(hamiltonian, "Metric", partial(Metric, prior_share=0.2))
    assert largest_score(case, update_hamiltonian, 1, monkeypatch) < LIMIT


def fresh_trajectory(chain, **metric_options):
    posterior = Target(chain, with_hyperparameters=True)
    position = posterior.position()
    metric = Metric(posterior, position, **metric_options)
    trajectory = Trajectory(posterior, metric, position, posterior.evaluate(position), exact=True)
    trajectory.refresh()
    return trajectory


@pytest.mark.parametrize("integrator", [LEAPFROG, THREE_STAGE], ids=["leapfrog", "three-stage"])
@pytest.mark.parametrize("case", [CASES[1], CASES[7]], ids=str)
def test_a_trajectory_retraces_its_path(case, integrator):
    trajectory = fresh_trajectory(replicates(case).chain(0, np.random.default_rng(0)))
    before, distances = trajectory.position.paths.copy(), []
    for _ in range(2):
        assert trajectory.run(integrator, 0.1, 3)
        trajectory.momentum.whole[:] *= -1
        distances.append(np.abs(trajectory.position.paths - before).max())
    assert distances[1] < 1e-5 and distances[0] > 0.01 and abs(trajectory.log_jacobian) < 1e-4


@pytest.mark.parametrize("share", [1.0, 0.2])
@pytest.mark.parametrize("case", CASES, ids=str)
def test_the_forces_are_the_gradient_of_the_energy(case, share):
    """The Langevin move has no test to correct a wrong force, so it must conserve the energy.

    A leapfrog's error falls as the square of its step, and a wrong force's does not fall at all.
    """

    def change(n, step, steps):
        chain = replicates(case).chain(n, np.random.default_rng(n))
        trajectory = fresh_trajectory(chain, speed=1.2, prior_share=share)
        trajectory.metric.shared_factor *= 1e12  # which holds them, as the tables are less exact
        trajectory.momentum.shared[:] = trajectory.force.shared[:] = 0.0
        before = trajectory.energy()
        assert trajectory.run(LEAPFROG, step, steps)
        return trajectory.energy() - before

    coarse, fine = (
        np.sqrt(np.mean([change(n, 0.8 / steps, steps) ** 2 for n in range(8)]))
        for steps in (4, 16)
    )
    assert fine < coarse / 8


@pytest.mark.mostly_slow
@pytest.mark.parametrize("case", [CASES[1], CASES[6], LEVELS, TAILS], ids=str)
def test_the_shared_priors_gradient_is_that_of_its_density(case):
    chain = replicates(case).chain(0, np.random.default_rng(0))
    prior, layout = Target(chain, with_hyperparameters=True).shared_prior, chain.problem.shared
    table = layout.read(chain.state)
    gradient = np.zeros_like(table)
    here = shared.add_log_prior(prior, table, gradient)
    for number in range(1, layout.size + 1):
        own = layout.numbers == number
        there = shared.add_log_prior(prior, table + 1e-7 * own, np.zeros_like(table))
        assert gradient[own].sum() == pytest.approx((there - here) / 1e-7, abs=1e-3, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("nodes", [10, 100_000])
def test_without_data_a_sampled_move_pushes_tau_and_kappa_by_their_priors_alone(nodes):
    """No test corrects that move, so its forces must not err by more as the nodes grow."""
    graphs = [nx.path_graph(3), nx.empty_graph(nodes), nx.path_graph(3)]
    panel, rng = build_panel(snapshots(graphs)), np.random.default_rng(0)
    problem = Problem(panel, make_model(panel, family="binary", rank=0))
    state = blank_state(problem, rng)
    state.kappa[:], state.paths[:] = 2 * problem.times.kappa_scale, rng.normal(size=(3, nodes))
    chain = GradientChain(problem, state, Adaptation.first(problem))
    chain.likelihood.all_dyads.taken[:] = chain.likelihood.all_dyads.weight[:] = 0
    trajectory = fresh_trajectory(chain)
    gradient = trajectory.force.hyperparameters[0, :2] / trajectory.metric.pace[0, :2]
    # The derivatives of log(k / (1 + k ** 2)) at k = 2, and of log(tau / (1 + tau) ** 3) at 1.
    np.testing.assert_allclose(gradient, [-0.6, -0.5], atol=0.01)


def test_a_wrong_prior_of_the_probit_scale_is_caught(monkeypatch):
    right = probit_scale.scale_prior_ratio
    monkeypatch.setattr(probit_scale, "scale_prior_ratio", lambda c, x: right(c, x) + 2 * x)
    assert largest_score(PLAIN, probit_scale.update_probit_scale, 2, monkeypatch) > LIMIT


@pytest.mark.parametrize("wrong", [None, "overlap", "level_variance", "tau_prior"])
def test_a_stretch_of_deviations_is_exact_with_the_right_priors_alone(wrong, monkeypatch):
    def update(chain):
        problem, right = chain.problem, replicates(LEVELS).problem
        if wrong == "overlap":
            chain.overlap = None
            chain.overlap = shifts._overlap(chain) / 4
        elif wrong == "level_variance":
            problem.level_variance = right.level_variance / 25
        elif wrong == "tau_prior":
            problem.tau_prior = right.tau_prior._replace(scale=4.0)
        shifts.update_shifted_variances(chain)

    assert (largest_score(LEVELS, update, 4, monkeypatch) < LIMIT) == (wrong is None)


def test_a_shift_that_changes_fitted_values_is_caught(monkeypatch):
    def update(chain):
        right = chain.problem.shift_directions
        chain.problem.shift_directions = right._replace(effects=2 * right.effects)
        shifts.update_shifts(chain)

    assert largest_score(PLAIN, update, 1, monkeypatch) > LIMIT
