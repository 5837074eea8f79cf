"""Which dyads the sampled gradient takes: most where gradients are large and masses small.

Any allocation gives an unbiased gradient, so it may follow the chain's state.
"""

import math

import numpy as np
from scipy import ndimage

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.integrators import Trajectory
from dame_nx.engines.gradient.likelihood.blocks import split
from dame_nx.engines.gradient.likelihood.evaluation import Likelihood, add_node_terms
from dame_nx.engines.gradient.likelihood.listed import NO_EDGE
from dame_nx.engines.gradient.likelihood.terms import CONSTANT
from dame_nx.engines.gradient.metric import Metric
from dame_nx.engines.gradient.moves.langevin import PRIOR_SHARE
from dame_nx.engines.gradient.problem import Problem
from dame_nx.engines.gradient.target import Target
from dame_nx.engines.numerics.vectors import LANES

_LEAST_BUDGET, _MOST_BUDGET = 4.0, 256.0  # see `Subsampling.budget`
# The budget is tuned to keep the whitened gradient's variance to these means, for the nodes and for
# the shared parameters. That of the latter adds nearly as much to their conditional variances.
_NODES_NOISE, _SHARED_NOISE = 0.06, 0.25
# `friction` leaves the eigenvalues low by up to a twentieth of the nodes' noise, while their sds
# fall as the square root of a time's edges. So beyond this many, the aim falls likewise.
_MANY_EDGES = 50_000
# The rare kicks that are too large for the friction put long length scales too high, so a sample
# never has fewer pairs than this, which is cheap.
LEAST_SAMPLE = 400_000
PERIOD = 16  # sweeps between allocations
_MOST_GROUPS = 200
_EVEN_SHARE = 0.05  # of the budget, which does not trust the pilot sample
_LISTED_COST = 8  # of a listed dyad, in unlisted ones


def allocate(chain: GradientChain) -> None:
    """Group the nodes afresh, and share the budget out among the blocks and the listed batches."""
    problem, plan = chain.problem, chain.subsampling
    assert plan is not None
    budgets = _budgets(problem, plan.budget)
    activity = _by_node(problem, chain.adaptation.curvature[: problem.sides]).sum(axis=0)
    _regroup(chain, plan.group, budgets, activity)
    del chain.likelihood  # to free its memory before the next one takes as much
    chain.likelihood = Likelihood(problem, plan.group)

    blocks = chain.likelihood.blocks
    length = np.maximum(blocks.size[:, :, None], 1)  # of a diagonal
    pairs = blocks.diagonals * length
    even_rate = budgets[:, None, None] / np.maximum(pairs.sum(axis=(1, 2), keepdims=True), 1)
    plan.diagonals = np.ceil(2 * even_rate * blocks.diagonals).astype(np.int64)
    plan.rate = np.ones(len(problem.listed.kind))
    pilot = chain.log_likelihood(chain.draw_sample())

    # Neyman's allocation: a stratum's rate follows the sd of its whitened gradients, over the
    # square root of its cost.
    inverse_mass = 1 / (1 / chain.state.tau[problem.node_processes].max() + activity)
    sums = [
        np.bincount(group + 1, x, length.shape[1] + 1)[1:]
        for group, x in zip(plan.group, inverse_mass, strict=True)
    ]
    mean = sums / length[:, :, 0]
    both_ends = mean[:, :, None] + mean[:, None]
    block_need = np.sqrt(pilot.block_squares / np.maximum(pairs, 1) * both_ends)
    both_ends = inverse_mass[problem.listed.times, problem.listed.nodes].sum(axis=0)
    batch_need = pilot.batch_squares * both_ends.reshape(-1, LANES).mean(axis=1)
    optional = problem.listed.kind == NO_EDGE
    # A batch's own pilot is of only sixteen dyads, so its neighbours in the list have their say.
    batch_need = ndimage.uniform_filter1d(np.sqrt(batch_need[optional] / LANES / _LISTED_COST), 7)

    low, high, budget = 1e-6, 1e9, budgets.sum() * (1 + optional.any())
    for _ in range(25):  # bisection, for the factor that spends the budget
        factor = np.sqrt(low * high)
        block_rate = np.minimum(factor * block_need + _EVEN_SHARE * even_rate, 1.0)
        batch_rate = np.clip(factor * batch_need, 0.02, 1.0)
        spent = (block_rate * pairs).sum() + _LISTED_COST * LANES * batch_rate.sum()
        low, high = (factor, high) if spent < budget else (low, factor)
    # An even number, so that a contrast has none of a block's mean.
    plan.diagonals = 2 * np.ceil(block_rate * blocks.diagonals / 2 - 0.4).astype(np.int64).clip(1)
    plan.rate[optional] = batch_rate


def _edges(problem: Problem) -> np.ndarray:
    """(times,) about how many dyads have an edge."""
    listed = problem.listed
    return np.diff(np.append(0, np.cumsum(listed.kind > NO_EDGE))[listed.starts]) * LANES


def _budgets(problem: Problem, budget: float) -> np.ndarray:
    """(times,) how many dyads without an edge a sample takes."""
    sizes = _edges(problem) + problem.available.sum(axis=1)
    return sizes * max(budget, LEAST_SAMPLE / problem.sides / max(sizes.sum(), 1))


def _regroup(
    chain: GradientChain, groups: np.ndarray, budgets: np.ndarray, activity: np.ndarray
) -> None:
    """Put like nodes together, in so few groups that each node can meet them all at every step."""
    modes, nodes = chain.problem.whole_modes(), chain.problem.available.sum(axis=1).clip(1)
    for t, features in enumerate(_features(chain)):
        parts = [np.flatnonzero(modes[t] == mode) for mode in range(2)]
        # Busy nodes bring most of the noise, so they get small groups.
        weight = 0.1 + (activity[t] / (activity[t].sum() / nodes[t] + 1e-9)) ** 1.5
        most = min(0.5 * budgets[t] / nodes[t], _MOST_GROUPS, nodes[t] / 48)
        for number, members in enumerate(split(features, weight, parts, int(most))):
            groups[t, members] = number


@np.errstate(all="ignore")
def tune_budget(chain: GradientChain) -> None:
    """Compare two samples' forces, and take more or fewer dyads from the next allocation on."""
    problem, plan = chain.problem, chain.subsampling
    assert plan is not None
    target = Target(chain, with_hyperparameters=False)
    position = target.position()
    metric = Metric(target, position, prior_share=PRIOR_SHARE)
    trajectory = Trajectory(target, metric, position, target.evaluate(position))
    first, difference = trajectory.force.whole.copy(), trajectory.force
    trajectory.evaluate()
    difference.whole[:] -= first
    in_nodes = np.mean(difference.paths**2) / 2 / problem.available.mean()
    in_shared = np.mean(difference.shared**2) / 2
    aim = _NODES_NOISE / math.sqrt(max(_edges(problem).max() / _MANY_EDGES, 1))
    # The noise falls nearly as the square of the budget, since the groups get finer too.
    excess = np.clip(np.nan_to_num(max(in_nodes / aim, in_shared / _SHARED_NOISE), nan=1), 0.5, 4)
    plan.budget = float(np.clip(plan.budget * excess**0.4, _LEAST_BUDGET, _MOST_BUDGET))


def _by_node(problem: Problem, values: np.ndarray) -> np.ndarray:
    """(sides, ..., padded nodes) as (sides or 1, ..., nodes)."""
    if not problem.first_mode:
        return values
    parts = [side[..., :size] for side, size in zip(values, problem.sizes, strict=True)]
    return np.concatenate(parts, axis=-1)[None]


def _features(chain: GradientChain) -> np.ndarray:
    """(times, nodes, k): what sets a node's linear predictors apart, in their units.

    The partners that count are the likely ones, whose positions are longer than most. And the
    rarest, largest gradients are between two long positions, so the squared length is a feature.
    """
    problem, state, terms = chain.problem, chain.state, chain.problem.terms
    columns = add_node_terms(problem.node_terms, state.beta.T.copy(), chain.columns)
    paths = columns.reshape(state.paths.shape).copy()
    partners = np.sqrt(state.tau[problem.dimension_processes[-2::-1]])
    paths[:, 1:] *= 1.5 * (partners[:, :, None] * np.abs(state.d))[..., None]
    lengths = 1.5 * (paths[:, 1:] ** 2).sum(axis=1)
    rows = [*np.concatenate(_by_node(problem, paths)), *_by_node(problem, lengths)]
    others = np.delete(state.beta, problem.node_terms.coefficients, axis=0)
    sizes = np.vstack([np.abs(others), np.ones_like(state.beta[:1])])
    for p, kind, row, _ in terms.factors:
        if kind < CONSTANT:
            rows.append(terms.node_values[row] * (terms.gain[p] * sizes[p, :, None]))
    return np.stack(rows, axis=-1)
