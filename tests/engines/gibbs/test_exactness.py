"""The sweep and each of its steps keep the posterior, and the test can tell if one does not."""

import math
from contextlib import contextmanager

import numpy as np
import pytest

from dame_nx.engines.gibbs import sweep
from dame_nx.engines.gibbs.steps import node_processes
from dame_nx.engines.gibbs.steps.noncentered import redraw_with_paths
from dame_nx.engines.prior import hyperparameters, levels
from dame_nx.engines.prior.symmetries import annealed_flips, continuous, reflections, swaps
from dame_nx.engines.prior.variances import VariancePrior
from dame_nx.model.families import FAMILIES
from tests.engines.joint import LIMIT, Case, alone, joint, z_scores

SQUARED = "squared_exponential"
STRUCTURES = ("undirected", "directed", "two-mode")
NUGGET = Case(nugget=True)
STILL = Case(
    constant=("intercept", "x", "z", "additive", "u1", "u2", "d1", "d2"), eigenvalues="smooth"
)
CAPPED = Case("directed", "ordinal", max_choices=1)
LEVELS = Case(levels=True)
# The samplers see a count or an amount as an ordinal outcome.
SAMPLED_FAMILIES = [name for name, family in FAMILIES.items() if not family.learns_link]
SWEEPS = [
    NUGGET,
    Case("directed", "binary", eigenvalues="smooth", nugget=True, constant=("x",)),
    Case(kernel=SQUARED, rank=1, nugget=True),
    STILL,
    Case("directed", "binary", max_choices=2),
    Case(constant=("intercept", "u1", "u2")),
    Case("directed", additive="heterogeneous", constant=("sender", "receiver", "u1", "z")),
    Case("two-mode", eigenvalues="identity", constant=("additive[0]", "u1[1]", "u2[1]")),
    *(Case(structure, family) for structure in STRUCTURES for family in SAMPLED_FAMILIES),
    LEVELS,
    Case("directed", "ordinal", levels=True, constant=("x",)),
    Case("two-mode", "poisson", levels=True, constant=("intercept",)),
    *(Case(rank=rank, kernel=SQUARED) for rank in range(4)),
    *(Case(rank=rank) for rank in (0, 1, 3)),
    *(Case(s, additive="heterogeneous", eigenvalues="smooth") for s in STRUCTURES),
    Case("directed", kernel=SQUARED, eigenvalues="smooth", rank=1),
    Case("directed", eigenvalues="identity", additive=False),
    Case(eigenvalues="identity"),
    Case(additive=False, rank=0),
    Case(family="binary", additive=False, rank=1),
    Case("directed", "binary", tau=0.4, kappa=0.0),
    Case(tau=0.4, kappa=3.0),
    Case(clock=(0.0,)),
    Case(default_priors=True),
    Case("directed", "binary", additive="heterogeneous", default_priors=True),
    Case("two-mode", "student", eigenvalues="identity", default_priors=True),
    Case(family="poisson", eigenvalues="identity", default_priors=True),
]


def assert_exact(case, update, repeats):
    scores = z_scores(case, update, repeats)
    assert max(scores.values()) < LIMIT, scores


def assert_caught(case, update, repeats):
    scores = z_scores(case, update, repeats)
    assert max(scores.values()) > LIMIT, scores


@pytest.mark.mostly_slow
@pytest.mark.parametrize("case", SWEEPS, ids=str)
def test_sweep(case):
    steps = sweep.sweep_steps(joint(case).problem)
    assert_exact(case, lambda chain: [step(chain) for step, _ in steps], 3)


def redraw_with_intercept(chain):
    """`redraw_with_paths` on the intercept, whose sums are plain."""
    problem, sigma2 = chain.problem, chain.state.sigma2
    curvature = problem.observed.sum((1, 2))[:, None, None] / 2 / sigma2
    score = chain.errors.sum(1)[:, None] / sigma2
    chain.state.sweeps = 0
    redraw_with_paths(chain, 0, chain.state.beta[:1], curvature, score)


def one_symmetry_move(kind):
    def update(chain):
        table = continuous.symmetry_moves(chain.problem)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(continuous, "symmetry_moves", lambda problem: table[table[:, 0] == kind])
            continuous.update_symmetries(chain)

    update.__name__ = f"symmetry_move_{kind}"
    return update


def short_annealed_flips(chain):
    """At any joint, and with a window so narrow that some have a border to hold."""
    rank, times = chain.state.d.shape
    chain.state.flip_chance = np.full((rank, times - 1), 0.3)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(annealed_flips, "STAGES", 3)
        patch.setattr(annealed_flips, "REACH", 1)
        annealed_flips.update_annealed_flips(chain)


@contextmanager
def changed(owner, name, change):
    """Mislead a step about a value that it only reads."""
    right = getattr(owner, name)
    owner.__dict__[name] = change(right)
    yield
    owner.__dict__[name] = right


def wrong_noise(chain):
    return changed(chain.state, "sigma2", lambda sigma2: 2 * sigma2)


def wrong_errors(chain):
    chain.pair_errors *= 1.5
    return changed(chain, "squared_error", lambda total: 1.5 * total)


def wrong_precision(chain):
    return changed(chain, "precision", lambda precision: precision / 4)


@contextmanager
def wrong_prior(chain):
    with (
        changed(chain.problem, "tau_prior", lambda prior: prior._replace(scale=4.0)),
        changed(chain.problem, "sigma2_prior", lambda prior: prior._replace(scale=6.0)),
        changed(chain.problem, "times", lambda times: times._replace(kappa_scale=20.0)),
    ):
        yield


def wrong_level_prior(chain):
    return changed(chain.problem, "level_variance", lambda variance: 9 * variance)


PLAIN, DIRECTED, TWO_MODE = (Case(structure) for structure in STRUCTURES)
RICH = Case("directed", additive="heterogeneous", eigenvalues="smooth")
STEPS = [
    (sweep.update_nodes, wrong_noise, [PLAIN, RICH, TWO_MODE, Case(rank=3, kernel=SQUARED)]),
    (sweep.update_eigenvalues, wrong_noise, [PLAIN, RICH, TWO_MODE]),
    (sweep.update_coefficients, wrong_noise, [PLAIN, RICH, TWO_MODE, Case(kernel=SQUARED)]),
    (levels.update_levels, wrong_level_prior, [LEVELS, Case(levels=True, nugget=True)]),
    (sweep.update_noise, wrong_errors, [PLAIN, DIRECTED]),
    (hyperparameters.update_hyperparameters, wrong_prior, [PLAIN, RICH, Case(kernel=SQUARED)]),
    (hyperparameters.update_additive_covariance, wrong_prior, [RICH]),
    (hyperparameters.update_additive_scales, wrong_precision, [RICH]),
    (sweep.update_node_process, wrong_prior, [Case(rank=0), RICH, TWO_MODE, Case(kernel=SQUARED)]),
    (redraw_with_intercept, wrong_prior, [PLAIN, Case(kernel=SQUARED)]),
    (one_symmetry_move(continuous.SHIFT), wrong_precision, [PLAIN, RICH, TWO_MODE]),
    (one_symmetry_move(continuous.SCALE), wrong_precision, [PLAIN, RICH, Case(kernel=SQUARED)]),
    (one_symmetry_move(continuous.ROTATE), wrong_precision, [PLAIN, Case(rank=3, kernel=SQUARED)]),
    (one_symmetry_move(continuous.BALANCE), wrong_precision, [TWO_MODE]),
    (one_symmetry_move(continuous.SHEAR), wrong_precision, [TWO_MODE, DIRECTED]),
    (
        continuous.update_scales,
        wrong_prior,
        [PLAIN, RICH, Case("directed", eigenvalues="identity")],
    ),
    (reflections.update_signs, wrong_precision, [PLAIN, RICH, Case(kernel=SQUARED)]),
    (
        swaps.update_swaps,
        wrong_precision,
        [Case(kappa=0.3), RICH, TWO_MODE, Case(rank=3, kernel=SQUARED)],
    ),
    (short_annealed_flips, wrong_precision, [PLAIN, RICH, TWO_MODE, Case(rank=1, additive=False)]),
    (sweep.update_reciprocity, wrong_noise, [DIRECTED]),
    (sweep.update_latent, wrong_noise, [Case("directed", "ordinal"), Case(family="censored")]),
    (sweep.update_cutpoints, wrong_errors, [Case("directed", "ordinal"), Case(family="ordinal")]),
    (sweep.update_probit_scale, wrong_errors, [Case("directed", "ordinal"), Case(family="binary")]),
    (sweep.update_conditional, wrong_noise, [Case("directed", "poisson"), Case(family="binomial")]),
    (sweep.update_dispersion, wrong_prior, [Case("directed", "poisson"), Case(family="poisson")]),
    (
        sweep.update_coefficients_and_latent,
        wrong_precision,
        [Case("directed", "poisson"), Case(family="poisson", constant=("x",))],
    ),
    (sweep.update_tails, wrong_errors, [Case("directed", "student"), Case(family="student")]),
]


@pytest.mark.parametrize(
    ("step", "case"),
    [  # each step's first case is quick
        pytest.param(step, case, id=f"{step.__name__}-{case}", marks=[pytest.mark.slow] * (k > 0))
        for step, _, cases in STEPS
        for k, case in enumerate(cases)
    ],
)
def test_step(step, case):
    assert_exact(case, alone(step), 4)


@pytest.mark.parametrize(("step", "mislead", "cases"), STEPS, ids=[s[0].__name__ for s in STEPS])
def test_a_step_with_the_wrong_target_is_caught(step, mislead, cases):
    def broken(chain):
        with mislead(chain):
            step(chain)

    assert_caught(cases[0], alone(broken), 4)


def test_every_step_of_every_sweep_has_a_test():
    used = {step for case in SWEEPS for step, _ in sweep.sweep_steps(joint(case).problem)}
    untested = {step.__name__ for step in used - {step for step, _, _ in STEPS}}
    bookkeeping = {"refresh_residual", "refresh_pair_errors", "refresh_opposite", "weigh_errors"}
    renamed = {"update_symmetries", "update_annealed_flips"}
    assert untested == bookkeeping | renamed
    kinds = {
        kind for case in SWEEPS for kind in continuous.symmetry_moves(joint(case).problem)[:, 0]
    }
    assert {f"symmetry_move_{kind}" for kind in kinds} <= {step.__name__ for step, _, _ in STEPS}


@pytest.mark.slow
@pytest.mark.parametrize("step", [sweep.update_noise, sweep.update_node_process])
def test_the_default_prior_of_a_variance_is_told_from_the_papers(step):
    def as_in_the_paper(chain):
        chain.problem.tau_prior = chain.problem.sigma2_prior = VariancePrior.of(2.0, 1.0)
        step(chain)

    case = Case(rank=1, eigenvalues="identity", kappa=3.0, default_priors=True)
    assert_exact(case, alone(step), 4)
    assert_caught(case, alone(as_in_the_paper), 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "step",
    [hyperparameters.update_hyperparameters, sweep.update_node_process, redraw_with_intercept],
)
def test_a_step_of_the_nugget_is_exact_and_one_with_the_wrong_gaps_is_not(step):
    def with_longer_gaps(chain):
        chain.problem.times = joint(case).problem.times._replace(clock=100 * chain.problem.clock)
        chain.adopt(chain.state)
        step(chain)

    case = Case(nugget=True, rank=0, kappa=30.0)
    assert_exact(case, alone(step), 10)
    assert_caught(case, alone(with_longer_gaps), 10)


@pytest.mark.slow
@pytest.mark.parametrize(
    "step", [sweep.update_latent, sweep.update_cutpoints, sweep.update_probit_scale]
)
def test_a_step_under_capped_choices_is_exact(step):
    assert_exact(CAPPED, alone(step), 4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "family"),
    [
        (sweep.update_coefficients, "gaussian"),
        (sweep.update_cutpoints, "ordinal"),
        (sweep.update_probit_scale, "binary"),
        (sweep.update_coefficients_and_latent, "poisson"),
    ],
)
def test_a_step_that_moves_the_levels_needs_their_prior(step, family):
    def broken(chain):
        with changed(chain.problem, "level_variance", lambda variance: variance / 25):
            step(chain)

    case = Case(family=family, rank=0, levels=True)
    assert_exact(case, alone(step), 4)
    assert_caught(case, alone(broken), 4)


@pytest.mark.slow
def test_ignoring_the_caps_is_caught():
    def uncapped(chain):
        chain.problem.capped = None
        sweep.update_latent(chain)

    assert_caught(CAPPED, alone(uncapped), 1)


@pytest.mark.slow
@pytest.mark.parametrize("case", [PLAIN, RICH], ids=str)
def test_over_relaxed_symmetry_moves_are_exact(case):
    def update(chain):
        chain.state.symmetry_step[:] = continuous._LONGEST_STEP
        continuous.update_symmetries(chain)

    assert_exact(case, update, 4)


def test_constant_paths_count_once():
    def at_every_time(chain):
        with changed(chain.problem, "moving_counts", lambda counts: 4 * counts):
            continuous.update_symmetries(chain)

    assert_exact(STILL, continuous.update_symmetries, 4)
    assert_caught(STILL, at_every_time, 4)


@pytest.mark.slow
def test_a_halved_precision_for_u_is_caught():
    def as_in_the_paper(chain):
        with wrong_noise(chain):
            sweep.update_nodes(chain)

    assert_caught(Case(additive=False), alone(as_in_the_paper), 4)


@pytest.mark.slow
def test_a_dropped_jacobian_of_log_kappa_is_caught(monkeypatch):
    def without_jacobian(log_kappa, scale):
        return -math.log1p(math.exp(2 * log_kappa) / scale**2)

    monkeypatch.setattr(hyperparameters, "_draw", hyperparameters._draw.__wrapped__)
    monkeypatch.setattr(hyperparameters, "log_kappa_prior", without_jacobian)
    assert_caught(PLAIN, hyperparameters.update_hyperparameters, 1)


@pytest.mark.slow
def test_a_copy_of_the_gradient_whose_density_is_taken_at_the_old_paths_is_caught(monkeypatch):
    right, found = node_processes._gradient, {}

    def once_a_move(chain, column):
        return (
            found.pop(column) if column in found else found.setdefault(column, right(chain, column))
        )

    monkeypatch.setattr(node_processes, "_gradient", once_a_move)
    assert_caught(Case(rank=0), alone(sweep.update_node_process), 4)


@pytest.mark.slow
def test_a_dropped_jacobian_of_a_rescaling_is_caught():
    def without_jacobian(chain):
        with changed(chain.problem, "moving_counts", lambda counts: np.full_like(counts, 2)):
            continuous.update_symmetries(chain)

    assert_caught(PLAIN, without_jacobian, 1)
