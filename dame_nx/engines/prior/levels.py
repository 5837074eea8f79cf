"""The constant levels around which the coefficients' paths move.

Coefficient p is `beta[p, t] = level[p] + deviation[p, t]`. The deviation follows p's process, and
the level is normal with mean 0 and the variance `Layout.level_variance[p]`, or 0 where that is 0.

Drawing the level given the path mixes well only if the deviations are large, and shifting both
together only if they are small. So the samplers do both (Yu and Meng 2011,
https://doi.org/10.1198/jcgs.2011.203main).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import multiply
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior.state import Chain


class Block(NamedTuple):
    """One way to move the coefficients, by a change of `values`, whose prior has mean 0."""

    values: np.ndarray  # (coefficients, times)
    precision: np.ndarray  # (coefficients, times, lags) of that prior
    whole: bool  # whether each path moves as a whole, by one amount for all times, with its level


def deviation_block(chain: Chain) -> Block:
    """The paths, with the levels held."""
    state, count = chain.state, chain.layout.coefficients
    precision = chain.precision[:count] / state.tau[:count, None, None]
    return Block(state.deviations, precision, whole=False)


def level_block(chain: Chain) -> Block:
    """The levels, with the deviations held. A path without a level answers to its own prior."""
    values, precision, _ = deviation_block(chain)
    variance = chain.layout.level_variance
    own = variance > 0
    values[own], precision[own] = chain.state.level[own, None], 0.0
    precision[own, :, 0] = 1 / (variance[own, None] * values.shape[1])
    return Block(values, precision, whole=True)


def blocks(chain: Chain) -> Iterator[Block]:
    """The blocks that a step moves in turn, each at the state that the one before has left."""
    yield deviation_block(chain)
    if chain.layout.has_levels:
        yield level_block(chain)


def move(chain: Chain, block: Block, change: np.ndarray) -> None:
    """Add a (coefficients, times) change to a block."""
    chain.state.beta += change
    if block.whole:
        chain.state.level += change[:, 0] * (chain.layout.level_variance > 0)


def update_levels(chain: Chain) -> None:
    """Draw each level from its Gaussian conditional, given the path."""
    layout, state = chain.layout, chain.state
    if layout.has_levels:
        noise = chain.rng.standard_normal(len(state.level))
        _draw(noise, state.beta, chain.precision, state.tau, layout.level_variance, state.level)


@kernel
def _draw(
    noise: np.ndarray,
    beta: np.ndarray,
    precision: np.ndarray,
    tau: np.ndarray,
    prior_variance: np.ndarray,
    level: np.ndarray,
) -> None:
    """With P the process's precision, a level has the precision 1'P1 + 1 / prior_variance."""
    ones = np.ones(beta.shape[1])
    for p in range(len(level)):
        weight = total = 0.0
        for t in range(len(ones)):
            share = multiply(precision[p], ones, t) / tau[p]
            weight += share
            total += share * beta[p, t]
        variance = prior_variance[p] / (1.0 + prior_variance[p] * weight)
        level[p] = variance * total + np.sqrt(variance) * noise[p]
