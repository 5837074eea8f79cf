"""Latent positions that can be averaged over draws and compared between times.

Scaled eigenvectors still flip, swap and (when eigenvalues are close) spin from draw to draw and
from time to time. Rotations among the axes of one sign undo that and leave U D U' as it is. So each
time gets a target from a few of its draws, the targets are rotated to follow one another, and every
draw is rotated to its time's target.

Arrays of points are (..., rank, points), as in `spectrum.scaled_vectors`.
"""

from dataclasses import dataclass

import numpy as np

from dame_nx.model.samples import Samples
from dame_nx.posterior.spectrum import scaled_vectors

_TARGET_DRAWS = 100
_TARGET_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Latent:
    """The aligned positions: nan at unavailable nodes; u1.. and then, if directed, v1.."""

    names: tuple[str, ...]  # of the coordinates
    mean: np.ndarray  # (times, nodes, coordinates)
    covariance: np.ndarray  # (times, nodes, coordinates, coordinates)
    signs: np.ndarray  # (times, rank): -1 on an axis where opposites attract, else 1
    targets: tuple[np.ndarray, ...]  # each time's (rank, points)


def identify(samples: Samples) -> Latent:
    """Align all draws and times, holding one time's draws in memory at once."""
    panel, rank = samples.panel, samples.model.rank
    letters = "uv" if panel.structure == "directed" else "u"
    names = tuple(f"{letter}{r + 1}" for letter in letters for r in range(rank))
    mean = np.full((*panel.available.shape, len(names)), np.nan)
    covariance = np.full((*mean.shape, len(names)), np.nan)
    if rank == 0:
        return Latent(names, mean, covariance, np.ones((len(mean), 0), dtype=int), ())
    targets, signs = _follow_over_time(samples, np.tile(panel.available, len(letters)))
    latent = Latent(names, mean, covariance, signs, _orient(targets, signs))
    for t, available in enumerate(panel.available):
        draws = aligned_draws(samples, latent, t)
        center = draws.mean(axis=0)
        draws -= center
        mean[t, available] = center.T
        covariance[t, available] = np.einsum("sin,sjn->nij", draws, draws) / max(len(draws) - 1, 1)
    return latent


def aligned_draws(samples: Samples, latent: Latent, t: int) -> np.ndarray:
    """The (draws, coordinates, available nodes) positions at time index `t`."""
    points = _rotate(*scaled_vectors(samples, t), latent.targets[t], latent.signs[t])
    if samples.panel.structure == "directed":
        return np.concatenate(np.split(points, 2, axis=2), axis=1)
    return points


def _rotate(
    points: np.ndarray, signs: np.ndarray, target: np.ndarray, target_signs: np.ndarray
) -> np.ndarray:
    """Each draw's Procrustes rotation to the target, within the axes of each sign.

    A draw with other signs than the target's has a dimension that no axis can hold. That one is
    left out, and the draw is at 0 on the axis left over.
    """
    alike = target_signs[:, None] == signs[:, None, :]
    cross = np.einsum("in,sjn->sij", target, points)
    return (_nearest_orthogonal(cross * alike) * alike) @ points


def _nearest_orthogonal(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 2:  # the default rank has a closed form, which is much faster
        cofactors = matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
        reflects = (matrices * cofactors).sum(axis=(-2, -1), keepdims=True) < 0
        scaled = matrices + np.where(reflects, -cofactors, cofactors)
        length = np.hypot(scaled[..., :1, :1], scaled[..., :1, 1:])
        return np.where(length > 0, scaled / np.where(length > 0, length, 1.0), np.eye(2))
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def _target(samples: Samples, t: int) -> tuple[np.ndarray, np.ndarray]:
    """A consensus of some draws with the commonest signs, on its principal axes; and the signs."""
    count = samples.draws["d"].shape[0] * samples.draws["d"].shape[1]
    points, signs = scaled_vectors(samples, t, slice(0, count, max(count // _TARGET_DRAWS, 1)))
    negatives = (signs < 0).sum(axis=1)
    common = negatives == np.bincount(negatives).argmax()
    points, signs = points[common], signs[common]
    target = points[0]
    for _ in range(_TARGET_ROUNDS):
        target = _rotate(points, signs, target, signs[0]).mean(axis=0)
    turn, order = _principal_axes(target, signs[:1])
    return (turn @ target)[order], signs[0][order]


def _principal_axes(points: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation to principal axes among those whose (times, rank) signs always agree.

    Each axis points towards its longer tail. Also gives the new axes' order, the widest first.
    """
    turn = np.zeros((len(points), len(points)))
    for history in np.unique(signs, axis=1).T:
        axes = np.flatnonzero((history == signs.T).all(axis=1))
        turn[np.ix_(axes, axes)] = np.linalg.eigh(points[axes] @ points[axes].T)[1].T
    turned = turn @ points
    turn[(turned**3).sum(axis=1) < 0] *= -1
    return turn, np.argsort(-(turned**2).sum(axis=1), kind="stable")


def _follow_over_time(samples: Samples, present: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Each time's target, rotated to where its points were last seen, and the axes' signs."""
    rank = samples.model.rank
    last_seen = {sign: np.zeros((rank, present.shape[1])) for sign in (1, -1)}
    axis_signs = np.ones(rank, dtype=int)
    targets, history = [], []
    for t, here in enumerate(present):
        found, signs = _target(samples, t)
        target = np.zeros_like(found)
        if found.any():
            before = {sign: seen[:, here] for sign, seen in last_seen.items()}
            axis_signs = _assign_signs(axis_signs, found, signs, before)
            for sign in np.unique(signs):
                axes, block = axis_signs == sign, found[signs == sign]
                cross = before[sign][axes] @ block.T
                # Where the past says nothing, the nudge keeps the principal axes.
                nudge = 1e-9 * (block**2).sum() * np.eye(len(block))
                target[axes] = _nearest_orthogonal(cross + nudge) @ block
                last_seen[sign][np.ix_(axes, here)] = target[axes]
        targets.append(target)
        history.append(axis_signs)
    # Empty times at the start take the signs of the first time that has any.
    first = next((t for t, target in enumerate(targets) if target.any()), 0)
    return targets, np.array([history[max(t, first)] for t in range(len(history))])


def _assign_signs(
    previous: np.ndarray, points: np.ndarray, signs: np.ndarray, before: dict[int, np.ndarray]
) -> np.ndarray:
    """The axes' signs: as before, but a sign now rarer gives up its least continued axes."""
    assigned = previous.copy()
    for sign in (1, -1):
        axes = np.flatnonzero(previous == sign)
        continuity = np.linalg.norm(before[sign][axes] @ points[signs == sign].T, axis=1)
        assigned[axes[np.argsort(-continuity, kind="stable")[(signs == sign).sum() :]]] = -sign
    return assigned


def _orient(targets: list[np.ndarray], signs: np.ndarray) -> tuple[np.ndarray, ...]:
    """Turn all times together so that the first axis is the widest; reorders `signs` to match."""
    turn, order = _principal_axes(np.concatenate(targets, axis=1), signs)
    signs[:] = signs[:, order]
    return tuple((turn @ target)[order] for target in targets)
