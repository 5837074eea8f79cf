"""Keep out of the symmetry moves the paths of nodes that have not joined, or have left for good.

Such an unobserved end of a path depends only on the node's first or last observed value. But left
in place, it would resist the moves as firmly as data. Under a Markov kernel it can be integrated
out of the prior. After the move it shifts by the change in that observed value times their
correlation, which keeps its innovations as they were.
"""

import numpy as np

from dame_nx.engines.prior.processes import NodePrior
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.symmetries.newton import Movable


def trim(chain: Chain) -> tuple[Movable, NodePrior]:
    """A copy of the paths without their unobserved ends, unless those are few, and its prior."""
    layout, prior = chain.layout, chain.node_prior()
    columns, held = (
        np.concatenate([chain.columns, layout.moving]),
        np.zeros(len(layout.clock), bool),
    )
    if layout.trims:
        columns[: -layout.sides] *= np.repeat(layout.moving, 1 + layout.model.rank, axis=0)
        prior = prior._replace(ends=_end_corrections(chain))
    return Movable(columns, chain.state.d, chain.d_precision, layout.moving_counts, held), prior


def _end_corrections(chain: Chain) -> np.ndarray:
    """(columns, times, nodes): the change in the precision's diagonal where a path is cut short."""
    layout = chain.layout
    squared = _decay(chain, np.diff(layout.clock)[:, None]) ** 2
    surplus = squared / (1 - squared)  # what each gap adds to the diagonal on both its sides
    later, earlier = layout.moving[:, None, 1:], layout.moving[:, None, :-1]
    corrections = np.zeros(chain.state.paths.shape)
    corrections[:, :, 1:] -= surplus * (later > earlier)
    corrections[:, :, :-1] -= surplus * (later < earlier)
    return corrections.reshape(chain.columns.shape)


def restore(chain: Chain, values: Movable) -> None:
    """Take back the paths that `trim` gave, now moved, and shift their unobserved ends to match."""
    layout, paths = chain.layout, chain.state.paths
    moved = values.columns[: -layout.sides].reshape(paths.shape)
    if not layout.trims:
        paths[:] = moved
        return
    change = np.take_along_axis(moved - paths, layout.anchors[:, None], 2)
    distance = np.abs(layout.clock[layout.anchors] - layout.clock[:, None])
    paths += change * _decay(chain, distance[:, None])


def redraw(chain: Chain) -> None:
    """Draw the unobserved ends afresh, each column on its own. For the start."""
    layout, paths = chain.layout, chain.state.paths
    if not layout.trims:
        return
    decay = _decay(chain, np.diff(layout.clock)[:, None])
    tau = chain.state.tau[layout.node_processes].reshape(layout.sides, -1, 1, 1)
    noise = np.sqrt(tau * (1 - decay**2)) * chain.rng.standard_normal(paths[:, :, 1:].shape)
    real, gaps = layout.moving.any(1), range(len(layout.clock) - 1)
    for gap, t, source in [(g, g + 1, g) for g in gaps] + [(g, g, g + 1) for g in gaps[::-1]]:
        beyond = real & ((t - layout.anchors[:, t]) * (t - source) > 0)
        drawn = decay[:, :, gap] * paths[:, :, source] + noise[:, :, gap]
        np.copyto(paths[:, :, t], drawn, where=beyond[:, None])
    paths[:, 0] *= bool(layout.model.additive)


def _decay(chain: Chain, distance: np.ndarray) -> np.ndarray:
    """(sides, 1 + rank, times, nodes): each column's correlation across these distances."""
    kappa = chain.state.kappa[chain.layout.node_processes]
    return np.exp(-distance / np.maximum(kappa, 1e-30).reshape(chain.layout.sides, -1, 1, 1))
