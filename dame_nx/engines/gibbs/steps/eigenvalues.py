"""Draw every d at every time together."""

import numpy as np

from dame_nx.engines.gibbs.chain import Dyads, GibbsChain
from dame_nx.engines.gibbs.increments import draw_increment
from dame_nx.engines.gibbs.likelihood import weigh_errors
from dame_nx.engines.gibbs.packing import row_span
from dame_nx.engines.gibbs.steps.noncentered import redraw_with_paths
from dame_nx.engines.numerics.compilation import constant, kernel
from dame_nx.engines.numerics.vectors import accumulators


def update_eigenvalues(chain: GibbsChain) -> None:
    """An exact Gaussian draw of d. Needs a fresh residual."""
    weigh_errors(chain)
    problem, state = chain.problem, chain.state
    rank, times = state.d.shape
    curvature, score = np.zeros((times, rank, rank)), np.zeros((times, rank))
    _add_sums(
        chain.errors,
        chain.weight,
        chain.dyads(),
        state.paths,
        curvature,
        score,
        constant(rank),
    )
    curvature /= state.sigma2
    score /= state.sigma2
    redraw_with_paths(chain, problem.node_processes.stop, state.d, curvature, score)
    noise, none = chain.rng.standard_normal(score.size), np.empty((0, 0, 0, 0))
    flags = problem.constant_among(problem.dimension_processes[-1])
    change = draw_increment(
        noise, curvature, score, chain.d_precision, state.d, none, chain.relax, flags
    )
    state.d += change.T


@kernel
def _add_sums(
    errors: np.ndarray,
    weight: np.ndarray,
    dyads: Dyads | None,
    paths: np.ndarray,
    curvature: np.ndarray,
    score: np.ndarray,
    rank: tuple[int, ...],
) -> None:
    """The sums of a regression of the errors on u[r, t, i] * v[r, t, j], at each time."""
    size, u, v = len(rank), paths[0, 1:], paths[-1, 1:]
    sums = accumulators(rank)  # the last column: with the errors
    back = accumulators(rank)  # with the opposite direction's
    for t in range(weight.shape[0]):
        for i in range(weight.shape[1]):
            for r in range(size):
                for s in range(size + 1):
                    sums[r, s] = back[r, s] = 0.0
            start, length = row_span(len(paths) == 1, i, weight.shape[2])
            for j in range(length):
                w = float(weight[t, i, j])
                if dyads is not None:
                    cross = w * dyads.paired[t, i, j] * (dyads.rho / (1.0 - dyads.rho**2))
                    w += cross * dyads.rho
                for r in range(size):
                    sums[r, size] += errors[t, start + j] * v[r, t, j]
                    for s in range(size):
                        if s >= r:
                            sums[r, s] += w * v[r, t, j] * v[s, t, j]
                            if dyads is not None:
                                back[r, s] += cross * v[r, t, j] * u[s, t, j]
            for r in range(size):
                score[t, r] += u[r, t, i] * sums[r, size]
                for s in range(size):
                    if s >= r:
                        curvature[t, r, s] += u[r, t, i] * u[s, t, i] * sums[r, s]
                        if dyads is not None:
                            curvature[t, r, s] -= u[r, t, i] * v[s, t, i] * back[r, s]
        for r in range(size):
            for s in range(r):
                curvature[t, r, s] = curvature[t, s, r]
