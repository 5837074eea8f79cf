"""Where chains start.

Chains do not cross between the sign patterns of a strong D, and seldom between orientations of the
times to one another. So the start chooses each time's signs by least squares, aligns the times, and
searches the orientations by prior density. Each chain is then dispersed around that centre.
"""

import dataclasses
import itertools

import numpy as np
from scipy.special import ndtri

from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.gibbs.start.least_squares import Fit, fit_time
from dame_nx.engines.prior.recording import restored
from dame_nx.engines.prior.start import blank_state, disperse, flatten_constants, settle
from dame_nx.engines.prior.state import Chain, State
from dame_nx.engines.prior.symmetries.continuous import climb
from dame_nx.engines.prior.symmetries.search import trimmed_energy
from dame_nx.engines.runtime.engine import Guess
from dame_nx.model.families.conditional import Conditional

_CLEAR_LOSS = 30.0  # in log density
_RIVALS = 10  # tried for a chain at most, since each costs a pass over all times


def starting_states(
    problem: Problem, seeds: list[np.random.SeedSequence], guess: Guess | None = None
) -> list[State]:
    """One state for each seed."""
    latent, cutpoints = latent_scores(problem)
    outcome = problem.outcome
    if len(latent) and (listed := problem.observations):
        outcome = np.zeros_like(outcome)
        outcome.flat[listed.place] = latent
    if problem.model.outcome.heavy_tails:  # least squares would fit the outliers alone
        observed = outcome.take(problem.observations.place) if problem.observations else outcome
        typical = problem.model.outcome.typical_range(*np.unique(observed, return_counts=True))
        outcome = np.clip(outcome, *typical)
    if guess is not None:
        states = _from_guess(problem, outcome, seeds, guess)
        for state in states:
            state.latent = latent.copy()
            state.cutpoints = cutpoints.copy()  # which those latent values lie between
        return states
    fits = [fit_time(problem, t, values) for t, values in enumerate(outcome)]
    least = sum(min(fit.squared_error for fit in options) for options in fits)
    sigma2 = max(least / max(problem.count, 1), 1e-4 * float(np.mean(outcome**2)), 1e-12)
    scores = _scores(problem, fits, sigma2)

    best = [options[n] for options, n in zip(fits, scores.argmax(1), strict=True)]
    center = _center(problem, best, sigma2, np.random.default_rng(seeds[0].spawn(1)[0]))
    center.latent, center.cutpoints = latent, cutpoints
    if issubclass(family := problem.model.outcome, Conditional) and problem.fixed_sigma2 is None:
        # Small counts' rough values hide their errors.
        y, z, trials = problem.listed.value, latent + problem.listed.offset, problem.listed.trials
        center.sigma2 += np.mean(1 / (family.derivatives(y, z, trials)[1] + 1))
    states = []
    for seed in seeds:
        state = dataclasses.replace(
            State.from_arrays(center.to_arrays()), rng=np.random.default_rng(seed)
        )
        # Patterns that nearly tie go to different chains, so that R-hat can tell.
        chosen = (scores + state.rng.gumbel(size=scores.shape)).argmax(1)
        for t in state.rng.permutation(np.flatnonzero(chosen != scores.argmax(1)))[
            : _RIVALS * problem.reflects
        ]:
            _try_rival(problem, state, t, fits[t][chosen[t]])
        disperse(problem, state)
        states.append(state)
    return states


def _from_guess(
    problem: Problem, outcome: np.ndarray, seeds: list[np.random.SeedSequence], guess: Guess
) -> list[State]:
    """The earlier draws. A new time is fitted by least squares, since its signs may be others."""
    new = np.flatnonzero(~guess.fitted & problem.partner_counts[0].any(axis=1)).tolist()
    best = [min(fit_time(problem, t, outcome[t]), key=lambda fit: fit.squared_error) for t in new]
    states = []
    for seed, draw in zip(seeds, itertools.cycle(guess.draws)):
        state = restored(problem, draw, np.random.default_rng(seed))
        for t, fit in zip(new, best, strict=True):
            sides = [
                paths[1:, t, :size].T
                for paths, size in zip(state.paths, problem.sizes, strict=True)
            ]
            _place(problem, state, t, fit, np.vstack(sides) * np.sqrt(np.abs(state.d[:, t])))
        flatten_constants(problem, state)
        states.append(state)
    return states


def latent_scores(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Latent values that agree with the outcomes, and the cutpoints between them."""
    family, listed = problem.model.outcome, problem.observations
    if not family.latent or listed is None:
        return np.empty(0), np.empty(0)
    if issubclass(family, Conditional):
        return family.rough_z(listed.value, listed.trials) - listed.offset, np.empty(0)
    if family.censored:
        return problem.outcome.take(listed.place) - 0.5 * (listed.value == 0), np.empty(0)
    levels = listed.value.astype(int)
    counts = np.bincount(levels, minlength=max(2, len(problem.model.levels))) + 0.5
    shares = np.cumsum(counts) / counts.sum()
    cutpoints, scores = ndtri(shares[:-1]), ndtri(shares - counts / counts.sum() / 2)
    return scores[levels] - cutpoints[0], cutpoints - cutpoints[0]


def _scores(problem: Problem, fits: list[list[Fit]], sigma2: float) -> np.ndarray:
    """(times, patterns): rough log posteriors. Between equal fits, smaller positions win."""
    errors = np.array([[fit.squared_error for fit in options] for options in fits])
    sizes = np.array([[(fit.positions**2).sum() for fit in options] for options in fits])
    variance = sizes.min(1).mean() / (sum(problem.sizes) * max(problem.model.rank, 1))
    return -errors / (2 * sigma2) - sizes / (2 * variance + 1e-300)


def _place(problem: Problem, state: State, t: int, fit: Fit, target: np.ndarray) -> np.ndarray:
    """Put a fit at time t, with its positions reordered and turned to lie closest to `target`."""
    from scipy.optimize import linear_sum_assignment

    order = linear_sum_assignment(np.abs(target.T @ fit.positions), maximize=True)[1]
    positions, signs = fit.positions[:, order], fit.signs[order]
    for same in (signs > 0, signs < 0):
        left, _, right = np.linalg.svd(positions[:, same].T @ target[:, same])
        positions[:, same] = positions[:, same] @ left @ right
    state.beta[:, t], state.d[:, t] = fit.beta, signs * np.abs(state.d[:, t])
    for side, part in enumerate(np.split(positions, problem.sizes[:-1])):
        scaled = part / np.sqrt(np.abs(state.d[:, t]))
        state.paths[side, :, t, : len(part)] = np.vstack([fit.additive[side], scaled.T])
    return positions


def _center(problem: Problem, fits: list[Fit], sigma2: float, rng: np.random.Generator) -> State:
    """The fits as one state, in the best orientation found."""
    rank, times = problem.model.rank, len(fits)
    state = blank_state(problem, rng)
    state.sigma2 = problem.fixed_sigma2 or sigma2
    target = np.zeros((sum(problem.sizes), rank))
    for t, fit in enumerate(fits):
        target = _place(problem, state, t, fit, target) + 0.5 * target
    for paths, counts in zip(state.paths, problem.partner_counts, strict=True):
        size = counts.shape[1]  # an absent node stays where it was last, or is first, seen
        seen = np.where(counts > 0, np.arange(times)[:, None], (counts > 0).argmax(0))
        paths[..., :size] = paths[:, np.maximum.accumulate(seen), np.arange(size)]
        paths[1:, :, :size] += 0.02 * sigma2**0.25 * rng.standard_normal((rank, times, size))

    settle(problem, state, sigma2 / 10)
    return state


def _try_rival(problem: Problem, state: State, t: int, fit: Fit) -> None:
    """Give time t another sign pattern that fits as well, unless the prior clearly rejects it."""
    chain, unseen = Chain(problem, state), problem.partner_counts[0][t] == 0
    climb(chain, 10)
    before, energy = (state.beta.copy(), state.paths.copy(), state.d.copy()), trimmed_energy(chain)
    _place(problem, state, t, fit, state.paths[0, 1:, t].T.copy())
    state.paths[:, :, t, unseen] = before[1][:, :, t, unseen]
    gain = energy - trimmed_energy(chain) + climb(chain, 20)
    if not gain > -_CLEAR_LOSS:
        state.beta[:], state.paths[:], state.d[:] = before
