"""Where chains start.

Chains do not cross between sign patterns of a strong D, so the start chooses among them: each time
is fitted by least squares under every count of negative eigenvalues. The times are then aligned
with one another, and each chain is dispersed around the result.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.special import ndtri

from dame_nx.sampler.design import additive_fit, covariate_matrix
from dame_nx.sampler.flat import flat_moves
from dame_nx.sampler.packing import unpack
from dame_nx.sampler.problem import LATENT_FAMILIES, Problem
from dame_nx.sampler.state import State

_ROUNDS = 10


class Fit(NamedTuple):
    """A least-squares fit of one time."""

    squared_error: float
    beta: np.ndarray  # (coefficients,)
    additive: list[np.ndarray]  # (nodes,) for each side
    positions: np.ndarray  # (the nodes of every side, rank), scaled by sqrt(abs(eigenvalue))
    signs: np.ndarray  # (rank,)


def starting_states(problem: Problem, seeds: list[np.random.SeedSequence]) -> list[State]:
    """One state for each seed."""
    latent, cutpoints = _latent_scores(problem)
    outcome = problem.outcome
    if len(latent) and (listed := problem.observations):
        outcome = np.zeros_like(outcome)
        outcome.flat[listed.place] = latent
    fits = [_fit_time(problem, t, outcome[t]) for t in range(len(outcome))]
    return [
        _disperse(problem, fits, latent.copy(), cutpoints.copy(), np.random.default_rng(seed))
        for seed in seeds
    ]


def _latent_scores(problem: Problem) -> tuple[np.ndarray, np.ndarray]:
    """Latent values that agree with the outcomes, and the cutpoints between them."""
    family, listed = problem.model.family, problem.observations
    if family not in LATENT_FAMILIES or listed is None:
        return np.empty(0), np.empty(0)
    if family == "count":
        return np.log(listed.value + 0.5) - listed.offset, np.empty(0)
    if family == "censored":
        return problem.outcome.take(listed.place) - 0.5 * (listed.value == 0), np.empty(0)
    levels = listed.value.astype(int)
    counts = np.bincount(levels, minlength=max(2, len(problem.model.levels))) + 0.5
    shares = np.cumsum(counts) / counts.sum()
    cutpoints, scores = ndtri(shares[:-1]), ndtri(shares - counts / counts.sum() / 2)
    return scores[levels] - cutpoints[0], cutpoints - cutpoints[0]


def _fit_time(problem: Problem, t: int, outcome: np.ndarray) -> list[Fit]:
    """Time t's fit under each sign pattern that the model allows."""
    mask, rank = problem.observed[t].astype(float), problem.model.rank
    outcome = unpack(outcome, problem.sides == 1, mask.shape)
    regressors = np.empty((len(problem.design.kind) + 1, mask.size))
    regressors[0] = 1.0
    for p, row in enumerate(regressors[1:]):
        row[:] = covariate_matrix(problem.design, p, t).ravel()
    regressors *= mask.ravel()
    gram = regressors @ regressors.T
    solver = np.linalg.inv(gram + np.diag(1e-3 * gram.diagonal() + (gram.diagonal() == 0)))

    def regress(target: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, list, np.ndarray]:
        beta = solver @ (regressors @ (target - effects).ravel())
        rest = target - (beta @ regressors).reshape(mask.shape)
        if not problem.model.additive:
            return beta, [np.zeros(size) for size in mask.shape], rest * mask
        rows, columns = additive_fit(rest, mask)
        if problem.sides == 1:
            rows = columns = (rows + columns) / 2
        return beta, [rows, columns], (rest - rows[:, None] - columns) * mask

    first = regress(outcome, np.zeros_like(outcome))
    if problem.sides == 1:
        vectors = np.linalg.eigh(first[2])[1]
        negatives = range(rank + 1 if problem.free_d else 1)
        bases = {
            n: np.hstack([vectors[:, :n], vectors[:, len(mask) - rank + n :]]) for n in negatives
        }
    else:
        bases = {0: np.linalg.svd(first[2], full_matrices=False)[0][:, :rank]}

    fits = []
    for negative, basis in bases.items():
        (beta, additive, errors), product = first, np.zeros_like(outcome)
        signs = np.where(np.arange(rank) < negative, -1.0, 1.0)
        for _ in range(_ROUNDS):
            basis, left, right = _refine(errors + product, basis, signs, problem.sides == 1)
            product = (left * signs) @ right.T
            beta, additive, errors = regress(outcome - product, np.add.outer(*additive))
        positions = np.vstack([left, right][: problem.sides])
        fits.append(Fit((errors**2).sum() * problem.sides / 2, beta, additive, positions, signs))
    return fits


def _refine(
    matrix: np.ndarray, basis: np.ndarray, signs: np.ndarray, symmetric: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A better basis for the matrix's leading part, and that part's two factors."""
    if not symmetric:
        right = np.linalg.qr(matrix.T @ basis)[0]
        basis, values, turn = np.linalg.svd(matrix @ right, full_matrices=False)
        return basis, basis * np.sqrt(values), right @ turn.T * np.sqrt(values)
    space = np.linalg.qr(np.hstack([basis, matrix @ basis]))[0]
    values, vectors = np.linalg.eigh(space.T @ matrix @ space)
    chosen = np.arange(len(signs)) + (signs > 0) * (len(values) - len(signs))
    basis = space @ vectors[:, chosen]
    factor = basis * np.sqrt(np.maximum(values[chosen] * signs, 0))
    return basis, factor, factor


def _align(fit: Fit, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The fit's positions and signs, reordered and turned to lie closest to `target`."""
    order = linear_sum_assignment(np.abs(target.T @ fit.positions), maximize=True)[1]
    positions, signs = fit.positions[:, order], fit.signs[order]
    for same in (signs > 0, signs < 0):
        left, _, right = np.linalg.svd(positions[:, same].T @ target[:, same])
        positions[:, same] = positions[:, same] @ left @ right
    return positions, signs


def _disperse(
    problem: Problem,
    fits: list[list[Fit]],
    latent: np.ndarray,
    cutpoints: np.ndarray,
    rng: np.random.Generator,
) -> State:
    rank, times, nodes = problem.model.rank, len(fits), max(problem.sizes)
    least = sum(min(fit.squared_error for fit in options) for options in fits)
    sigma2 = max(least / max(problem.count, 1), 1e-4 * float(np.mean(problem.outcome**2)), 1e-12)
    beta = np.empty((len(problem.design.kind) + 1, times))
    paths, d = np.zeros((problem.sides, 1 + rank, times, nodes)), np.ones((rank, times))
    target = rng.standard_normal((sum(problem.sizes), rank)) * 1e-9
    for t, options in enumerate(fits):
        # Patterns that nearly tie go to different chains, so that R-hat can tell.
        scores = np.array([-fit.squared_error / (2 * sigma2) for fit in options])
        fit = options[np.argmax(scores + rng.gumbel(size=len(options)))]
        positions, d[:, t] = _align(fit, target) if rank else (fit.positions, fit.signs)
        target = positions + 0.5 * target
        beta[:, t] = fit.beta
        for side, part in enumerate(np.split(positions, problem.sizes[:-1])):
            paths[side, :, t, : len(part)] = np.vstack([fit.additive[side], part.T])

    for side, size in enumerate(problem.sizes):
        spread = np.sqrt(np.mean(paths[side] ** 2, axis=(1, 2), keepdims=True))
        spread[1:] += 0.1 * sigma2**0.25
        paths[side, :, :, :size] += 0.15 * spread * rng.standard_normal((1 + rank, times, size))
    beta += 0.3 * beta.std(1, keepdims=True) * rng.standard_normal((len(beta), 1))
    if problem.free_d:
        stretch = np.exp(0.3 * rng.standard_normal((rank, 1)))
        paths[:, 1:] *= stretch[..., None]
        d /= stretch**2

    squares = [*np.mean(beta**2, 1), *np.mean(paths**2, (2, 3)).ravel(), *np.ones(rank)]
    tau = (np.array(squares) + 0.1 * sigma2) * np.exp(0.5 * rng.standard_normal(len(squares)))
    kappa = 3 * np.exp(0.7 * rng.standard_normal(len(tau)))[problem.leader]
    return State(
        rng=rng,
        beta=beta,
        paths=paths,
        d=d,
        tau=np.where(np.isnan(problem.fixed_tau), tau, problem.fixed_tau),
        kappa=np.where(np.isnan(problem.fixed_kappa), kappa, problem.fixed_kappa),
        additive_scale=np.ones((problem.sides, nodes)),
        latent=latent,
        cutpoints=cutpoints,
        flat_step=np.ones(len(flat_moves(problem))),
        kappa_step=np.full(len(tau), 0.5),
        sigma2=problem.fixed_sigma2 or sigma2 * (1 + rng.random()),
    )
