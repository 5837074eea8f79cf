"""Move all paths and the family's parameters together, along the gradient.

Both moves take leapfrog steps. The Hamiltonian one (Neal 2011, https://arxiv.org/abs/1206.1901) is
exact. The Langevin one can follow a sampled gradient: it has no test, and renews part of the
momentum in the middle of a drift, which leaves a Gaussian exact at any stable step (BAOAB;
Leimkuhler and Matthews 2013, https://arxiv.org/abs/1203.5428).
"""

import math

import numpy as np

from dame_nx.engines.gradient import node_paths, shared
from dame_nx.engines.gradient.chain import GradientChain, Slopes
from dame_nx.engines.gradient.curvature import learn_curvature
from dame_nx.engines.gradient.node_paths import Phase
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior.processes import TAU

# Of the Langevin move. A fixed number would be half a period for some paths, which would then keep
# their amplitude.
STEP, STEPS = 0.33, range(4, 9)
# The share of its momentum that outlasts a renewal, at most and at least. Where the sample is
# noisier than intended, more friction carries off the heat, and a shorter step brings less of it.
_KEPT = 0.65, 0.35
_DURATION, _MOST_STEPS, _ACCEPTANCE = 2.2, 64, 0.75  # of the Hamiltonian move
# Below so many pairs a step costs little beside the rest of a sweep, and it goes thrice as far.
FEW_PAIRS = 10_000
# Its kicks take turns at being weak and strong, which cuts the energy's error at no cost (Blanes,
# Casas and Sanz-Serna 2014, https://arxiv.org/abs/1405.3153).
_OUTER = 0.39
# A quiet node that meets a hub can be thrown far out, so each momentum is capped where a normal
# has a mass of 2e-9. A trajectory in which more than this share of them bind has diverged.
_CAP, _MOST_CAPPED = 6.0, 1e-3
_LEAST_STEP = 0.005
# The paths that they drag make the parameters of the nodes' prior slow, so those get a light mass:
# they oscillate so many times as fast as the rest, in the Hamiltonian move and in the Langevin one.
_SPEEDS = 1.2, 2.2
# Likewise the positions' `Group.share`. What it speeds up is Gaussian, which costs BAOAB nothing.
_SHARES = 1.0, 0.2


class Trajectory:
    """The masses, the momentum, and the slopes of the log posterior where the chain stands.

    An exact move needs masses that do not follow what it moves. The positions' mass needs tau, so
    it is given a noisy copy, whose density joins tau's prior for the length of the trajectory.
    """

    def __init__(
        self, chain: GradientChain, learning: bool = False, uneven: bool = False, held: bool = False
    ) -> None:
        """The parameters of the nodes' prior stay as they are if `held`."""
        problem, self.chain, self.uneven, self.capped = chain.problem, chain, uneven, 0
        self.sampled, self.hyperprior = "rate" in chain.extra, problem.hyperprior
        self.values, self.before = shared.read(chain), chain.columns.copy()
        self.start, self.jacobian = self.values.copy(), 0.0
        chain.resample()
        slopes = chain.evaluate(curvature=learning, noise=self.sampled)
        if learning:
            learn_curvature(chain, slopes)
        stiffness, tau = chain.extra["stiffness"], chain.state.tau.copy()
        speed = 0.0 if held else _SPEEDS[self.sampled]
        self.pace = speed * problem.moving_parameters / np.sqrt(stiffness)
        # The copy's precision: enough for a good mass, and too little to hold tau back.
        tie = (stiffness[:, TAU] / 16 + 10) * (self.pace[:, TAU] > 0)
        tie[:: 1 + problem.model.rank] = 0.0
        noise = chain.rng.standard_normal(len(tie)) * (tie > 0) / np.sqrt(tie + 1e-300)
        tau[problem.node_processes] *= np.exp(noise)
        self.shared = shared.Shared(chain, tau)
        self.groups = node_paths.make_groups(
            chain, tau, self.shared.squared_d, self.pace, tie, _SHARES[self.sampled]
        )
        self.momentum, self.force = chain.extra["momentum"], np.zeros_like(chain.extra["momentum"])
        self.momenta, self.forces = (
            Phase.of(x, chain.columns) for x in (self.momentum, self.force)
        )
        self.noise = np.zeros_like(self.forces.paths) if self.sampled else np.zeros((0, 0))
        self._take(slopes)
        self.first_forces = self.forces.parameters.copy()

    def _take(self, found: Slopes) -> None:
        """Add the prior to the log likelihood and its slopes."""
        self.log_density, prior_slopes = self.shared.log_prior(self.values)
        self.log_likelihood = found.value
        self.log_density += found.value
        for group in self.groups:
            self.log_density += self.chain.call(
                node_paths.fill_forces, group, self.hyperprior, found.columns, self.forces
            )
            if self.sampled:
                node_paths.whiten(group, found.noise[0], 0.0, self.noise)
        self.forces.shared[:] = self.shared.force(found.shared + prior_slopes)

    def energy(self) -> float:
        """The Hamiltonian, less the log Jacobian of the moves so far."""
        return float(self.momentum.dot(self.momentum) / 2 - self.log_density - self.jacobian)

    def renew(self, kept: float) -> None:
        """Mix the momentum with a fresh one."""
        self.momentum *= kept
        self.momentum += math.sqrt(1 - kept**2) * self.chain.rng.standard_normal(len(self.force))

    def kick(self, step: float, cap: float) -> None:
        """Push the momentum along the slopes, after making room for the noise that those bring."""
        if self.sampled:
            absorb(self.noise, step, self.momenta.paths)
        self.capped += _push(self.momentum, self.force, step, cap, len(self.forces.shared))

    def drift(self, step: float, furthest: float = math.inf) -> None:
        """Move at the momentum's velocity, but no shared parameter by more than `furthest`."""
        for group in self.groups:
            self.jacobian += self.chain.call(
                node_paths.drift,
                group,
                self.hyperprior,
                self.momenta,
                step,
                not self.sampled,
                self.chain.columns,
            )
        velocity = self.shared.velocity(self.momenta.shared)
        if furthest < math.inf:
            speeds, problem = np.abs(velocity), self.chain.problem
            speeds[:, : problem.coefficients] /= shared.unit(problem, self.chain.state)
            step = min(step, furthest / speeds.max())
        self.values += step * velocity

    def leap(self, step: float, steps: int, cap: float, kept: float = 1.0, **limit: float) -> bool:
        """Take leapfrog steps, with any renewal in the first; return whether all stayed finite."""
        shares = (2 * _OUTER, 2 - 2 * _OUTER) if self.uneven else (1.0, 1.0)
        for number in range(steps):
            self.kick(step * shares[number % 2] / (1 if number else 2), cap)
            if kept < 1 and not number:
                self.drift(step / 2, **limit)
                self.renew(kept)
            self.drift(step / 2 if kept < 1 and not number else step, **limit)
            moved = (self.values - self.start).ravel()
            if not moved.dot(moved) < 1e6:
                return False
            shared.write(self.chain, self.values)
            self.chain.resample()
            self._take(self.chain.evaluate(noise=self.sampled))
            if not math.isfinite(self.log_density):
                return False
        self.kick(step * shares[0] / 2, cap)
        return True

    def end(self, accepted: bool) -> None:
        """Stay here or go back. The warm-up takes the stiffness from how the forces changed."""
        chain, stiffness = self.chain, self.chain.extra["stiffness"]
        if chain.tuning:
            seen = 1 + ((self.forces.parameters - self.first_forces) / self.pace) ** 2 / 2
            change = chain.tuning / 3 * (np.minimum(seen, 10 * stiffness) - stiffness)
            stiffness += np.nan_to_num(change)
        if accepted:
            for group in self.groups:
                node_paths.store_parameters(chain, group)
        else:
            chain.columns[:] = self.before
            shared.write(chain, self.start)


@kernel
def _push(momentum: np.ndarray, force: np.ndarray, step: float, cap: float, free: int) -> int:
    """Keeps all but the last `free` momenta within the cap; returns how often that binds."""
    capped, stop = 0, len(force) - free
    for i in range(stop):
        pushed = momentum[i] + step * force[i]
        capped += not abs(pushed) <= cap
        momentum[i] = min(max(pushed, -cap), cap)
    for i in range(stop, len(force)):
        momentum[i] += step * force[i]
    return capped


@kernel
def absorb(noise: np.ndarray, step: float, momentum: np.ndarray) -> None:
    """Shrink each node's momentum along a draw of a kick's noise, by as much as that would add.

    The shrinking must follow the noise's direction across the node's columns and times: that of
    each value alone leaves long length scales as biased as none does.
    """
    rows, nodes = noise.shape
    squares, along = np.zeros(nodes), np.zeros(nodes)
    for row in range(rows):
        for i in range(nodes):
            squares[i] += step * step * noise[row, i] * noise[row, i]
            along[i] += step * step * noise[row, i] * momentum[row, i]
    for i in range(nodes):
        along[i] /= max(squares[i], 1.0 + math.sqrt(max(1.0 - squares[i], 0.0)))
    for row in range(rows):
        for i in range(nodes):
            momentum[row, i] -= along[i] * noise[row, i]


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
    path, step = Trajectory(chain, _learning(chain), uneven=True), chain.extra["step"]
    path.renew(0.0)
    size, duration = step * chain.rng.uniform(0.7, 1.1), _DURATION * chain.rng.uniform(0.6, 1.4)
    duration *= 3 if chain.problem.count < FEW_PAIRS else 1
    log_ratio = path.energy()
    finite = path.leap(size, min(2 * math.ceil(duration / size / 2), _MOST_STEPS), math.inf)
    log_ratio -= path.energy()
    chance = math.exp(min(log_ratio, 0.0)) if finite and not math.isnan(log_ratio) else 0.0
    path.end(chain.rng.random() < chance)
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
        finite = path.leap(float(step), steps, _CAP, kept)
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
    finite = path.leap(float(step), 4, _CAP, furthest=0.1)
    path.end(accepted := finite and path.log_likelihood > log_likelihood - len(path.momentum))
    step[...] = min(step * 1.2, STEP) if accepted else max(step / 2, 2 * _LEAST_STEP)
    path.renew(0.0)
    return log_likelihood
