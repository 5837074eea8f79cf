"""Passes over all pairs that bring a chain's working arrays up to date, and the error variance."""

import numpy as np

from dame_nx.sampler.banded import add_multiple
from dame_nx.sampler.design import Design, covariate_at
from dame_nx.sampler.jit import constant, inlined, kernel
from dame_nx.sampler.state import Chain


def refresh_residual(chain: Chain) -> None:
    """Set `chain.residual` to the outcome, or its latent value, less the covariates' part."""
    listed = chain.problem.observations
    if listed is not None and len(chain.state.latent):
        scatter(chain.state.latent, listed.index, listed.mirror, chain.outcome.reshape(-1))
    _subtract_covariates(chain.outcome, chain.problem.design, chain.state.beta, chain.residual)


def refresh_pair_errors(chain: Chain) -> None:
    """Set `chain.pair_errors`, from a fresh residual."""
    assert chain.problem.observations is not None
    _subtract_nodes(chain, chain.problem.observed)
    chain.pair_errors = chain.errors.take(chain.problem.observations.index)


def weigh_errors(chain: Chain) -> None:
    """Set `chain.errors` to sigma2 times the log likelihood's slope in each pair's mean.

    Also sets `chain.squared_error`, the weighted sum of squares. Needs a fresh residual.
    """
    total = _subtract_nodes(chain, chain.weight)
    if len(chain.cross):
        total = _couple_errors(chain.errors, chain.weight, chain.cross)
    chain.squared_error = chain.problem.share * total


def update_noise(chain: Chain) -> None:
    """Draw sigma2 from its inverse gamma conditional, given weighed errors."""
    problem, priors = chain.problem, chain.problem.model.priors
    if problem.fixed_sigma2 is None:
        gamma = chain.rng.standard_gamma(priors.sigma2_shape + problem.count / 2)
        chain.state.sigma2 = (priors.sigma2_scale + chain.squared_error / 2) / gamma


def _subtract_nodes(chain: Chain, weight: np.ndarray) -> float:
    paths, d = chain.state.paths, chain.state.d
    width = constant(1 + len(d))
    return _weighted_errors(chain.residual, weight, paths[0], paths[-1], d, chain.errors, width)


@kernel
def scatter(values: np.ndarray, index: np.ndarray, mirror: np.ndarray, out: np.ndarray) -> None:
    """Write one value for each observation to its places in a flattened array."""
    for n in range(len(values)):
        out[index[n]] = out[mirror[n]] = values[n]


@kernel
def _subtract_covariates(
    outcome: np.ndarray, design: Design, beta: np.ndarray, residual: np.ndarray
) -> None:
    room = np.empty(outcome[0].size)
    for t in range(len(outcome)):
        source, target, intercept = outcome[t].reshape(-1), residual[t].reshape(-1), beta[0, t]
        for n in range(len(target)):
            target[n] = source[n] - intercept
        for p in range(1, len(beta)):
            add_multiple(target, -beta[p, t], covariate_at(design, p - 1, t, room))


@kernel
def _weighted_errors(
    residual: np.ndarray,
    weight: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    d: np.ndarray,
    out: np.ndarray,
    width: tuple[int, ...],
) -> float:
    """Write weight * error to `out`; return the sum of weight * error ** 2."""
    total = 0.0
    for t in range(residual.shape[0]):
        for i in range(residual.shape[1]):
            for j in range(residual.shape[2]):
                error = residual[t, i, j] - rows[0, t, i] - columns[0, t, j]
                for k in range(1, len(width)):
                    error -= d[k - 1, t] * rows[k, t, i] * columns[k, t, j]
                weighted = weight[t, i, j] * error
                out[t, i, j] = weighted
                total += weighted * error
    return total


@inlined
def couple(weighted: np.ndarray, cross: np.ndarray) -> None:
    """Turn one time's weight * x into weight * (x - cross * x transposed)."""
    for i in range(len(cross)):
        for j in range(i):
            there, back = weighted[i, j], weighted[j, i]
            weighted[i, j] = there - cross[i, j] * back
            weighted[j, i] = back - cross[i, j] * there


@kernel
def _couple_errors(weighted: np.ndarray, weight: np.ndarray, cross: np.ndarray) -> float:
    """Apply `couple` at every time; return the sum of the result times the errors."""
    total = 0.0
    for t in range(len(cross)):
        for i in range(cross.shape[1]):
            for j in range(cross.shape[2]):
                if weight[t, i, j] > 0.0:
                    coupled = weighted[t, i, j] - cross[t, i, j] * weighted[t, j, i]
                    total += coupled * weighted[t, i, j] / weight[t, i, j]
        couple(weighted[t], cross[t])
    return total
