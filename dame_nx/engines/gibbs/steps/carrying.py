"""Change a process's kappa, tau or nugget, and carry its paths along.

Where the data say little, paths look like their prior, and its parameters given the paths can
hardly move. Here each path keeps its standardised place in a Gaussian approximation of its
posterior while they change (Murray and Adams 2010, https://arxiv.org/abs/1006.0868).
"""

import math
from bisect import bisect
from collections.abc import Callable
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import backward, factorize, forward
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.prior.layout import Hyperprior
from dame_nx.engines.prior.processes import (
    KAPPA,
    NUGGET,
    TAU,
    expit,
    fill_force,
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


def _set_parameter(chain: Chain, which: int, processes: Any, values: Any) -> None:
    """Take one parameter of some processes from values like those of `_log_parameters`."""
    state, sizes = chain.state, np.exp(values)
    (state.kappa, state.tau, state.nugget)[which][processes] = (
        sizes / (1 + sizes) if which == NUGGET else sizes
    )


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
        value, log_ratio = _propose(chain, which, process, data, band)
        if _accept(chain, which, process, log_ratio):
            _set_parameter(chain, which, process, value)
            score -= curvature[:, k] * (data.paths[0] - paths[k])[:, None]
            paths[k], chain.precision[process] = data.paths[0], band


def pick_carried(chain: Chain) -> tuple[int, int] | None:
    """One of `Layout.carried` at random; after the warm-up, those of longer steps more often."""
    choices, steps = chain.layout.carried, chain.state.path_step
    totals = list(accumulate(1.0 if chain.tuning else steps[c] ** 2 for c in choices))
    return choices[bisect(totals, chain.rng.random() * totals[-1])] if any(totals) else None


def move_node_process(
    chain: Chain,
    which: int,
    process: int,
    certainty_of: Callable[[int], np.ndarray],
    log_likelihood: Callable[[], float],
) -> bool:
    """A Metropolis-Hastings step on one parameter of the nodes' paths, with surrogate data.

    `certainty_of(column)` is about the likelihood's precision (times, nodes) in that column, and
    must not depend on the column's values. `log_likelihood()` is called at most once, with the
    paths moved, for its change. Returns whether the move was accepted.
    """
    layout, state, rng = chain.layout, chain.state, chain.rng
    members = np.array([process]) if which == TAU else (layout.leader == process).nonzero()[0]
    group, size = members - layout.node_processes.start, round(layout.path_counts[process])
    certainty = np.concatenate([certainty_of(k)[:, :size].T for k in group.tolist()])
    certainty = certainty.astype(float, order="C")
    variances = (state.tau[members, None] / chain.node_weight[group, :size]).ravel()
    step = state.path_step[which, process]
    if chain.tuning:  # drop the move, which costs a pass over the pairs, where the data rule
        limit = 3.0 if which == TAU else 10 * chain.precision[process, :, 0]
        weak = np.mean(certainty * variances[:, None] < limit) > 0.5
        step = state.path_step[which, process] = weak * (step or 0.5)
    if not step:
        return False
    if which == TAU and layout.sides == 1 and group[0]:
        certainty[:] = 0.0  # since it would follow the very tau that moves

    changed = chain.columns, chain.precision, state.kappa, state.tau, state.nugget
    before, log_ratio = [values.copy() for values in changed], _coupling_energy(chain, process)
    paths = chain.columns[group, :, :size].mT.reshape(certainty.shape).copy()
    slope = certainty * paths + np.sqrt(certainty) * rng.standard_normal(paths.shape)
    data = Evidence(paths, certainty, slope, variances / state.tau[process])
    value, change = _propose(chain, which, process, data, chain.precision[process])
    _set_parameter(chain, which, members, value)
    chain.columns[group, :, :size] = paths.reshape(len(group), size, -1).mT
    chain.precision[members] = chain.precision[process]
    log_ratio += change + log_likelihood() - _coupling_energy(chain, process)
    accepted = _accept(chain, which, process, log_ratio)
    if not accepted:
        for values, old in zip(changed, before, strict=True):
            values[:] = old
    return accepted


def _propose(
    chain: Chain, which: int, process: int, data: Evidence, band: np.ndarray
) -> tuple[float, float]:
    """A random-walk step on one parameter: its new value, and what `_carry` returns."""
    parameters = _log_parameters(chain, process)
    value = parameters[which] + chain.state.path_step[which, process] * chain.rng.standard_normal()
    return value, chain.call(_carry, parameters, which, value, chain.layout.hyperprior, data, band)


def _accept(chain: Chain, which: int, process: int, log_ratio: float) -> bool:
    accepted, steps = bool(log_ratio > -chain.rng.standard_exponential()), chain.state.path_step
    if chain.tuning:
        steps[which, process] = min(
            steps[which, process] * math.exp(2 * chain.tuning * (accepted - 0.4)), 4.0
        )
    return accepted


def _coupling_energy(chain: Chain, process: int) -> float:
    """What the correlation of sender and receiver effects adds to minus their log prior."""
    if not chain.layout.correlated or process not in chain.layout.additive_processes:
        return 0.0
    prior = chain.node_prior()
    prior.coupling[:] -= np.diag(1 / chain.state.tau[chain.layout.node_processes])
    force, energy = np.empty_like(chain.columns[0]), 0.0
    for k in (0, len(chain.columns) // 2):
        fill_force(chain.columns, prior, k, force)
        energy += (force * chain.columns[k]).sum() / 2
    return energy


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
