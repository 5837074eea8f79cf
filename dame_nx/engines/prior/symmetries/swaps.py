"""Swap two dimensions at single times, each rescaled to the other's tau.

Where times are nearly independent, either dimension can hold a time's strong eigenvalue, and the
two taus depend on how many times each holds it. No rotation exchanges a positive eigenvalue for a
negative one.
"""

import numpy as np

from dame_nx.engines.prior.processes import NodePrior, fill_energy_gradient
from dame_nx.engines.prior.state import UNTRIMMED, Chain

# Beyond this `_least_cost`, swaps are seldom accepted, and so are tried ever less often. In the
# warm-up they may still mend a poor start.
_HOPELESS = 30.0


def update_swaps(chain: Chain) -> None:
    """A Metropolis step with random signs, at times so far apart that the steps are independent."""
    layout, state, rng = chain.layout, chain.state, chain.rng
    if rng.random() > max(_HOPELESS / max(_least_cost(chain), 1.0), 0.5 if chain.tuning else 0.0):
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
    cost = _energy_change(state.d[:, :, None], d_prior, pair, times, (new_d - old_d)[..., None])
    changes = (new - old).reshape(columns.size, *old.shape[2:])
    cost += _energy_change(chain.columns, chain.node_prior(), columns.ravel(), times, changes)
    accepted = cost < rng.standard_exponential(len(cost))
    chain.columns[columns, times] = np.where(accepted[:, None], new, old)
    state.d[pair, times] = np.where(accepted, new_d, old_d)


def _least_cost(chain: Chain) -> float:
    """Roughly the log density that the easiest swap loses, on average.

    It depends on the length scales alone, which a swap leaves as they are. So the chance of trying
    one does not enter the acceptance ratio.
    """
    layout = chain.layout
    excess_precision = chain.precision[layout.dimension_processes[:-1], :, 0].min(axis=2) - 1
    return min(layout.sizes) * float(np.sort(excess_precision.sum(axis=0))[:2].sum())


def _energy_change(
    paths: np.ndarray, prior: NodePrior, which: np.ndarray, times: slice, changes: np.ndarray
) -> np.ndarray:
    """The change in minus the log prior, at each of the times, as some columns change there.

    For a change c of values with the gradient g and the precision p, it is c (g + p c / 2).
    """
    gradient, total = np.empty(paths.shape[1:]), np.zeros(changes.shape[1])
    for k, change in zip(which.tolist(), changes, strict=True):
        fill_energy_gradient(paths, prior, k, gradient)
        curvature = prior.coupling[k, k] * prior.precision[k, times, :1]
        total += np.vecdot(change, gradient[times] + curvature / 2 * change)
    return total
