"""Change a process's kappa, tau or nugget, and carry its paths along.

Where the data say little, paths look like their prior, and its parameters given the paths can
hardly move. Here each path keeps its standardised place in a Gaussian approximation of its
posterior while they change (Murray and Adams 2010, https://arxiv.org/abs/1006.0868).
"""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import backward, factorize, forward
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.prior.layout import Hyperprior
from dame_nx.engines.prior.processes import (
    KAPPA,
    NUGGET,
    TAU,
    expit,
    fill_precision,
    log_kappa_prior,
    log_nugget_prior,
)
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.variances import log_variance_prior


class Evidence(NamedTuple):
    """Paths x whose log likelihood is about `slope * x - certainty * x ** 2 / 2`."""

    paths: np.ndarray  # (paths, times)
    certainty: np.ndarray
    slope: np.ndarray
    multiple: np.ndarray  # (paths,) of tau, in each one's variance


class _Posterior(NamedTuple):
    """The approximate posterior of some paths, under one value of their process's parameters."""

    parameters: np.ndarray  # see `_log_parameters`
    band: np.ndarray  # (times, lags) the inverse correlation matrix
    factor: np.ndarray  # (paths, times, lags) of each path's precision
    solved: np.ndarray  # (paths, times) its slope, solved forward


def _log_parameters(chain: Chain, process: int) -> np.ndarray:
    """The logs of its kappa, of its tau and of its nugget's odds."""
    state, nugget = chain.state, chain.state.nugget[process]
    sizes = state.kappa[process], state.tau[process], nugget / (1 - nugget)
    return np.array([math.log(size) if size else -math.inf for size in sizes])


def parameter(chain: Chain, which: int) -> np.ndarray:
    """The state's array of one parameter, for all processes."""
    return (chain.state.kappa, chain.state.tau, chain.state.nugget)[which]


def redraw_with_paths(
    chain: Chain, first: int, paths: np.ndarray, curvature: np.ndarray, score: np.ndarray
) -> None:
    """A Metropolis-Hastings step on each parameter of one of `paths` (paths, times).

    Their processes are numbered from `first`. Their log likelihood is the
    quadratic given, so the approximation is exact. Updates `score`. Acts in every second sweep.
    """
    layout, state = chain.layout, chain.state
    k = int(chain.rng.random() * len(paths))
    process = first + k
    if state.sweeps % 2 or layout.constant[process]:
        return
    certainty = curvature[None, :, k, k].copy()
    slope = score[:, k] + certainty * paths[k]
    for which in layout.free[:, process].nonzero()[0].tolist():
        data = Evidence(paths[k, None].copy(), certainty, slope, np.ones(1))
        band = np.empty_like(chain.precision[0])
        value, log_ratio = propose(chain, which, process, data, band)
        if accept(chain, which, process, log_ratio):
            parameter(chain, which)[process] = value
            score -= curvature[:, k] * (data.paths[0] - paths[k])[:, None]
            paths[k], chain.precision[process] = data.paths[0], band


def propose(
    chain: Chain, which: int, process: int, data: Evidence, band: np.ndarray
) -> tuple[float, float]:
    """A random-walk step on one parameter: its new value, and what `_carry` returns."""
    parameters = _log_parameters(chain, process)
    value = parameters[which] + chain.state.path_step[which, process] * chain.rng.standard_normal()
    change = chain.call(_carry, parameters, which, value, chain.layout.hyperprior, data, band)
    size = math.exp(value)
    return size / (1 + size) if which == NUGGET else size, change


def accept(chain: Chain, which: int, process: int, log_ratio: float) -> bool:
    """The Metropolis test, which in the warm-up also tunes the step."""
    accepted, steps = bool(log_ratio > -chain.rng.standard_exponential()), chain.state.path_step
    if chain.tuning:
        steps[which, process] = min(
            steps[which, process] * math.exp(2 * chain.tuning * (accepted - 0.4)), 4.0
        )
    return accepted


@inlined
def _log_marginal(
    value: float, which: int, prior: Hyperprior, data: Evidence, posterior: _Posterior
) -> float:
    """Set one parameter and fill in `posterior`; return the log density without the paths."""
    parameters, band, factor, solved = posterior
    parameters[which] = value
    times, lags = band.shape
    total = fill_precision(prior.times, np.exp(parameters[KAPPA]), expit(parameters[NUGGET]), band)
    total = len(factor) * (total - times * parameters[TAU]) / 2
    for i in range(len(factor)):
        inverse = np.exp(-parameters[TAU]) / data.multiple[i]
        for t in range(times):
            for m in range(lags):
                factor[i, t, m] = band[t, m] * inverse
            factor[i, t, 0] += data.certainty[i, t]
            solved[i, t] = data.slope[i, t]
        factorize(factor[i], lags - 1, 0.0)
        forward(factor[i], lags - 1, solved[i])
        determinant = 1.0
        for t in range(times):
            total += solved[i, t] ** 2 / factor[i, t, 0] / 2
            determinant *= factor[i, t, 0]
            if t == times - 1 or not 1e-100 < determinant < 1e100:
                total, determinant = total - np.log(determinant) / 2, 1.0
    if which == KAPPA:
        return total + log_kappa_prior(value, prior.times.kappa_scale)
    return total + (
        log_variance_prior(prior.tau, value) if which == TAU else log_nugget_prior(value)
    )


@kernel
def _carry(
    parameters: np.ndarray,
    which: int,
    value: float,
    prior: Hyperprior,
    data: Evidence,
    band: np.ndarray,
) -> float:
    """Set one parameter to `value`, move `data.paths` with it, and write the new precision.

    Returns the change in the log of prior times approximate likelihood, with the log Jacobian.
    """
    paths, (times, lags) = data.paths, band.shape
    factor, solved = np.empty((len(paths), times, lags)), np.empty((len(paths), times))
    change, posterior = 0.0, _Posterior(parameters, band, factor, solved)
    for after in range(2):
        density = _log_marginal(
            value if after else parameters[which], which, prior, data, posterior
        )
        change = density - change
        for i in range(len(paths)):
            for t in range(times):
                root = np.sqrt(factor[i, t, 0])
                if after:
                    paths[i, t] = solved[i, t] + paths[i, t] * root
                    continue
                place = -solved[i, t]
                for m in range(min(lags, times - t)):
                    place += factor[i, t, m] * paths[i, t + m]
                paths[i, t] = place / root
    for i in range(len(paths)):
        backward(factor[i], lags - 1, paths[i])
    return change
