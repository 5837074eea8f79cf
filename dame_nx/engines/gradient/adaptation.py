"""How the warm-up learns the metric: each function updates a part of `chain.adaptation`."""

import math

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.target import Evaluation, Position, Target

# How far a parameter is moved to find its curvature; and atanh rho, which may matter little.
_DIFFERENCE, _RHO_DIFFERENCE = 0.01, 0.1
_START_SERVES = 8  # sweeps, after which the first long window of `learn_curvature` begins


def evaluate_and_adapt(target: Target, position: Position) -> Evaluation:
    """A trajectory's first evaluation. In the warm-up the nodes' mass learns from it."""
    chain = target.chain
    learning = bool(chain.tuning) and chain.state.sweeps > _START_SERVES
    evaluation = target.evaluate(position, with_curvature=learning)
    if learning:
        learn_curvature(chain, evaluation)
    return evaluation


def learn_curvature(chain: GradientChain, evaluation: Evaluation) -> None:
    """Average the nodes' curvature over windows of doubling length, and use each finished window's.

    A mass that followed the state more closely would push thousands of quiet nodes one way.
    For positions it is kept without d and the partners' tau, and is the mean over the dimensions,
    so that it still holds after the symmetry moves have scaled, turned or swapped them.
    """
    problem, state, learnt = chain.problem, chain.state, chain.adaptation
    found = evaluation.likelihood.curvature.reshape(state.paths.shape)
    partners_tau = state.tau[problem.dimension_processes[-2::-1]]
    positions = np.einsum("srtn,sr->stn", found[:, 1:], 1 / partners_tau / max(len(state.d), 1))
    new = np.maximum(np.concatenate([found[:, 0], positions]), 0.0)
    # A quiet node's curvature is that of one edge or more whenever it strays upwards. So every
    # node gets half an edge's more, shared out over the times.
    edges = np.count_nonzero(problem.listed.values[1]) * 2 / problem.sides
    for k, counts in enumerate(problem.partner_counts * 2):
        share = counts / np.maximum(counts.sum(axis=0), 1)
        new[k, :, : counts.shape[1]] += 0.5 * new[k].sum() / max(edges, share.shape[1]) * share
    limit = 0.99 * np.sqrt(new[0] * new[problem.sides - 1])  # which keeps it positive definite
    cross = np.clip(evaluation.likelihood.cross_curvature, -limit, limit)
    mean, window_end = learnt.window_curvature, 1 << max(state.sweeps - 1, 0).bit_length()
    mean += (np.concatenate([new, cross[None]]) - mean) / max(state.sweeps - window_end // 2, 1)
    if state.sweeps == window_end or not learnt.curvature.any():
        learnt.curvature[:] = mean


def adapt_information(chain: GradientChain) -> None:
    """A step of a sweep: `learn_information` in the warm-up, ever more seldom and more slowly."""
    done = chain.state.sweeps
    if chain.tuning and done % (5 + done // 50 * 5) == 0:
        learn_information(chain, 40 / (done + 80))


@np.errstate(all="ignore")
def learn_information(chain: GradientChain, rate: float) -> None:
    """Move the shared parameters' usual curvature towards the present one, by this share.

    That comes from differences of the gradient, on one sample of the dyads. The curvature in d is
    kept apart, in units that the symmetry moves leave alone.
    """
    layout, state, learnt = chain.problem.shared, chain.state, chain.adaptation
    table, sample, free = layout.read(state), chain.draw_sample(), layout.numbers[0] > 0
    gradient = chain.likelihood.evaluate(chain.columns, table, sample).shared
    sizes = np.full(len(free), _DIFFERENCE)
    sizes[layout.beta] *= chain.predictor_scale()
    sizes[layout.atanh_rho] = _RHO_DIFFERENCE
    found = np.zeros_like(learnt.information)
    for k in np.flatnonzero(free):
        moved, change = table.copy(), -math.copysign(sizes[k], table[0, k])
        moved[:, k] += change
        other = chain.likelihood.evaluate(chain.columns, moved, sample).shared
        found[:, k] = (gradient - other) / change * free
    d, tau = np.arange(len(free))[layout.d], state.tau[chain.problem.dimension_processes]
    in_d = np.abs(found[:, d, d] / (tau[0] * tau[-2])).sum(axis=1) / max(len(d), 1)
    found[:, d] = found[:, :, d] = 0.0
    eigenvalues, axes = np.linalg.eigh((found + found.mT) / 2)
    found = axes * np.abs(eigenvalues)[:, None] @ axes.mT  # the nearest in size that is a precision
    learnt.information += rate * (found - learnt.information)
    learnt.d_information += rate * (in_d - learnt.d_information)


def learn_stiffness(chain: GradientChain, gradient_change: np.ndarray) -> None:
    """From how much a trajectory changed the hyperparameters' gradient; nan where they are held.

    A Gaussian's curvature is its gradient's variance, which is half the mean square of the change
    between two independent draws.
    """
    if chain.tuning:
        stiffness = chain.adaptation.stiffness
        seen = np.minimum(1 + gradient_change**2 / 2, 10 * stiffness)
        stiffness += np.nan_to_num(chain.tuning / 3 * (seen - stiffness))
