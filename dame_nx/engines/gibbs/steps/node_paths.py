"""Draw each node's additive effect and position, at all times together, given the other nodes."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gibbs.chain import Dyads, GibbsChain
from dame_nx.engines.numerics.banded import draw, multiply
from dame_nx.engines.numerics.compilation import constant, kernel
from dame_nx.engines.numerics.vectors import accumulators


class _Rows(NamedTuple):
    """The likelihood of a side, with its arrays as (times, nodes, partners)."""

    residual: np.ndarray
    weight: np.ndarray
    d: np.ndarray
    sigma2: float


class _SidePrior(NamedTuple):
    precision: np.ndarray  # (1 + rank, times, lags)
    node_weight: np.ndarray  # (nodes,) multiplies the additive effect's
    regression: float  # an additive effect's mean is this times the node's effect on the other side
    additive: bool
    constant: np.ndarray | None  # see `banded.draw`


def update_nodes(chain: GibbsChain) -> None:
    """One exact Gaussian draw for every node on every side. Needs a fresh residual."""
    problem, state = chain.problem, chain.state
    precision, coupling, node_weight, _ = chain.node_prior()
    prior = precision * coupling.diagonal()[:, None, None]
    width = 1 + problem.model.rank
    data, dyads = _Rows(chain.residual, chain.weight, state.d, state.sigma2), chain.dyads()
    for side in range(problem.sides):
        first = side * width
        regression = -coupling[0, width] / coupling[first, first] if problem.correlated else 0.0
        if side:
            data = _Rows(chain.opposite, chain.opposite_weight, state.d, state.sigma2)
            dyads = dyads and dyads._replace(opposite=chain.residual)
        own = _SidePrior(
            prior[first : first + width],
            node_weight[first],
            regression,
            bool(problem.model.additive),
            problem.constant_among(problem.additive_processes[side] + np.arange(width)),
        )
        noise = chain.rng.standard_normal((problem.sizes[side], len(problem.clock) * width))
        _draw_side(noise, state.paths, side, data, dyads, own, chain.relax, constant(width))


@kernel
def _draw_side(
    noise: np.ndarray,
    paths: np.ndarray,
    side: int,
    data: _Rows,
    dyads: Dyads | None,
    side_prior: _SidePrior,
    relax: float,
    width: tuple[int, ...],
) -> None:
    """Redraw one side's paths, a node at a time, given its partners'."""
    own, other = paths[side], paths[len(paths) - 1 - side]
    residual, weight, d, sigma2 = data
    prior, node_weight, regression, additive, _ = side_prior
    size = len(width)
    times, nodes, partners = residual.shape
    lags = prior.shape[2]
    band = np.empty((times * size, (lags - 1) * size + 1))
    x = np.empty(times * size)
    mine = accumulators(width)[0]  # the node's terms on the other side
    loading = np.empty((times, size))  # what multiplies 1 or a partner's position in the mean
    for t in range(times):
        loading[t, 0] = 1.0 if additive else 0.0
        for k in range(1, size):
            loading[t, k] = d[k - 1, t]
    sums = accumulators(width)  # the last column: with y
    inverse = 1.0 / sigma2

    for i in range(nodes):
        band.fill(0.0)
        for t in range(times):
            if dyads is not None:
                for k in range(size):
                    mine[k] = other[k, t, i] * (d[k - 1, t] if k else 1.0)
            for k in range(size):
                for m in range(size + 1):
                    sums[k, m] = 0.0
            for j in range(partners):
                y, w = residual[t, i, j] - other[0, t, j], float(weight[t, i, j])
                if dyads is not None:  # given the error of the opposite direction
                    error = dyads.opposite[t, i, j] - own[0, t, j] - mine[0]
                    for k in range(1, size):
                        error -= mine[k] * own[k, t, j]
                    paired = float(dyads.paired[t, i, j])
                    y -= paired * dyads.rho * error
                    w += w * paired * (dyads.rho**2 / (1.0 - dyads.rho**2))
                for k in range(size):
                    weighted = w * (other[k, t, j] if k else 1.0)
                    sums[k, size] += weighted * y
                    for m in range(size):
                        if m >= k:
                            sums[k, m] += weighted * (other[m, t, j] if m else 1.0)
            for k in range(size):
                row = np.uint64(t * size + k)
                x[row] = inverse * loading[t, k] * sums[k, size]
                for m in range(size):
                    if m >= k:
                        band[row, m - k] = inverse * loading[t, k] * loading[t, m] * sums[k, m]
                for m in range(lags):
                    band[row, np.uint64(m * size)] += prior[k, t, m] * (
                        1.0 if k else node_weight[i]
                    )
            if regression != 0.0:
                x[t * size] += regression * node_weight[i] * multiply(prior[0], other[0, :, i], t)
        if lags == 2:
            draw(noise[i], band, size, x, relax, side_prior.constant)
        else:
            draw(noise[i], band, band.shape[1] - 1, x, relax, side_prior.constant)
        for t in range(times):
            for k in range(0 if additive else 1, size):
                own[k, t, i] = x[np.uint64(t * size + k)] + relax * own[k, t, i]
