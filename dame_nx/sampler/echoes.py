"""Leave out of the flat moves the paths of nodes that have not joined yet, or have left for good.

Such a stretch is only an echo of the node's first or last observed value, but it would hold the
moves back as firmly as data. Under the Markov kernel it integrates out of the prior, and afterwards
follows that value with its innovations unchanged.
"""

import numpy as np

from dame_nx.sampler.state import Chain


def end_corrections(chain: Chain) -> np.ndarray:
    """(columns, times, nodes): the change in the precision's diagonal where a path is cut short."""
    problem = chain.problem
    squared = _decay(chain, np.diff(problem.clock)[:, None]) ** 2
    surplus = squared / (1 - squared)  # what each gap adds to the diagonal on both its sides
    changes = np.diff(problem.moving.astype(np.int8), axis=1)[:, None]
    corrections = np.zeros(chain.state.paths.shape)
    corrections[:, :, 1:] -= surplus * (changes > 0)
    corrections[:, :, :-1] -= surplus * (changes < 0)
    return corrections.reshape(chain.columns.shape)


def follow(chain: Chain, moved: np.ndarray) -> None:
    """Take the values `moved` within each node's span, and carry the echoes along."""
    problem, paths = chain.problem, chain.state.paths
    change = np.take_along_axis(moved.reshape(paths.shape) - paths, problem.anchors[:, None], 2)
    distance = np.abs(problem.clock[problem.anchors] - problem.clock[:, None])
    paths += change * _decay(chain, distance[:, None])


def _decay(chain: Chain, distance: np.ndarray) -> np.ndarray:
    """(sides, 1 + rank, times, nodes): each column's correlation across these distances."""
    kappa = chain.state.kappa[chain.problem.node_processes]
    return np.exp(-distance / np.maximum(kappa, 1e-30).reshape(chain.problem.sides, -1, 1, 1))
