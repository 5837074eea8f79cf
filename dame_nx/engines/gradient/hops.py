"""Leave a mode for one that is clearly higher, early in the warm-up. Not a Markov step.

More groups than dimensions can be laid out in several orders, and a chain keeps the one that it
starts with. So a cone of nodes is reflected, which reverses or moves a run of groups, and the paths
climb from there, as in basin hopping.

All else is held where the chain's own mode has put it, which favours that mode. A chain stays
unless it gains `_CLEAR`, so R-hat still shows rivals of like height. Chains search on their own.
"""

import math

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.trajectory import BEGIN, EVALUATE, Trajectory, leapfrog, program_of
from dame_nx.engines.prior.layout import FEW_PAIRS
from dame_nx.engines.prior.state import State

PERIOD = 24
SWEEPS = range(PERIOD, 5 * PERIOD, PERIOD)  # at which a chain searches
# In log density. The way to the highest peak often leads over others nearly so far down.
_CLEAR, _NEAR = 4.0, 18.0
# The least `_distance` between two peaks. To be new, a peak must also be this share as far from the
# known ones as the chain's draw was from its own: nearer ones are within a trajectory's reach.
_APART, _NEW = 0.05, 0.5
# A search has a few hops at first, the fewer the more pairs there are; so many more for each that
# finds a new peak, near its own in height or above it; and so many at most.
_FIRST, _MORE, _MOST = (4, 16), 20, 120
_TEMPERATURE = 3.0  # of the walk among the peaks
_ROUNDS, _STEPS, _KEPT, _CAP = 6, 5, 0.7, 3.0  # of a climb
_AFRESH = np.vstack([program_of(EVALUATE), BEGIN])


@np.errstate(all="ignore")
def hop(chain: GradientChain) -> None:
    """Search, if this is one of the `SWEEPS` of a warm-up."""
    if not chain.tuning or chain.state.sweeps not in SWEEPS:
        return
    path, state = Trajectory(chain, held=True), chain.state
    drawn = state.paths.copy()
    best, height = drawn, max(_climb(path) for _ in range(3))
    here, least = state.paths.copy(), height + _CLEAR
    peaks, radius = [here], max(_NEW * _distance(drawn, state), _APART)
    made, allowed = 0, np.clip(FEW_PAIRS // (chain.problem.count + 1), *_FIRST)
    while made < min(allowed, _MOST):
        _reflect_cone(chain)
        made, floor = made + 1, height - _NEAR
        promising = _climb(path, floor) > floor - 2 * _NEAR and _distance(here, state) > _APART
        found = max(_climb(path, floor) for _ in range(2)) if promising else -math.inf
        if found > floor and _distance(here, state) > _APART:
            if all(_distance(peak, state) > radius for peak in peaks):
                allowed, peaks = allowed + _MORE, [state.paths.copy(), *peaks]
            if found > height - _TEMPERATURE * chain.rng.standard_exponential():
                here, height = state.paths.copy(), found
            if found > least:
                least, best = found, here
        state.paths[:] = here
    state.paths[:] = best


def _climb(path: Trajectory, floor: float = -math.inf) -> float:
    """Move the nodes' paths towards a peak, with friction; return the log density there.

    It gives up when it rises too slowly to reach the `floor`.
    """
    path.momentum[:], heights = 0.0, [-math.inf] * 2
    finite = path.run(_AFRESH)
    for _ in range(_ROUNDS):
        if not (finite and path.run(leapfrog(_STEPS), 0.4, _CAP, furthest=1e-300)):
            return -math.inf
        path.momentum *= _KEPT
        heights.append(path.log_density)
        if heights[-1] + 2 * abs(heights[-1] - heights[-3]) < floor:
            break
    return heights[-1]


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
