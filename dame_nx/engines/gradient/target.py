"""The target: the log posterior and its gradient, as functions of a position.

The best mass for the positions depends on d and tau, but an exact move needs a mass that does not
follow what it moves. So each trajectory first draws *noisy copies* of d and of the positions' tau,
and the metric is built on those. Their densities given d and tau join the target, which is then the
posterior given the copies.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.likelihood.evaluation import LikelihoodGradient
from dame_nx.engines.gradient.paths import (
    PathPrecision,
    PathPrior,
    add_prior_gradient,
    add_to_rows,
)
from dame_nx.engines.gradient.shared import SharedPrior, add_log_prior, path_precisions
from dame_nx.engines.numerics.banded import dot
from dame_nx.engines.numerics.compilation import bare_kernel
from dame_nx.engines.prior.levels import update_levels
from dame_nx.engines.prior.processes import TAU


@dataclass
class Position:
    """All that a trajectory moves, unconstrained. See `paths` and `shared` for the layouts."""

    paths: np.ndarray
    hyperparameters: np.ndarray
    precision: PathPrecision  # which follows from them
    shared: np.ndarray


class Evaluation(NamedTuple):
    """The target at a position. The metric works out the hyperparameters' gradient from it."""

    log_density: float
    path_gradient: np.ndarray
    shared_gradient: np.ndarray
    likelihood: LikelihoodGradient


class NoisyCopies(NamedTuple):
    """Each is normal around its original, with enough precision for a good mass, and no more."""

    log_tau: np.ndarray  # (columns,)
    tau_precision: np.ndarray  # 0 for a tau that is copied exactly, since it need not move
    d: np.ndarray  # (rank, times)
    d_precision: np.ndarray
    d_information: np.ndarray  # the likelihood's usual curvature in d, at the copies of tau


def draw_copies(chain: GradientChain, moving: np.ndarray) -> NoisyCopies:
    """`moving` says which hyperparameters move."""
    problem, state, learnt = chain.problem, chain.state, chain.adaptation
    log_tau, width = np.log(state.tau[problem.node_processes]), 1 + problem.model.rank
    noisy = moving[:, TAU] & (np.arange(len(log_tau)) % width > 0)
    tau_precision = learnt.stiffness[:, TAU] / 16 + 10
    log_tau += noisy * chain.rng.standard_normal(len(log_tau)) / np.sqrt(tau_precision)
    by_side = log_tau.reshape(-1, width)[:, 1:]
    information = np.exp(by_side[0] + by_side[-1])[:, None] * learnt.d_information
    d_precision = information / 16 + 0.25
    d = state.d + problem.free_d * chain.rng.standard_normal(state.d.shape) / np.sqrt(d_precision)
    return NoisyCopies(log_tau, noisy * tau_precision, d, d_precision, information)


class Target:
    """The posterior of the paths and the shared parameters, given the rest of a chain's state."""

    def __init__(self, chain: GradientChain, with_hyperparameters: bool) -> None:
        """The hyperparameters of the nodes' paths either move too, or are held."""
        problem = chain.problem
        self.chain, self.layout = chain, problem.paths
        moving = problem.paths.free & with_hyperparameters
        self.copies = copies = draw_copies(chain, moving)
        self.path_prior = PathPrior(
            problem.paths.blocks,
            chain.node_weight,
            problem.hyperprior,
            moving,
            copies.log_tau,
            copies.tau_precision,
        )
        precision = path_precisions(chain, problem.shared.processes)
        linear, times = np.zeros(precision.shape[:2]), np.arange(len(problem.clock))
        precision[problem.shared.d, times, times] += copies.d_precision
        linear[problem.shared.d] = copies.d_precision * copies.d
        self.shared_prior = SharedPrior(
            precision,
            linear,
            problem.shared.anchor,
            problem.sigma2_prior,
            problem.shared.most_atanh_rho,
            problem.shared.gap_prior,
        )

    def position(self) -> Position:
        """Where the chain stands."""
        paths, values = self.layout.read(self.chain.state)
        precision = self.path_prior.precision(self.layout, values)
        return Position(paths, values, precision, self.chain.problem.shared.read(self.chain.state))

    def move_to(self, position: Position) -> None:
        """Put the chain there."""
        chain, moved = self.chain, self.path_prior.moving
        self.layout.write(position.paths, position.hyperparameters, moved, chain.state)
        chain.problem.shared.write(position.shared, chain.state)
        chain.refresh_precision()
        update_levels(chain)  # which the target has integrated out

    def evaluate(self, position: Position, with_curvature: bool = False) -> Evaluation:
        """On all dyads; or, if the chain subsamples, estimated from a fresh sample."""
        chain, prior, rows = self.chain, self.path_prior, self.layout.rows
        likelihood = chain.likelihood.evaluate(
            position.paths.take(rows, axis=0),
            position.shared,
            chain.draw_sample(),
            with_noise=chain.subsampling is not None,
            with_curvature=with_curvature,
        )
        gradient, shared_gradient = np.zeros(position.paths.shape), likelihood.shared.copy()
        log_prior = position.precision.log_normalizer + _add_prior(
            prior.blocks, prior.weight, position.precision.band, position.paths, rows,
            likelihood.columns, gradient, self.shared_prior, position.shared, shared_gradient,
        )  # fmt: skip
        return Evaluation(likelihood.value + log_prior, gradient, shared_gradient, likelihood)


@bare_kernel
def _add_prior(
    blocks: np.ndarray,
    weight: np.ndarray,
    band: np.ndarray,
    paths: np.ndarray,
    rows: np.ndarray,
    in_columns: np.ndarray,
    path_gradient: np.ndarray,
    shared_prior: SharedPrior,
    shared: np.ndarray,
    shared_gradient: np.ndarray,
) -> float:
    """Add the prior to the likelihood's gradients; return the log prior, less its normalizer."""
    add_prior_gradient(blocks, weight, band, paths, path_gradient)
    log_prior = dot(path_gradient.reshape(-1), paths.reshape(-1)) / 2
    add_to_rows(in_columns, rows, path_gradient)
    return log_prior + add_log_prior(shared_prior, shared, shared_gradient)
