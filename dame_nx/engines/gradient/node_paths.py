"""The nodes' paths in a trajectory, and their prior's parameters, which carry them along.

A path's mass M is its prior precision Q plus the likelihood's usual curvature. It is banded over
time, for each node and column alone, except that a sender's and a receiver's effects go together.

A quiet node's path looks like its prior, so kappa or tau given thousands of them hardly moves. Here
they have momenta too. As they take Q to R, the path x goes to the y with
(M + 3 (R - Q) / 4) y = (M + (R - Q) / 4) x. That stretches what only the prior holds, leaves what
the data hold, and is undone by the reverse change. They are pushed by the slope along that flow.

A length scale then moves no faster than the paths' changes over time. So a trajectory may give
the positions' changes a lighter mass than M, with only a share of their prior precision.
"""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient import bands
from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.curvature import usual_curvature
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.numerics.vectors import vector_kernel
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
from dame_nx.engines.prior.variances import log_variance_prior

# A group's parameters are log kappa, log tau and the nugget's log odds; then, for senders with
# receivers, the receivers' log tau and the atanh of the correlation.
SECOND_TAU, CORRELATION, PARAMETERS = 3, 4, 5
_VALUE, _PACE, _COPY, _TIE = range(4)
_NUDGE = 1e-3


class Phase(NamedTuple):
    """Views of a vector like the momentum, which is in units of the mass."""

    paths: np.ndarray  # (columns * times, nodes)
    parameters: np.ndarray  # (columns, PARAMETERS), at each group's first column
    shared: np.ndarray

    @classmethod
    def of(cls, vector: np.ndarray, columns: np.ndarray) -> "Phase":
        """For a chain with these columns."""
        size, stop = columns.size, columns.size + PARAMETERS * len(columns)
        paths = vector[:size].reshape(-1, columns.shape[2])
        return cls(paths, vector[size:stop].reshape(-1, PARAMETERS), vector[stop:])


class Group(NamedTuple):
    """One or two columns that share a mass, whose rows take them in turn at each time."""

    columns: np.ndarray
    first_row: int  # in `Phase.paths`
    span: int  # the times in one row: all of them if the paths are constant, else one
    # Rows: their values; their velocities at a momentum of 1, or 0 if held; and the centre and the
    # precision of a normal that joins their prior.
    parameters: np.ndarray
    share: float  # of the prior's precision in the mass of changes over time
    weight: np.ndarray  # (nodes,) of the prior
    curvature: np.ndarray  # (rows, columns, nodes) a band
    factors: np.ndarray  # (2 or 3, rows, bandwidth, nodes): room, the mass's, and last M's
    values: np.ndarray  # (2, rows, nodes): the paths, and room


@np.errstate(divide="ignore")
def make_groups(
    chain: GradientChain,
    tau: np.ndarray,
    squared_d: np.ndarray,
    pace: np.ndarray,
    tie: np.ndarray,
    positions_share: float,
) -> list[Group]:
    """Of all the columns that the model has, with the curvature at about this `tau` and d ** 2."""
    problem, state, groups, row = chain.problem, chain.state, [], 0
    nodes, nugget = problem.node_processes, state.nugget[problem.node_processes]
    table = np.zeros((len(pace), 4, PARAMETERS))
    table[:, _VALUE, :SECOND_TAU] = np.log([state.kappa[nodes], state.tau[nodes], nugget]).T
    table[:, _VALUE, NUGGET] -= np.log1p(-nugget)
    table[:, _PACE], table[:, _COPY, TAU], table[:, _TIE, TAU] = pace, np.log(tau[nodes]), tie
    for columns in problem.column_groups:
        k, size = columns[0], len(columns)
        share = positions_share if k % (1 + problem.model.rank) else 1.0
        own = [usual_curvature(chain, one, tau, squared_d) for one in columns]
        times, count = own[0].shape
        curvature: np.ndarray = np.zeros((times, size, size, count))
        curvature[:, :, 0] = np.swapaxes(own, 0, 1)
        if size > 1:
            curvature[:, 0, 1] = chain.extra["curvature"][-1]
            table[k, _VALUE, SECOND_TAU] = table[columns[1], _VALUE, TAU]
            table[k, _VALUE, CORRELATION] = math.atanh(state.additive_correlation)
        span, lags = (times, 1) if problem.constant[nodes.start + k] else (1, problem.lags)
        curvature = (curvature.sum(axis=0) if span > 1 else curvature).reshape(-1, size, count)
        rows, weight = len(curvature), chain.node_weight[k, :count]
        factors, values = (
            np.empty((2 + (share < 1), rows, lags * size, count)),
            np.empty((2, rows, count)),
        )
        values[0] = chain.columns[columns, : rows // size, :count].swapaxes(0, 1).reshape(rows, -1)
        groups.append(
            Group(columns, row, span, table[k], share, weight, curvature, factors, values)
        )
        chain.call(_weigh, groups[-1], problem.hyperprior)
        row += rows
    return groups


def rehearse_groups(chain: GradientChain) -> None:
    """Call a trajectory's kernels for the paths, without the likelihood."""
    problem, state = chain.problem, chain.state
    pace = np.zeros(problem.moving_parameters.shape)
    phase = Phase.of(chain.extra["momentum"], chain.columns)
    for group in make_groups(chain, state.tau, state.d, pace, pace[:, TAU], 1.0):
        chain.call(fill_forces, group, problem.hyperprior, chain.columns, phase)
        chain.call(drift, group, problem.hyperprior, phase, 0.0, True, chain.columns)


def store_parameters(chain: GradientChain, group: Group) -> None:
    """Put those that have moved into the chain's state."""
    state, processes = chain.state, chain.problem.node_processes.start + group.columns
    sizes, moved = np.exp(group.parameters[_VALUE]).tolist(), group.parameters[_PACE].tolist()
    for p, tau in zip(processes.tolist(), (TAU, SECOND_TAU), strict=False):
        if moved[tau]:
            state.tau[p] = sizes[tau]
        if moved[KAPPA]:
            state.kappa[p] = sizes[KAPPA]
        if moved[NUGGET]:
            state.nugget[p] = sizes[NUGGET] / (1 + sizes[NUGGET])
        fill_precision(chain.problem.times, state.kappa[p], state.nugget[p], chain.precision[p])
    if moved[CORRELATION]:
        state.additive_correlation = math.tanh(group.parameters[_VALUE, CORRELATION])


@kernel
def _prior(group: Group, prior: Hyperprior) -> tuple[np.ndarray, float]:
    """The band of Q at a weight of 1, and the log prior but for the paths' quadratic form."""
    (_, rows, width, nodes), size = group.factors.shape, len(group.columns)
    value, pace = group.parameters[_VALUE], group.parameters[_PACE]
    over, band, total = np.empty((rows // size, width // size)), np.zeros((rows, width)), 0.0
    over[0, 0] = 1.0
    if group.span == 1:
        total = size * fill_precision(prior.times, np.exp(value[KAPPA]), expit(value[NUGGET]), over)
    stretch, cross = math.cosh(value[CORRELATION]), -math.tanh(value[CORRELATION])
    roots = stretch * np.exp(-value[TAU] / 2), stretch * np.exp(-value[SECOND_TAU] / 2)
    for row in range(rows):
        for m in range(min(width, width - row % size)):
            a, b = row % size, (row + m) % size
            coupling = roots[a] * roots[b] * (1.0 if a == b else cross)
            band[row, m] = over[row // size, (a + m) // size] * coupling
    total = nodes * (total / 2 + len(over) * np.log(roots[0] * roots[1] / stretch))
    total -= 2 * np.log(stretch)
    total -= group.parameters[_TIE, TAU] * (value[TAU] - group.parameters[_COPY, TAU]) ** 2 / 2
    for k in (TAU, SECOND_TAU):
        total += log_variance_prior(prior.tau, value[k]) if pace[k] else 0.0
    total += log_kappa_prior(value[KAPPA], prior.times.kappa_scale) if pace[KAPPA] else 0.0
    return band, total + (log_nugget_prior(value[NUGGET]) if pace[NUGGET] else 0.0)


@kernel
def _weigh(group: Group, prior: Hyperprior) -> None:
    """Factorise M and the mass, in which a constant path keeps its whole prior precision."""
    band = _prior(group, prior)[0]
    bands.factorize(band, group.weight, group.curvature, group.factors[-1])
    if group.share < 1:
        (rows, width), level = band.shape, 0.0
        for row in range(rows):
            for m in range(width):
                level += band[row, m] * (2 if m else 1) / rows
                band[row, m] *= group.share
        for row in range(rows):
            band[row, 0] += (1 - group.share) * level
        bands.factorize(band, group.weight, group.curvature, group.factors[1])


@vector_kernel
def whiten(group: Group, slopes: np.ndarray, less: float, out: np.ndarray) -> None:
    """Slopes like the columns, `less` times the group's room, into `out`, like `Phase.paths`.

    The room is left with them too, before they are put in units of the mass.
    """
    (_, rows, nodes), size = group.values.shape, len(group.columns)
    for row in range(rows):
        x, room, slope = (
            out[group.first_row + row],
            group.values[1, row],
            slopes[group.columns[row % size]],
        )
        for i in range(nodes):
            x[i] = room[i] = slope[row // size, i] - (less * room[i] if less else 0.0)
        for t in range(row // size + 1, row // size + group.span):
            for i in range(nodes):
                x[i] = room[i] = room[i] + slope[t, i]
    bands.forward(group.factors[1], out[group.first_row :])


@vector_kernel
def _fill_scatter(group: Group, scatter: np.ndarray) -> None:
    """The band whose product with a change of Q is the log posterior's loss along the flow.

    It sums the inverses of M, and the paths' products with where a Newton step would take them.
    """
    bands.forward(group.factors[-1], group.values[1])
    bands.backward(group.factors[-1], group.values[1], group.values[1])
    bands.invert(group.factors[-1], group.factors[0])
    rows, width = scatter.shape
    for row in range(rows):
        for m in range(min(width, rows - row)):
            x, newton, inverse = (
                group.values[0, row],
                group.values[1, row],
                group.factors[0, row, m],
            )
            x2, newton2, total = group.values[0, row + m], group.values[1, row + m], 0.0
            for i in range(len(x)):
                both = x[i] * x2[i] + (x[i] * newton2[i] + x2[i] * newton[i]) / 2
                total += group.weight[i] * (inverse[i] + both)
            scatter[row, m] = total if m else total / 2


@kernel
def fill_forces(group: Group, prior: Hyperprior, slopes: np.ndarray, force: Phase) -> float:
    """From the likelihood's `slopes`. Returns the log prior."""
    band, total = _prior(group, prior)
    bands.multiply(band, group.weight, group.values[0], group.values[1])
    total -= _inner(group.values[0], group.values[1]) / 2
    whiten(group, slopes, 1.0, force.paths)
    if _moves(group):
        scatter, value = np.zeros(band.shape), group.parameters[_VALUE]
        _fill_scatter(group, scatter)
        for k in range(PARAMETERS):
            if group.parameters[_PACE, k]:
                here, change = value[k], 0.0
                for sign in (-1.0, 1.0):
                    value[k] = here + sign * _NUDGE
                    nudged, density = _prior(group, prior)
                    change += sign * (density - _inner(nudged, scatter)) / (2 * _NUDGE)
                value[k] = here
                force.parameters[group.columns[0], k] = group.parameters[_PACE, k] * change
    return total


@vector_kernel
def _inner(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for row in range(len(first)):
        for i in range(first.shape[1]):
            total += first[row, i] * second[row, i]
    return total


@vector_kernel
def _moves(group: Group) -> bool:
    total = 0.0
    for k in range(PARAMETERS):
        total += group.parameters[_PACE, k]
    return total > 0


@vector_kernel
def _step(group: Group, whitened: np.ndarray, factor: np.ndarray, size: float) -> None:
    bands.backward(factor, whitened, group.values[1])
    for row in range(len(factor)):
        x, change = group.values[0, row], group.values[1, row]
        for i in range(len(x)):
            x[i] += size * change[i]


@kernel
def drift(
    group: Group, prior: Hyperprior, momentum: Phase, step: float, exact: bool, columns: np.ndarray
) -> float:
    """Move at the momentum's velocity, into `columns` too. Returns the log Jacobian if `exact`."""
    mass, spare, room = group.factors[1], group.factors[0], group.values[1]
    own, weight, jacobian = momentum.paths[group.first_row :], group.weight, 0.0
    if _moves(group):
        step /= 2
        _step(group, own, mass, step)
        band = _prior(group, prior)[0]
        for k in range(PARAMETERS):
            speed = group.parameters[_PACE, k] * momentum.parameters[group.columns[0], k]
            group.parameters[_VALUE, k] += 2 * step * speed
        change = _prior(group, prior)[0]
        for k in range(band.size):
            change.flat[k] -= band.flat[k]
        for sign in (1.0, -1.0):
            for k in range(band.size):
                band.flat[k] += (0.25 if sign > 0 else 0.5) * change.flat[k]
            if exact or sign < 0:
                bands.factorize(band, weight, group.curvature, spare)
            jacobian += sign * bands.log_determinant(spare) if exact else 0.0
        _weigh(group, prior)
        bands.multiply(change, weight, group.values[0], room)
        bands.forward(spare, room)
        _step(group, room, spare, -0.5)
    _step(group, own, mass, step)
    size = len(group.columns)
    for row in range(len(mass)):
        for t in range(row // size, row // size + group.span):
            for i in range(len(weight)):
                columns[group.columns[row % size], t, i] = group.values[0, row, i]
    return jacobian
