"""Draw each process's kappa, nugget and tau, given its paths."""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import dot
from dame_nx.engines.numerics.compilation import bare_kernel, inlined, kernel
from dame_nx.engines.numerics.slicing import UNIFORMS, slice_in_kernel, slice_step
from dame_nx.engines.prior.layout import Groups, Hyperprior
from dame_nx.engines.prior.processes import (
    KAPPA,
    NUGGET,
    NodePrior,
    expit,
    fill_energy_gradient,
    fill_precision,
    log_kappa_prior,
    log_nugget_prior,
    weighted_dot,
)
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.variances import log_variance_prior, prior_scale

# The inverse gamma prior, of mean 1, of a node's multiple of the additive variance.
NODE_SHAPE, NODE_SCALE = 2.0, 1.0


class _Processes(NamedTuple):
    """Every process's parameters, and what their conditionals need."""

    kappa: np.ndarray
    tau: np.ndarray
    nugget: np.ndarray
    precision: np.ndarray
    scatter: np.ndarray  # see `_scatter`
    groups: Groups
    prior: Hyperprior


def update_hyperparameters(chain: Chain) -> None:
    """Slice-sample kappa and the nugget, then draw tau exactly.

    The paths tell little but the ratio of tau to kappa. So while kappa or the nugget moves, tau is
    kept in proportion to Q, the sum of x' inverse(correlation) x over the process's paths x. Then
    tau is inverse gamma, with the prior's shape plus half the number of values, and its scale plus
    Q / 2. Sender and receiver effects share kappa and the nugget, and for them all this holds of a
    common factor of both variances.
    """
    layout, state = chain.layout, chain.state
    paths = state.deviations, state.d, chain.columns
    scatter = _scatter(*paths, chain.node_prior(), state.tau, layout.leader)
    _draw(
        chain.rng.random((2, len(state.tau), UNIFORMS)),
        np.array(  # there are so few that single draws are quicker
            [list(map(chain.rng.standard_gamma, row)) for row in layout.groups.shapes.tolist()]
        ),
        _Processes(
            state.kappa,
            state.tau,
            state.nugget,
            chain.precision,
            scatter,
            layout.groups,
            layout.hyperprior,
        ),
    )
    if layout.correlated:
        sender, receiver = layout.additive_processes
        state.kappa[receiver], state.nugget[receiver] = state.kappa[sender], state.nugget[sender]
        chain.precision[receiver] = chain.precision[sender]


def update_additive_covariance(chain: Chain) -> None:
    """Slice-sample the variances and the correlation (uniform a priori) of sender and receiver."""
    layout, state, prior = chain.layout, chain.state, chain.layout.tau_prior
    processes = layout.additive_processes
    products = np.einsum("atn,btn->ab", state.paths[:, 0], _additive_gradient(chain, np.eye(2)))
    (sender, both), (_, receiver) = products.tolist()
    count = layout.sizes[0] * int(layout.lengths[processes[0]])

    def log_density(log_sender: float, log_receiver: float, correlation: float) -> float:
        if abs(correlation) >= 1:
            return -math.inf
        first, second, rest = math.exp(-log_sender), math.exp(-log_receiver), 1 - correlation**2
        form = sender * first + receiver * second
        form -= 2 * correlation * both * math.sqrt(first * second)
        return (
            -(prior.shape + count / 2) * (log_sender + log_receiver)
            - (rates[0] * first * free[0] + rates[1] * second * free[1])
            - (count * math.log(rest) + form / rest) / 2
        )

    free = np.isnan(layout.fixed_tau[processes]).tolist()
    rates = [prior.draw_scale(chain.rng, tau) for tau in state.tau[processes].tolist()]
    x, y = np.log(state.tau[processes]).tolist()
    r = state.additive_correlation
    if free[0]:
        x = slice_step(chain.rng, lambda value: log_density(value, y, r), x, 2.0)
        state.tau[processes[0]] = math.exp(x)
    if free[1]:
        y = slice_step(chain.rng, lambda value: log_density(x, value, r), y, 2.0)
        state.tau[processes[1]] = math.exp(y)
    state.additive_correlation = slice_step(chain.rng, lambda value: log_density(x, y, value), r, 1)


def update_additive_scales(chain: Chain) -> None:
    """Draw each node's multiple of the additive variance, then rescale them all against tau."""
    layout, state, prior = chain.layout, chain.state, chain.layout.tau_prior
    width = 1 + layout.model.rank
    gradient = _additive_gradient(chain, chain.node_prior().coupling[::width, ::width])
    forms = np.einsum("stn,stn->sn", state.paths[:, 0], gradient) * state.additive_scale
    groups = [[0, 1]] if layout.correlated else [[side] for side in range(layout.sides)]
    for sides in groups:
        size, processes = layout.sizes[sides[0]], layout.additive_processes[sides]
        gammas = chain.rng.standard_gamma(NODE_SHAPE + layout.lengths[processes].sum() / 2, size)
        scales = (NODE_SCALE + forms[sides, :size].sum(0) / 2) / gammas
        if np.isnan(layout.fixed_tau[processes]).all():
            terms = [(tau, 1.0) for tau in state.tau[processes].tolist()]
            factor = prior.draw_factor(
                chain.rng, terms, NODE_SHAPE * size, NODE_SCALE * (1 / scales).sum(), 1.0
            )
            state.tau[processes] *= factor
            scales /= factor
        state.additive_scale[sides, :size] = scales
    chain.refresh_node_weight()


def _additive_gradient(chain: Chain, coupling: np.ndarray) -> np.ndarray:
    """(sides, times, nodes): the gradient of minus their log prior, under this coupling."""
    width = 1 + chain.layout.model.rank
    precision, _, node_weight, ends = chain.node_prior()
    effects = chain.columns[::width].copy()
    prior = NodePrior(precision[::width].copy(), coupling.copy(), node_weight[::width].copy(), ends)
    gradient = np.empty_like(effects)
    for side, out in enumerate(gradient):
        fill_energy_gradient(effects, prior, side, out)
    return gradient


@kernel
def _scatter(
    beta: np.ndarray,
    d: np.ndarray,
    columns: np.ndarray,
    prior: NodePrior,
    tau: np.ndarray,
    leader: np.ndarray,
) -> np.ndarray:
    """(processes, times, lags) S, such that the sum of S * precision is the quadratic form."""
    precision, coupling, node_weight, _ = prior
    times, lags = precision.shape[1:]
    scatter = np.zeros((len(tau), times, lags))
    for t in range(times):
        for m in range(min(lags, times - t)):
            both = 2.0 if m else 1.0
            for p in range(len(beta)):
                scatter[p, t, m] = both * beta[p, t] * beta[p, t + m] / tau[p]
            for r in range(len(d)):
                scatter[len(tau) - len(d) + r, t, m] = both * d[r, t] * d[r, t + m]
            for k in range(len(columns)):
                for other in range(len(columns)):
                    if coupling[k, other] != 0.0:
                        total = weighted_dot(columns[k, t], columns[other, t + m], node_weight[k])
                        scatter[leader[len(beta) + k], t, m] += both * coupling[k, other] * total
    return scatter


@inlined
def _quadratic_form(processes: _Processes, p: int) -> float:
    """Minus the exponent of the prior of a group's paths, at the tau that the step began with."""
    return dot(processes.precision[p].reshape(-1), processes.scatter[p].reshape(-1)) / 2 + 1e-300


@inlined
def _log_density(
    value: float, which: int, p: int, first_form: float, processes: _Processes
) -> float:
    """Set log kappa, or the nugget's log odds, and the precision; return their log density."""
    kappa, tau, nugget, precision, _, groups, prior = processes
    if which == KAPPA:
        kappa[p], density = np.exp(value), log_kappa_prior(value, prior.times.kappa_scale)
    else:
        nugget[p], density = expit(value), log_nugget_prior(value)
    density += groups.paths[p] * fill_precision(prior.times, kappa[p], nugget[p], precision[p]) / 2
    if not groups.values[p]:
        return density - _quadratic_form(processes, p)
    factor = _quadratic_form(processes, p) / first_form
    for q in range(p, len(tau)):
        if groups.leader[q] == p:
            density += log_variance_prior(prior.tau, np.log(tau[q] * factor))
    return density - groups.values[p] * np.log(factor) / 2


@bare_kernel
def _draw(uniforms: np.ndarray, gammas: np.ndarray, processes: _Processes) -> None:
    """`gammas` (2, processes) are for each prior's scale, and for each group's factor on tau."""
    kappa, tau, nugget, _, _, groups, prior = processes
    for p in range(len(kappa)):
        first_form = _quadratic_form(processes, p)
        for which in range(KAPPA, NUGGET + 1, NUGGET - KAPPA):
            if groups.free[which, p] and groups.paths[p]:
                old = kappa[p] if which == KAPPA else nugget[p] / (1.0 - nugget[p])
                own, given = (
                    uniforms[0 if which == KAPPA else 1, p],
                    (which, p, first_form, processes),
                )
                slice_in_kernel(own, _log_density, np.log(old), 8.0, given)
        if groups.values[p]:
            factor, scale = _quadratic_form(processes, p) / first_form, first_form
            for q in range(p, len(tau)):
                if groups.leader[q] == p:
                    scale += prior_scale(prior.tau, gammas[0, q], tau[q] * factor) / (
                        tau[q] * factor
                    )
            factor *= scale / gammas[1, p]
            for q in range(p, len(tau)):
                if groups.leader[q] == p:
                    tau[q] *= factor
