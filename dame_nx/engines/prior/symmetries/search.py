"""Look for the best orientation of the times to one another. For the start.

A better orientation often looks worse until the shifts and rotations have adjusted to it, so each
candidate is judged after a climb of the log prior along those. None of this is a Markov step.
"""

from collections.abc import Iterator

import numpy as np

from dame_nx.engines.numerics.banded import quadratic
from dame_nx.engines.prior.processes import fill_energy_gradient
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.symmetries.absences import trim
from dame_nx.engines.prior.symmetries.continuous import climb

_SEARCHED_GAPS = 10


def search_orientation(chain: Chain, margin: float) -> float:
    """Take each candidate that gains more than `margin` in log density; return the total gain."""
    state, total = chain.state, 0.0
    climb(chain, 20)
    paths, d, before = state.paths.copy(), state.d.copy(), trimmed_energy(chain)
    for run, exchanges in _candidates(chain) if chain.layout.reflects else ():
        for r, s in exchanges:
            _exchange(chain, r, s, run)
        gain = before - trimmed_energy(chain)
        progress = climb(chain, 14, margin - gain - 10)
        if gain + progress > margin:
            total += gain + progress
            paths, d, before = state.paths.copy(), state.d.copy(), trimmed_energy(chain)
        else:
            state.paths[:], state.d[:] = paths, d
    return total


def trimmed_energy(chain: Chain) -> float:
    """Minus the log prior as `climb` sees it, with the paths' unobserved ends integrated out."""
    values, prior = trim(chain)
    gradient = np.empty_like(chain.columns)
    for k, out in enumerate(gradient):
        fill_energy_gradient(values.columns, prior, k, out)
    total = sum(quadratic(band, d, d) for band, d in zip(values.d_precision, values.d, strict=True))
    return float(total + np.vdot(gradient, values.columns[: len(gradient)])) / 2


def _exchange(chain: Chain, r: int, s: int, run: slice) -> None:
    """Swap dimensions r and s, or flip r if they are the same."""
    layout, state = chain.layout, chain.state
    inside = (run.start <= layout.anchors) & (layout.anchors < run.stop)
    first, second = state.paths[:, 1 + r], state.paths[:, 1 + s]
    if r == s:
        np.negative(first, out=first, where=inside)
        return
    tau = state.tau[layout.dimension_processes[:-1], None, None]
    factors = np.sqrt(tau[:, r] / tau[:, s]) if layout.free_d else np.ones(1)
    swapped = np.where(inside, second * factors, first), np.where(inside, first / factors, second)
    first[:], second[:] = swapped
    product = factors.flat[0] * factors.flat[-1]
    state.d[r, run], state.d[s, run] = state.d[s, run] / product, state.d[r, run] * product


def _candidates(chain: Chain) -> Iterator[tuple[slice, list[tuple[int, int]]]]:
    """Runs of times, each with the exchanges to try over it. They end where times are least alike.

    Dimensions whose kappas differ favour some directions, so a stretch of times can also be caught
    a quarter turn from its best place. That is a swap and a flip.
    """
    rank, times = chain.state.d.shape
    pairs = [(r, s) for r in range(rank) for s in range(r, min(rank, r + 3))]
    gaps = sorted(np.argsort(_least_correlations(chain))[:_SEARCHED_GAPS] + 1)
    for n, start in enumerate(gaps):
        for stop in (times, *gaps[n + 1 : n + 3]):
            yield from ((slice(start, stop), [pair]) for pair in pairs)
        for run in (slice(0, start), slice(start, times)):
            yield from ((run, [(r, s), (k, k)]) for r, s in pairs if r != s for k in (r, s))


def _least_correlations(chain: Chain) -> np.ndarray:
    """The smallest canonical correlation between the positions at each time and the next."""
    positions = np.concatenate(chain.state.paths[:, 1:].transpose(0, 2, 3, 1), axis=1)
    shared = np.diff(np.concatenate(chain.layout.anchors, axis=1), axis=0)[..., None]
    bases = []
    for part in (positions[:-1] * shared, positions[1:] * shared):
        center = part.sum(1, keepdims=True) / np.maximum(shared.sum(1, keepdims=True), 1)
        bases.append(np.linalg.qr(part - center * shared)[0])
    return np.linalg.svd(bases[0].mT @ bases[1], compute_uv=False)[:, -1]
