"""Langevin dynamics on a sampled gradient, with no Metropolis test.

It takes leapfrog steps and refreshes part of the momentum in the middle of a drift, which leaves a
Gaussian exact at any stable step (BAOAB; Leimkuhler and Matthews 2013,
https://arxiv.org/abs/1203.5428).
"""

import numpy as np

from dame_nx.engines.gradient.adaptation import evaluate_and_adapt, learn_stiffness
from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.integrators import LEAPFROG, Trajectory
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.gradient.target import Target

STEP, LEAST_STEP = 0.33, 0.005
# The number of steps is random, since a fixed one would be half a period for some paths, which
# would then keep their amplitude.
_FEWEST_STEPS, _MOST_STEPS = 4, 8
_PERSISTENCE = 0.65  # of the momentum, from one trajectory to the next
# A quiet node that meets a hub can be thrown far out, so each momentum is capped where a normal
# has a mass of 2e-9. A trajectory in which more than this share of them bind has diverged.
CAP, _MOST_CAPPED = 6.0, 1e-3
# See `Metric`. What these speed up is nearly Gaussian, so it costs BAOAB no accuracy.
_HYPERPARAMETER_SPEED, PRIOR_SHARE = 2.2, 0.2


@np.errstate(all="ignore")
def update_langevin(chain: GradientChain) -> None:
    """One trajectory. If it diverges, it is made again with a smaller step."""
    learnt = chain.adaptation
    while learnt.step > LEAST_STEP:
        if _try_trajectory(chain):
            learnt.step = min(learnt.step * (1.05 if chain.tuning else 1.002), STEP)
            return
        learnt.step *= 0.7
    raise RuntimeError(
        'A chain diverged, even with very small steps. Try method="exact", a lower rank, or '
        "covariates without extreme values."
    )


def _try_trajectory(chain: GradientChain) -> bool:
    """Return whether the chain has moved."""
    target = Target(chain, with_hyperparameters=True)
    position = target.position()
    evaluation = evaluate_and_adapt(target, position)
    metric = Metric(target, position, _HYPERPARAMETER_SPEED, PRIOR_SHARE)
    trajectory = Trajectory(target, metric, position, evaluation, cap=CAP)
    first_value, first_force = evaluation.likelihood.value, trajectory.force.hyperparameters.copy()
    del evaluation  # a large graph's takes much memory

    steps = int(chain.rng.integers(_FEWEST_STEPS, _MOST_STEPS + 1))
    finite = trajectory.run(LEAPFROG, chain.adaptation.step, steps, _PERSISTENCE)
    stable = (
        finite
        and trajectory.times_capped <= 2 + _MOST_CAPPED * steps * chain.columns.size
        and np.abs(trajectory.momentum.shared).max() < 2 * CAP
    )
    # On its way in from the start a chain gains speed, and smaller steps would strand it.
    arriving = (
        finite and bool(chain.tuning) and trajectory.evaluation.likelihood.value > first_value
    )
    if stable or arriving:
        target.move_to(position)
    if not stable:
        trajectory.refresh()
    learn_stiffness(chain, (trajectory.force.hyperparameters - first_force) / metric.pace)
    return bool(stable or arriving)
