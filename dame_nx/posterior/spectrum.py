"""The eigenvalues and eigenvectors of the multiplicative term, in each draw at one time.

The draws of u, v and d change with signs, scales and rotations that leave U D V' as it is. All
here is a function of that product on one time's available nodes, reached through rank x rank Gram
matrices. Directed and two-mode data have singular values and vectors in their place.
"""

from collections.abc import Mapping

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.posterior.estimates import node_blocks, pooled

_RIDGE = 1e-13  # on a Gram matrix's unit diagonal, so that one of low rank still factors
_ZERO = 1e-6  # an eigenvalue this small beside the largest is rounding error


def sides(panel: Panel) -> list[tuple[str, slice]]:
    """The variable and the nodes of U, and of V unless the two are one."""
    both = [("u", panel.rows), ("v" if panel.structure == "directed" else "u", panel.columns)]
    return both[:1] if panel.structure == "undirected" else both


def decompose(
    panel: Panel, draws: Mapping[str, np.ndarray], t: int
) -> tuple[np.ndarray, np.ndarray]:
    """The (draws, rank) eigenvalues, highest first, and (sides, draws, rank, rank) matrices.

    A side's nodes times its matrix are the eigenvectors times sqrt(abs(eigenvalue)).
    """
    d = pooled(draws["d"][:, :, t]).astype(float)[:, :, None]
    roots = [
        _gram_root(draws[name][:, :, t, nodes], panel.available[t, nodes])
        for name, nodes in sides(panel)
    ]
    core = roots[0].mT @ (d * roots[-1])
    if len(roots) == 1:
        values, vectors = _eigenpairs(core)
        bases = [roots[0] @ vectors]
    else:
        left, values, right = np.linalg.svd(core)
        bases = [roots[1] @ right.mT, roots[0] @ left]
    size = np.abs(values)
    values = np.where(size > _ZERO * size.max(axis=1, keepdims=True), values, 0.0)
    # M x = value * x gives each vector without inverting a Gram matrix, which may be singular.
    factor = np.sign(values) / np.sqrt(np.where(values == 0, 1.0, size))
    return values, d * np.array(bases) * factor[:, None, :]


def _eigenpairs(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of symmetric matrices, the highest first."""
    if matrices.shape[-1] != 2:
        values, vectors = np.linalg.eigh(matrices)
        return values[:, ::-1], vectors[:, :, ::-1]
    (a, b), (_, c) = matrices.T / 2  # the default rank has a closed form, which is much faster
    radius, angle = np.hypot(a - c, 2 * b), np.arctan2(2 * b, a - c) / 2
    cos, sin = np.cos(angle), np.sin(angle)
    return np.column_stack([a + c + radius, a + c - radius]), np.array([[cos, sin], [-sin, cos]]).T


def _gram_root(u: np.ndarray, available: np.ndarray) -> np.ndarray:
    """Each draw's Cholesky factor of U'U, from (chain, draw, nodes, rank) values."""
    rank = u.shape[-1]
    gram = np.zeros((u.shape[0] * u.shape[1], rank, rank))
    for nodes in node_blocks(u):
        block = pooled(np.moveaxis(u[:, :, nodes], 3, 2).astype(float, order="C"))
        block[..., ~available[nodes]] = 0
        gram += np.vecdot(block[:, :, None], block[:, None])
    length = np.sqrt(np.einsum("sii->si", gram))[:, :, None]
    divisor = np.where(length > 0, length, 1.0)
    return length * np.linalg.cholesky(gram / divisor / divisor.mT + _RIDGE * np.eye(rank))
