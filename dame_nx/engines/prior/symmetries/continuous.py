"""Shift, scale and rotate the positions in ways that leave every fitted value as it is.

Only the prior judges these moves, and Gibbs draws of single nodes would take thousands of sweeps
to make them. Each is a one-parameter group `paths -> exp(theta X) paths`, with its own theta at
every time (Liu and Sabatti 2000, https://doi.org/10.1093/biomet/87.2.353). All of a move's thetas
are proposed together, from the Gaussian that a Newton step gives, and accepted by
Metropolis-Hastings.
"""

import math
from functools import cache
from itertools import combinations, permutations

import numpy as np

from dame_nx.engines.numerics.banded import quadratic
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.symmetries.absences import restore, trim
from dame_nx.engines.prior.symmetries.newton import BALANCE, ROTATE, SCALE, SHEAR, SHIFT, move_all

_LONGEST_STEP = 1.5  # A step above 1 overshoots the Gaussian's mean, which is over-relaxation.


def symmetry_moves(layout: Layout) -> np.ndarray:
    """One row a move: its kind, its dimensions r and s, and two (source, target) pairs of columns.

    X adds a multiple of each source to its target. After the paths' columns comes a column of ones
    for each side. A source of -1 means that there is no second pair. Last comes whether theta must
    be the same at all times, for the sake of a constant process.
    """
    constant = tuple(layout.constant[layout.coefficients :].tolist())
    return _table(
        layout.sides, layout.model.rank, bool(layout.model.additive), layout.free_d, constant
    )


@cache
def _table(
    sides: int, rank: int, additive: bool, free_d: bool, constant: tuple[bool, ...]
) -> np.ndarray:
    width = 1 + rank
    u, v, ones = 1, (sides - 1) * width + 1, sides * width
    rows = []
    for r in range(rank):
        for side, (own, other) in enumerate([(u, v), (v, u)][: sides * additive]):
            rows.append((SHIFT, r, r, ones + side, own + r, other + r, other - 1))
        if free_d:
            rows.append((SCALE, r, r, u + r, u + r, v + r if sides == 2 else -1, v + r))
        if sides == 2:
            rows.append((BALANCE, r, r, u + r, u + r, v + r, v + r))
    if sides == 1:
        rows += [
            (ROTATE, r, s, u + s, u + r, u + r, u + s) for r, s in combinations(range(rank), 2)
        ]
    else:
        rows += [(SHEAR, r, s, u + s, u + r, v + r, v + s) for r, s in permutations(range(rank), 2)]
    is_constant = [*constant[:ones], True, True]
    constant_d = [c or not free_d for c in constant[ones:]]
    kept = []
    for kind, r, s, *places in rows:
        sources, targets = places[::2], places[1::2]
        # A constant target needs a constant source and a constant entry of X, which
        # `newton._fill_entries` makes from d.
        steady = kind in (SCALE, BALANCE) or (constant_d[r] and constant_d[s])
        entries = steady or kind != ROTATE, steady
        if all(
            (entry and is_constant[source]) or not is_constant[target]
            for entry, source, target in zip(entries, sources, targets, strict=True)
        ):
            shared = any(is_constant[k] for k in targets) or (kind == SCALE and constant_d[r])
            kept.append((kind, r, s, *places, shared))
    return np.array(kept, dtype=np.int64).reshape(-1, 8)


def update_symmetries(chain: Chain) -> None:
    """Make each move once."""
    steps, (values, prior), rng = chain.state.symmetry_step, trim(chain), chain.rng
    noise = (
        rng.standard_normal((len(steps), len(values.held))),
        rng.standard_exponential(len(steps)),
    )
    gains = move_all(values, prior, symmetry_moves(chain.layout), steps, *noise)
    restore(chain, values)
    if chain.tuning:  # towards an acceptance rate of 0.6
        steps[:] = np.clip(steps * np.exp(chain.tuning * ((gains != 0) - 0.6)), 1e-3, _LONGEST_STEP)


def climb(chain: Chain, rounds: int, aim: float = -math.inf) -> float:
    """Raise the log prior by Newton steps along the moves; return the gain. For the start.

    It gives up when it rises too slowly to gain the `aim`.
    """
    steps, totals = np.ones(len(chain.state.symmetry_step)), [-math.inf, 0.0]
    values, prior = trim(chain)
    given = symmetry_moves(chain.layout), steps, np.zeros((len(steps), len(values.held)))
    for _ in range(rounds):
        gains = move_all(values, prior, *given, np.empty(0))
        totals.append(totals[-1] + gains.sum())
        settled = gains.sum() < 0.05 and (gains.all() or steps.min() < 0.1)
        if settled or totals[-1] + 2 * (totals[-1] - totals[-3]) < aim:
            break
        steps[:] = np.where(gains > 0, np.minimum(2 * steps, 1.0), steps / 4)
    restore(chain, values)
    return totals[-1]


def update_scales(chain: Chain) -> None:
    """Multiply a dimension's positions at all times by a factor s, and their tau by s².

    The fitted values are kept by dividing d by s² (by s if there are two sides, of which one is
    scaled), and then by dividing the other side's positions by s. Each s is slice-sampled.
    """
    layout, state, prior = chain.layout, chain.state, chain.layout.tau_prior
    lengths, power = layout.lengths[layout.node_processes.stop :].tolist(), 3 - layout.sides
    for r, d in enumerate(state.d):
        processes = layout.dimension_processes[:-1, r].tolist()
        free = [math.isnan(layout.fixed_tau[process]) for process in processes]
        if layout.free_d and any(free):
            side, rate = free.index(True), quadratic(chain.d_precision[r], d, d) / 2
            tau = [(state.tau[processes[side]], 2.0)]
            factor = prior.draw_factor(chain.rng, tau, -power * lengths[r], rate, -2.0 * power)
            _rescale(chain, side, r, factor)
            d /= factor**power
        if layout.sides == 2 and all(free):
            taus = [(state.tau[processes[0]], 2.0), (state.tau[processes[1]], -2.0)]
            factor = prior.draw_factor(chain.rng, taus)
            _rescale(chain, 0, r, factor)
            _rescale(chain, 1, r, 1 / factor)


def _rescale(chain: Chain, side: int, r: int, factor: float) -> None:
    chain.state.paths[side, 1 + r] *= factor
    chain.state.tau[chain.layout.additive_processes[side] + 1 + r] *= factor**2
