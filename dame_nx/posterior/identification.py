"""The axes of the latent space, each with its eigenvalue and the nodes' positions along it.

Scaled eigenvectors still flip, swap and (when eigenvalues are close) spin from draw to draw and
from time to time. Rotations among the axes of one sign undo that and leave U D U' as it is. So each
time gets a target from a few of its draws, the targets are rotated to follow one another, and every
draw is rotated to its time's target.

A target is (rank, points). The points are the nodes of U and then any of V, at 0 if unavailable.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.posterior.estimates import node_blocks, pooled
from dame_nx.posterior.spectrum import decompose, sides

_TARGET_DRAWS = 100  # fewer, down to a tenth, if they would hold more than `_TARGET_VALUES`
_TARGET_VALUES = 2**21
_TARGET_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Latent:
    """The identified multiplicative term. Dimension k is the axis of uk and, if directed, of vk."""

    panel: Panel
    draws: Mapping[str, np.ndarray]
    eigenvalues: np.ndarray  # (chain, draw, time, dimension)
    signs: np.ndarray  # (time, dimension): -1 where opposites attract, else 1
    transforms: list[np.ndarray]  # each time's (sides, draws, rank, rank), from u to positions
    anchor: Mapping[str, np.ndarray] = field(default_factory=dict)  # see `Samples.anchor`

    @property
    def names(self) -> list[str]:
        """The coordinates: u1, u2, ... and then, if directed, v1, v2, ..."""
        letters = "uv" if self.panel.structure == "directed" else "u"
        return [f"{letter}{r + 1}" for letter in letters for r in range(self.signs.shape[1])]

    @cached_property
    def mean(self) -> np.ndarray:
        """The (times, nodes, coordinates) posterior mean positions, nan where unavailable."""
        mean = np.empty((*self.panel.available.shape, len(self.names)))
        for t in range(len(self.transforms)):
            for nodes in node_blocks(self.draws["u"][:, :, t]):
                mean[t, nodes] = self.positions(t, nodes).mean(axis=0)
        mean[~self.panel.available] = np.nan
        return mean

    def positions(self, t: int, nodes: slice | np.ndarray) -> np.ndarray:
        """The (draws, nodes, coordinates) positions of some nodes at time index `t`."""
        found = [
            pooled(self.draws[name][:, :, t, nodes]) @ transform
            for (name, _), transform in zip(sides(self.panel), self.transforms[t], strict=True)
        ]
        if self.panel.first_mode:
            first = np.arange(len(self.panel.nodes))[nodes] < self.panel.first_mode
            return np.where(first[:, None], found[0], found[1])
        return found[0] if len(found) == 1 else np.concatenate(found, axis=2)


def identify(
    panel: Panel, draws: Mapping[str, np.ndarray], anchor: Mapping[str, np.ndarray] | None = None
) -> Latent:
    """Align all (chain, draw, ...) draws and all times, without a copy of the nodes' paths.

    The axes are those of the `anchor`, if there is one.
    """
    times = range(len(panel.times))
    if "u" not in draws:
        none = draws["beta"][..., :0]
        return Latent(panel, draws, none, np.ones((len(times), 0), dtype=int), [])
    values, transforms = zip(*(decompose(panel, draws, t) for t in times), strict=True)
    factors = [[draws[name][:, :, t, nodes] for name, nodes in sides(panel)] for t in times]
    present = np.hstack([panel.available[:, nodes] for _, nodes in sides(panel)])
    found = list(map(_target, factors, transforms, values, present))
    targets, signs = _follow_over_time(found, present)
    # All times turn together: onto an earlier fit's axes, or so that the first is the widest.
    points = np.concatenate(targets, axis=1)
    if anchor:
        turn, order = _anchored_axes(points, signs, anchor["positions"])
    else:
        turn, order = _principal_axes(points, signs)
    targets, signs = [(turn @ target)[order] for target in targets], signs[:, order]
    ranks = _ranks(signs, np.array([(target**2).sum(axis=1) for target in targets]))
    for t in times:
        parts = np.split(targets[t], [panel.rows.stop], axis=1)
        cross: Any = sum(
            pooled(part.astype(factor.dtype) @ factor) @ transform
            for part, factor, transform in zip(parts, factors[t], transforms[t], strict=False)
        )
        transforms[t][:] = transforms[t] @ _rotation(cross, values[t], signs[t]).mT
    eigenvalues = np.stack([values[t][:, ranks[t]] for t in times], axis=1)
    eigenvalues = eigenvalues.reshape(draws["d"].shape)
    return Latent(panel, draws, eigenvalues, signs, list(transforms), anchor or {})


def _ranks(signs: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Each axis's place among each time's eigenvalues, counted from the highest.

    Among axes of one sign, the wider has the larger. Those whose signs always agree may be turned
    into one another, so theirs go by size alone.
    """
    ranks = np.lexsort((-signs * widths, -signs)).argsort(axis=1)
    for axes in _alike(signs):
        ranks[:, axes] = np.abs(np.sort(signs[:, axes] * ranks[:, axes], axis=1))
    return ranks


def _alike(signs: np.ndarray) -> list[np.ndarray]:
    """The groups of axes whose (times, rank) signs always agree."""
    first = (signs[:, :, None] == signs[:, None]).all(axis=0).argmax(axis=0)
    return [np.flatnonzero(first == axis) for axis in set(first.tolist())]


def _rotation(cross: np.ndarray, values: np.ndarray, signs: np.ndarray) -> np.ndarray:
    """Each draw's Procrustes rotation, within the axes of each sign, from target @ points.

    A draw with other signs than the target's has a dimension that no axis can hold. That one is
    left out, and the draw is at 0 on the axis left over.
    """
    alike = (signs[:, None] < 0) == (values[:, None, :] < 0)
    return _nearest_orthogonal(cross * alike) * alike


def _nearest_orthogonal(matrices: np.ndarray) -> np.ndarray:
    if matrices.shape[-1] == 2:  # the default rank has a closed form, which is much faster
        cofactors = matrices[..., ::-1, ::-1] * np.array([[1, -1], [-1, 1]])
        reflects = (matrices * cofactors).sum(axis=(-2, -1), keepdims=True) < 0
        scaled = matrices + np.where(reflects, -cofactors, cofactors)
        length = np.hypot(scaled[..., :1, :1], scaled[..., :1, 1:])
        return np.where(length > 0, scaled / np.where(length > 0, length, 1.0), np.eye(2))
    left, _, right = np.linalg.svd(matrices)
    return left @ right


def _target(
    factors: list[np.ndarray], transforms: np.ndarray, values: np.ndarray, present: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A consensus of some draws, on its principal axes; and the signs of the mean eigenvalues."""
    count, rank = values.shape
    wanted = np.clip(_TARGET_VALUES // (rank * len(present)), _TARGET_DRAWS // 10, _TARGET_DRAWS)
    some = np.arange(0, count, max(count // wanted, 1))
    chain, draw = np.divmod(some, factors[0].shape[1])
    parts = [u[chain, draw] @ each[some] for u, each in zip(factors, transforms, strict=True)]
    points = np.concatenate(parts, axis=1) * present[:, None]
    signs = np.where(values.mean(axis=0) < 0, -1, 1)
    target = points[(values[some] * signs < 0).sum(axis=1).argmin()].T
    for _ in range(_TARGET_ROUNDS):
        target = (points @ _rotation(target @ points, values[some], signs).mT).mean(axis=0).T
    turn, order = _principal_axes(target, signs[None])
    return (turn @ target)[order], signs[order]


def _principal_axes(points: np.ndarray, signs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rotation to principal axes among those whose (times, rank) signs always agree.

    Each axis points towards its longer tail. Also gives the new axes' order, the widest first.
    """
    turn = np.zeros((len(points), len(points)))
    for axes in _alike(signs):
        turn[np.ix_(axes, axes)] = np.linalg.eigh(points[axes] @ points[axes].T)[1].T
    turned = turn @ points
    turn[(turned**2 * turned).sum(axis=1) < 0] *= -1
    return turn, np.argsort(-(turned**2).sum(axis=1), kind="stable")


def _anchored_axes(
    points: np.ndarray, signs: np.ndarray, earlier: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """As `_principal_axes`, but the nearest to the `earlier` (times, nodes, coordinates) ones."""
    from scipy.optimize import linear_sum_assignment

    rank = len(points)
    by_role = earlier.reshape(*earlier.shape[:2], -1, rank).swapaxes(1, 2)
    cross = (points @ by_role.reshape(-1, rank)).T  # the earlier axes by the new
    alike = (signs[:, :, None] == signs[:, None]).all(axis=0)
    order = linear_sum_assignment(np.sqrt(cross**2 @ alike), maximize=True)[1]
    turn = np.zeros((rank, rank))
    for axes in _alike(signs[:, order]):
        turn[np.ix_(order[axes], order[axes])] = _nearest_orthogonal(
            cross[np.ix_(axes, order[axes])]
        )
    return turn, order


def _follow_over_time(
    unaligned: list[tuple[np.ndarray, np.ndarray]], present: np.ndarray
) -> tuple[list[np.ndarray], np.ndarray]:
    """Each time's target, rotated to where its points were last seen, and the axes' signs."""
    last_seen = {sign: np.zeros_like(unaligned[0][0]) for sign in (1, -1)}
    axis_signs = np.ones_like(unaligned[0][1])
    targets, history = [], []
    for (found, signs), here in zip(unaligned, present, strict=True):
        target = np.zeros_like(found)
        if found.any():
            axis_signs = _assign_signs(axis_signs, found, signs, last_seen)
            for sign in np.unique(signs):
                axes, block = axis_signs == sign, found[signs == sign]
                cross = last_seen[sign][axes] @ block.T
                # Where the past says nothing, the nudge keeps the principal axes.
                nudge = 1e-9 * (block**2).sum() * np.eye(len(block))
                target[axes] = _nearest_orthogonal(cross + nudge) @ block
                last_seen[sign][np.ix_(axes, here)] = target[np.ix_(axes, here)]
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
        continuity = (before[sign][axes] @ points.T) ** 2 @ (signs * sign)
        assigned[axes[np.argsort(-continuity, kind="stable")[(signs == sign).sum() :]]] = -sign
    return assigned
