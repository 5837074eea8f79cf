"""Move the kappa, tau or nugget of a process of the nodes, together with its paths.

The surrogate likelihood (see `noncentered`) is built on a noisy copy of the true one's gradient, as
in Titsias and Papaspiliopoulos (2018), https://arxiv.org/abs/1610.09641. It nearly integrates the
paths out, and a Metropolis test makes up for the rest.
"""

import math

import numpy as np

from dame_nx.engines.gibbs.chain import GibbsChain
from dame_nx.engines.gibbs.likelihood import weigh_errors
from dame_nx.engines.gibbs.packing import row_span
from dame_nx.engines.gibbs.steps.noncentered import WIDEST, Surrogate, slice_with_paths
from dame_nx.engines.numerics.compilation import kernel
from dame_nx.engines.numerics.vectors import clear
from dame_nx.engines.prior.processes import TAU, fill_energy_gradient

# The copy's variance, as a share of the likelihood's curvature. With less, the parameter is freer,
# but an error in that curvature costs more. It is large for undirected positions, whose partners
# are in the same column and move with them.
_NOISE, _OWN_NOISE = 0.25, 2.0
_SIZE_SD = 0.1  # the sd of the copy of a `_log_size`
_ACCEPTANCE = 0.6


def update_node_process(chain: GibbsChain) -> None:
    """Metropolis-Hastings on one of `Layout.noncentered`. Needs weighed errors, and keeps them.

    The warm-up drops those where the data rule, since each costs a pass over the pairs.
    """
    steps = chain.state.path_step
    choices = [one for one in chain.problem.noncentered if chain.tuning or steps.item(one)]
    if not choices:
        return
    choice = choices[int(chain.rng.random() * len(choices))]
    move = _Move(chain, *choice)
    if chain.tuning:
        steps[choice] = move.data_say_little() * (steps[choice] or 2.0)
    if steps[choice]:
        factor = math.exp(2 * chain.tuning * (move.make(steps[choice]) - _ACCEPTANCE))
        steps[choice] = min(steps[choice] * factor, WIDEST)


class _Move:
    """One parameter of a process, the paths that follow it, and the likelihood's hold on them."""

    def __init__(self, chain: GibbsChain, which: int, process: int) -> None:
        problem, width = chain.problem, 1 + chain.problem.model.rank
        self.chain, self.which, self.process = chain, which, process
        k = process - problem.node_processes.start
        self.coupled = problem.correlated and not k % width
        stop = k + 1 + width * (self.coupled and which != TAU)  # receivers share the other two
        self.columns = range(k, stop, width)
        self.members = slice(process, process + stop - k, width)
        size = problem.sizes[k // width]
        self.paths = chain.columns[k:stop:width, :, :size].mT  # a view
        weights = chain.node_weight[k:stop:width, :size]
        self.variances = (chain.state.tau[self.members, None] / weights).ravel()
        self.own_partner, self.size_noise = (
            problem.sides == 1 and k > 0,
            chain.rng.standard_normal(),
        )
        self.log_size = (
            _log_size(chain, k) + _SIZE_SD * self.size_noise if self.own_partner else 0.0
        )
        self.curvature = np.concatenate([_curvature(chain, c, self.log_size) for c in self.columns])

    def data_say_little(self) -> bool:
        """Whether the prior holds most of the values about as firmly as the likelihood does."""
        limit = 3.0 if self.which == TAU else 10 * self.chain.precision[self.process, :, 0]
        return bool(np.mean(self.curvature * self.variances[:, None] < limit) > 0.5)

    def make(self, step: float) -> bool:
        """Return whether it is accepted."""
        chain, state, process, members = self.chain, self.chain.state, self.process, self.members
        values = (state.kappa, state.tau, state.nugget)[self.which]
        paths, band = self.paths.copy(), chain.precision[process].copy()
        before = values[process], chain.errors, chain.squared_error
        energy = _coupling_energy(chain) if self.coupled else 0.0

        log_ratio = (
            self._propose(step, values) + (before[2] - chain.squared_error) / state.sigma2 / 2
        )
        log_ratio += energy - _coupling_energy(chain) if self.coupled else 0.0
        if not (accepted := bool(log_ratio > -chain.rng.standard_exponential())):
            self.paths[:], chain.precision[members] = paths, band
            values[members], chain.errors, chain.squared_error = before
        return accepted

    def _propose(self, step: float, values: np.ndarray) -> float:
        """Move the paths; return the copies' gain in log density, less that of the surrogate."""
        chain, process, members = self.chain, self.process, self.members
        # The copy of the size would hold tau back, so there the surrogate is flat.
        flat = self.own_partner and self.which == TAU
        variance = self.curvature * (0.0 if flat else _OWN_NOISE if self.own_partner else _NOISE)
        precision = variance + (0.0 if flat else self.curvature)

        def gradient() -> np.ndarray | float:
            return 0.0 if flat else np.concatenate([_gradient(chain, c) for c in self.columns])

        old = self.paths.reshape(variance.shape).copy()
        noise = np.sqrt(variance) * chain.rng.standard_normal(old.shape)
        copy, multiple = gradient() + noise, self.variances / chain.state.tau[process]
        data = Surrogate(old.copy(), precision, copy + precision * old, multiple)
        slice_with_paths(chain, process, [step * (n == self.which) for n in range(3)], data)
        values[members], chain.precision[members] = values[process], chain.precision[process]
        self.paths[:] = data.paths.reshape(self.paths.shape)
        chain.errors = np.empty_like(chain.errors)
        weigh_errors(chain)

        change = data.paths - old
        rest = copy - precision * change
        miss = rest - gradient()
        twice = np.vdot(noise - miss, (noise + miss) / (variance + 1e-300))
        twice -= np.vdot(change, copy + rest)
        if self.own_partner and not flat:
            twice += (
                self.size_noise**2
                - ((self.log_size - _log_size(chain, self.columns[0])) / _SIZE_SD) ** 2
            )
        return float(twice) / 2


def _curvature(chain: GibbsChain, column: int, log_size: float) -> np.ndarray:
    """(nodes, times): about the likelihood's curvature in a column, from the other columns alone.

    If it is its own partner, the log of its mean square is taken to be `log_size`.
    """
    problem, state = chain.problem, chain.state
    side, k = divmod(column, 1 + problem.model.rank)
    factor = 1 / (state.sigma2 * (1 - state.rho**2))
    if k:
        squares = _squares(chain, 1 - side, k) if problem.sides == 2 else math.exp(log_size)
        factor *= squares * state.d[k - 1] ** 2
    return np.multiply(problem.partner_counts[side].T, factor, order="C")


def _squares(chain: GibbsChain, side: int, k: int) -> np.ndarray:
    """(times,) the mean square of a side's column k, over the observed pairs."""
    counts = chain.problem.partner_counts[side]
    values = chain.state.paths[side, k, :, : counts.shape[1]]
    return np.vecdot(counts, values**2) / (counts.sum(axis=1) + 1e-300)


def _log_size(chain: GibbsChain, k: int) -> float:
    """The log mean square of an undirected column. The surrogate may know only a noisy copy."""
    return math.log(_squares(chain, 0, k).mean() + 1e-300)


def _gradient(chain: GibbsChain, column: int) -> np.ndarray:
    """(nodes, times): the log likelihood's, in a column, from weighed errors."""
    state, (side, k) = chain.state, divmod(column, 1 + chain.problem.model.rank)
    given = chain.errors, state.paths, state.d, state.sigma2, chain.problem.observed.shape
    return _margins(side, k, *given)


@kernel
def _margins(
    side: int,
    k: int,
    errors: np.ndarray,
    paths: np.ndarray,
    d: np.ndarray,
    sigma2: float,
    shape: tuple[int, int, int],
) -> np.ndarray:
    """The packed errors of each node on a side, times its partners' loading in their column k."""
    (times, rows, columns), sides = shape, len(paths)
    out, sums = np.empty((shape[1 + side], times)), np.empty((1 + sides, paths.shape[3]))
    loading = sums[-1]
    for t in range(times):
        clear(sums)
        for j in range(len(loading)):
            loading[j] = (paths[sides - 1 - side, k, t, j] * d[k - 1, t] if k else 1.0) / sigma2
        for i in range(rows):
            start, length = row_span(sides == 1, i, columns)
            total, own = 0.0, loading[i]
            for j in range(length):
                total += errors[t, start + j] * loading[j]
                sums[sides - 1, j] += errors[t, start + j] * own
            sums[0, i] += total
        for i in range(len(out)):
            out[i, t] = sums[side, i]
    return out


def _coupling_energy(chain: GibbsChain) -> float:
    """What the correlation of sender and receiver effects adds to minus their log prior."""
    prior = chain.node_prior()
    prior.coupling[:] -= np.diag(1 / chain.state.tau[chain.layout.node_processes])
    force, energy = np.empty_like(chain.columns[0]), 0.0
    for k in (0, len(chain.columns) // 2):
        fill_energy_gradient(chain.columns, prior, k, force)
        energy += np.vdot(force, chain.columns[k]) / 2
    return energy
