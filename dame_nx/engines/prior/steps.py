"""The steps that the prior alone judges, and a sweep through a list of steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dame_nx.engines.prior.hyperparameters import (
    update_additive_covariance,
    update_additive_scales,
    update_hyperparameters,
)
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.levels import update_levels
from dame_nx.engines.prior.processes import KAPPA_LIMIT
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.symmetries.annealed_flips import find_rival_flips, update_annealed_flips
from dame_nx.engines.prior.symmetries.continuous import update_scales, update_symmetries
from dame_nx.engines.prior.symmetries.reflections import update_signs
from dame_nx.engines.prior.symmetries.swaps import update_swaps

# Functions of a chain, each with the number of sweeps from one of its turns to the next.
Steps = list[tuple[Callable[[Any], None], int]]


def prior_steps(layout: Layout, often: int = 1) -> Steps:
    """The symmetry moves and the hyperparameters' draws, the commonest once in `often` sweeps.

    Each leaves the posterior invariant and every fitted value as it is, in time that is linear in
    the nodes and, unless the kernel reaches all times, in the times.
    """
    rank, several = layout.model.rank, len(layout.clock) > 1
    plan = [
        (update_symmetries, rank, often),
        (update_scales, rank, 2 * often),
        (update_signs, layout.reflects and several, 4 * often),
        (update_swaps, layout.reflects and several and layout.free_d and rank > 1, 2 * often),
        (update_annealed_flips, layout.anneals, min(1 + 500_000 // (layout.count + 1), 8)),
        (update_additive_scales, layout.model.additive == "heterogeneous", often),
        (update_additive_covariance, layout.correlated, max(often, 2)),
        (update_levels, layout.has_levels, 1),
        (update_hyperparameters, True, often),
    ]
    # A steady coefficient's level and its tau hold each other back, and both draws are cheap.
    again = layout.has_levels and layout.markov
    plan += [(update_levels, again, often), (update_hyperparameters, again, often)] * 2
    return [(step, period) for step, needed, period in plan if needed]


def run_sweep(chain: Chain, steps: Steps, warmup: int, *, search: bool = True) -> None:
    """Make one sweep. During the first `warmup`, also tune step sizes and `search` for rivals."""
    done, layout = chain.state.sweeps, chain.layout
    chain.tuning = 1 / (1 + done / 10) ** 0.6 if done < warmup else 0.0
    if done < warmup // 2 and (layout.model.outcome.latent or layout.small):
        _steady_positions(chain)
    for step, period in steps:
        if done % period == 0:
            step(chain)
    if search and chain.tuning and done in (warmup // 6, warmup * 5 // 6) and layout.anneals:
        find_rival_flips(chain)
    chain.refresh_precision()  # as a resumed chain does, so that both round alike
    chain.state.sweeps += 1


def _steady_positions(chain: Chain) -> None:
    """Set the positions' free length scales to the span of the times. Not a Markov step.

    Where one time says little, positions that may change quickly settle differently at different
    times, one dimension's kappa falls to suit them, and the chain stays in that minor mode.
    """
    layout, kappa, nugget = chain.layout, chain.state.kappa, chain.state.nugget
    span = min(float(np.ptp(layout.clock)), KAPPA_LIMIT)
    if layout.kernel.markov and span:
        for process in layout.dimension_processes[:-1].flat:
            if np.isnan(layout.fixed_kappa[process]):
                kappa[process], nugget[process] = span, min(nugget[process], 0.05)
        chain.refresh_precision()
