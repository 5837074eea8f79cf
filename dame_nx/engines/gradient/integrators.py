"""Integrators of Hamilton's equations, and the trajectory that they advance.

An integrator alternates *kicks*, in which the force changes the momentum, with *drifts*, in which
the momentum changes the position. It is given by each one's share of a step.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.friction import NoiseFriction
from dame_nx.engines.gradient.metric import Metric, Momentum
from dame_nx.engines.gradient.target import Evaluation, Position, Target
from dame_nx.engines.numerics.compilation import kernel


class Integrator(NamedTuple):
    """It begins and ends with a kick, and is the same backwards. A drift costs one gradient."""

    kicks: tuple[float, ...]
    drifts: tuple[float, ...]


LEAPFROG = Integrator(kicks=(0.5, 0.5), drifts=(1.0,))
# For the cost of three leapfrog steps, this errs least in the energy of a Gaussian (Blanes, Casas
# and Sanz-Serna 2014, https://arxiv.org/abs/1405.3153).
THREE_STAGE = Integrator(
    kicks=(0.11888010966548, 0.38111989033452, 0.38111989033452, 0.11888010966548),
    drifts=(0.29619504261126, 0.40760991477748, 0.29619504261126),
)


@cache
def _repeated(integrator: Integrator, steps: int) -> Integrator:
    """So many steps as one, in which each one's last kick is merged with the next one's first."""
    first, *inner, last = integrator.kicks
    kicks = [first, *[*inner, last + first] * (steps - 1), *inner, last]
    return Integrator(tuple(kicks), integrator.drifts * steps)


class Trajectory:
    """A position and a momentum that move under a target and a metric."""

    def __init__(
        self,
        target: Target,
        metric: Metric,
        position: Position,
        evaluation: Evaluation,
        *,
        exact: bool = False,
        cap: float = math.inf,
    ) -> None:
        """It moves the chain's momentum, and `position`, at which the target has `evaluation`.

        Only an `exact` one keeps account of its Jacobian, which `energy` needs. No momentum of the
        nodes or their hyperparameters exceeds the `cap`.
        """
        self.target, self.metric, self.position = target, metric, position
        self.exact, self.cap = exact, cap
        self.log_jacobian, self.times_capped = 0.0, 0
        self.momentum = Momentum.of(target.chain.momentum, metric.problem)
        self.force = Momentum.of(np.zeros(len(self.momentum.whole)), metric.problem)
        self.friction = NoiseFriction(metric) if target.chain.subsampling else None
        self._take(evaluation)

    def energy(self) -> float:
        """The Hamiltonian, less the log Jacobian of the drifts so far."""
        kinetic = float(self.momentum.whole @ self.momentum.whole) / 2
        return kinetic - self.evaluation.log_density - self.log_jacobian

    def refresh(self, persistence: float = 0.0) -> None:
        """Draw a standard normal momentum that has this correlation with the present one."""
        momentum = self.momentum.whole
        fresh = self.target.chain.rng.standard_normal(len(momentum))
        if persistence:
            fresh *= math.sqrt(1 - persistence**2)
            fresh += persistence * momentum
        momentum[:] = fresh

    def run(
        self, integrator: Integrator, step: float, steps: int, persistence: float = 1.0
    ) -> bool:
        """Take so many steps; False if they diverge.

        With a `persistence` under 1, the momentum is refreshed in the middle of the first drift.
        """
        kicks, drifts = _repeated(integrator, steps)
        self._kick(step * kicks[0])
        for drift, kick in zip(drifts, kicks[1:], strict=True):
            mean = self.momentum  # during the drift
            if persistence < 1:
                mean = Momentum.of(mean.whole / 2, self.metric.problem)
                self.refresh(persistence)
                mean.whole[:] += self.momentum.whole / 2
                persistence = 1.0
            self.log_jacobian += self.metric.drift(self.position, mean, step * drift, self.exact)
            if math.isnan(self.log_jacobian):
                return False
            self.evaluate()
            if not math.isfinite(self.evaluation.log_density):
                return False
            self._kick(step * kick)
        return True

    def evaluate(self) -> None:
        """Find the force at the present position."""
        self._take(self.target.evaluate(self.position))

    def _take(self, evaluation: Evaluation) -> None:
        self.evaluation = evaluation
        self.metric.force(self.position, evaluation, self.force)

    def _kick(self, step: float) -> None:
        momentum = self.momentum
        if self.friction:
            self.friction.apply(self.evaluation.likelihood.noise, step, momentum.paths)
        capped = len(momentum.whole) - len(momentum.shared)
        self.times_capped += _push(momentum.whole, self.force.whole, step, self.cap, capped)


@kernel
def _push(momentum: np.ndarray, force: np.ndarray, step: float, cap: float, capped: int) -> int:
    """Keeps the first `capped` momenta within the cap; returns how often that binds."""
    count = 0
    for i in range(len(force)):
        pushed, most = momentum[i] + step * force[i], cap if i < capped else np.inf
        count += not abs(pushed) <= most
        momentum[i] = min(max(pushed, -most), most)
    return count
