"""The likelihood's usual curvature in the nodes' paths, which the warm-up learns for their mass."""

import numpy as np

from dame_nx.engines.gradient.chain import GradientChain
from dame_nx.engines.gradient.likelihood.evaluation import Slopes


def learn_curvature(chain: GradientChain, slopes: Slopes) -> None:
    """Average the curvature over windows of doubling length, and use each finished window's.

    A mass that followed the state more closely would push thousands of quiet nodes one way.
    For positions it is kept without d and the partners' tau, and is the mean over the dimensions,
    so that it still holds after the symmetry moves have scaled, turned or swapped them.
    """
    problem, state = chain.problem, chain.state
    found = slopes.nodes[2].reshape(state.paths.shape)
    tau = state.tau[problem.dimension_processes[-2::-1]]  # the partners'
    positions = np.einsum("srtn,sr->stn", found[:, 1:], 1 / tau / max(len(state.d), 1))
    new = np.maximum(np.concatenate([found[:, 0], positions]), 0.0)
    # A quiet node's curvature is that of one edge or more whenever it strays upwards.
    edges = np.count_nonzero(problem.listed.values[1]) * 2 / problem.sides
    for k, counts in enumerate(problem.partner_counts * 2):
        share = counts / np.maximum(counts.sum(axis=0), 1)
        new[k, :, : counts.shape[1]] += 0.5 * new[k].sum() / max(edges, share.shape[1]) * share
    limit = 0.99 * np.sqrt(new[0] * new[problem.sides - 1])
    new = np.concatenate([new, np.clip(slopes.nodes[3, :1], -limit, limit)])
    mean, window = chain.extra["window_curvature"], 1 << max(state.sweeps - 1, 0).bit_length()
    mean += (new - mean) / max(state.sweeps - window // 2, 1)
    if state.sweeps == window or not chain.extra["curvature"].any():
        chain.extra["curvature"][:] = mean
