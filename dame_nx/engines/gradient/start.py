"""Where the gradient engine's chains start.

A chain descends without positions first. The leading eigenvectors of what that leaves unexplained
are then its positions, the same at every time, so the times share one orientation.

Exact chains descend on their own, and R-hat shows it if they find different modes. Sampled
ones, whose descent is costly, share the first's. Where the last eigenvalue fits about as well with
either sign, every second chain takes the other, so that a mode seldom goes unseen by chance.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import special

from dame_nx.engines.gradient.adaptation import learn_curvature, learn_information
from dame_nx.engines.gradient.chain import Adaptation, GradientChain, Subsampling
from dame_nx.engines.gradient.integrators import LEAPFROG, Trajectory
from dame_nx.engines.gradient.likelihood.listed import BOTH_WAYS
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.gradient.moves.langevin import CAP, LEAST_STEP, PRIOR_SHARE, STEP
from dame_nx.engines.gradient.moves.shifts import update_shifts
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.gradient.spectrum import leading_positions
from dame_nx.engines.gradient.subsampling import allocate, tune_budget
from dame_nx.engines.gradient.target import Target
from dame_nx.engines.numerics.vectors import LANES
from dame_nx.engines.prior.hyperparameters import update_hyperparameters
from dame_nx.engines.prior.layout import TINY_TAU
from dame_nx.engines.prior.recording import restored
from dame_nx.engines.prior.start import blank_state
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.symmetries.continuous import update_scales, update_symmetries
from dame_nx.engines.runtime.engine import Arrays, Guess

_DESCENTS = 9, 27  # without positions, and with them
_SPREAD = 0.1
# Modes of like mass can be this far apart in log likelihood. A gap from one round of descents errs
# by 8 or so. Between these two sizes it is measured again, in up to so many rounds.
_TIE, _ERROR, _DOUBTFUL, _ROUNDS = 20.0, 8.0, (15.0, 40.0), 5


def starting_states(
    problem: Problem, seeds: list[np.random.SeedSequence], sampled: bool
) -> list[Arrays]:
    """One chain's arrays for each seed."""
    rngs = [np.random.default_rng(seed.spawn(1)[0]) for seed in seeds[: 1 if sampled else None]]
    rivals, states = [_rivals(problem, rng, sampled) for rng in rngs], []
    # A chain that saw one sign where another saw both may have seen the worse.
    rivals = [ends for ends in rivals if len(ends) == max(map(len, rivals))]
    gap = _gap(rivals)
    gaps: list[float] = []
    while _in_doubt(gap, len(gaps)):
        rivals = [[_end(problem, x.arrays, sampled, 0) for x in ends] for ends in rivals]
        gaps.append(_gap(rivals))
        gap = sum(gaps) / len(gaps)
    for c, seed in enumerate(seeds):
        second = (gap > 0) != (abs(gap) < _TIE and c % 2 == 1)
        arrays = rivals[c % len(rivals)][-second].arrays
        state = State.from_arrays(arrays)
        state.rng = np.random.default_rng(seed)
        # Far enough apart for R-hat to mean something, but not so as to lose the orientation.
        state.paths *= np.exp(_SPREAD * state.rng.standard_normal(state.paths[:, :, :1].shape))
        states.append(arrays | state.to_arrays())
    return states


def guessed_states(
    problem: Problem, seeds: list[np.random.SeedSequence], sampled: bool, guess: Guess
) -> list[Arrays]:
    """The same from earlier draws. A short descent fits what is new, and learns the metric."""
    states = []
    for seed, draw in zip(seeds, itertools.cycle(guess.draws)):
        state = restored(problem, draw, np.random.default_rng(seed))
        if not len(state.cutpoints):
            state.cutpoints = np.zeros(max(len(problem.model.levels) - 1, 0))
        subsampling = Subsampling.first(problem) if sampled else None
        chain = GradientChain(problem, state, Adaptation.first(problem), subsampling)
        descend(chain, _DESCENTS[0])
        states.append(chain.to_arrays())
    return states


class _End(NamedTuple):
    """Where a descent has ended."""

    log_likelihood: float
    arrays: Arrays


def _rivals(problem: Problem, rng: np.random.Generator, sampled: bool) -> list[_End]:
    """The end of a descent; or of two, the first with more negative eigenvalues."""
    chain, starts = _without_positions(problem, rng, sampled), []
    for positions, signs in sorted(leading_positions(chain), key=lambda start: start[1].sum()):
        chain.state.paths[:, 1:] = positions * chain.predictor_scale() ** 0.5
        chain.state.d[:] = signs[:, None]
        starts.append(chain.to_arrays())
    del chain  # a large graph's takes much memory
    return [_end(problem, arrays, sampled, _DESCENTS[1] // 2) for arrays in starts]


def _end(problem: Problem, arrays: Arrays, sampled: bool, skipped: int) -> _End:
    """Descend from a chain's arrays. The log likelihood is a mean, but for the first `skipped`."""
    chain = GradientChain.from_arrays(problem, arrays, sampled)
    values = descend(chain, _DESCENTS[1])
    return _End(float(np.mean(values[skipped:])), chain.to_arrays())


def _in_doubt(gap: float, rounds: int) -> bool:
    """Whether two ends may or may not tie, given their mean gap in so many further rounds."""
    if not rounds:
        return _DOUBTFUL[0] < abs(gap) < _DOUBTFUL[1]
    return rounds < _ROUNDS and abs(abs(gap) - _TIE) < 2 * _ERROR / rounds**0.5


def _gap(rivals: list[list[_End]]) -> float:
    """The mean lead of the last end over the first."""
    return sum(ends[-1].log_likelihood - ends[0].log_likelihood for ends in rivals) / len(rivals)


def _without_positions(problem: Problem, rng: np.random.Generator, sampled: bool) -> GradientChain:
    """A tiny tau holds them near 0, where nothing else would: they have no curvature there."""
    subsampling = Subsampling.first(problem) if sampled else None
    chain = GradientChain(problem, _rough_fit(problem, rng), Adaptation.first(problem), subsampling)
    tau = chain.state.tau.copy()
    chain.state.tau[problem.dimension_processes[:-1]] *= 1e-6
    descend(chain, _DESCENTS[0], with_positions=False)
    chain.state.tau[:] = tau
    return chain


def descend(chain: GradientChain, rounds: int, with_positions: bool = True) -> list[float]:
    """Bring a chain towards the posterior's bulk. Returns the log likelihood before each round.

    The length scales are held, since paths that start out constant would inflate them.
    """
    state, kappa, values = chain.state, chain.state.kappa.copy(), []
    for state.sweeps in range(rounds):
        if chain.subsampling and state.sweeps % 5 == 0:
            if state.sweeps >= 10:
                tune_budget(chain)
            allocate(chain)
        if state.sweeps % 3 == 0:
            learn_information(chain, 1.0)
        values.append(_short_trajectory(chain))
        update_shifts(chain)
        if state.sweeps > 3 and with_positions:
            for step in (update_symmetries, update_scales) * bool(len(state.d)):
                step(chain)
            update_hyperparameters(chain)
            state.kappa[:] = kappa
            chain.refresh_precision()
    state.sweeps = 0
    return values


@np.errstate(all="ignore")
def _short_trajectory(chain: GradientChain) -> float:
    """With a fresh mass and no test, so it is no Markov step. Returns the first log likelihood.

    Leaving a mode costs less than one unit of log likelihood for each value. A trajectory that
    loses more is dropped, and the next has a smaller step.
    """
    target, learnt = Target(chain, with_hyperparameters=False), chain.adaptation
    position = target.position()
    evaluation = target.evaluate(position, with_curvature=True)
    learn_curvature(chain, evaluation)
    share = PRIOR_SHARE if chain.subsampling else 1.0
    metric = Metric(target, position, prior_share=share, longest_shared_move=0.1)
    trajectory = Trajectory(target, metric, position, evaluation, cap=CAP)
    first = evaluation.likelihood.value
    del evaluation
    trajectory.refresh()
    finite = trajectory.run(LEAPFROG, learnt.step, 4)
    if finite and trajectory.evaluation.likelihood.value > first - len(chain.momentum):
        target.move_to(position)
        learnt.step = min(learnt.step * 1.2, STEP)
    else:
        learnt.step = max(learnt.step / 2, 2 * LEAST_STEP)
    trajectory.refresh()
    return first


def _rough_fit(problem: Problem, rng: np.random.Generator) -> State:
    """A state without positions that roughly matches the outcomes, with hyperparameters to suit."""
    state = blank_state(problem, rng)
    scale = (_match_degrees if problem.model.outcome.latent else _match_values)(problem, state)
    nodes, free = problem.node_processes, np.isnan(problem.fixed_tau)
    tau = np.full(state.paths.shape[:2], 0.25 * scale)
    tau[:, 0] *= scale
    state.tau[nodes] = np.where(free[nodes], tau.ravel(), state.tau[nodes])
    state.level = state.beta.mean(1) * (problem.level_variance > 0)
    state.tau[0] += free[0] * np.mean(state.deviations[0] ** 2)
    span = np.ptp(problem.clock) + 1 if problem.kernel.markov else 2.0
    state.kappa[np.isnan(problem.fixed_kappa)] = span
    state.beta[state.tau[: len(state.beta)] == TINY_TAU] = 0.0
    state.paths[(state.tau[nodes] == TINY_TAU).reshape(problem.sides, -1)] = 0.0
    return state


def _match_values(problem: Problem, state: State) -> float:
    """Set the intercept and sigma2 by the outcomes' means and spread. Returns that spread."""
    listed = problem.listed
    real = listed.values[0] > 0
    seen = np.array([real, real & np.repeat(listed.kind == BOTH_WAYS, LANES)])
    y, times = listed.values[1:3][seen].astype(float), np.tile(listed.times, (2, 1))[seen]
    y = np.clip(y, *problem.model.outcome.typical_range(*np.unique(y, return_counts=True)))
    sums, counts = (np.bincount(times, x, len(problem.clock)) for x in (y, None))
    means = y.mean() if problem.constant[0] else (sums + y.mean()) / (counts + 1)
    state.beta[0], variance = problem.dyad_likelihood.rough_link(means), float(y.var()) or 1.0
    state.sigma2 = problem.fixed_sigma2 or variance
    return variance**0.5


def _match_degrees(problem: Problem, state: State) -> float:
    """Set the intercept, additive effects and cut points by the edges. Returns z's scale."""
    model, degrees = problem.model, _degrees(problem)
    link, scale = problem.dyad_likelihood.rough_link, 1.0
    pairs = problem.partner_counts[0].sum(axis=1)
    density = (degrees[0].sum(axis=1) + 0.5) / (pairs + 1)
    overall = (degrees[0].sum() + 0.5) / (pairs.sum() + 1)
    varying = (pairs > 0) & ~problem.constant[0]
    state.beta[0] = link(np.where(varying, density, overall)) - problem.offset
    for side, partners in enumerate(problem.partner_counts[: problem.sides * bool(model.additive)]):
        size, expected = partners.shape[1], density @ partners
        ratio = (degrees[side].sum(axis=0)[:size] + 1) / (expected + 1)
        state.paths[side, 0, :, :size] = link(np.minimum(ratio * overall, 0.99)) - link(overall)
    if model.levels:
        y = problem.listed.values[1, problem.listed.values[0] > 0].astype(int)
        above = np.cumsum(np.bincount(y, minlength=len(model.levels))[:0:-1] + 0.5)[::-1]
        state.cutpoints = link(overall) - link(overall * (above / above[0]))

    if model.outcome.censored:
        state.sigma2 = problem.fixed_sigma2 or _censored_sigma(problem, overall) ** 2
        scale = state.sigma2**0.5
        state.beta[0] = (state.beta[0] + problem.offset) * scale - problem.offset
        state.paths *= scale
    return scale


def _censored_sigma(problem: Problem, share: float) -> float:
    """That of a normal which has this share above 0, and there the mean of the edges' values.

    The data's own sd, which is 1 here, is far less where most of them are 0.
    """
    real, first, second = problem.listed.values[:3]
    values = np.append(first[real > 0], second[real > 0])
    z, mean = special.ndtri(share), (values.sum() + 1) / (np.count_nonzero(values) + 1)
    return max(float(mean / (z + np.exp(-z * z / 2) / (share * np.sqrt(2 * np.pi)))), 1.0)


def _degrees(problem: Problem) -> np.ndarray:
    """(2, times, padded nodes): the pairs above the lowest outcome, from a node and to it."""
    listed, degrees = problem.listed, np.zeros((2, len(problem.clock), max(problem.sizes)))
    there, back = (listed.values[[1, problem.sides]] > 0) & (listed.values[0] > 0)
    for kept, (i, j) in (
        (there, listed.nodes),
        (back, listed.nodes[::-1]),
    ):
        np.add.at(degrees[0], (listed.times[kept], i[kept]), 1)
        np.add.at(degrees[1], (listed.times[kept], j[kept] - problem.first_mode), 1)
    return degrees
