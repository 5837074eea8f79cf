"""Move the kappa, tau or nugget of a process of the nodes, and carry its paths along.

The paths' evidence is surrogate data; see `carrying`.
"""

from bisect import bisect
from itertools import accumulate

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.likelihood import weigh_errors
from dame_nx.engines.gibbs.steps.carrying import Evidence, accept, parameter, propose
from dame_nx.engines.prior.processes import TAU, fill_force


def update_node_process(chain: GibbsChain) -> None:
    """A Metropolis-Hastings step on one parameter. Needs weighed errors, and keeps them.

    It is one of `Layout.carried` at random; after the warm-up, those of longer steps more often.
    """
    choices, steps = chain.problem.carried, chain.state.path_step
    totals = list(accumulate(1.0 if chain.tuning else steps.item(c) ** 2 for c in choices))
    if any(totals):
        _move(chain, *choices[bisect(totals, chain.rng.random() * totals[-1])])


def _move(chain: GibbsChain, which: int, process: int) -> None:
    problem, state, width = chain.problem, chain.state, 1 + chain.problem.model.rank
    k = process - problem.node_processes.start
    coupled = problem.correlated and not k % width
    stop = k + 1 + width * (coupled and which != TAU)  # receivers share the senders' other two
    members = slice(process, process + stop - k, width)
    paths = chain.columns[k:stop:width, :, : problem.sizes[k // width]].mT
    certainty = np.concatenate([_certainty(chain, column) for column in range(k, stop, width)])
    variances = state.tau[members, None] / chain.node_weight[k:stop:width, : paths.shape[1]]
    if chain.tuning:  # drop the move, which costs a pass over the pairs, where the data rule
        limit = 3.0 if which == TAU else 10 * chain.precision[process, :, 0]
        weak = np.mean(certainty * variances.reshape(-1, 1) < limit) > 0.5
        state.path_step[which, process] = weak * (state.path_step[which, process] or 0.5)
        if not weak:
            return
    if which == TAU and problem.sides == 1 and k:
        certainty[:] = 0.0  # since it would follow the very tau that moves

    old, values = paths.copy(), parameter(chain, which)
    before = values[process], chain.errors, chain.squared_error
    moved, band = old.reshape(certainty.shape).copy(), chain.precision[process].copy()
    slope = certainty * moved + np.sqrt(certainty) * chain.rng.standard_normal(moved.shape)
    data = Evidence(moved, certainty, slope, variances.ravel() / state.tau[process])
    log_ratio = _coupling_energy(chain) if coupled else 0.0
    values[members], change = propose(chain, which, process, data, chain.precision[process])
    paths[:], chain.precision[members] = moved.reshape(paths.shape), chain.precision[process]
    chain.errors = np.empty_like(chain.errors)
    weigh_errors(chain)
    log_ratio += change + (before[2] - chain.squared_error) / (2 * state.sigma2)
    if not accept(chain, which, process, log_ratio - (_coupling_energy(chain) if coupled else 0.0)):
        paths[:], chain.precision[members] = old, band
        values[members], chain.errors, chain.squared_error = before


def _certainty(chain: GibbsChain, column: int) -> np.ndarray:
    """(nodes, times): about the likelihood's precision in a column, without a look at it."""
    problem, state = chain.problem, chain.state
    side, k = divmod(column, 1 + problem.model.rank)
    factor = 1 / state.sigma2
    if k:
        factor *= state.tau[problem.additive_processes[-1 - side] + k] * state.d[k - 1] ** 2
    return np.multiply(problem.partner_counts[side].T, factor, order="C")


def _coupling_energy(chain: GibbsChain) -> float:
    """What the correlation of sender and receiver effects adds to minus their log prior."""
    prior = chain.node_prior()
    prior.coupling[:] -= np.diag(1 / chain.state.tau[chain.layout.node_processes])
    force, energy = np.empty_like(chain.columns[0]), 0.0
    for k in (0, len(chain.columns) // 2):
        fill_force(chain.columns, prior, k, force)
        energy += np.vdot(force, chain.columns[k]) / 2
    return energy
