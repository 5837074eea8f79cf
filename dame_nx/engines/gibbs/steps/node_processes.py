"""Move the kappa, tau or nugget of a process of the nodes, and carry its paths along.

The paths' evidence (see `carrying`) is a noisy copy of the likelihood's slope, as in Titsias and
Papaspiliopoulos (2018), https://arxiv.org/abs/1610.09641. It nearly integrates the paths out, and
a Metropolis test makes up for the rest.
"""

import math
from bisect import bisect
from itertools import accumulate

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.likelihood import weigh_errors
from dame_nx.engines.gibbs.packing import row_span
from dame_nx.engines.gibbs.steps.carrying import WIDEST, Evidence, carry
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.prior.processes import TAU, fill_force

# The copy's variance, as a share of the likelihood's precision. With less, the parameter is freer,
# but an error in that precision costs more.
_NOISE = 0.25
_BLUR = 0.1  # the sd of the copy of a `_level`
_ACCEPTANCE = 0.6


def update_node_process(chain: GibbsChain) -> None:
    """A Metropolis-Hastings step on one parameter. Needs weighed errors, and keeps them.

    It is one of `Layout.carried` at random; after the warm-up, those of longer steps more often.
    """
    choices, steps = chain.problem.carried, chain.state.path_step
    totals = list(accumulate(1.0 if chain.tuning else steps.item(c) for c in choices))
    if any(totals):
        _move(chain, *choices[bisect(totals, chain.rng.random() * totals[-1])])


def _move(chain: GibbsChain, which: int, process: int) -> None:
    problem, state, width = chain.problem, chain.state, 1 + chain.problem.model.rank
    k, steps = process - problem.node_processes.start, state.path_step
    coupled = problem.correlated and not k % width
    stop = k + 1 + width * (coupled and which != TAU)  # receivers share the senders' other two
    columns, members = range(k, stop, width), slice(process, process + stop - k, width)
    paths = chain.columns[k:stop:width, :, : problem.sizes[k // width]].mT
    own_partner, blur = problem.sides == 1 and k > 0, chain.rng.standard_normal()
    level = _level(chain, k) + _BLUR * blur if own_partner else 0.0
    certainty = np.concatenate([_certainty(chain, column, level) for column in columns])
    variances = state.tau[members, None] / chain.node_weight[k:stop:width, : paths.shape[1]]
    if chain.tuning:  # drop the move, which costs a pass over the pairs, where the data rule
        limit = 3.0 if which == TAU else 10 * chain.precision[process, :, 0]
        weak = np.mean(certainty * variances.reshape(-1, 1) < limit) > 0.5
        steps[which, process] = weak * (steps[which, process] or 2.0)
        if not weak:
            return
    if which == TAU and own_partner:  # which the level's copy would hold back
        certainty[:], own_partner = 0.0, False

    def slopes() -> np.ndarray:
        return np.concatenate([_slopes(chain, column) for column in columns]) * (certainty > 0)

    values = (state.kappa, state.tau, state.nugget)[which]
    old, band = paths.reshape(certainty.shape).copy(), chain.precision[process].copy()
    before = values[process], chain.errors, chain.squared_error
    noise = np.sqrt(_NOISE * certainty) * chain.rng.standard_normal(old.shape)
    copy, precision = slopes() + noise, (1 + _NOISE) * certainty
    multiple = variances.ravel() / state.tau[process]
    data = Evidence(old.copy(), precision, copy + precision * old, multiple)
    energy = _coupling_energy(chain) if coupled else 0.0
    carry(chain, process, steps[which, process] * (np.arange(len(steps)) == which), data)
    values[members], chain.precision[members] = values[process], chain.precision[process]
    paths[:], chain.errors = data.paths.reshape(paths.shape), np.empty_like(chain.errors)
    weigh_errors(chain)

    change = data.paths - old
    miss = copy - precision * change - slopes()
    log_ratio = (before[2] - chain.squared_error) / (2 * state.sigma2)
    log_ratio += np.vdot(noise - miss, (noise + miss) / (2 * _NOISE * certainty + 1e-300))
    log_ratio -= np.vdot(change, copy - precision * change / 2)
    log_ratio += energy - _coupling_energy(chain) if coupled else 0.0
    log_ratio += (blur**2 - ((level - _level(chain, k)) / _BLUR) ** 2) / 2 if own_partner else 0.0
    if not (accepted := bool(log_ratio > -chain.rng.standard_exponential())):
        paths[:], chain.precision[members] = old.reshape(paths.shape), band
        values[members], chain.errors, chain.squared_error = before
    if chain.tuning:
        factor = math.exp(2 * chain.tuning * (accepted - _ACCEPTANCE))
        steps[which, process] = min(steps[which, process] * factor, WIDEST)


def _certainty(chain: GibbsChain, column: int, level: float) -> np.ndarray:
    """(nodes, times): about the likelihood's precision in a column, without a look at it.

    If it is its own partner, the log of its mean square is taken to be `level`.
    """
    problem, state = chain.problem, chain.state
    side, k = divmod(column, 1 + problem.model.rank)
    factor = 1 / (state.sigma2 * (1 - state.rho**2))
    if k:
        squares = _squares(chain, 1 - side, k) if problem.sides == 2 else math.exp(level)
        factor *= squares * state.d[k - 1] ** 2
    return np.multiply(problem.partner_counts[side].T, factor, order="C")


def _squares(chain: GibbsChain, side: int, k: int) -> np.ndarray:
    """(times,) the mean square of a side's column k, over the observed pairs."""
    counts = chain.problem.partner_counts[side]
    values = chain.state.paths[side, k, :, : counts.shape[1]]
    return np.vecdot(counts, values**2) / (counts.sum(axis=1) + 1e-300)


def _level(chain: GibbsChain, k: int) -> float:
    return math.log(_squares(chain, 0, k).mean() + 1e-300)


def _slopes(chain: GibbsChain, column: int) -> np.ndarray:
    """(nodes, times): of the log likelihood in a column, from weighed errors."""
    problem, state = chain.problem, chain.state
    side, k = divmod(column, 1 + problem.model.rank)
    partners = state.paths[-1 - side, k]
    loading = partners * state.d[k - 1, :, None] if k else np.ones_like(partners)
    sums = _margins(chain.errors, loading, problem.sides, side, *problem.observed.shape[1:])
    return sums[:, : problem.sizes[side]].T / state.sigma2


@kernel
def _margins(
    errors: np.ndarray, loading: np.ndarray, sides: int, side: int, rows: int, columns: int
) -> np.ndarray:
    """(times, nodes): the packed errors of each node on a side, times its partners' loading."""
    sums = np.zeros((sides, len(loading), loading.shape[1]))
    for t in range(len(loading)):
        for i in range(rows):
            start, length = row_span(sides == 1, i, columns)
            total, own = 0.0, loading[t, i]
            for j in range(length):
                total += errors[t, start + j] * loading[t, j]
                sums[-1, t, j] += errors[t, start + j] * own
            sums[0, t, i] += total
    return sums[side]


def _coupling_energy(chain: GibbsChain) -> float:
    """What the correlation of sender and receiver effects adds to minus their log prior."""
    prior = chain.node_prior()
    prior.coupling[:] -= np.diag(1 / chain.state.tau[chain.layout.node_processes])
    force, energy = np.empty_like(chain.columns[0]), 0.0
    for k in (0, len(chain.columns) // 2):
        fill_force(chain.columns, prior, k, force)
        energy += np.vdot(force, chain.columns[k]) / 2
    return energy
