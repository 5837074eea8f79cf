"""A chain of the gradient engine: the model's state, and the engine's own."""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from dame_nx.engines.gradient.likelihood.blocks import Sample
from dame_nx.engines.gradient.likelihood.evaluation import Likelihood, LikelihoodGradient
from dame_nx.engines.gradient.likelihood.listed import NO_EDGE
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.prior.start import DAMAGED, saved_state
from dame_nx.engines.prior.state import Chain, State
from dame_nx.engines.runtime.engine import Arrays
from dame_nx.model.errors import InputError

FIRST_STEP = 0.33
FIRST_BUDGET = 8.0


@dataclass
class Adaptation:
    """What the warm-up learns about the posterior's shape; see `adaptation`."""

    # (2 * sides + 1, times, nodes): the likelihood's usual curvature in each side's additive
    # effects, in each side's positions, and between a node's sender and receiver effects.
    curvature: np.ndarray
    window_curvature: np.ndarray  # its mean so far in the present window
    information: np.ndarray  # (times, shared, shared): likewise, in the shared parameters but d
    d_information: np.ndarray  # (times,)
    stiffness: np.ndarray  # the target's curvature in the hyperparameters, along their flow
    step: float  # the time for each gradient of a trajectory

    @classmethod
    def first(cls, problem: Problem) -> "Adaptation":
        """Before anything is learnt."""
        (times, shared), nodes = problem.shared.numbers.shape, max(problem.sizes)
        return cls(
            curvature=np.zeros((2 * problem.sides + 1, times, nodes)),
            window_curvature=np.zeros((2 * problem.sides + 1, times, nodes)),
            information=np.zeros((times, shared, shared)),
            d_information=np.zeros(times),
            stiffness=np.full(problem.paths.free.shape, 1 + times * nodes / 8),
            step=FIRST_STEP,
        )


@dataclass
class Subsampling:
    """Which dyads a sampled gradient takes; see `subsampling`."""

    group: np.ndarray  # (times, nodes), and -1 where a node is absent
    diagonals: np.ndarray  # (times, groups, groups): how many are taken of each block
    rate: np.ndarray  # (batches,): the chance that a batch of listed dyads is taken
    budget: float  # dyads in a sample, for each edge and for each node at each time

    @classmethod
    def first(cls, problem: Problem) -> "Subsampling":
        """One that takes all dyads."""
        group = problem.whole_modes()
        groups = max(int(group.max()) + 1, 1)
        diagonals = np.full((len(group), groups, groups), group.shape[1])
        return cls(group, diagonals, np.ones(len(problem.listed.kind)), FIRST_BUDGET)


class GradientChain(Chain):
    """It subsamples the dyads, unless `subsampling` is None."""

    def __init__(
        self,
        problem: Problem,
        state: State,
        adaptation: Adaptation,
        subsampling: Subsampling | None = None,
    ) -> None:
        super().__init__(problem, state)
        self.problem, self.adaptation, self.subsampling = problem, adaptation, subsampling
        size = state.paths.size + problem.paths.free.size + problem.shared.size
        self.momentum = np.zeros(size)  # see `metric.Momentum`
        self.likelihood = Likelihood(
            problem, subsampling.group if subsampling else problem.whole_modes()
        )

    def draw_sample(self) -> Sample:
        """The dyads for one gradient."""
        if self.subsampling is None:
            return self.likelihood.all_dyads
        available, rate = self.likelihood.blocks.diagonals, self.subsampling.rate
        return Sample(
            first=(self.rng.random(available.shape) * available).astype(np.int64),
            taken=np.minimum(self.subsampling.diagonals, available),
            weight=(self.rng.random(len(rate)) < rate) / rate,
            whole=False,
        )

    def log_likelihood(self, sample: Sample | None = None, **asked: bool) -> LikelihoodGradient:
        """At the state, on a sample or on all dyads; see `Likelihood.evaluate`."""
        shared, sample = self.problem.shared.read(self.state), sample or self.likelihood.all_dyads
        return self.likelihood.evaluate(self.columns, shared, sample, **asked)

    def predictor_scale(self) -> float:
        """The scale of the linear predictor, and so of the coefficients."""
        return math.sqrt(self.state.sigma2) if not self.problem.model.outcome.discrete else 1.0

    def to_arrays(self) -> Arrays:
        own = vars(self.adaptation) | (vars(self.subsampling) if self.subsampling else {})
        own["momentum"] = self.momentum
        return super().to_arrays() | {name: np.array(value) for name, value in own.items()}

    @classmethod
    def from_arrays(cls, problem: Problem, arrays: Arrays, sampled: bool) -> "GradientChain":
        """The reverse of `to_arrays`. It checks every shape and group, since the kernels do not."""
        state = saved_state(problem, arrays)
        if len(state.cutpoints) != max(len(problem.model.levels) - 1, 0):
            raise InputError(DAMAGED)
        adaptation = _read_like(Adaptation.first(problem), arrays)
        chain = cls(
            problem, state, adaptation, _read_subsampling(problem, arrays) if sampled else None
        )
        chain.momentum = _checked(arrays.get("momentum"), chain.momentum)
        return chain


def _read_subsampling(problem: Problem, arrays: Arrays) -> Subsampling:
    blank = Subsampling.first(problem)
    group = _checked(arrays.get("group"), blank.group)
    if not np.array_equal(group >= 0, problem.available):
        raise InputError(DAMAGED)
    groups = max(int(group.max()) + 1, 1)
    blank.diagonals = np.zeros((len(group), groups, groups), np.int64)
    # A release that cut the listed dyads into other batches has other rates. Any rates are valid.
    rate = arrays.get("rate", blank.rate)
    rate = rate if rate.shape == blank.rate.shape else blank.rate
    return _read_like(blank, arrays | {"rate": np.where(problem.listed.kind == NO_EDGE, rate, 1.0)})


Record = TypeVar("Record", Adaptation, Subsampling)


def _read_like(blank: Record, arrays: Arrays) -> Record:
    return type(blank)(**{k: _checked(arrays.get(k), value) for k, value in vars(blank).items()})


def _checked(saved: np.ndarray | None, blank: Any) -> Any:
    """A copy of a saved array or number, which must have the shape and type of a blank one."""
    like = np.asarray(blank)
    if saved is None or (saved.shape, saved.dtype) != (like.shape, like.dtype):
        raise InputError(DAMAGED)
    return saved.copy() if saved.ndim else saved.item()
