"""First positions, from the leading eigenvectors of the residuals summed over time.

Near 0, the gradient in the positions is the residuals times the positions, so each pass over the
dyads is a product with that matrix. It is scaled by the nodes' curvatures and their mean (Qin and
Rohe 2013, https://arxiv.org/abs/1309.4111).
"""

from collections.abc import Callable

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.prior.layout import TINY_TAU

_KRYLOV = 40  # vectors among which the leading ones are sought, at least
_RIVAL = 0.8  # an eigenvalue of this share of another may prove to be the better one


def leading_positions(chain: GradientChain) -> list[tuple[np.ndarray, np.ndarray]]:
    """(sides, rank, 1, nodes) positions and their signs, for a chain that has none.

    If the last dimension could as well have the other sign, that choice follows.
    """
    problem, state, rank = chain.problem, chain.state, chain.problem.model.rank
    positions, curvature = (
        state.paths[:, 1:],
        chain.adaptation.curvature[: problem.sides].sum(axis=1),
    )
    if not rank:
        return [(positions, np.ones(0))]
    real = np.arange(curvature.shape[1]) < np.reshape(problem.sizes, (-1, 1))
    scale = real / np.sqrt(curvature + curvature.mean(axis=1, where=real, keepdims=True) + 1e-9)
    sample = chain.draw_sample()  # the same for every product, so that the matrix is symmetric

    def as_paths(vectors: np.ndarray) -> np.ndarray:
        return (vectors.T.reshape(-1, *scale.shape) * scale).swapaxes(0, 1)[:, :, None]

    def multiply(vectors: np.ndarray) -> np.ndarray:
        count = vectors.shape[1]
        positions[:, :count] = as_paths(vectors) * (0.01 / scale.max())
        gradient = chain.log_likelihood(sample).columns.reshape(state.paths.shape)[:, 1 : 1 + count]
        return (gradient.sum(axis=2).swapaxes(0, 1) * scale).reshape(count, -1).T

    state.d[:] = 1.0
    values, vectors = _eigenpairs(multiply, chain.rng.standard_normal((scale.size, rank)))
    positions[:] = 0.0
    signed = problem.free_d and problem.sides == 1
    order = np.argsort(-np.abs(values) if signed else -values)
    choices, last = [order[:rank]], values[order[rank - 1]]
    rivals = order[rank:][values[order[rank:]] * last < -_RIVAL * last**2]
    if signed and len(rivals):
        choices.append(np.append(order[: rank - 1], rivals[0]))
    found = []
    for chosen in choices:
        paths = as_paths(vectors[:, chosen])
        size = np.sqrt(np.mean(paths**2, axis=3, where=real[:, None, None], keepdims=True))
        paths[problem.fixed_tau[problem.dimension_processes[:-1]] == TINY_TAU] = 0.0
        signs = np.where((values[chosen] < 0) & signed, -1.0, 1.0)
        found.append((1.2 * np.tanh(paths / (3 * size + 1e-300)), signs))
    return found


def _eigenpairs(
    multiply: Callable[[np.ndarray], np.ndarray], block: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of a symmetric matrix within the Krylov space of a block. Unlike ARPACK, it cannot fail."""
    basis, images = block[:, :0], []
    most = min(max(_KRYLOV, 8 * block.shape[1]), len(block))
    while basis.shape[1] < most:
        new = np.linalg.qr(np.hstack([basis, block]))[0][:, basis.shape[1] :]
        images.append(block := multiply(new))
        basis = np.hstack([basis, new])
    values, turn = np.linalg.eigh(basis.T @ np.hstack(images))
    return values, basis @ turn
