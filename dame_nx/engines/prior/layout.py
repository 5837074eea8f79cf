"""The model's processes and their fixed values, as the arrays that every engine's chains use.

Nodes' paths come in sides: one if undirected, else the rows' (senders) and the columns'
(receivers). A side has `1 + rank` columns: the additive effect, then the positions. The processes
are the coefficients, every side's columns, then each d; those that the model lacks are there too,
fixed and idle.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dame_nx.engines.prior.processes import KAPPA_LIMIT, TAU, Times
from dame_nx.engines.prior.variances import VariancePrior
from dame_nx.model.data.panel import Panel
from dame_nx.model.kernels import KERNELS
from dame_nx.model.spec import Model

TINY_TAU = 1e-20  # stands in for a variance of 0
FEW_PAIRS = 50_000  # with fewer, the data say little, and a pass over them is cheap


class Hyperprior(NamedTuple):
    """The prior of a process's parameters."""

    times: Times
    tau: VariancePrior


class Groups(NamedTuple):
    """Processes that share a kappa form a group, whose totals are listed under its first member."""

    leader: np.ndarray  # for each process, the first of its group
    paths: np.ndarray  # how many paths follow the group's processes
    values: np.ndarray  # how many values those paths have, or 0 if a tau is fixed
    shapes: np.ndarray  # (2, processes) of the gamma draws for each prior's scale, and for tau
    free: np.ndarray  # (parameters, processes): which are estimated


class Layout:
    """What the prior needs to know of a panel and a model. Nothing here grows with the pairs."""

    def __init__(self, panel: Panel, model: Model) -> None:
        rank, scale, priors = model.rank, model.scaling.outcome_scale, model.priors
        self.model, self.structure = model, panel.structure
        self.clock = np.array(panel.clock, dtype=float)
        self.times = Times.of(self.clock, model.kernel, priors.kappa_scale)
        self.kernel = KERNELS[model.kernel]
        self.tau_prior = VariancePrior.of(priors.tau_shape, priors.tau_scale)
        self.sigma2_prior = VariancePrior.of(priors.sigma2_shape, priors.sigma2_scale)
        self.lags = precision_lags(model, len(self.clock))
        self.free_d = rank > 0 and model.eigenvalues != "identity"
        self.correlated = panel.structure == "directed" and bool(
            model.additive
        )  # sender with receiver

        self.sides = sides = 1 if panel.structure == "undirected" else 2
        counts = np.array([panel.partner_counts(t) for t in range(len(self.clock))], dtype=float)
        both = [counts[:, 0, panel.rows].copy(), counts[:, 1, panel.columns].copy()]
        # For each side, (times, nodes): how many observed pairs a node is in.
        self.partner_counts = both if sides == 2 else [counts.sum(1)]
        self.sizes = tuple(side.shape[1] for side in self.partner_counts)
        self.count = int(counts[:, 0].sum())  # of observed pairs
        self.small = self.count < FEW_PAIRS

        self.coefficients = first = len(panel.covariate_names)
        self.node_processes = slice(first, first + sides * (1 + rank))
        self.additive_processes = first + (1 + rank) * np.arange(sides)
        firsts = np.append(self.additive_processes + 1, self.node_processes.stop)
        self.dimension_processes = firsts[:, None] + np.arange(rank)  # each side's, then d's
        present = [True] * first + [bool(model.additive), *[True] * rank] * sides
        # For each of `model.processes`, its place among the processes here.
        self.reported = np.flatnonzero(present + [model.eigenvalues == "smooth"] * rank)
        units = [
            *(scale / model.scaling.covariate_scale) ** 2,
            *[scale**2, *[scale] * rank] * sides,
        ]
        self.tau_unit = np.array(units + [1.0] * rank)  # the user's value of a variance of 1
        self.kappa_unit = panel.time_unit**self.kernel.power

        # Standardised and in median gaps; nan or None where estimated.
        tau, kappa = np.ones(len(self.tau_unit)), np.zeros(len(self.tau_unit))
        tau[self.reported] = model.fixed_tau / self.tau_unit[self.reported]
        kappa[self.reported] = model.fixed_kappa / self.kappa_unit
        self.constant = kappa == np.inf
        self.lengths = np.where(self.constant, 1, len(self.clock))  # a path's distinct values
        self.fixed_tau = np.maximum(tau, TINY_TAU)
        self.fixed_kappa = np.where(self.constant, np.inf, np.minimum(kappa, KAPPA_LIMIT))
        self.level_variance = model.level_variance  # (coefficients,); see `levels`
        self.has_levels = bool(self.level_variance.any())
        nugget = model.nugget & ~self.constant & (kappa != 0)
        self.free = np.array([np.isnan(kappa), np.isnan(tau), nugget])  # (parameters, processes)
        # Whether dimensions can be reflected and swapped over runs of times.
        self.reflects = rank > 0 and not self.constant[self.dimension_processes].any()
        # Whether the nodes' paths and d depend on neighbouring times alone.
        self.markov = self.kernel.markov and not (model.nugget or self.constant[first:].any())
        # Whether `annealed_flips` are tried. Each costs as much as the kernel reaches times.
        self.anneals = rank > 0 and not self.constant[first:].any() and bool(self.kernel.memory)
        given = priors.sigma2 and priors.sigma2 / scale**2
        self.fixed_sigma2 = 1.0 if model.outcome.unit_variance else given

    @cached_property
    def anchors(self) -> np.ndarray:
        """(sides, times, nodes): each time, clipped to the span in which the node is observed."""
        times = np.arange(len(self.clock))[:, None]
        anchors = np.zeros((self.sides, len(times), max(self.sizes)), dtype=np.int64)
        for side, counts in enumerate(self.partner_counts):
            if self.structure == "directed":
                counts = self.partner_counts[0] + self.partner_counts[1]
            first, last = (counts > 0).argmax(0), len(times) - 1 - (counts[::-1] > 0).argmax(0)
            anchors[side, :, : len(first)] = np.clip(times, first, last)
        return anchors

    @cached_property
    def trims(self) -> bool:
        """Whether so much of the paths lies outside those spans that `absences` trims them."""
        times = np.arange(len(self.clock))[:, None]
        outside = sum(
            (a[:, :n] != times).sum() for a, n in zip(self.anchors, self.sizes, strict=True)
        )
        return self.markov and bool(outside > 0.05 * len(times) * sum(self.sizes))

    @cached_property
    def moving(self) -> np.ndarray:
        """(sides, times, nodes): the values that symmetry moves act on."""
        real = np.arange(max(self.sizes)) < np.reshape(self.sizes, (-1, 1, 1))
        within = self.anchors == np.arange(len(self.clock))[:, None]
        return real & (within | (not self.trims))

    @cached_property
    def moving_counts(self) -> np.ndarray:
        """(columns + rank, times): how many values of each column move; then 1 for each d."""
        counts = np.repeat(self.moving.sum(2), 1 + self.model.rank, axis=0)
        counts = np.vstack([counts, np.ones((self.model.rank, len(self.clock)))])
        return counts * self.lengths[self.coefficients :, None] / len(self.clock)

    @cached_property
    def absences(self) -> np.ndarray:
        """One row (column, time, node) for each `moving` value that is in no observed pair."""
        width = 1 + self.model.rank
        unseen = np.repeat(self.moving[:, None], width, axis=1)
        for side, counts in enumerate(self.partner_counts):
            unseen[side, :, :, : counts.shape[1]] &= counts == 0
        unseen[:, 0] &= bool(self.model.additive)
        return np.argwhere(unseen.reshape(-1, *unseen.shape[2:]))

    @cached_property
    def exchangeable(self) -> bool:
        """Whether all dimensions have the same prior."""
        fixed = np.nan_to_num([self.fixed_tau, self.fixed_kappa], nan=-1)
        fixed = fixed[:, self.dimension_processes]
        return bool((fixed == fixed[..., :1]).all())

    @cached_property
    def leader(self) -> np.ndarray:
        """For each process, the one whose length scale it has: itself, but for the receivers'."""
        leader = np.arange(len(self.tau_unit))
        if self.correlated:
            leader[self.additive_processes] = self.additive_processes[0]
        return leader

    @cached_property
    def noncentered(self) -> list[tuple[int, int]]:
        """The (parameter, process) pairs that `gibbs.steps.node_processes` moves."""
        free = self.free & (self.leader == np.arange(len(self.leader)))
        free &= len(self.clock) > 1  # at one time, kappa and the nugget bear on nothing
        free[TAU] = self.free[TAU] & ~self.constant
        # The draw of d, with the scalings that follow it, does this for the positions.
        free[TAU, self.dimension_processes] &= not self.free_d
        nodes = range(len(self.leader))[self.node_processes]
        return [(which, p) for which, p in np.argwhere(free).tolist() if p in nodes]

    @cached_property
    def path_counts(self) -> np.ndarray:
        """How many paths follow each process."""
        counts = np.ones(len(self.tau_unit))
        counts[self.node_processes] = np.repeat(self.sizes, 1 + self.model.rank)
        return counts

    @cached_property
    def groups(self) -> Groups:
        """The processes that share a kappa, gathered under their leaders."""
        size, values = len(self.leader), self.path_counts * self.lengths
        values = np.bincount(self.leader, np.where(self.free[TAU], values, -np.inf), size)
        paths = np.bincount(self.leader, self.path_counts, size)
        values, shape = np.maximum(values, 0.0), np.full(size, self.tau_prior.shape)
        shapes = np.array([1 + shape, np.bincount(self.leader, shape, size) + values / 2])
        return Groups(self.leader, paths, values, shapes, self.free)

    @cached_property
    def scale_powers(self) -> np.ndarray:
        """The power of s in each process's variance, if `mean_scale` multiplies the mean by s."""
        powers = np.zeros(len(self.fixed_tau))
        powers[: self.coefficients] = 2.0
        powers[self.node_processes] = 1.0
        powers[self.additive_processes] = 2.0 * bool(self.model.additive)
        return powers

    @cached_property
    def hyperprior(self) -> Hyperprior:
        """The priors of kappa and tau, in the form that compiled code takes."""
        return Hyperprior(self.times, self.tau_prior)


def precision_lags(model: Model, times: int) -> int:
    """The lags, counting 0, at which a process's precision over time can differ from 0."""
    return max(2, 1 + KERNELS[model.kernel].reach(times, model.nugget))
