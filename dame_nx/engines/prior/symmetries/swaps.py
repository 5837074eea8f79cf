"""Swap two dimensions at single times, each rescaled to the other's tau.

Where times are nearly independent, either dimension can hold a time's strong eigenvalue, and the
two taus follow who holds how many. No rotation trades a positive eigenvalue for a negative one.
"""

import numpy as np

from dame_nx.engines.prior.processes import NodePrior, fill_force
from dame_nx.engines.prior.state import UNTRIMMED, Chain

# A `_least_rise` beyond which swaps are seldom accepted, and so are tried ever less often. In the
# warm-up they may still mend a poor start.
_HOPELESS = 30.0


def update_swaps(chain: Chain) -> None:
    """A Metropolis step, with random signs, at each of some times that the prior does not join."""
    layout, state, rng = chain.layout, chain.state, chain.rng
    if rng.random() > max(_HOPELESS / max(_least_rise(chain), 1.0), 0.5 if chain.tuning else 0.0):
        return
    pair = rng.permutation(len(state.d))[:2]
    times = slice(int(rng.random() * layout.lags), None, layout.lags)
    columns = layout.dimension_processes[:-1, pair] - layout.node_processes.start  # (sides, 2)
    tau = state.tau[layout.node_processes][columns]
    ratios = np.sqrt(tau / tau[:, ::-1])[:, :, None]

    old, old_d = chain.columns[columns, times], state.d[pair, times]
    signs = np.where(rng.random(old_d.shape) < 0.5, -1.0, 1.0)
    new, new_d = old[:, ::-1] * (ratios * signs)[..., None], old_d[::-1] / (ratios[0] * ratios[-1])

    identity = np.eye(len(state.d))
    d_prior = NodePrior(chain.d_precision, identity, np.ones((len(identity), 1)), UNTRIMMED)
    rise = _rise(state.d[:, :, None], d_prior, pair, times, (new_d - old_d)[..., None])
    changes = (new - old).reshape(columns.size, *old.shape[2:])
    rise += _rise(chain.columns, chain.node_prior(), columns.ravel(), times, changes)
    accepted = rise < rng.standard_exponential(len(rise))
    chain.columns[columns, times] = np.where(accepted[:, None], new, old)
    state.d[pair, times] = np.where(accepted, new_d, old_d)


def _least_rise(chain: Chain) -> float:
    """About what the cheapest swap costs on average. The length scales set it, and they stay."""
    layout = chain.layout
    holds = chain.precision[layout.dimension_processes[:-1], :, 0].min(axis=2) - 1
    return min(layout.sizes) * float(np.sort(holds.sum(axis=0))[:2].sum())


def _rise(
    paths: np.ndarray, prior: NodePrior, which: np.ndarray, times: slice, changes: np.ndarray
) -> np.ndarray:
    """In minus the log prior, at each of the times, as some columns of `paths` change there."""
    force, total = np.empty(paths.shape[1:]), np.zeros(changes.shape[1])
    for k, change in zip(which.tolist(), changes, strict=True):
        fill_force(paths, prior, k, force)
        bend = prior.coupling[k, k] * prior.precision[k, times, :1]
        total += np.vecdot(change, force[times] + bend / 2 * change)
    return total
