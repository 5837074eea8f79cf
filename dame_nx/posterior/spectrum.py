"""What the data identify of the multiplicative term: its eigenvalues and eigenvectors.

The draws of u, v and d change with signs, scales and rotations that leave U D V' as it is. All
here is a function of that product on one time's available nodes, reached through rank x rank Gram
matrices. Directed and two-mode data have singular values and vectors in their place.
"""

import numpy as np

from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import pooled

_RIDGE = 1e-13  # on a Gram matrix's unit diagonal, so that one of low rank still factors
_ZERO = 1e-6  # an eigenvalue this small beside the largest is rounding error

ALL = slice(None)


def eigenvalue_draws(samples: Samples) -> np.ndarray:
    """(chain, draw, time, dimension) eigenvalues, ordered by the size of their posterior mean.

    Draws are matched by signed order. Sorting each by size would mix a positive and a negative
    eigenvalue of like size, and average them to nothing.
    """
    result = np.empty(samples.draws["d"].shape)
    for t in range(len(samples.panel.times)):
        sides, d = _factors(samples, t, ALL)
        _, core = _core(sides, d)
        if len(sides) == 1:
            values = np.linalg.eigvalsh(core)
        else:
            values = np.linalg.svd(core, compute_uv=False)
        values = _without_rounding(values)
        order = np.argsort(-np.abs(values.mean(axis=0)), kind="stable")
        result[:, :, t] = values[:, order].reshape(result[:, :, t].shape)
    return result


def scaled_vectors(samples: Samples, t: int, which: slice = ALL) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvectors times sqrt(abs(eigenvalue)), (draws, rank, points), and the (draws, rank) signs.

    The points are the available nodes in order; if directed, as senders and then as receivers.
    """
    sides, d = _factors(samples, t, which)
    roots, core = _core(sides, d)
    if len(sides) == 1:
        values, vectors = np.linalg.eigh(core)
        bases = [roots[0] @ vectors]
    else:
        left, values, right = np.linalg.svd(core)
        bases = [roots[1] @ right.mT, roots[0] @ left]
    values = _without_rounding(values)
    # M x = value * x gives each vector without inverting a Gram matrix, which may be singular.
    factor = np.sign(values) / np.sqrt(np.where(values == 0, 1.0, np.abs(values)))
    parts = [
        (d[:, :, None] * basis * factor[:, None, :]).mT @ side
        for basis, side in zip(bases, sides, strict=True)
    ]
    points = parts[0] if len(parts) == 1 else np.concatenate(parts, axis=2)
    return points, np.where(values < 0, -1, 1)


def _factors(samples: Samples, t: int, which: slice) -> tuple[list[np.ndarray], np.ndarray]:
    """The term's one or two (draws, rank, available nodes) factors, and its (draws, rank) d."""
    panel = samples.panel
    nodes = np.flatnonzero(panel.available[t])
    sides = {
        "undirected": [("u", nodes)],
        "directed": [("u", nodes), ("v", nodes)],
        "two-mode": [
            ("u", nodes[nodes < panel.first_mode]),
            ("u", nodes[nodes >= panel.first_mode]),
        ],
    }[panel.structure]

    def at_time(name: str) -> np.ndarray:
        return pooled(samples.draws[name][:, :, t])[which]

    factors = [at_time(name).mT.astype(float, order="C") for name, _ in sides]
    return [
        factor if len(kept) == len(panel.nodes) else factor.take(kept, axis=2)
        for factor, (_, kept) in zip(factors, sides, strict=True)
    ], at_time("d").astype(float)


def _core(sides: list[np.ndarray], d: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Each side's Gram matrix's root, and the small matrix with the whole term's spectrum."""
    roots = []
    for side in sides:
        gram = np.einsum("sin,sjn->sij", side, side)
        length = np.sqrt(np.einsum("sii->si", gram))[:, :, None]
        divisor = np.where(length > 0, length, 1.0)
        cosines = gram / divisor / divisor.mT + _RIDGE * np.eye(d.shape[1])
        roots.append(length * np.linalg.cholesky(cosines))
    return roots, roots[0].mT @ (d[:, :, None] * roots[-1])


def _without_rounding(values: np.ndarray) -> np.ndarray:
    size = np.abs(values)
    return np.where(size > _ZERO * size.max(axis=1, keepdims=True), values, 0.0)
