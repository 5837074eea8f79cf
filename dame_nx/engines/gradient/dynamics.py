"""Move all paths and the family's parameters together, along the gradient.

The Hamiltonian move (Neal 2011, https://arxiv.org/abs/1206.1901) is exact. The Langevin move
can follow a sampled gradient: it takes leapfrog steps, has no test, and renews part of the
momentum in the middle of a drift, which leaves a Gaussian exact at any stable step (BAOAB;
Leimkuhler and Matthews 2013, https://arxiv.org/abs/1203.5428).
"""

import math

import numpy as np

from dame_nx.engines.gradient import shared
from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.trajectory import Trajectory, leapfrog, triplets

# Of the Langevin move. A fixed number would be half a period for some paths, which would then keep
# their amplitude.
STEP, STEPS = 0.33, range(4, 9)
# The share of its momentum that outlasts a renewal, at most and at least. Where the sample is
# noisier than intended, more friction carries off the heat, and a shorter step brings less of it.
_KEPT = 0.65, 0.35
_DURATION, _MOST_STEPS, _ACCEPTANCE = 2.2, 120, 0.83  # of the Hamiltonian move
# Over many more values than this the energy's error is that of a Gaussian, for which these
# `triplets` are best. Over fewer it comes from single pairs, and even steps do better.
_INNER, _MANY_VALUES = 0.391, 600
# Below so much `Problem.work` the rest of a sweep counts for more, and it goes further by this
# power of the ratio, up to so many times as far.
_LITTLE_WORK, _POWER, _FURTHEST = 450_000, 0.3, 3.5
# Below so much of it for each value, moving the nodes' prior is a large part of a step. Its
# parameters are seldom the slowest, so after the warm-up they rest in every other trajectory.
_CHEAP_PASS = 30
# A quiet node that meets a hub can be thrown far out, so each momentum is capped where a normal
# has a mass of 2e-9. A trajectory in which more than this share of them bind has diverged.
_CAP, _MOST_CAPPED = 6.0, 1e-3
_LEAST_STEP = 0.005


def _learning(chain: GradientChain) -> bool:
    """Whether the mass adapts now. In some sweeps, also adapts that of the shared vector."""
    done = chain.state.sweeps
    if chain.tuning and done % (5 + done // 50 * 5) == 0:
        chain.resample()
        shared.learn_information(chain, 40 / (done + 80))
    return bool(chain.tuning) and done > 8  # the start's serves until the first long window ends


@np.errstate(all="ignore")
def update_hamiltonian(chain: GradientChain) -> None:
    """One trajectory over all pairs, from fresh momenta, and a Metropolis test."""
    cheap = chain.problem.work < _CHEAP_PASS * chain.columns.size
    held = cheap and not chain.tuning and chain.state.sweeps % 2 == 1
    path, step = Trajectory(chain, _learning(chain), held), chain.extra["step"]
    path.renew(0.0)
    draws = chain.rng.random(3).tolist()
    size, duration = float(step) * (0.7 + 0.4 * draws[0]), _DURATION * (0.6 + 0.8 * draws[1])
    duration *= min(max(_LITTLE_WORK / (chain.problem.work + 1), 1) ** _POWER, _FURTHEST)
    log_ratio = path.energy()
    count = min(max(round(duration / size / 3), 1), _MOST_STEPS // 3)
    inner = 1 / 3 + (_INNER - 1 / 3) / (1 + (_MANY_VALUES / chain.columns.size) ** 2)
    finite = path.run(triplets(count, round(inner, 3)), size)
    log_ratio -= path.energy()
    chance = math.exp(min(log_ratio, 0.0)) if finite and not math.isnan(log_ratio) else 0.0
    path.end(draws[2] < chance)
    if chain.tuning:
        step[...] = min(step * math.exp(0.3 * chain.tuning * (chance - _ACCEPTANCE)), 1.0)


@np.errstate(all="ignore")
def update_langevin(chain: GradientChain) -> None:
    """One trajectory on sampled pairs. If it diverges, it is made again with a smaller step."""
    step, learning = chain.extra["step"], _learning(chain)
    noise = max(float(chain.extra["noise"]), 1.0)
    kept, longest = max(_KEPT[0] ** noise, _KEPT[1]), STEP * noise**-0.125
    while step > _LEAST_STEP:
        path, steps = Trajectory(chain, learning), STEPS[chain.rng.integers(len(STEPS))]
        height = path.log_likelihood
        finite = path.run(leapfrog(steps, renewing=True), float(step), _CAP, kept)
        calm = path.capped <= 2 + _MOST_CAPPED * steps * chain.columns.size
        calm = finite and calm and np.abs(path.momenta.shared).max() < 2 * _CAP
        # On its way in from the start a chain gains speed, and smaller steps would strand it.
        arriving = finite and bool(chain.tuning) and path.log_likelihood > height
        path.end(accepted := calm or arriving)
        if not calm:
            path.renew(0.0)
        if accepted:
            step[...] = min(step * (1.05 if chain.tuning else 1.002), longest)
            return
        step *= 0.7
    raise RuntimeError(
        'A chain diverged, even with very small steps. Try method="exact", a lower rank, or '
        "covariates without extreme values."
    )


@np.errstate(all="ignore")
def descend(chain: GradientChain) -> float:
    """A short trajectory with a fresh mass, for the start: it is no Markov step.

    Leaving a mode costs less than one unit of log likelihood for each value. A trajectory that
    loses more is undone, and the next has a smaller step. Returns the log likelihood before it.
    """
    if chain.state.sweeps % 3 == 0:
        chain.resample()
        shared.learn_information(chain, 1.0)
    path, step = Trajectory(chain, learning=True, held=True), chain.extra["step"]
    log_likelihood = path.log_likelihood
    path.renew(0.0)
    finite = path.run(leapfrog(4), float(step), _CAP, furthest=0.1)
    path.end(accepted := finite and path.log_likelihood > log_likelihood - len(path.momentum))
    step[...] = min(step * 1.2, STEP) if accepted else max(step / 2, 2 * _LEAST_STEP)
    path.renew(0.0)
    return log_likelihood
