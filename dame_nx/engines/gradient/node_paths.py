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
from dame_nx.engines.numerics.banded import add_multiple, assign
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.numerics.vectors import clear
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
VALUE, PACE, _COPY, _TIE = range(4)
# Of a one-sided difference, and of a central one. Less would be lost in a smooth kernel's rounding.
_NUDGE, _CENTRAL_NUDGE = 1e-5, 1e-4


class Phase(NamedTuple):
    """A vector like the momentum, which is in units of the mass, and views of it."""

    whole: np.ndarray
    paths: np.ndarray  # (columns * times, nodes)
    parameters: np.ndarray  # (columns, PARAMETERS), at each group's first column
    shared: np.ndarray

    @classmethod
    def of(cls, vector: np.ndarray, columns: np.ndarray) -> "Phase":
        """For a chain with these columns."""
        size, stop = columns.size, columns.size + PARAMETERS * len(columns)
        paths = vector[:size].reshape(-1, columns.shape[2])
        return cls(vector, paths, vector[size:stop].reshape(-1, PARAMETERS), vector[stop:])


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
    values: np.ndarray  # (3, rows, nodes): the paths, and room twice
    bands: np.ndarray  # (4, rows, bandwidth): Q at a weight of 1, and room
    over: np.ndarray  # (times, lags) room
    density: np.ndarray  # (1,) the log prior, but for the paths' quadratic form


def make_groups(
    chain: GradientChain, positions_share: float
) -> tuple[np.ndarray, tuple[Group, ...]]:
    """A table (columns, 4, PARAMETERS) that they share, and groups of all the model's columns."""
    problem, times, width = chain.problem, len(chain.problem.clock), 1 + chain.problem.model.rank
    table, groups, row = np.zeros((len(chain.columns), 4, PARAMETERS)), [], 0
    for columns in problem.column_groups:
        k, size = columns[0], len(columns)
        share, count = positions_share if k % width else 1.0, problem.sizes[k // width]
        constant = problem.constant[problem.node_processes][k]
        span, lags = (times, 1) if constant else (1, problem.lags)
        rows = times // span * size
        group = Group(
            columns,
            row,
            span,
            table[k],
            share,
            chain.node_weight[k, :count],
            curvature=np.empty((rows, size, count)),
            factors=np.empty((2 + (share < 1), rows, lags * size, count)),
            values=np.empty((3, rows, count)),
            bands=np.zeros((4, rows, lags * size)),
            over=np.eye(times // span, lags),
            density=np.empty(1),
        )
        groups.append(group)
        row += rows
    return table, tuple(groups)


class Hyperparameters(NamedTuple):
    """The state's, for the nodes' processes; and how they move. All by column."""

    kappa: np.ndarray
    tau: np.ndarray
    nugget: np.ndarray
    moving: np.ndarray  # `Problem.moving_parameters`
    stiffness: np.ndarray
    near_tau: np.ndarray  # the noisy copy


def make_hyperparameters(chain: GradientChain) -> Hyperparameters:
    """Views of the chain's own."""
    problem, state = chain.problem, chain.state
    kappa, tau, nugget = (x[problem.node_processes] for x in (state.kappa, state.tau, state.nugget))
    stiffness = chain.extra["stiffness"]
    return Hyperparameters(kappa, tau, nugget, problem.moving_parameters, stiffness, tau.copy())


@inlined
def load_parameters(
    group: Group, own: Hyperparameters, correlation: float, speed: float, normal: float
) -> None:
    """Take them from the state. Tau gets a noisy copy, unless the `normal` is 0."""
    k, value, pace = group.columns[0], group.parameters[VALUE], group.parameters[PACE]
    value[KAPPA], value[TAU] = np.log(own.kappa[k]), np.log(own.tau[k])
    value[NUGGET] = np.log(own.nugget[k] / (1 - own.nugget[k]))
    value[SECOND_TAU] = np.log(own.tau[group.columns[-1]])
    value[CORRELATION] = math.atanh(correlation)
    for n in range(PARAMETERS):
        pace[n] = speed * own.moving[k, n] / np.sqrt(own.stiffness[k, n])
    # The copy's precision: enough for a good mass, and too little to hold tau back.
    tie = own.stiffness[k, TAU] / 16 + 10 if pace[TAU] * normal else 0.0
    near = value[TAU] + (normal / np.sqrt(tie) if tie else 0.0)
    group.parameters[_COPY, TAU], group.parameters[_TIE, TAU] = near, tie
    own.near_tau[k] = np.exp(near)


@inlined
def store_parameters(group: Group, own: Hyperparameters) -> None:
    """Put those that have moved into the state, but for the correlation."""
    value, pace = group.parameters[VALUE], group.parameters[PACE]
    for n in range(len(group.columns)):
        k, tau = group.columns[n], SECOND_TAU if n else TAU
        own.kappa[k] = np.exp(value[KAPPA]) if pace[KAPPA] else own.kappa[k]
        own.tau[k] = np.exp(value[tau]) if pace[tau] else own.tau[k]
        own.nugget[k] = expit(value[NUGGET]) if pace[NUGGET] else own.nugget[k]


@bare_kernel
def load_group(
    group: Group,
    prior: Hyperprior,
    columns: np.ndarray,
    usual: np.ndarray,
    tau: np.ndarray,
    squared_d: np.ndarray,
) -> None:
    """Take the paths from the chain's columns, and scale the `usual` curvature; see `curvature`."""
    size, sides = len(group.columns), len(usual) // 2
    width = len(columns) // sides
    clear(group.curvature)
    for t in range(columns.shape[1]):
        for n in range(size):
            k, row = group.columns[n], t // group.span * size + n
            assign(group.values[0, row], 1.0, columns[k, t])
            partner = (k + width) % len(columns)
            scale = tau[partner] * squared_d[t, k % width - 1] if k % width else 1.0
            for m in range(size - n):
                kind = 2 * sides if m else k // width + (sides if k % width else 0)
                add_multiple(group.curvature[row, m], scale, usual[kind, t])
    group.density[0] = _prior(group, prior, group.bands[0])
    _weigh(group)


@bare_kernel
def _prior(group: Group, prior: Hyperprior, band: np.ndarray) -> float:
    """Write Q at a weight of 1, and return the log prior but for the paths' quadratic form."""
    (rows, width), size, over = band.shape, len(group.columns), group.over
    value, pace = group.parameters[VALUE], group.parameters[PACE]
    total = 0.0
    if len(over) > 1:
        total = size * fill_precision(prior.times, np.exp(value[KAPPA]), expit(value[NUGGET]), over)
    first, second, cross, logs = np.exp(-value[TAU] / 2), 0.0, 0.0, -value[TAU] / 2
    if size > 1:
        stretch, cross = math.cosh(value[CORRELATION]), -math.tanh(value[CORRELATION])
        first, second = stretch * first, stretch * np.exp(-value[SECOND_TAU] / 2)
        logs += np.log(stretch) - value[SECOND_TAU] / 2
    half = size - 1  # in bits
    for row in range(rows):
        for m in range(width - (row & half)):
            a, b = row & half, (row + m) & half
            coupling = (second if a else first) * (second if b else first)
            coupling *= 1.0 if a == b else cross
            band[row, m] = over[row >> half, (a + m) >> half] * coupling
    total = len(group.weight) * (total / 2 + len(over) * logs)
    total -= group.parameters[_TIE, TAU] * (value[TAU] - group.parameters[_COPY, TAU]) ** 2 / 2
    for k in range(TAU, SECOND_TAU + 1, SECOND_TAU - TAU):
        total += log_variance_prior(prior.tau, value[k]) if pace[k] else 0.0
    total += np.log1p(-cross * cross) if size > 1 else 0.0
    total += log_kappa_prior(value[KAPPA], prior.times.kappa_scale) if pace[KAPPA] else 0.0
    return total + (log_nugget_prior(value[NUGGET]) if pace[NUGGET] else 0.0)


@bare_kernel
def _weigh(group: Group) -> None:
    """Factorise M and the mass, in which a constant path keeps its whole prior precision."""
    band, lighter = group.bands[0], group.bands[1]
    bands.factorize(band, group.weight, group.curvature, group.factors[-1])
    if group.share < 1:
        (rows, width), level = band.shape, 0.0
        for row in range(rows):
            for m in range(width):
                level += band[row, m] * (2 if m else 1) / rows
                lighter[row, m] = group.share * band[row, m]
        for row in range(rows):
            lighter[row, 0] += (1 - group.share) * level
        bands.factorize(lighter, group.weight, group.curvature, group.factors[1])


@bare_kernel
def whiten(group: Group, slopes: np.ndarray, less: float, out: np.ndarray) -> None:
    """Slopes like the columns, `less` times the group's room, into `out`, like `Phase.paths`.

    The room is left with them too, before they are put in units of the mass.
    """
    (_, rows, nodes), size = group.values.shape, len(group.columns)
    for row in range(rows):
        first = row >> (size - 1)  # a division here would be repeated for each node
        room, slope = group.values[1, row], slopes[group.columns[row - first * size]]
        for i in range(nodes):
            room[i] = slope[first, i] - (less * room[i] if less else 0.0)
        for t in range(first + 1, first + group.span):
            add_multiple(room, 1.0, slope[t])
        assign(out[group.first_row + row, :nodes], 1.0, room)
    bands.forward(group.factors[1], out[group.first_row :])


@bare_kernel
def _fill_scatter(group: Group, scatter: np.ndarray) -> None:
    """The band whose product with a change of Q is the log posterior's loss along the flow.

    It sums the inverses of M, and the paths' products with where a Newton step would take them.
    """
    bands.forward(group.factors[-1], group.values[1])
    bands.backward(group.factors[-1], group.values[1], group.values[2])
    bands.invert(group.factors[-1], group.factors[0])
    rows, width = scatter.shape
    for row in range(rows):
        for m in range(min(width, rows - row)):
            x, newton, inverse = (
                group.values[0, row],
                group.values[2, row],
                group.factors[0, row, m],
            )
            x2, newton2, total = group.values[0, row + m], group.values[2, row + m], 0.0
            for i in range(len(x)):
                both = x[i] * x2[i] + (x[i] * newton2[i] + x2[i] * newton[i]) / 2
                total += group.weight[i] * (inverse[i] + both)
            scatter[row, m] = total if m else total / 2


@bare_kernel
def fill_forces(
    group: Group, prior: Hyperprior, slopes: np.ndarray, exact: bool, force: Phase
) -> float:
    """From the likelihood's `slopes`. Returns the log prior.

    A one-sided difference errs in proportion to the nodes, so only an `exact` move, whose test
    makes up for that, takes one.
    """
    bands.multiply(group.bands[0], group.weight, group.values[0], group.values[1])
    total = group.density[0] - _inner(group.values[0], group.values[1]) / 2
    whiten(group, slopes, 1.0, force.paths)
    if _moves(group):
        nudged, scatter, value = group.bands[2], group.bands[3], group.parameters[VALUE]
        _fill_scatter(group, scatter)
        level = group.density[0] - _inner(group.bands[0], scatter)
        nudge = _NUDGE if exact else _CENTRAL_NUDGE
        for k in range(PARAMETERS):
            if group.parameters[PACE, k]:
                here, change = value[k], -level if exact else 0.0
                for sign in range(1 if exact else -1, 2, 2):
                    value[k] = here + sign * nudge
                    change += sign * (_prior(group, prior, nudged) - _inner(nudged, scatter))
                value[k], slope = here, change / (nudge if exact else 2 * nudge)
                force.parameters[group.columns[0], k] = group.parameters[PACE, k] * slope
    return total


@bare_kernel
def _inner(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for k in range(first.size):
        total += first.flat[k] * second.flat[k]
    return total


@inlined
def _moves(group: Group) -> bool:
    total = 0.0
    for k in range(PARAMETERS):
        total += group.parameters[PACE, k]
    return total > 0


@bare_kernel
def _step(group: Group, whitened: np.ndarray, factor: np.ndarray, size: float) -> None:
    bands.backward(factor, whitened, group.values[2])
    x, change = group.values[0], group.values[2]
    for k in range(x.size):
        x.flat[k] += size * change.flat[k]


@bare_kernel
def drift(
    group: Group, prior: Hyperprior, momentum: Phase, step: float, exact: bool, columns: np.ndarray
) -> float:
    """Move at the momentum's velocity, into `columns` too. Returns the log Jacobian if `exact`."""
    mass, spare, room = group.factors[1], group.factors[0], group.values[1]
    own, weight, jacobian = momentum.paths[group.first_row :], group.weight, 0.0
    if _moves(group):
        step /= 2
        _step(group, own, mass, step)
        for k in range(PARAMETERS):
            speed = group.parameters[PACE, k] * momentum.parameters[group.columns[0], k]
            group.parameters[VALUE, k] += 2 * step * speed
        band, between, change = group.bands[0], group.bands[1], group.bands[2]
        group.density[0] = _prior(group, prior, change)
        for k in range(band.size):
            band.flat[k], change.flat[k] = change.flat[k], change.flat[k] - band.flat[k]
        for sign in range(1 if exact else -1, -2, -2):  # a quarter of the way, and three
            for k in range(band.size):
                between.flat[k] = band.flat[k] - (0.5 + sign / 4) * change.flat[k]
            bands.factorize(between, weight, group.curvature, spare)
            jacobian += sign * bands.log_determinant(spare) if exact else 0.0
        _weigh(group)
        bands.multiply(change, weight, group.values[0], room)
        bands.forward(spare, room)
        _step(group, room, spare, -0.5)
    _step(group, own, mass, step)
    size = len(group.columns)
    for t in range(columns.shape[1]):
        for n in range(size):
            row = group.values[0, (t if group.span == 1 else 0) * size + n]
            assign(columns[group.columns[n], t, : len(row)], 1.0, row)
    return jacobian
