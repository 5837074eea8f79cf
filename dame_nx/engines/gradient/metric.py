"""The metric: the mass of a trajectory, and how a momentum moves a position.

Every mass is the prior's precision plus the likelihood's usual curvature, which the warm-up learns.
With L L' the mass, momenta are kept *whitened*: they are standard normal, a gradient g exerts the
force L⁻¹ g, and a momentum p gives the velocity L'⁻¹ p. The mass has three parts:

- the nodes' paths: banded over time, for each node and block alone (`path_mass`);
- their hyperparameters: diagonal, and they take the paths along (`path_mass` too);
- the shared parameters: one dense matrix.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from dame_nx.engines.gradient import path_mass
from dame_nx.engines.gradient.paths import add_to_rows
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.gradient.target import Evaluation, Position, Target
from dame_nx.engines.numerics.banded import add_multiple, assign, dot
from dame_nx.engines.numerics.compilation import bare_kernel
from dame_nx.engines.numerics.vectors import clear

_DIVERGED = 1e3  # a shared parameter's move in one drift


class Momentum(NamedTuple):
    """A whitened momentum, or a force, as one vector and as views of its three parts."""

    whole: np.ndarray
    paths: np.ndarray
    hyperparameters: np.ndarray
    shared: np.ndarray

    @classmethod
    def of(cls, whole: np.ndarray, problem: Problem) -> "Momentum":
        """With views of this vector."""
        shape, free = problem.paths.shape, problem.paths.free
        first, second = shape[0] * shape[1], shape[0] * shape[1] + free.size
        paths, rest = whole[:first].reshape(shape), whole[first:second].reshape(free.shape)
        return cls(whole, paths, rest, whole[second:])


class Metric:
    """The mass for one trajectory, factorised at its present position."""

    def __init__(
        self,
        target: Target,
        position: Position,
        speed: float = 1.0,
        prior_share: float = 1.0,
        longest_shared_move: float = np.inf,
    ) -> None:
        """The hyperparameters oscillate `speed` times as fast as the rest.

        See `path_mass` for `prior_share`. No drift takes a shared parameter further than
        `longest_shared_move`, which is for optimising: it makes the dynamics inexact.
        """
        chain = target.chain
        self.problem, self.path_prior = chain.problem, target.path_prior
        self.longest_shared_move = longest_shared_move
        self.moves_hyperparameters = bool(target.path_prior.moving.any())
        # Each one's velocity at a momentum of 1, or 0 if it is held.
        self.pace = speed * target.path_prior.moving / np.sqrt(chain.adaptation.stiffness)
        self.path_mass = path_mass.PathMass(
            self.problem.paths.blocks,
            chain.node_weight,
            _path_curvature(target),
            prior_share,
            factors=np.empty(3 * self.problem.paths.band_entries),
            workspace=np.empty((2, *self.problem.paths.shape)),
        )
        path_mass.factorize(self.path_mass, position.precision.band)
        upper, failed = lapack.dpotrf(_shared_mass(target))
        self.shared_factor = np.ascontiguousarray(upper.T)
        if failed:
            raise np.linalg.LinAlgError("A precision matrix is not positive definite.")
        self.units = np.ones(position.shared.shape[1])  # of the shared parameters' moves
        self.units[self.problem.shared.beta] = chain.predictor_scale()

    def force(self, position: Position, evaluation: Evaluation, out: Momentum) -> None:
        """Write the whitened gradient."""
        precision, gradient = position.precision, evaluation.path_gradient
        _force(
            self.path_mass, precision.band_gradient, precision.normalizer_gradient, self.pace,
            self.moves_hyperparameters, position.paths, gradient, out.paths, out.hyperparameters,
        )  # fmt: skip
        numbers = self.problem.shared.numbers
        _shared_force(self.shared_factor, numbers, evaluation.shared_gradient, out.shared)

    def drift(
        self, position: Position, momentum: Momentum, step: float, with_jacobian: bool
    ) -> float:
        """Move a position. Returns the log Jacobian (or 0, unless asked), or nan if it diverges."""
        numbers, longest = self.problem.shared.numbers, self.longest_shared_move
        factor, velocity = self.shared_factor, momentum.shared.copy()
        if not _drift_shared(position.shared, numbers, factor, velocity, step, self.units, longest):
            return np.nan
        if not self.moves_hyperparameters:
            path_mass.drift(self.path_mass, momentum.paths, step, position.paths)
            return 0.0
        old = position.precision.band
        position.hyperparameters += step * self.pace * momentum.hyperparameters
        position.precision = self.path_prior.precision(self.problem.paths, position.hyperparameters)
        new = position.precision.band
        return path_mass.drift_with_flow(
            self.path_mass, momentum.paths, step, old, new, with_jacobian, position.paths
        )


def _path_curvature(target: Target) -> np.ndarray:
    """(rows, 1 or 2, nodes): the usual curvature as a band, at the copies of tau and d."""
    problem, copies, usual = target.chain.problem, target.copies, target.chain.adaptation.curvature
    sides, rows = problem.sides, problem.paths.rows
    squared_d = copies.d**2 + problem.free_d * 0.5 / copies.d_precision
    partners_tau = np.exp(copies.log_tau).reshape(sides, -1)[::-1, 1:]
    by_column = np.empty(target.chain.state.paths.shape)
    by_column[:, 0] = usual[:sides]
    by_column[:, 1:] = usual[sides:-1, None] * (partners_tau[:, :, None] * squared_d)[..., None]
    band = np.zeros((1 + problem.correlated, *problem.paths.shape))
    add_to_rows(by_column.reshape(*rows.shape, -1), rows, band[0])
    if problem.correlated:  # between a sender's effect and the receiver's in the next row
        add_to_rows(usual[-1:], rows[:1], band[1])
    return np.ascontiguousarray(band.swapaxes(0, 1))


def _shared_mass(target: Target) -> np.ndarray:
    """Over the distinct free values. A parameter that is no path gets 1 for its prior."""
    layout, information = target.chain.problem.shared, target.chain.adaptation.information
    numbers, mass = layout.numbers, np.zeros((layout.size + 1, layout.size + 1))
    paths, d = numbers.T[: len(layout.processes)], numbers.T[layout.d]
    scalars = numbers[0, len(layout.processes) :]
    np.add.at(mass, (numbers[:, :, None], numbers[:, None]), information)
    np.add.at(mass, (paths[:, :, None], paths[:, None]), target.shared_prior.precision)
    np.add.at(mass, (d, d), target.copies.d_information)
    mass[scalars, scalars] += 1.0
    return mass[1:, 1:]


@bare_kernel
def _force(
    mass: path_mass.PathMass,
    band_gradient: np.ndarray,
    normalizer_gradient: np.ndarray,
    pace: np.ndarray,
    with_hyperparameters: bool,
    paths: np.ndarray,
    path_gradient: np.ndarray,
    on_paths: np.ndarray,
    on_hyperparameters: np.ndarray,
) -> None:
    path_mass.whiten(mass, path_gradient, on_paths)
    if with_hyperparameters:
        assign(on_hyperparameters.reshape(-1), 1.0, normalizer_gradient.reshape(-1))
        path_mass.add_flow_gradient(mass, band_gradient, paths, path_gradient, on_hyperparameters)
        for k in range(pace.size):
            on_hyperparameters.flat[k] *= pace.flat[k]


@bare_kernel
def _shared_force(
    factor: np.ndarray, numbers: np.ndarray, gradient: np.ndarray, out: np.ndarray
) -> None:
    """Sum the table's gradient for each distinct free value, and solve with the lower factor."""
    clear(out)
    for k in range(numbers.size):
        if numbers.flat[k]:
            out[numbers.flat[k] - 1] += gradient.flat[k]
    for n in range(len(out)):
        out[n] = (out[n] - dot(out[:n], factor[n])) / factor[n, n]


@bare_kernel
def _drift_shared(
    table: np.ndarray,
    numbers: np.ndarray,
    factor: np.ndarray,
    velocity: np.ndarray,
    step: float,
    units: np.ndarray,
    longest: float,
) -> bool:
    """`velocity` comes in as the momentum. Returns False if the table diverges.

    The step is shortened until nothing moves by more than `longest` units.
    """
    for n in range(len(velocity) - 1, -1, -1):
        velocity[n] /= factor[n, n]
        add_multiple(velocity[:n], -velocity[n], factor[n])
    times, count = numbers.shape
    for t in range(times):
        for k in range(count):
            speed = abs(velocity[numbers[t, k] - 1]) / units[k] if numbers[t, k] else 0.0
            if speed * step > longest:
                step = longest / speed
            if not speed * step < _DIVERGED:
                return False
    for t in range(times):
        for k in range(count):
            if numbers[t, k]:
                table[t, k] += step * velocity[numbers[t, k] - 1]
    return True
