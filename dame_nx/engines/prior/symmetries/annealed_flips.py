"""Jump between two rival orientations, of nearly equal mass, that a high barrier separates.

To flip a dimension is to change its sign at all times after some gap. The result can be as probable
as the present state, but only once the shifts, the rotations and the absent nodes have adjusted. So
the prior's coupling across that gap is annealed from 1 to -1 times its value, the times nearby move
at each stage, and the whole is accepted or refused (Neal 1996, https://doi.org/10.1007/BF00143556;
Nilmeier et al. 2011, https://arxiv.org/abs/1105.2278). The log acceptance ratio is the sum over the
stages of the change in the log prior that the new coupling alone makes. That is costly, so it is
tried only at gaps where the warm-up has found a rival.
"""

import numpy as np

from dame_nx.engines.numerics.banded import multiply
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior.processes import NodePrior
from dame_nx.engines.prior.state import Chain
from dame_nx.engines.prior.symmetries.absences import restore, trim
from dame_nx.engines.prior.symmetries.continuous import symmetry_moves
from dame_nx.engines.prior.symmetries.newton import Movable, move_all

STAGES = 32  # of one annealing
REACH = 5  # the times on each side of the gap that move
# A gap's bond is half the log density that a plain flip there would lose. Below this range
# `update_signs` flips unaided, and above it no annealing succeeds.
_BONDS = 8.0, 80.0
_CANDIDATES = 14  # the most gaps that the warm-up tries
# Mean log acceptance ratios. They spread so widely that a few flips in a hundred succeed at -8.
_WORTHWHILE, _HOPELESS = -12.0, -18.0


def update_annealed_flips(chain: Chain) -> None:
    """Propose the flip at each gap, with its probability in `flip_chance`."""
    chance = chain.state.flip_chance
    for r, gap in zip(*np.nonzero(chance), strict=True):
        if chain.rng.random() < chance[r, gap]:
            _anneal(chain, r, gap)


def find_rival_flips(chain: Chain) -> None:
    """Set `flip_chance` from a few flips at each of the weakest bonds. For the warm-up."""
    layout, state, extended = chain.layout, chain.state, trim(chain)[0].columns
    processes = layout.dimension_processes[:-1]
    positions = extended[processes - layout.node_processes.start]
    precision = chain.precision[processes] / state.tau[processes, None, None]
    bonds = np.zeros((layout.model.rank, len(layout.clock) - 1))
    for gap in range(bonds.shape[1]):
        t, m = _crossing(gap, *precision.shape[2:])
        products = np.vecdot(positions[:, :, t], positions[:, :, t + m])
        bonds[:, gap] = -(precision[:, :, t, m] * products).sum((0, 2))
    candidates = np.argwhere((_BONDS[0] < bonds) & (bonds < _BONDS[1]))
    state.flip_chance = np.zeros_like(bonds)
    for r, gap in sorted(candidates.tolist(), key=lambda place: bonds[*place])[:_CANDIDATES]:
        first = _anneal(chain, r, gap)
        if first > _HOPELESS - 10:
            mean = np.mean([first, *(_anneal(chain, r, gap) for _ in range(5))])
            state.flip_chance[r, gap] = (mean > _HOPELESS) * np.exp(
                min(mean - _WORTHWHILE, 0.0) / 3
            )


def _crossing(gap: int, times: int, lags: int) -> tuple[np.ndarray, ...]:
    """The entries [t, m] of a banded precision that join the times t <= gap and t + m > gap."""
    t, m = np.ogrid[:times, :lags]
    return np.nonzero((t <= gap) & (gap < t + m) & (t + m < times))


def _anneal(chain: Chain, r: int, gap: int) -> float:
    """Try to flip dimension r after the time of index `gap`; return the log acceptance ratio."""
    layout, state, rng = chain.layout, chain.state, chain.rng
    times = len(layout.clock)
    first, last = gap + 1 - REACH, gap + REACH  # the times that move
    border = layout.lags - 1  # on each side, the times that the prior joins to those
    window = slice(max(first - border, 0), min(last + 1 + border, times))
    held = ~np.isin(np.arange(times)[window], range(first, last + 1))
    whole, (precision, coupling, node_weight, ends) = trim(chain)
    values = Movable(*(part[:, window].copy() for part in whole[:-1]), held=held)  # type: ignore[misc]
    columns, d, precision = values.columns, values.d, precision[:, window].copy()
    prior = NodePrior(precision, coupling, node_weight, ends[:, window].copy())

    # A flip's reverse makes each stage's moves in the opposite order, so both must be as likely.
    order = 1 if rng.random() < 0.5 else -1
    moves = symmetry_moves(layout)[::order].copy()
    steps = np.full(len(moves), 0.9)
    absent = (layout.absences - [0, window.start, 0])[::order]
    absent = absent[np.isin(absent[:, 1], np.flatnonzero(~held))]

    def move_absent() -> None:
        _draw_absent(rng.standard_normal(len(absent)), absent, columns, prior)

    def move_symmetries() -> None:
        noise = rng.standard_normal((len(moves), len(held))), rng.standard_exponential(len(moves))
        move_all(values, prior, moves, steps, *noise)

    flipped = range(1 + r, len(precision), 1 + len(d))
    t, m = _crossing(gap - window.start, *precision.shape[1:])
    full, log_ratio = precision[:, t, m], 0.0
    for share in np.linspace(1, -1, STAGES + 2)[1:]:
        for k in flipped:
            change = share * full[k] - precision[k, t, m]
            log_ratio -= coupling[k, k] * (change @ np.vecdot(columns[k, t], columns[k, t + m]))
            precision[k, t, m] += change
        if share > -1:
            for move in (move_absent, move_symmetries)[::order]:
                move()

    if log_ratio > -rng.standard_exponential():
        whole.columns[:, window], state.d[:, window] = columns, d
        restore(chain, whole)
        anchors = layout.anchors if layout.trims else np.arange(times)[:, None]
        state.paths[:, 1 + r] *= np.where(anchors > gap, -1.0, 1.0)
    return log_ratio


@kernel
def _draw_absent(
    noise: np.ndarray, places: np.ndarray, columns: np.ndarray, prior: NodePrior
) -> None:
    """Draw the value at each (column, time, node) of `places` from the prior, given the rest."""
    precision, coupling, node_weight, ends = prior
    for n in range(len(places)):
        k, t, i = places[n, 0], places[n, 1], places[n, 2]
        end, gradient = ends[k, t, i] if len(ends) else 0.0, 0.0
        for other in range(len(coupling)):
            if coupling[k, other] != 0.0:
                path = columns[other, :, i]
                gradient += coupling[k, other] * (multiply(precision[k], path, t) + end * path[t])
        diagonal = coupling[k, k] * (precision[k, t, 0] + end)
        columns[k, t, i] += noise[n] / np.sqrt(diagonal * node_weight[k, i]) - gradient / diagonal
