"""Passes over all pairs that bring a chain's working arrays up to date, and the error variance."""

import numpy as np

from dame_nx.engines.gibbs.chain import Dyads, GibbsChain
from dame_nx.engines.gibbs.design import Design, subtract_fitted
from dame_nx.engines.gibbs.packing import row_span
from dame_nx.engines.numerics.compilation import constant, kernel
from dame_nx.engines.numerics.vectors import accumulators


def refresh_residual(chain: GibbsChain) -> None:
    """Set `chain.residual` to the outcome, or its latent value, less the covariates' part."""
    listed = chain.problem.observations
    if listed is not None and len(chain.state.latent):
        scatter(chain.state.latent, listed.place, listed.place, chain.outcome.reshape(-1))
    _subtract_covariates(chain.outcome, chain.problem.design, chain.state.beta, chain.residual)


def refresh_opposite(chain: GibbsChain) -> None:
    """Set `chain.opposite`, from a fresh residual."""
    np.copyto(chain.opposite, chain.residual.mT)


def refresh_pair_errors(chain: GibbsChain) -> None:
    """Set `chain.pair_errors`, from a fresh residual."""
    error_sums(chain, chain.problem.observed, None)
    chain.pair_errors = chain.errors.take(chain.problem.listed.place)


def weigh_errors(chain: GibbsChain) -> None:
    """Set `chain.errors` to sigma2 times the log likelihood's derivative in each pair's mean.

    Also sets `chain.squared_error`, the weighted sum of squares. Needs a fresh residual.
    """
    chain.squared_error = error_sums(chain, chain.weight, chain.dyads())[0]


def update_noise(chain: GibbsChain) -> None:
    """Draw sigma2 from its inverse gamma conditional, given weighed errors."""
    prior = chain.problem.sigma2_prior
    scale = prior.draw_scale(chain.rng, chain.state.sigma2) + chain.squared_error / 2
    chain.state.sigma2 = scale / chain.rng.standard_gamma(prior.shape + chain.problem.count / 2)


def error_sums(chain: GibbsChain, weight: np.ndarray, dyads: Dyads | None) -> tuple[float, ...]:
    """Set `chain.errors` under these weights, and return three weighted sums.

    They are of the squared errors; and over the paired dyads, of the mean of their two squared
    errors and of their product.
    """
    paths, d = chain.state.paths, chain.state.d
    return _weighted_errors(
        chain.residual, weight, dyads, paths, d, chain.errors, constant(1 + len(d))
    )


@kernel
def scatter(values: np.ndarray, entry: np.ndarray, mirror: np.ndarray, out: np.ndarray) -> None:
    """Write one value for each observation to its places in a flattened array."""
    for n in range(len(values)):
        out[entry[n]] = out[mirror[n]] = values[n]


@kernel
def _subtract_covariates(
    outcome: np.ndarray, design: Design, beta: np.ndarray, residual: np.ndarray
) -> None:
    times, rows, columns = residual.shape
    packed = np.empty(outcome.shape[1], outcome.dtype)
    for t in range(times):
        subtract_fitted(outcome[t], design, beta, t, packed)
        matrix = residual[t]
        for i in range(rows):
            start, length = row_span(design.symmetric, i, columns)
            for j in range(length):
                matrix[i, j] = packed[start + j]
            if design.symmetric:  # the rest of the row is column i of the triangle
                matrix[i, i] = 0.0
                place = np.uint64(i * (i + 3) // 2)
                for j in range(length + np.uint64(1), np.uint64(columns)):
                    matrix[i, j] = packed[place]
                    place += j


@kernel
def _weighted_errors(
    residual: np.ndarray,
    weight: np.ndarray,
    dyads: Dyads | None,
    paths: np.ndarray,
    d: np.ndarray,
    out: np.ndarray,
    width: tuple[int, ...],
) -> tuple[float, float, float]:
    """Write the weighed errors to `out` (times, pairs), and return the sums of `error_sums`."""
    rows, columns, size = paths[0], paths[-1], len(width)
    own, own_as_column = accumulators(width)[0], accumulators(width)[0]  # node i's terms
    total = squares = products = 0.0
    for t in range(residual.shape[0]):
        for i in range(residual.shape[1]):
            for k in range(size):
                own[k] = rows[k, t, i] * (d[k - 1, t] if k else 1.0)
                if dyads is not None:
                    own_as_column[k] = columns[k, t, i] * (d[k - 1, t] if k else 1.0)
            start, length = row_span(len(paths) == 1, i, residual.shape[2])
            for j in range(length):
                error = residual[t, i, j] - own[0] - columns[0, t, j]
                for k in range(1, size):
                    error -= own[k] * columns[k, t, j]
                weighted = weight[t, i, j] * error
                if dyads is not None:
                    back = dyads.opposite[t, i, j] - own_as_column[0] - rows[0, t, j]
                    for k in range(1, size):
                        back -= own_as_column[k] * rows[k, t, j]
                    paired = float(dyads.paired[t, i, j]) * weight[t, i, j]
                    squares += paired * error * error
                    products += paired * error * back
                    weighted += (
                        paired * (dyads.rho * error - back) * (dyads.rho / (1.0 - dyads.rho**2))
                    )
                out[t, start + j] = weighted
                total += weighted * error
    return total, squares / 2, products / 2
