"""Which dyads the sampled gradient takes: most where the slopes are large and the nodes light.

Any allocation gives an unbiased gradient, so it may follow the chain's state.
"""

import numpy as np
from scipy import ndimage

from dame_nx.engines.gradient.chain import GradientChain, Problem
from dame_nx.engines.gradient.likelihood.blocks import split
from dame_nx.engines.gradient.likelihood.listed import NO_EDGE
from dame_nx.engines.gradient.likelihood.terms import CONSTANT
from dame_nx.engines.gradient.trajectory import AGAIN, Trajectory
from dame_nx.engines.numerics.vectors import LANES

# Dyads in a sample, for each edge and for each node at each time: the least, the first, the most.
BUDGETS = 4.0, 8.0, 32.0
# The budget is tuned to keep the gradient's variance, in units of the mass, to these means for the
# nodes and for the shared parameters. `trajectory.absorb` takes out most of the nodes' noise; that
# of the shared parameters adds about twice as much to their posterior variances.
_NOISE = 0.025, 0.1
# The rare kicks that are too large to absorb put long length scales too high, so a sample never
# has fewer pairs than this, which is cheap. Nor does it grow beyond so many dyads, for time's sake.
LEAST_SAMPLE, _MOST_SAMPLE = 800_000, 80_000_000
PERIOD = 16  # sweeps between allocations
_MOST_GROUPS = 100
_EVEN_SHARE = 0.15  # of the budget, which does not trust the pilot sample
_LISTED_COST = 8  # of a listed dyad, in unlisted ones


def whole_modes(problem: Problem) -> np.ndarray:
    """(times, nodes) groups for taking all dyads: one for each mode, the larger first."""
    second = np.arange(problem.available.shape[1]) >= problem.first_mode
    counts = [(problem.available & mode).sum(axis=1, keepdims=True) for mode in (~second, second)]
    return np.where(problem.available, second != (counts[1] > counts[0]), -1).astype(np.int16)


def allocate(chain: GradientChain) -> None:
    """Group the nodes afresh, and share the budget out in Neyman's way, from a pilot sample."""
    problem, extra, listed = chain.problem, chain.extra, chain.problem.listed
    edges = np.diff(np.append(0, np.cumsum(listed.kind > NO_EDGE))[listed.starts]) * LANES
    nodes = problem.available.sum(axis=1)
    budgets = (edges + nodes) * ~listed.complete
    least, most = np.divide([LEAST_SAMPLE / problem.sides, _MOST_SAMPLE], max(budgets.sum(), 1))
    budgets = budgets * np.clip(extra["budget"], least, max(most, BUDGETS[1]))
    activity = _by_node(problem, extra["curvature"][: problem.sides]).sum(axis=0)
    modes = whole_modes(problem)
    for t, (features, group) in enumerate(zip(_features(chain), extra["group"], strict=True)):
        parts = [np.flatnonzero(modes[t] == mode) for mode in range(2)]
        weight = 1 + activity[t] / (activity[t].sum() / max(nodes[t], 1) + 1e-9)
        most = min(
            0.4 * budgets[t] / max(nodes[t], 1), _MOST_GROUPS, nodes[t] / 48
        )  # each meets all the others
        for number, members in enumerate(split(features, weight, parts, int(most))):
            group[members] = number
    chain.regroup()

    blocks = chain.blocks
    length = np.maximum(blocks.size[:, :, None], 1)  # of a diagonal
    pairs, budget = blocks.diagonals * length, budgets.sum()
    even = budgets[:, None, None] / np.maximum(pairs.sum(axis=(1, 2), keepdims=True), 1)
    extra["diagonals"] = np.ceil(2 * even * blocks.diagonals).astype(np.int64)
    extra["rate"] = np.ones(len(listed.kind))
    chain.resample()
    totals = chain.evaluate().totals

    light = 1 / (1 / chain.state.tau[problem.node_processes].max() + activity)
    sums = [
        np.bincount(g + 1, x, length.shape[1] + 1)[1:]
        for g, x in zip(extra["group"], light, strict=True)
    ]
    mean = sums / length[:, :, 0]
    need = np.sqrt(totals.blocks / np.maximum(pairs, 1) * (mean[:, :, None] + mean[:, None]))
    batch_light = light[listed.times, listed.nodes]
    batch_need = totals.batches * batch_light.sum(axis=0).reshape(-1, LANES).mean(axis=1)
    batch_need = np.sqrt(batch_need / LANES / _LISTED_COST)
    optional = listed.kind == NO_EDGE
    # A batch's own pilot is one of sixteen dyads, so its neighbours in the list have their say.
    near = ndimage.uniform_filter1d(batch_need[optional], 7)

    low, high = 1e-6, 1e9
    for _ in range(25):
        factor = np.sqrt(low * high)
        rates = np.minimum(factor * need + _EVEN_SHARE * even, 1.0)
        rate = np.clip(factor * near, 0.02, 1.0)
        spent = (rates * pairs).sum() + _LISTED_COST * LANES * rate.sum()
        low, high = (factor, high) if spent < budget * (1 + optional.any()) else (low, factor)
    # An even number, so that a contrast has none of a block's mean.
    extra["diagonals"] = 2 * np.ceil(rates * blocks.diagonals / 2 - 0.4).astype(np.int64).clip(1)
    extra["rate"][optional] = rate


@np.errstate(all="ignore")
def tune_budget(chain: GradientChain) -> None:
    """Compare two samples' gradients, and take more or fewer dyads next time. For the warm-up."""
    if not chain.tuning:
        return
    path = Trajectory(chain, held=True)
    first = path.force.copy()
    path.run(AGAIN)
    path.force -= first
    in_nodes = np.mean(path.forces.paths**2) / chain.problem.available.mean()
    in_shared = np.mean(path.forces.shared**2)
    excess = max(in_nodes / _NOISE[0], in_shared / _NOISE[1]) / 2
    budget, noise = chain.extra["budget"], chain.extra["noise"]
    noise += (min(excess, 10.0) - noise) / 2
    budget[...] = np.clip(budget * np.clip(excess, 0.5, 4) ** 0.5, BUDGETS[0], BUDGETS[-1])


def _by_node(problem: Problem, values: np.ndarray) -> np.ndarray:
    """(sides, ..., padded nodes) as (sides or 1, ..., nodes)."""
    if not problem.first_mode:
        return values
    parts = [side[..., :size] for side, size in zip(values, problem.sizes, strict=True)]
    return np.concatenate(parts, axis=-1)[None]


def _features(chain: GradientChain) -> np.ndarray:
    """(times, nodes, k): what sets a node's linear predictors apart, in their units."""
    problem, state, terms = chain.problem, chain.state, chain.problem.terms
    paths = state.paths.copy()
    partners = np.sqrt(state.tau[problem.dimension_processes[-2::-1]])
    paths[:, 1:] *= (partners[:, :, None] * np.abs(state.d))[..., None]
    rows = [*np.concatenate(_by_node(problem, paths))]
    sizes = np.vstack([np.abs(state.beta), np.ones_like(state.beta[:1])])
    for p, kind, row, _ in terms.factors:
        if kind < CONSTANT:
            rows.append(terms.node_values[row] * (terms.gain[p] * sizes[p, :, None]))
    return np.stack(rows, axis=-1)
