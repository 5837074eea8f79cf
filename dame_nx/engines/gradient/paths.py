"""The nodes' paths as one matrix with a column for each node, and their prior.

The rows come in *blocks* that are independent a priori. A block is one of the chain's columns
over time, or the sender and receiver effects together, which then take turns in its rows. A path
that is constant has a single row. Node i has the banded precision `weight[i] * Q` in a block, and
Q follows from the block's *hyperparameters*.
"""

from typing import Any, NamedTuple

import numpy as np

from dame_nx.engines.gradient import bands
from dame_nx.engines.numerics.banded import add_multiple
from dame_nx.engines.numerics.compilation import bare_kernel, kernel
from dame_nx.engines.prior.layout import Hyperprior, Layout
from dame_nx.engines.prior.processes import (
    KAPPA,
    NUGGET,
    TAU,
    expit,
    fill_precision,
    log_kappa_prior,
    log_nugget_prior,
)
from dame_nx.engines.prior.state import State
from dame_nx.engines.prior.variances import log_variance_prior

# A block's hyperparameters are log kappa, log tau and the nugget's log odds; and, for senders with
# receivers, the receivers' log tau and the atanh of their correlation. They are kept in an array
# (columns, HYPERPARAMETERS), in the row of the block's first column.
SECOND_TAU, CORRELATION, HYPERPARAMETERS = 3, 4, 5
_DIFFERENCE = 1e-4  # for a derivative. A smaller one would be lost in a smooth kernel's rounding.

# Its first column and how many it has; its rows; the width of its band; its nodes; whether it holds
# positions; and how many entries of bands (rows, width, nodes) the blocks before it have.
_FIELDS = "column", "columns", "start", "stop", "width", "nodes", "is_position", "offset"
_BLOCK = np.dtype((np.record, [(name, np.int64) for name in _FIELDS]))
Block = Any


class PathLayout:
    """The blocks, the row of each of the chain's columns at each time, and what is estimated."""

    def __init__(self, layout: Layout) -> None:
        times, width = len(layout.clock), 1 + layout.model.rank
        self.processes, self.correlated = layout.node_processes, layout.correlated
        self.free = np.pad(layout.free[:, self.processes].T, [(0, 0), (0, 2)])
        self.free[:, [KAPPA, NUGGET]] &= times > 1  # else they bear on nothing
        self.receiver = width * layout.correlated  # its column, if it is in the senders' block
        columns = range(len(self.free))
        groups = [[k] for k in columns if k % width]
        if layout.correlated:
            self.free[0, [SECOND_TAU, CORRELATION]] = self.free[width, TAU], True
            groups += [[0, width]]
        elif layout.model.additive:
            groups += [[k] for k in columns[::width]]
        self.free[np.isin(columns, [group[0] for group in groups], invert=True)] = False

        # Additive effects that the model lacks are 0, and share the last row, which is in no block.
        self.shape = len(columns) * times, max(layout.sizes)
        self.rows = np.full((len(columns), times), self.shape[0] - 1)
        blocks, start, self.band_entries = [], 0, 0
        for group in groups:
            first, size = group[0], len(group)
            varies = not layout.constant[self.processes][first]
            self.rows[group] = start + np.arange(size)[:, None] + size * varies * np.arange(times)
            stop, nodes = self.rows[group].max() + 1, layout.sizes[first // width]
            band = size * (layout.lags if varies else 1)
            blocks.append(
                (first, size, start, stop, band, nodes, first % width > 0, self.band_entries)
            )
            start, self.band_entries = stop, self.band_entries + (stop - start) * band * nodes
        self.blocks = np.array(blocks, _BLOCK)
        self.widest = int(self.blocks["width"].max(initial=1))

    def read(self, state: State) -> tuple[np.ndarray, np.ndarray]:
        """A state's paths and hyperparameters."""
        paths, values = np.zeros(self.shape), np.empty(self.free.shape)
        paths[self.rows] = state.paths.reshape(*self.rows.shape, -1)
        nugget = state.nugget[self.processes]
        with np.errstate(divide="ignore"):
            values[:, KAPPA] = np.log(state.kappa[self.processes])
            values[:, NUGGET] = np.log(nugget / (1 - nugget))
        values[:, TAU] = np.log(state.tau[self.processes])
        values[:, SECOND_TAU] = values[self.receiver, TAU]
        values[:, CORRELATION] = np.arctanh(state.additive_correlation)
        return paths, values

    def write(self, paths: np.ndarray, values: np.ndarray, moved: np.ndarray, state: State) -> None:
        """The reverse of `read`, for the paths and for the hyperparameters that have `moved`."""
        state.paths[:] = paths[self.rows].reshape(state.paths.shape)
        kappa, tau, nugget = (x[self.processes] for x in (state.kappa, state.tau, state.nugget))
        np.exp(values[:, KAPPA], out=kappa, where=moved[:, KAPPA])
        np.exp(values[:, TAU], out=tau, where=moved[:, TAU])
        np.copyto(nugget, 1 / (1 + np.exp(-values[:, NUGGET])), where=moved[:, NUGGET])
        kappa[self.receiver], nugget[self.receiver] = kappa[0], nugget[0]
        if moved[0, SECOND_TAU]:
            tau[self.receiver] = np.exp(values[0, SECOND_TAU])
        if moved[0, CORRELATION]:
            state.additive_correlation = float(np.tanh(values[0, CORRELATION]))


@bare_kernel
def add_to_rows(by_column: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Add a (columns, times, nodes) derivative to one that is laid out like the paths."""
    for k in range(rows.shape[0]):
        for t in range(rows.shape[1]):
            add_multiple(out[rows[k, t]], 1.0, by_column[k, t])


class PathPrecision(NamedTuple):
    """Every block's Q at one value of the hyperparameters."""

    band: np.ndarray  # (rows, widest)
    band_gradient: np.ndarray  # (HYPERPARAMETERS, rows, widest): its derivatives
    # The log prior of the paths and the hyperparameters, but for the paths' quadratic form.
    log_normalizer: float
    normalizer_gradient: np.ndarray  # like the hyperparameters


class PathPrior(NamedTuple):
    """The prior of the paths and their hyperparameters, for the length of a trajectory."""

    blocks: np.ndarray
    weight: np.ndarray  # (columns, nodes)
    hyperprior: Hyperprior
    moving: np.ndarray  # which of the hyperparameters move
    # (columns,) each: the mean and the precision of a further normal factor in log tau's prior
    tau_mean: np.ndarray
    tau_precision: np.ndarray

    def precision(self, layout: PathLayout, values: np.ndarray) -> PathPrecision:
        """At these hyperparameters."""
        band = np.zeros((1 + HYPERPARAMETERS, layout.shape[0], layout.widest))
        gradient = np.zeros(values.shape)
        total = _fill_precisions(self, values, band, gradient)
        return PathPrecision(band[0], band[1:], total, gradient)


@kernel
def _fill_precisions(
    prior: PathPrior, values: np.ndarray, band: np.ndarray, gradient: np.ndarray
) -> float:
    """Write each Q to `band[0]`, and its derivatives after it, by central differences."""
    total, nudged = 0.0, np.zeros(band.shape[1:])
    for block in prior.blocks:
        own = values[block.column]
        total += _fill_block(prior, block, own, band[0])
        for k in range(HYPERPARAMETERS):
            here = own[k]
            for sign in range(-1, 2 if prior.moving[block.column, k] else -1, 2):
                own[k], factor = here + sign * _DIFFERENCE, sign / (2 * _DIFFERENCE)
                gradient[block.column, k] += factor * _fill_block(prior, block, own, nudged)
                for row in range(block.start, block.stop):
                    add_multiple(band[1 + k, row], factor, nudged[row])
            own[k] = here
    return total


@kernel
def _fill_block(prior: PathPrior, block: Block, value: np.ndarray, band: np.ndarray) -> float:
    """Write a block's Q to its rows of `band`, and return its part of the log normalizer.

    Q is the Kronecker product of the precision over time and that between the block's columns.
    """
    times, size = (block.stop - block.start) // block.columns, block.columns
    over_time = np.empty((times, block.width // size))
    if over_time.shape[1] == 1:  # a constant path
        over_time[0, 0], log_determinant = 1.0, 0.0
    else:
        kappa, nugget = np.exp(value[KAPPA]), expit(value[NUGGET])
        log_determinant = size * fill_precision(prior.hyperprior.times, kappa, nugget, over_time)
    first, second, cross, total = np.exp(-value[TAU]), 1.0, 0.0, 0.0
    if size == 2:
        correlation = np.tanh(value[CORRELATION])
        inflation = np.cosh(value[CORRELATION]) ** 2  # 1 / (1 - correlation ** 2)
        first, second = first * inflation, np.exp(-value[SECOND_TAU]) * inflation
        cross = -correlation * np.sqrt(first * second)
        log_determinant += times * (np.log(inflation) - value[SECOND_TAU])
        total -= np.log(inflation)  # the correlation is uniform
    for t in range(times):
        for a in range(size):
            for m in range(block.width - a):
                lag, b = (a + m) >> (size - 1), (a + m) & (size - 1)
                between = cross if a != b else second if a else first
                band[block.start + t * size + a, m] = over_time[t, lag] * between

    total += block.nodes * (log_determinant - times * value[TAU]) / 2
    total -= (
        prior.tau_precision[block.column] * (value[TAU] - prior.tau_mean[block.column]) ** 2 / 2
    )
    moving, hyperprior = prior.moving[block.column], prior.hyperprior
    for k in (TAU, SECOND_TAU):
        total += log_variance_prior(hyperprior.tau, value[k]) if moving[k] else 0.0
    total += log_kappa_prior(value[KAPPA], hyperprior.times.kappa_scale) if moving[KAPPA] else 0.0
    return total + (log_nugget_prior(value[NUGGET]) if moving[NUGGET] else 0.0)


@bare_kernel
def add_prior_gradient(
    blocks: np.ndarray, weight: np.ndarray, band: np.ndarray, paths: np.ndarray, out: np.ndarray
) -> None:
    """Subtract from `out` each node's precision times its paths."""
    for block in blocks:
        rows, own = slice(block.start, block.stop), weight[block.column, : block.nodes]
        bands.subtract_product(band[rows], block.width, own, paths[rows], out[rows])
