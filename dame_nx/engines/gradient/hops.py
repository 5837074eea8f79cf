"""Leave a mode for one that is clearly higher, early in the warm-up. Not a Markov step.

More groups than dimensions can be laid out in several orders, and a chain keeps the one that it
starts with. So a cone of nodes is reflected, which reverses or moves a run of groups, and the paths
climb from there (basin hopping; Wales and Doye 1997, https://arxiv.org/abs/cond-mat/9803344).

All else is held where the chain's own mode has put it, which favours that mode. A chain stays
unless it gains `_CLEAR`, so R-hat still shows rivals of like height. Chains search on their own.
"""

import math

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.trajectory import BEGIN, EVALUATE, Trajectory, leapfrog, program_of

MOST_PAIRS = 50_000
SWEEPS = 24, 48, 72, 96  # at which a chain searches
_CLEAR = 4.0  # in log density
# A search has so many hops at first, so many more for each that ends near but not at the height
# that it left, and so many at most.
_HOPS, _NEAR = (8, 6, 100), (1.5, 12.0)
_TEMPERATURE = 3.0  # of the walk among the peaks
_ROUNDS, _STEPS, _KEPT, _CAP = 16, 5, 0.7, 3.0  # of a climb


@np.errstate(all="ignore")
def hop(chain: GradientChain) -> None:
    """Search, if this is one of the `SWEEPS` of a warm-up."""
    if not chain.tuning or chain.state.sweeps not in SWEEPS:
        return
    path, rng = Trajectory(chain, held=True), chain.rng
    height = max(_climb(path) for _ in range(2))  # or going on up would pass for a gain
    here, least, best = chain.columns.copy(), height + _CLEAR, path.before
    made, allowed = 0, _HOPS[0]
    while made < min(allowed, _HOPS[2]):
        _reflect_cone(chain)
        gain, made = _climb(path, height - _NEAR[1]) - height, made + 1
        allowed += _HOPS[1] * (_NEAR[0] < abs(gain) < _NEAR[1] or gain > _NEAR[1])
        if gain > -_TEMPERATURE * rng.standard_exponential():
            here, height = chain.columns.copy(), height + gain
            if height > least:
                least, best = height, here
        chain.columns[:] = here
    chain.columns[:] = best


def _climb(path: Trajectory, floor: float = -math.inf) -> float:
    """Move the nodes' paths to a peak nearby, with friction; return its log density.

    It gives up when it rises too slowly to reach the `floor`.
    """
    path.momentum[:], heights = 0.0, [-math.inf] * 2
    finite = path.run(program_of(EVALUATE)) and path.run(BEGIN)
    for _ in range(_ROUNDS):
        if not (finite and path.run(leapfrog(_STEPS), 0.4, _CAP, furthest=1e-300)):
            return -math.inf
        path.momentum *= _KEPT
        heights.append(path.log_density)
        if (rise := abs(heights[-1] - heights[-3])) < 0.2 or heights[-1] + 2 * rise < floor:
            break
    return heights[-1]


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
