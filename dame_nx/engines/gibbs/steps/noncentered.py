"""Change a process's kappa, tau or nugget in a non-centred way, so that its paths change too.

Where the data say little, paths look like their prior, and its parameters given the paths can
hardly move. Here each path keeps its standardised place in a Gaussian approximation of its
posterior while they change (Murray and Adams 2010, https://arxiv.org/abs/1006.0868).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import backward, factorize, forward
from dame_nx.engines.numerics.compilation import bare_kernel, kernel
from dame_nx.engines.numerics.slicing import UNIFORMS, slice_in_kernel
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

WIDEST = 8.0  # of a slice's interval, in the log of a parameter
_PERIOD = 6


class Surrogate(NamedTuple):
    """Paths x, and a stand-in for their log likelihood: `linear * x - curvature * x ** 2 / 2`."""

    paths: np.ndarray  # (paths, times)
    curvature: np.ndarray
    linear: np.ndarray
    multiple: np.ndarray  # (paths,) of tau, in each one's variance


class _Posterior(NamedTuple):
    """The approximate posterior of some paths, under one value of their process's parameters."""

    parameters: np.ndarray  # the logs of kappa, of tau and of the nugget's odds
    band: np.ndarray  # (times, lags) the inverse correlation matrix
    factor: np.ndarray  # (paths, times, lags) of each path's precision
    solved: np.ndarray  # (paths, times) its linear term, solved forward


def redraw_with_paths(
    chain: Chain, first: int, paths: np.ndarray, curvature: np.ndarray, score: np.ndarray
) -> None:
    """A slice step on each parameter of each of `paths` (paths, times), once in `_PERIOD` sweeps.

    Their processes are numbered from `first`. Their log likelihood is the quadratic given, so the
    approximation is exact. Updates `score`.
    """
    layout = chain.layout
    if chain.state.sweeps % _PERIOD:
        return
    for k, process in enumerate(range(first, first + len(paths))):
        free = layout.free[:, process]
        if free.any() and not layout.constant[process]:
            own, old = curvature[None, :, k, k].copy(), paths[k].copy()
            data = Surrogate(old[None].copy(), own, score[:, k] + own * old, np.ones(1))
            slice_with_paths(chain, process, (WIDEST * free).tolist(), data)
            paths[k] = data.paths[0]
            score -= curvature[:, k] * (paths[k] - old)[:, None]


def slice_with_paths(chain: Chain, process: int, widths: Sequence[float], data: Surrogate) -> None:
    """A slice step on each parameter that has a width, as if the surrogate were the likelihood.

    Moves `data.paths` along, and sets the process's precision.
    """
    state, nugget = chain.state, chain.state.nugget[process]
    sizes = state.kappa[process], state.tau[process], nugget / (1 - nugget)
    logs = np.array([math.log(size) if size else -math.inf for size in sizes])
    uniforms, band = chain.rng.random((len(logs), UNIFORMS)), chain.precision[process]
    _slice_with_paths(uniforms, np.array(widths), logs, chain.layout.hyperprior, data, band)
    for which, values in enumerate((state.kappa, state.tau, state.nugget)):
        if widths[which]:
            size = math.exp(logs[which])
            values[process] = size / (1 + size) if which == NUGGET else size


@bare_kernel
def _log_marginal(
    value: float, which: int, prior: Hyperprior, data: Surrogate, posterior: _Posterior
) -> float:
    """Set one parameter and fill in `posterior`; return the log density without the paths.

    With Q a path's prior precision, P = Q + curvature and b the linear term, integrating it out
    leaves (log |Q| - log |P| + b' P⁻¹ b) / 2.
    """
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
            factor[i, t, 0] += data.curvature[i, t]
            solved[i, t] = data.linear[i, t]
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
def _slice_with_paths(
    uniforms: np.ndarray,
    widths: np.ndarray,
    parameters: np.ndarray,
    prior: Hyperprior,
    data: Surrogate,
    band: np.ndarray,
) -> None:
    """Whiten the paths under the approximate posterior, move the parameters, and unwhiten them."""
    paths, (times, lags) = data.paths, band.shape
    factor, solved = np.empty((len(paths), times, lags)), np.empty((len(paths), times))
    posterior = _Posterior(parameters, band, factor, solved)
    _log_marginal(parameters[TAU], TAU, prior, data, posterior)
    for i in range(len(paths)):
        for t in range(times):
            place = -solved[i, t]
            for m in range(min(lags, times - t)):
                place += factor[i, t, m] * paths[i, t + m]
            paths[i, t] = place / np.sqrt(factor[i, t, 0])
    for which in range(len(widths)):
        if widths[which]:
            given = which, prior, data, posterior
            slice_in_kernel(uniforms[which], _log_marginal, parameters[which], widths[which], given)
    for i in range(len(paths)):
        for t in range(times):
            paths[i, t] = solved[i, t] + paths[i, t] * np.sqrt(factor[i, t, 0])
        backward(factor[i], lags - 1, paths[i])
