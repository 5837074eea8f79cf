"""A chain with the padded working arrays that the Gibbs steps share."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gibbs.problem import Problem
from dame_nx.engines.prior.state import Chain, State


class Dyads(NamedTuple):
    """What directed graphs add to the likelihood, for kernels; see `GibbsChain`."""

    opposite: np.ndarray  # the residual transposed
    paired: np.ndarray  # 1 where both directions are observed
    rho: float


class GibbsChain(Chain):
    """None of the working arrays outlives a sweep.

    With e the errors and r equal to rho on paired dyads, else 0, minus twice the log likelihood is
    the sum of `weight * e * (e - r * e transposed) / (1 - r ** 2) / sigma2`, plus terms free of e.
    """

    def __init__(self, problem: Problem, state: State) -> None:
        super().__init__(problem, state)
        self.problem, self.relax = problem, problem.relax
        shape, family = problem.observed.shape, problem.model.outcome
        self.outcome = np.zeros_like(problem.outcome) if family.latent else problem.outcome
        self.weight = np.zeros(shape) if family.heavy_tails else problem.observed
        self.residual = np.empty(shape, self.outcome.dtype)  # the outcome less the covariates' part
        if problem.sides == 2:  # the same two, transposed
            self.opposite_weight, self.opposite = self.weight.mT.copy(), self.residual.mT.copy()
        self.errors = np.empty_like(self.outcome)  # see `likelihood.weigh_errors`
        self.squared_error = 0.0
        self.rough_curvature: np.ndarray | None = None  # see `update_coefficients_and_latent`
        self.curvatures: list[np.ndarray] | None = None  # the parts of the coefficients'
        self.pair_errors = np.empty(0)  # the errors of `problem.observations`

    @cached_property
    def rough_normal(self) -> tuple[np.ndarray, np.ndarray]:
        """For a conditional family: each z's `rough_z`, and the likelihood's curvature there."""
        family, listed = self.problem.conditional, self.problem.listed
        z = family.rough_z(listed.value, listed.trials)
        return z, family.derivatives(listed.value, z, listed.trials)[1]

    def dyads(self) -> Dyads | None:
        """None unless the graphs are directed, so that kernels are compiled without them."""
        paired = self.problem.paired
        return None if paired is None else Dyads(self.opposite, paired, self.state.rho)
