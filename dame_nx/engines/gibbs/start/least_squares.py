"""Fit one time by least squares, under every count of negative eigenvalues."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gibbs.design import regressor_products, regressor_sums
from dame_nx.engines.gibbs.packing import pack, unpack
from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.gibbs.regressors import additive_fit

_ROUNDS = 10  # at most
# A fit ends when a round gains this share, or when at its pace it would stay so far behind another.
_SETTLED, _HOPELESS = 1e-4, 1.5


class Fit(NamedTuple):
    """A least-squares fit of one time."""

    squared_error: float
    beta: np.ndarray  # (coefficients,)
    additive: list[np.ndarray]  # (nodes,) for each side
    positions: np.ndarray  # (the nodes of every side, rank), scaled by sqrt(abs(eigenvalue))
    signs: np.ndarray  # (rank,)


def fit_time(problem: Problem, t: int, outcome: np.ndarray) -> list[Fit]:
    """Time t's fit under each sign pattern that the model allows."""
    mask, rank = problem.observed[t].astype(float), problem.model.rank
    design, symmetric = problem.design.at(t), problem.sides == 1
    outcome = unpack(outcome.astype(float), symmetric, mask.shape)
    gram = regressor_products(design, mask[None], None, 0.0, 0.0)[0]
    solver = np.linalg.inv(gram + np.diag(1e-3 * gram.diagonal() + (gram.diagonal() == 0)))

    def regress(target: np.ndarray, effects: np.ndarray) -> tuple[np.ndarray, list, np.ndarray]:
        beta = solver @ regressor_sums(design, pack((target - effects) * mask, symmetric)[None])[0]
        rest = target - unpack(design.times(beta[:, None])[0], symmetric, mask.shape)
        if not problem.model.additive:
            return beta, [np.zeros(size) for size in mask.shape], rest * mask
        rows, columns = additive_fit(rest, mask, 3)
        if symmetric:
            rows = columns = (rows + columns) / 2
        return beta, [rows, columns], (rest - rows[:, None] - columns) * mask

    first = regress(outcome, np.zeros_like(outcome))
    if symmetric:
        vectors = np.linalg.eigh(first[2])[1]
        negatives = range(rank + 1 if problem.free_d else 1)
        bases = {
            n: np.hstack([vectors[:, :n], vectors[:, len(mask) - rank + n :]]) for n in negatives
        }
    else:
        bases = {0: np.linalg.svd(first[2], full_matrices=False)[0][:, :rank]}

    fits: list[Fit] = []
    for negative, basis in bases.items():
        (beta, additive, errors), product = first, np.zeros_like(outcome)
        signs = np.where(np.arange(rank) < negative, -1.0, 1.0)
        least, last = min((fit.squared_error for fit in fits), default=np.inf), np.inf
        for rest in range(_ROUNDS)[::-1]:
            basis, left, right = _refine(errors + product, basis, signs, symmetric)
            product = (left * signs) @ right.T
            beta, additive, errors = regress(outcome - product, np.add.outer(*additive))
            error = np.vdot(errors, errors) * problem.sides / 2
            if error - rest * (last - error) > _HOPELESS * least or last - error < _SETTLED * error:
                break
            last = error
        positions = np.vstack([left, right][: problem.sides])
        fits.append(Fit(float(error), beta, additive, positions, signs))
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
