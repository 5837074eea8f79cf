"""Leave a mode for one that is clearly higher, early in the warm-up. Not a Markov step.

More groups than dimensions can be laid out in several orders, and a chain keeps the one that it
starts with. So a cone of nodes is reflected, which reverses or moves a run of groups, and the paths
climb from there, as in basin hopping (Wales and Doye 1997, https://doi.org/10.1021/jp970984n).

All else is held where the chain's own mode has put it, which favours that mode. A chain stays
unless it gains `_CLEAR`, so R-hat still shows rivals of like density. Chains search on their own.
"""

import math

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.integrators import LEAPFROG, Trajectory
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.gradient.target import Target
from dame_nx.engines.prior.layout import FEW_PAIRS
from dame_nx.engines.prior.state import State

SWEEPS = 24, 48, 72, 96  # at which a chain searches
# In log density. The way to the highest peak often leads over others nearly so far down.
_CLEAR, _NEAR = 4.0, 18.0
# The least `_distance` between two peaks. To be new, a peak must also be this share as far from the
# known ones as the chain's draw was from its own: nearer ones are within a trajectory's reach.
_APART, _NEW = 0.05, 0.5
# A search has a few jumps at first, the fewer the more pairs there are; so many more for each that
# finds a new peak, near its own in density or above it; and so many at most.
_FIRST, _MORE, _MOST = (4, 16), 20, 120
_TEMPERATURE = 3.0  # of the walk among the peaks
# A climb has up to so many rounds of leapfrog steps, and keeps a share of its momentum after each.
_ROUNDS, _STEPS, _STEP, _PERSISTENCE, _CAP = 6, 5, 0.4, 0.7, 3.0


@np.errstate(all="ignore")
def search_modes(chain: GradientChain) -> None:
    """Search, if this is one of the `SWEEPS` of a warm-up."""
    if not chain.tuning or chain.state.sweeps not in SWEEPS:
        return
    target, state = Target(chain, with_hyperparameters=False), chain.state
    metric = Metric(target, target.position(), longest_shared_move=0.0)
    drawn = state.paths.copy()
    current = max(_climb(target, metric) for _ in range(3))  # the log density at the peak `here`
    here, best, to_beat = state.paths.copy(), drawn, current + _CLEAR
    peaks, radius = [here], max(_NEW * _distance(drawn, state), _APART)
    made, allowed = 0, np.clip(FEW_PAIRS // (chain.problem.count + 1), *_FIRST)
    while made < min(allowed, _MOST):
        _reflect_cone(chain)
        made, floor, found = made + 1, current - _NEAR, -math.inf
        if _climb(target, metric, floor) > floor - 2 * _NEAR and _distance(here, state) > _APART:
            found = max(_climb(target, metric, floor) for _ in range(2))
        if found > floor and _distance(here, state) > _APART:
            if all(_distance(peak, state) > radius for peak in peaks):
                allowed, peaks = allowed + _MORE, [state.paths.copy(), *peaks]
            if found > current - _TEMPERATURE * chain.rng.standard_exponential():
                here, current = state.paths.copy(), found
            if found > to_beat:
                to_beat, best = found, here
        state.paths[:] = here
    state.paths[:] = best


def _climb(target: Target, metric: Metric, floor: float = -math.inf) -> float:
    """Move the chain's paths towards a peak, with friction; return the log density there.

    It gives up when it rises too slowly to reach the `floor`.
    """
    position, reached = target.position(), [-math.inf] * 2
    trajectory = Trajectory(target, metric, position, target.evaluate(position), cap=_CAP)
    momentum = trajectory.momentum.whole
    momentum[:] = 0.0
    for _ in range(_ROUNDS):
        if not trajectory.run(LEAPFROG, _STEP, _STEPS):
            return -math.inf
        momentum *= _PERSISTENCE
        reached.append(trajectory.evaluation.log_density)
        if reached[-1] + 2 * abs(reached[-1] - reached[-3]) < floor:
            break
    target.chain.columns[:] = position.paths[target.layout.rows]
    return reached[-1]


def _distance(paths: np.ndarray, state: State) -> float:
    """From these paths' products of positions to the state's: squared, as a share of their size."""

    def inner(x: np.ndarray, y: np.ndarray) -> float:
        products = x[:, 1:].swapaxes(1, 2) @ y[:, 1:].transpose(0, 2, 3, 1)
        return np.einsum("rt,st,trs,trs", state.d, state.d, products[0], products[-1])

    own = inner(paths, paths) + inner(state.paths, state.paths)
    return 2 - 4 * inner(paths, state.paths) / own


def _reflect_cone(chain: GradientChain) -> None:
    """At all times, of the nodes that point about as a random one does."""
    state, rng = chain.state, chain.rng
    positions = state.paths[:, 1:]
    units = np.sqrt(np.mean(positions**2, axis=(2, 3), keepdims=True)) + 1e-300
    units[1:] *= np.where(state.d.mean(axis=1) < 0, -1, 1)[:, None, None]
    scaled = positions / units
    means = np.moveaxis(scaled.mean(axis=2), 1, 2)  # (sides, nodes, rank)
    sizes = np.linalg.norm(means, axis=2) + 1e-300
    ways = means / sizes[:, :, None]
    chosen = np.argmax(2 * np.log(sizes) + rng.gumbel(size=sizes.shape))
    axis, normal = ways.reshape(sizes.size, -1)[chosen], rng.standard_normal(len(state.d))
    if rng.random() < 0.5:  # which keeps the cone in its place
        normal -= axis * (axis @ normal)
    normal /= np.linalg.norm(normal)
    inside = ways @ axis > math.cos(rng.uniform(0.3, 1.6))
    along = np.einsum("r,srtn,sn->stn", normal, scaled, inside)
    positions -= 2 * units * normal[:, None, None] * along[:, None]
