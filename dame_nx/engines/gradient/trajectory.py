"""Kicks and drifts of all paths and the family's parameters together.

A trajectory is a *program* of operations, which one kernel runs. It hands back to Python those that
it cannot do, so a small graph's steps cost no Python and a large one's may draw a sample.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient import node_paths, shared
from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.curvature import learn_curvature
from dame_nx.engines.gradient.likelihood.evaluation import Slopes
from dame_nx.engines.gradient.node_paths import Group, Phase
from dame_nx.engines.numerics.compilation import inlined, kernel
from dame_nx.engines.prior.layout import Hyperprior
from dame_nx.engines.prior.levels import update_levels

# The operations: take the nodes' prior from the state, and make the noisy copies; find the masses,
# and factorise the shared one; find the likelihood's slopes, and from them the forces; push the
# momentum, move at its velocity, and mix it with a fresh one; put the nodes' prior back.
LOAD, WEIGH, FACTORIZE, EVALUATE, TAKE, KICK, DRIFT, RENEW, STORE = range(9)
Program = np.ndarray  # (operations, 2): each with its share of the step, or a pass with `_ROUGH`
_ROUGH = 1
_LOG_DENSITY, _JACOBIAN, _CAPPED = range(3)  # in a trajectory's ledger

# The paths that they drag make the parameters of the nodes' prior slow, so those get a light mass:
# they oscillate so many times as fast as the rest, on all pairs and on a sample.
_SPEEDS = 1.2, 2.2
# Likewise the positions' `Group.share`. What it speeds up is Gaussian, which costs BAOAB nothing.
_SHARES = 1.0, 0.2


def program_of(*operations: int) -> Program:
    """Of operations that take no step."""
    return np.array([(operation, 0.0) for operation in operations])


BEGIN, AGAIN = program_of(WEIGH, FACTORIZE, TAKE), program_of(EVALUATE, TAKE)
_FIRST, _LAST = np.vstack([program_of(LOAD), BEGIN]), program_of(STORE)


@cache
def leapfrog(steps: int, renewing: bool = False) -> Program:
    """So many steps, with any renewal in the middle of the first."""
    rows = [(KICK, 0.5)]
    for number in range(1, steps + 1):
        rows += [(DRIFT, 0.5), (RENEW, 0), (DRIFT, 0.5)] if renewing else [(DRIFT, 1)]
        rows += [*AGAIN, (KICK, 1 if number < steps else 0.5)]
        renewing = False
    return np.array(rows, float)


@cache
def triplets(count: int, inner: float) -> Program:
    """So many times three steps, for a Metropolis test: all passes but the last are rough.

    Two kicks of a triplet have the share `inner`. At 1/3 this is `leapfrog`; from 0.38 to 0.39 a
    Gaussian's energy errs least (Blanes, Casas and Sanz-Serna 2014,
    https://arxiv.org/abs/1405.3153).

    The program is the same backwards, so the rough slopes leave the move exact.
    """
    outer = inner / (6 * inner - 1)
    drifts, kicks = (outer, 1 - 2 * outer, outer), (inner, inner, 1 - 2 * inner)
    rows = [(KICK, 1.5 * kicks[2])]
    for drift, kick in [*zip(drifts, kicks, strict=True)] * count:
        rows += [(DRIFT, 3 * drift), (EVALUATE, _ROUGH), (TAKE, 0), (KICK, 3 * kick)]
    return np.array([*rows[:-3], *AGAIN, rows[0]], float)


class _Motion(NamedTuple):
    columns: np.ndarray
    usual: np.ndarray  # the curvature
    hyperprior: Hyperprior
    hyperparameters: node_paths.Hyperparameters
    parameters: np.ndarray  # the groups' table
    groups: tuple[Group, ...]
    shared: shared.Shared
    momenta: Phase
    forces: Phase
    noise: np.ndarray  # like `forces.paths`; empty if all pairs are taken
    normals: np.ndarray  # for the copies: of each column's tau, then of d
    ledger: np.ndarray
    rough: np.ndarray  # the chain's


def _make_motion(chain: GradientChain, sampled: bool, share: float) -> _Motion:
    momentum = chain.extra["momentum"]
    momenta, forces = (Phase.of(x, chain.columns) for x in (momentum, np.zeros(len(momentum))))
    return _Motion(
        chain.columns,
        chain.extra["curvature"],
        chain.problem.hyperprior,
        node_paths.make_hyperparameters(chain),
        *node_paths.make_groups(chain, share),
        shared.make_shared(chain),
        momenta,
        forces,
        np.zeros(forces.paths.shape if sampled else (0, 0)),
        np.empty(len(chain.columns) + chain.state.d.size),
        np.zeros(3),
        chain.rough,
    )


class _Stride(NamedTuple):
    step: float
    cap: float  # of the nodes' momenta
    furthest: float  # that a shared parameter goes in one drift
    unit: float  # of that, for a coefficient
    speed: float  # of the parameters of the nodes' prior
    correlation: float  # the state's, of sender and receiver effects


class Trajectory:
    """The masses, the momentum, and the slopes of the log posterior where the chain stands.

    An exact move needs masses that do not follow what it moves. The positions' mass needs tau and
    d, so it is given noisy copies, whose densities join the prior for the length of the trajectory.
    """

    def __init__(self, chain: GradientChain, learning: bool = False, held: bool = False) -> None:
        """The parameters of the nodes' prior stay as they are if `held`."""
        self.chain, self.sampled = chain, "rate" in chain.extra
        self.before = chain.columns.copy()
        chain.resample()
        self.slopes = chain.evaluate(curvature=learning, noise=self.sampled)
        if learning:
            learn_curvature(chain, self.slopes)
        self._load(0.0 if held else _SPEEDS[self.sampled])
        self.first_forces = self.forces.parameters.copy()

    def _load(self, speed: float) -> None:
        chain, key = self.chain, (self.sampled, _SHARES[self.sampled])
        if key not in chain.spare:
            chain.spare[key] = _make_motion(chain, *key)
        self.motion = motion = chain.spare[key]
        self.values, self.parameters, self.shared = chain.values, motion.parameters, motion.shared
        self.momenta, self.forces, self.ledger = motion.momenta, motion.forces, motion.ledger
        self.momentum, self.force = self.momenta.whole, self.forces.whole
        state = chain.state
        self._given = shared.unit(chain.problem, state), speed, state.additive_correlation
        chain.rng.standard_normal(out=motion.normals)
        self.ledger.fill(0.0)
        self.forces.parameters.fill(0.0)
        self.run(_FIRST)

    @property
    def capped(self) -> float:
        """How often the cap on a momentum has bound."""
        return self.ledger[_CAPPED]

    @property
    def log_density(self) -> float:
        """Of the posterior, with the noisy copies."""
        return self.ledger[_LOG_DENSITY]

    def energy(self) -> float:
        """The Hamiltonian, less the log Jacobian of the moves so far."""
        return self.momentum.dot(self.momentum) / 2 - self.log_density - self.ledger[_JACOBIAN]

    def renew(self, kept: float) -> None:
        """Mix the momentum with a fresh one."""
        if not kept:
            self.chain.rng.standard_normal(out=self.momentum)
            return
        self.momentum *= kept
        self.momentum += math.sqrt(1 - kept**2) * self.chain.rng.standard_normal(len(self.force))

    def run(
        self,
        program: Program,
        step: float = 0.0,
        cap: float = math.inf,
        kept: float = 1.0,
        furthest: float = math.inf,
    ) -> bool:
        """Return whether all stayed finite. A renewal has `kept`; the rest is as in `_Stride`."""
        chain, stride, done = self.chain, _Stride(step, cap, furthest, *self._given), 0
        while True:
            arguments = self.motion, self.motion.groups or None, self.slopes
            done = _run(program, done, stride, *arguments)
            if not 0 <= done < len(program):
                self.log_likelihood = self.slopes.value
                return done > 0
            operation, done = program[done, 0], done + 1
            if operation == EVALUATE:
                chain.resample()
                self.slopes = chain.evaluate(self.values, noise=self.sampled)
            elif operation == RENEW:
                self.renew(kept)
            else:
                shared.cholesky(self.shared.mass)

    def end(self, accepted: bool) -> None:
        """Stay here or go back. The warm-up takes the stiffness from how the forces changed."""
        chain, stiffness = self.chain, self.chain.extra["stiffness"]
        if chain.tuning:
            pace = self.parameters[:, node_paths.PACE]
            seen = 1 + ((self.forces.parameters - self.first_forces) / pace) ** 2 / 2
            change = chain.tuning / 3 * (np.minimum(seen, 10 * stiffness) - stiffness)
            stiffness += np.nan_to_num(change)
        if accepted:
            self.run(_LAST)
            if self.parameters[0, node_paths.PACE, node_paths.CORRELATION]:
                moved = self.parameters[0, node_paths.VALUE, node_paths.CORRELATION]
                chain.state.additive_correlation = math.tanh(moved)
            chain.refresh_precision()
            chain.write_shared(self.values)
        else:
            chain.columns[:] = self.before
        update_levels(chain)  # the trajectory has integrated them out


@kernel
def _run(
    program: Program,
    first: int,
    stride: _Stride,
    motion: _Motion,
    groups: tuple[Group, ...] | None,
    slopes: Slopes,
) -> int:
    """From operation `first` on. Returns the next that is left to do, or -1 if it has diverged."""
    columns, prior, common, noise = motion.columns, motion.hyperprior, motion.shared, motion.noise
    momenta, forces, ledger = motion.momenta, motion.forces, motion.ledger
    own, exact = motion.hyperparameters, not len(noise)
    for n in range(first, len(program)):
        operation, step = program[n, 0], program[n, 1] * stride.step
        motion.rough[0] = operation == EVALUATE and program[n, 1] == _ROUGH
        if operation == KICK:
            if len(noise):
                absorb(noise, step, momenta.paths)
            ledger[_CAPPED] += _push(momenta.whole, forces, step, stride.cap)
        elif operation == WEIGH:
            shared.fill_mass(common)
        elif operation == TAKE:
            log_prior = shared.fill_forces(common, slopes.shared, forces.shared)
            ledger[_LOG_DENSITY] = slopes.height[0] + log_prior
        elif operation == DRIFT:
            if not shared.drift(common, momenta.shared, step, stride.furthest, stride.unit):
                return -1
        elif operation != LOAD and operation != STORE:
            return n
        if groups is not None:
            for group in groups:
                if operation == LOAD:
                    normal = motion.normals[group.columns[0]]
                    normal *= group.columns[0] % (1 + common.copy.shape[2]) > 0  # a position's
                    node_paths.load_parameters(group, own, stride.correlation, stride.speed, normal)
                elif operation == WEIGH:
                    copies = own.near_tau, common.copy[shared.SQUARED_D]
                    node_paths.load_group(group, prior, columns, motion.usual, *copies)
                elif operation == TAKE:
                    log_prior = node_paths.fill_forces(group, prior, slopes.nodes[0], exact, forces)
                    ledger[_LOG_DENSITY] += log_prior
                    if len(noise):
                        node_paths.whiten(group, slopes.nodes[1], 0.0, noise)
                elif operation == DRIFT:
                    change = node_paths.drift(group, prior, momenta, step, exact, columns)
                    ledger[_JACOBIAN] += change
                elif operation == STORE:
                    node_paths.store_parameters(group, own)
        if operation == LOAD:
            shared.copy_d(common, own.near_tau, motion.normals[len(columns) :])
        if operation == TAKE and not abs(ledger[_LOG_DENSITY]) < np.inf:
            return -1
    return len(program)


@inlined
def _push(momentum: np.ndarray, forces: Phase, step: float, cap: float) -> int:
    """Keeps all but the shared momenta within the cap; returns how often that binds."""
    force, capped, stop = forces.whole, 0, len(momentum) - len(forces.shared)
    for i in range(len(force)):
        pushed, most = momentum[i] + step * force[i], cap if i < stop else np.inf
        capped += not abs(pushed) <= most
        momentum[i] = min(max(pushed, -most), most)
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
