"""A chain of the gradient engine, and the log likelihood at its state."""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.absent import absent_table
from dame_nx.engines.gradient.likelihood.blocks import arrange
from dame_nx.engines.gradient.likelihood.data import list_dyads, make_terms
from dame_nx.engines.gradient.likelihood.intervals import FAR
from dame_nx.engines.gradient.likelihood.items import (
    COEFFICIENTS,
    COVARIANCE,
    ITEMS,
    REGRESSORS,
    VALUE,
    VARIANCE,
    Point,
    Room,
)
from dame_nx.engines.gradient.likelihood.kernel import (
    Sample,
    Totals,
    add_blocks,
    add_listed,
    empty_slots,
    fill_slots,
)
from dame_nx.engines.gradient.trades import find_trades
from dame_nx.engines.numerics.compilation import Calls, constant
from dame_nx.engines.numerics.vectors import LANES, aligned_zeros, vector_kernel
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.processes import KAPPA, NUGGET, TAU
from dame_nx.engines.prior.state import Chain, State
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model


class Problem(Layout):
    """One posterior to sample from, in memory that follows the nodes and the listed pairs."""

    def __init__(self, panel: Panel, model: Model) -> None:
        super().__init__(panel, model)
        self.listed, self.terms = list_dyads(panel, model), make_terms(panel, model)
        self.first_mode, self.directed = panel.first_mode, panel.structure == "directed"
        self.trades = find_trades(self, self.terms, self.first_mode)
        self.available = panel.available
        self.unlisted = ~np.isnan([panel.unlisted(t) for t in range(len(panel.times))])  # are seen
        self.shared_places = _shared_places(self)
        self.column_groups, self.moving_parameters = _column_groups(self)
        self.offset = model.scaling.outcome_center / model.scaling.outcome_scale


def _shared_places(problem: Problem) -> np.ndarray:
    """Where each of `Slopes.shared` is in the shared vector, counted from 1; 0 if it is fixed."""
    times, rank = len(problem.clock), problem.model.rank
    constant = np.delete(problem.constant, problem.node_processes).tolist()
    family = [problem.fixed_sigma2 is None, problem.directed]
    family += [True] * max(len(problem.model.levels) - 2, 0)
    free = [True] * problem.coefficients + [problem.free_d] * rank + family
    new = np.tile(free, (times, 1))
    new[1:, constant + [True] * len(family)] = False
    return np.ascontiguousarray(np.cumsum(new.T).reshape(-1, times).T * free)


def _column_groups(problem: Problem) -> tuple[list[np.ndarray], np.ndarray]:
    """The columns of each `node_paths.Group`; and (columns, parameters): which are free."""
    width, correlated = 1 + problem.model.rank, problem.correlated
    free = np.pad(problem.free[:, problem.node_processes].T, [(0, 0), (0, 2)])
    free[:, [KAPPA, NUGGET]] &= len(problem.clock) > 1  # else they bear on nothing
    groups = [[k] for k in range(len(free)) if k % width]
    if correlated:
        free[0, -2:] = free[width, TAU], True
        groups += [[0, width]]
    elif problem.model.additive:
        groups += [[k] for k in range(0, len(free), width)]
    free[np.isin(range(len(free)), [group[0] for group in groups], invert=True)] = False
    return [np.array(group) for group in groups], free


class Slopes(NamedTuple):
    """The log likelihood, or its estimate from a sample, and its gradient."""

    value: float
    columns: np.ndarray  # like the chain's
    shared: np.ndarray  # (times, coefficients + rank + the family's parameters)
    totals: Totals
    noise: np.ndarray  # (0 or 1, ...) a draw like the sampling error of `columns`, if asked for
    bends: np.ndarray  # likewise; see `Room.left`


class GradientChain(Chain):
    """The engine keeps these arrays in `state.extra`.

    momentum: see `node_paths.Phase`.
    curvature, window_curvature, information, d_information: tuned; the likelihood's part in it.
    step, stiffness: tuned; the second is the mass of the parameters of the nodes' prior.
    noise: tuned; the sampled gradient's variance, as a multiple of the aim.
    budget, group, diagonals, rate: how dyads are sampled; see `allocation`.
    """

    def __init__(self, problem: Problem, state: State) -> None:
        super().__init__(problem, state)
        self.problem, self.extra, self.call = problem, state.extra, Calls()
        self._beta = np.ones((len(problem.clock), len(problem.terms.gain)), np.float32)
        self.regroup()

    def regroup(self) -> None:
        """Follow a change of the nodes' groups."""
        problem, (_, width, times, size) = self.problem, self.state.paths.shape
        group, first = self.extra["group"], problem.first_mode
        self.blocks, places = arrange(group, problem.listed, first, problem.unlisted)
        t, node = np.divmod(places, group.shape[1])
        second = (node >= first) & (first > 0)
        # Each slot's place in the flattened columns: its first, or its mode's first.
        self._index = ((second * width * times + t) * size + node - second * first).astype(
            np.uint32
        )
        columns, slots = (1 + problem.directed) * width, len(places) + 2 * ITEMS * LANES
        regressors = len(problem.terms.gain)
        full = Room(
            values=aligned_zeros(columns + len(problem.terms.node_values), slots),
            left=aligned_zeros(3 * columns + 1, slots),
            right=aligned_zeros(3 * columns + 1, slots),
            items=aligned_zeros(ITEMS, REGRESSORS + 2 * regressors * LANES),
            sums=aligned_zeros(COEFFICIENTS + regressors, LANES),
            batches=np.zeros(ITEMS, np.int64),
        )
        full.values[columns:, : len(places)] = problem.terms.node_values[:, t, node]
        self._rooms = [
            full._replace(left=full.left[:rows], right=full.right[:rows])
            for rows in (columns, 2 * columns, None)
        ]
        batches = np.ones(len(problem.listed.kind))
        self.sample = Sample(np.zeros_like(self.blocks.diagonals), self.blocks.diagonals, batches)

    def resample(self) -> None:
        """Draw the dyads of the next evaluations, unless all are taken."""
        if "rate" in self.extra:
            whole, rate = self.blocks.diagonals, self.extra["rate"]
            self.sample = Sample(
                (self.rng.random(whole.shape) * whole).astype(np.int64),
                np.minimum(self.extra["diagonals"], whole),
                (self.rng.random(len(rate)) < rate) / rate,
            )

    def evaluate(self, curvature: bool = False, noise: bool = False) -> Slopes:
        """At the present state, on the present sample."""
        problem, state, family = self.problem, self.state, self.problem.model.outcome
        (rank, times), count = state.d.shape, problem.coefficients
        counts, sigma, beta = family.latent == "rate", math.sqrt(state.sigma2), self._beta
        beta[:, :count] = state.beta.T
        beta[:, 0] += problem.offset
        point = Point(
            beta,
            state.d.T.astype(np.float32, order="C"),
            np.array([] if counts else [-FAR, 0.0, *state.cutpoints.tolist()[1:], FAR]),
            family.censored,
            sigma,
            state.rho,
            absent_table(counts, problem.directed, sigma, state.rho),
            constant(1 + rank),
            constant(1 + problem.directed),
        )
        room = self._rooms[2 if curvature else noise]
        own, stride = len(self._rooms[0].left), self.columns[0].size
        fill_slots(self.columns.ravel(), self._index, stride, room.values[:own])
        totals = Totals(
            np.zeros((times, len(room.sums))),
            np.zeros((times, len(point.edges))),
            np.zeros(self.blocks.diagonals.shape),
            np.zeros(len(problem.listed.kind)),
        )
        arguments = self.blocks, problem.terms, point, self.sample, room, totals
        self.call(add_blocks, *arguments)
        self.call(add_listed, problem.listed, *arguments)

        found = np.zeros((math.ceil(len(room.left) / own), *self.columns.shape))
        for k in range(len(found)):
            rows = slice(k * own, (k + 1) * own)
            empty_slots(room.left[rows], room.right[rows], self._index, stride, found[k].ravel())
        shared = np.zeros(problem.shared_places.shape)
        value = self.call(_finish, point, totals, self.columns, found[:2], shared)
        return Slopes(value, found[0], shared, totals, found[1:2], found[2:])


@vector_kernel
def _finish(
    point: Point, totals: Totals, columns: np.ndarray, slopes: np.ndarray, shared: np.ndarray
) -> float:
    """Put d into the positions' slopes, fill in `Slopes.shared`, and return the log likelihood."""
    (times, rank), sums, gaps = point.d.shape, totals.sums, max(len(point.edges) - 3, 0)
    noise, value = shared.shape[1] - gaps - 2, 0.0  # the place of log sigma2, before atanh rho's
    for t in range(times):
        value += sums[t, VALUE]
        for p in range(noise - rank):
            shared[t, p] = sums[t, COEFFICIENTS + p]
        for k in range(len(columns)):
            r = k % (1 + rank) - 1
            if r >= 0:
                total = 0.0
                for i in range(columns.shape[2]):
                    total += slopes[0, k, t, i] * columns[k, t, i]
                for kind in range(len(slopes)):  # the slopes, and any contrast
                    for i in range(columns.shape[2]):
                        slopes[kind, k, t, i] *= point.d[t, r]
                shared[t, noise - rank + r] += total / 2  # every dyad is in two nodes' slopes
        both, later = point.sigma**2 * sums[t, COVARIANCE], 0.0
        shared[t, noise] = point.sigma**2 * sums[t, VARIANCE] / 2 + point.rho * both
        shared[t, noise + 1] = (1 - point.rho**2) * both
        for k in range(gaps + 1, 1, -1):  # the log of a gap moves all the cut points above it
            later += totals.edges[t, k]
            shared[t, noise + k] = later * (point.edges[k] - point.edges[k - 1])
    return value
