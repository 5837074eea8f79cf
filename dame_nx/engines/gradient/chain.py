"""A chain of the gradient engine, and the log likelihood at its state."""

import math
from typing import Any

import numpy as np

from dame_nx.engines.gradient.likelihood.absent import absent_table
from dame_nx.engines.gradient.likelihood.blocks import arrange
from dame_nx.engines.gradient.likelihood.evaluation import (
    LOG_GAPS,
    Evaluation,
    Slopes,
    error_parameters,
    evaluate,
)
from dame_nx.engines.gradient.likelihood.intervals import FAR
from dame_nx.engines.gradient.likelihood.items import (
    COEFFICIENTS,
    ITEMS,
    MOST_WAITING,
    REGRESSORS,
    Point,
    Room,
)
from dame_nx.engines.gradient.likelihood.kernel import Sample, Totals
from dame_nx.engines.gradient.likelihood.listed import list_dyads
from dame_nx.engines.gradient.likelihood.terms import make_terms
from dame_nx.engines.gradient.trades import find_trades
from dame_nx.engines.numerics.compilation import constant
from dame_nx.engines.numerics.vectors import LANES, aligned_zeros
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.processes import KAPPA, NUGGET, TAU
from dame_nx.engines.prior.state import Chain, State
from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model

_LISTED_WORK = 5, 20  # if undirected, and if directed


class Problem(Layout):
    """One posterior to sample from, in memory that follows the nodes and the listed pairs."""

    def __init__(self, panel: Panel, model: Model, exact: bool = False) -> None:
        """If it is known to be `exact`, its nodes keep their order, and its dyads make runs."""
        super().__init__(panel, model)
        self.listed, self.terms = list_dyads(panel, model, exact), make_terms(panel, model)
        self.in_order = exact
        self.first_mode, self.directed = panel.first_mode, panel.structure == "directed"
        # Of a pass over all dyads, in unlisted and undirected ones.
        self.work = self.count + _LISTED_WORK[self.directed] * self.listed.nodes.shape[1]
        if self.listed.dense:
            self.work = self.count * (1 + (len(model.levels) > 2))
        self.trades = find_trades(self, self.terms, self.first_mode)
        self.available = panel.available
        self.shared_places = _shared_places(self)
        self.shared_size = int(self.shared_places.max())
        self.shared_processes = np.delete(np.arange(len(self.fixed_tau)), self.node_processes)
        self.column_groups, self.moving_parameters = _column_groups(self)
        self.offset = model.scaling.outcome_center / model.scaling.outcome_scale
        self.anchor = 0  # the cut point that splits the outcomes most evenly
        if len(model.levels) > 2 and np.isnan(self.fixed_tau[0]):
            levels, sizes = panel.outcome_counts()
            below = np.array([sizes[levels <= level].sum() for level in model.levels[:-1]])
            self.anchor = int(np.abs(below - sizes.sum() / 2).argmin())
        # Log sigma2 keeps within the first two, and atanh rho as near 0 as the last: as far as the
        # quadrature is accurate, which is to 0.9993, or for counts to 0.99999.
        counts = model.outcome.latent == "rate"
        self.limits = -40.0, 7.0 if model.outcome.discrete else 40.0, 6.0 if counts else 4.0
        if self.fixed_sigma2:
            self.limits = math.log(self.fixed_sigma2), math.log(self.fixed_sigma2), self.limits[2]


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
        self.problem, self.extra = problem, state.extra
        self.spare: dict[Any, Any] = {}  # working arrays that outlast a trajectory
        self._rooms: list[Room]
        self._passes: dict[int, tuple[Evaluation, Slopes]]
        self.values = np.empty(problem.shared_places.shape)  # at which a pass is made
        self.rough = np.zeros(1, np.int64)  # see `Room`
        family, (rank, times) = problem.model.outcome, state.d.shape
        counts, inner = family.latent == "rate", max(len(state.cutpoints), 1)
        table = absent_table(counts, problem.directed, math.sqrt(problem.fixed_sigma2 or 1.0), 0.0)
        self._point = Point(
            np.ones((times, len(problem.terms.gain)), np.float32),
            np.empty((times, rank), np.float32),
            np.array([] if counts else [-FAR, *[0.0] * inner, FAR]),
            family.censored,
            math.sqrt(state.sigma2),
            state.rho,
            table._replace(cells=table.cells.copy()),
            constant(1 + rank),
            constant(1 + problem.directed),
            counts or None,
            problem.directed or None,
        )
        self.regroup()

    def regroup(self) -> None:
        """Follow a change of the nodes' groups."""
        problem, (_, width, times, size) = self.problem, self.state.paths.shape
        group, first = self.extra["group"], problem.first_mode
        self._rooms, self._passes = [], {}  # freed before their successors are made
        self.blocks, places = arrange(group, problem.listed, first, problem.in_order)
        t, node = np.divmod(places, group.shape[1])
        second = (node >= first) & (first > 0)
        # Each slot's place in the flattened columns: its first, or its mode's first.
        self._index = ((second * width * times + t) * size + node - second * first).astype(
            np.uint32
        )
        columns, slots = (1 + problem.directed) * width, len(places) + 2 * ITEMS * LANES
        regressors, rows = len(problem.terms.gain), columns + len(problem.terms.node_values)
        full = Room(
            values=aligned_zeros(rows, slots),
            left=aligned_zeros(3 * columns + 1, slots),
            right=aligned_zeros(3 * columns + 1, slots),
            node_values=aligned_zeros(math.ceil(rows / 4), 4 * slots),
            node_slopes=aligned_zeros(math.ceil((3 * columns + 1) / 4), 4 * slots),
            items=aligned_zeros(ITEMS, REGRESSORS + 2 * regressors * LANES),
            stretch=aligned_zeros(MOST_WAITING // LANES, LANES),
            sums=aligned_zeros(COEFFICIENTS + regressors + len(self._point.edges), LANES),
            batches=np.zeros(ITEMS, np.int64),
            rough=self.rough,
        )
        full.values[columns:, : len(places)] = problem.terms.node_values[:, t, node]
        for k in range(columns, rows):
            full.node_values[k // 4, k % 4 :: 4] = full.values[k]
        self._rooms = [
            full._replace(
                left=full.left[:n],
                right=full.right[:n],
                node_slopes=full.node_slopes[: math.ceil(n / 4)],
            )
            for n in (columns, 2 * columns, 3 * columns + 1)
        ]
        batches = np.ones(len(problem.listed.kind))
        whole = self.blocks.diagonals
        self.sample = Sample(np.zeros_like(whole), whole, batches, True)

    def resample(self) -> None:
        """Draw the dyads of the next evaluations, unless all are taken."""
        if "rate" in self.extra:
            whole, rate = self.blocks.diagonals, self.extra["rate"]
            self.sample = Sample(
                (self.rng.random(whole.shape) * whole).astype(np.int64),
                np.minimum(self.extra["diagonals"], whole),
                (self.rng.random(len(rate)) < rate) / rate,
                False,
            )

    def read_shared(self) -> np.ndarray:
        """(times, coefficients + rank + the family's parameters); see `shared`.

        The intercept is measured from the cut point `Problem.anchor`. The data fix that distance
        well, and the gaps between rare levels hardly at all.
        """
        state, values = self.state, np.empty(self.problem.shared_places.shape)
        count, stop = len(state.beta), len(state.beta) + len(state.d)
        values[:, :count], values[:, count:stop] = state.beta.T, state.d.T
        values[:, stop], values[:, stop + 1] = math.log(state.sigma2), math.atanh(state.rho)
        if len(state.cutpoints) > 1:
            values[:, stop + 2 :] = np.log(np.diff(state.cutpoints))
            values[:, 0] -= state.cutpoints[self.problem.anchor]
        return values

    def write_shared(self, values: np.ndarray) -> None:
        """The reverse of `read_shared`."""
        state = self.state
        count, stop = len(state.beta), len(state.beta) + len(state.d)
        state.beta[:], state.d[:] = values[:, :count].T, values[:, count:stop].T
        variance, state.rho = error_parameters(values, stop, self.problem.limits)
        state.sigma2 = self.problem.fixed_sigma2 or variance
        if len(state.cutpoints) > 1:
            state.cutpoints[1:] = np.cumsum(np.exp(np.clip(values[0, stop + 2 :], *LOG_GAPS)))
            state.beta[0] += state.cutpoints[self.problem.anchor]

    def evaluation(self, curvature: bool = False, noise: bool = False) -> tuple[Evaluation, Slopes]:
        """The arguments of a pass at `values`, on the present sample. Each kind has one result."""
        problem, kind = self.problem, 2 if curvature else noise
        if kind not in self._passes:
            self._passes[kind] = self._make_pass(kind)
        given, found = self._passes[kind]
        if given.sample is not self.sample:
            given = given._replace(sample=self.sample)
        place = len(problem.shared_processes)
        variance, rho = error_parameters(self.values, place, problem.limits)
        sigma = math.sqrt(variance)
        table = absent_table(bool(given.point.counts), problem.directed, sigma, rho)
        given = given._replace(point=given.point._replace(table=table, sigma=sigma, rho=rho))
        return given, found

    def _make_pass(self, kind: int) -> tuple[Evaluation, Slopes]:
        problem, room, times = self.problem, self._rooms[kind], len(self.values)
        totals = Totals(
            np.empty((times, len(room.sums))),
            np.zeros(self.blocks.diagonals.shape),
            np.empty(len(problem.listed.kind)),
        )
        given = Evaluation(
            self.columns,
            self.values,
            problem.offset,
            problem.anchor,
            problem.limits,
            self._index,
            problem.listed,
            self.blocks,
            problem.terms,
            self._point,
            self.sample,
            room,
            not problem.listed.dense or None,
            (problem.listed.dense and len(problem.model.levels) < 3) or None,
        )
        nodes = np.empty((2**kind, *self.columns.shape))
        return given, Slopes(np.empty(1), nodes, np.empty(self.values.shape), totals)

    def evaluate(self, values: np.ndarray | None = None, **asked: bool) -> Slopes:
        """At these shared values, or the state's. The next pass of its kind overwrites it."""
        self.values[:] = self.read_shared() if values is None else values
        given, found = self.evaluation(**asked)
        evaluate(given, found)
        return found
