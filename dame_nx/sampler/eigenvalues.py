"""Draw every d at every time together."""

import numpy as np

from dame_nx.sampler.banded import draw_increment
from dame_nx.sampler.jit import constant, kernel
from dame_nx.sampler.state import Chain
from dame_nx.sampler.transport import move_kappa_with_path


def update_eigenvalues(chain: Chain) -> None:
    """An exact Gaussian draw of d. Needs weighed errors."""
    problem, state = chain.problem, chain.state
    rank, times = state.d.shape
    curvature, score = np.zeros((times, rank, rank)), np.zeros((times, rank))
    _add_sums(
        chain.errors,
        chain.weight,
        chain.cross,
        state.paths[0, 1:],
        state.paths[-1, 1:],
        problem.sides == 1,
        curvature,
        score,
        constant(rank),
    )
    curvature /= state.sigma2
    score /= state.sigma2
    move_kappa_with_path(chain, problem.node_processes.stop, state.d, curvature, score)
    none = np.empty((0, 0, 0, 0))
    change = draw_increment(
        chain.rng, curvature, score, chain.d_precision, state.d, none, problem.relax
    )
    state.d += change.T


@kernel
def _add_sums(
    errors: np.ndarray,
    weight: np.ndarray,
    cross: np.ndarray,
    u: np.ndarray,
    v: np.ndarray,
    symmetric: bool,
    curvature: np.ndarray,
    score: np.ndarray,
    rank: tuple[int, ...],
) -> None:
    """The sums of a regression of the errors on u[r, t, i] * v[r, t, j], at each time."""
    for t in range(errors.shape[0]):
        for i in range(errors.shape[1]):
            partners = i if symmetric else errors.shape[2]
            for r in range(len(rank)):
                total = 0.0
                for j in range(partners):
                    total += errors[t, i, j] * v[r, t, j]
                score[t, r] += u[r, t, i] * total
                for s in range(r + 1):
                    same = opposite = 0.0
                    for j in range(partners):
                        same += weight[t, i, j] * v[r, t, j] * v[s, t, j]
                    if len(cross):
                        for j in range(partners):
                            opposite += weight[t, i, j] * cross[t, i, j] * v[r, t, j] * u[s, t, j]
                    curvature[t, r, s] += u[r, t, i] * (u[s, t, i] * same - v[s, t, i] * opposite)
                    curvature[t, s, r] = curvature[t, r, s]
