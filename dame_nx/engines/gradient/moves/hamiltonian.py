"""Hamiltonian Monte Carlo on all dyads (Neal 2011, https://arxiv.org/abs/1206.1901)."""

import math

import numpy as np

from dame_nx.engines.gradient.adaptation import evaluate_and_adapt, learn_stiffness
from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.integrators import THREE_STAGE, Trajectory
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.gradient.target import Target

# A trajectory's mean length, where a perfect mass gives every direction a period of 2 pi. A run
# that goes on has slow directions, so the length grows between these two numbers of sweeps.
# In small data positions and length scales are far from normal, and need the longer from the start.
_DURATIONS, _SWEEPS = (3.0, 6.0), (650, 1500)
_MOST_GRADIENTS = 120
_ACCEPTANCE = 0.83  # that the warm-up aims for
_HYPERPARAMETER_SPEED = 1.2  # the paths that they take along make them slow


@np.errstate(all="ignore")
def update_hamiltonian(chain: GradientChain) -> None:
    """One trajectory from fresh momenta, with a random step and length, and a Metropolis test."""
    target, learnt = Target(chain, with_hyperparameters=True), chain.adaptation
    position = target.position()
    evaluation = evaluate_and_adapt(target, position)
    metric = Metric(target, position, _HYPERPARAMETER_SPEED)
    trajectory = Trajectory(target, metric, position, evaluation, exact=True)
    trajectory.refresh()
    first_energy, first_force = trajectory.energy(), trajectory.force.hyperparameters.copy()

    stages, uniforms = len(THREE_STAGE.drifts), chain.rng.random(3).tolist()
    step = stages * learnt.step * (0.7 + 0.4 * uniforms[0])
    duration = _duration(chain) * (0.6 + 0.8 * uniforms[1])
    steps = min(max(round(duration / step), 1), _MOST_GRADIENTS // stages)
    finite = trajectory.run(THREE_STAGE, step, steps)
    log_ratio = first_energy - trajectory.energy()
    chance = math.exp(min(log_ratio, 0.0)) if finite and not math.isnan(log_ratio) else 0.0
    if uniforms[2] < chance:
        target.move_to(position)

    learn_stiffness(chain, (trajectory.force.hyperparameters - first_force) / metric.pace)
    if chain.tuning:
        learnt.step = min(learnt.step * math.exp(0.3 * chain.tuning * (chance - _ACCEPTANCE)), 1.0)


def _duration(chain: GradientChain) -> float:
    problem = chain.problem
    if problem.small and (problem.model.rank or len(problem.clock) > 1):
        return _DURATIONS[1]
    return float(np.interp(chain.state.sweeps, _SWEEPS, _DURATIONS))
