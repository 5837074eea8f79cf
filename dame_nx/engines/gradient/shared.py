"""The parameters that all nodes share, as a table of unconstrained values with a row for each time.

Its columns are the coefficients, d, log sigma2, atanh rho, and the logs of the gaps between cut
points. Student's nu - 1, which is also positive and has a gamma prior, is held as such a gap. A
parameter that is the same at all times is repeated down its column.

The intercept is measured from the `anchor`, the cut point that splits the outcomes most evenly.
The data fix that distance well, and the gaps between rare levels hardly at all.
"""

import math
from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.banded import to_dense
from dame_nx.engines.numerics.compilation import bare_kernel, inlined
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.state import Chain, State
from dame_nx.engines.prior.variances import VariancePrior, log_variance_prior
from dame_nx.model.families.student import NU_RATE, NU_SHAPE

_LOG_GAPS = -20.0, 5.0  # the least and the greatest


class SharedLayout:
    """Which parameter is where in the table, and which are free."""

    def __init__(self, layout: Layout, anchor: int, most_atanh_rho: float) -> None:
        model, times = layout.model, len(layout.clock)
        self.anchor, self.most_atanh_rho = anchor, most_atanh_rho
        self.fixed_sigma2 = layout.fixed_sigma2
        # Beyond these the quadratures for a discrete outcome lose their accuracy.
        self.log_sigma2_range = -40.0, 7.0 if model.outcome.discrete else 40.0
        # The processes of the columns that are paths over time: the coefficients and d.
        self.processes = np.delete(np.arange(len(layout.fixed_tau)), layout.node_processes)
        self.beta = slice(layout.coefficients)
        self.d = slice(layout.coefficients, len(self.processes))
        self.log_sigma2, self.atanh_rho = len(self.processes), len(self.processes) + 1
        self.log_gaps = slice(len(self.processes) + 2, None)
        self.heavy_tails = model.outcome.heavy_tails
        self.gaps = max(len(model.levels) - 2, 0) + self.heavy_tails
        self.gap_prior = (NU_SHAPE, NU_RATE) if self.heavy_tails else (1.0, 1.0)

        scalars = [layout.fixed_sigma2 is None, layout.structure == "directed"]
        scalars += [True] * self.gaps
        free = [True] * layout.coefficients + [layout.free_d] * model.rank + scalars
        distinct = np.tile(free, (times, 1))
        distinct[1:, layout.constant[self.processes].tolist() + [True] * len(scalars)] = False
        # Each entry's number among the distinct free values, from 1; or 0 if it is fixed.
        self.numbers = np.ascontiguousarray(np.cumsum(distinct.T).reshape(-1, times).T * free)
        self.size = int(self.numbers.max())

    def read(self, state: State) -> np.ndarray:
        """The table of a state."""
        table = np.empty(self.numbers.shape)
        table[:, self.beta], table[:, self.d] = state.beta.T, state.d.T
        table[:, self.log_sigma2] = math.log(state.sigma2)
        table[:, self.atanh_rho] = math.atanh(state.rho)
        if self.heavy_tails:
            table[:, self.log_gaps] = math.log(state.nu - 1)
        if len(state.cutpoints) > 1:
            table[:, self.log_gaps] = np.log(np.diff(state.cutpoints))
            table[:, 0] -= state.cutpoints[self.anchor]
        return table

    def write(self, table: np.ndarray, state: State) -> None:
        """The reverse of `read`."""
        state.beta[:], state.d[:] = table[:, self.beta].T, table[:, self.d].T
        state.sigma2, state.rho = self.error_parameters(table)
        if self.heavy_tails:
            state.nu = 1 + math.exp(np.clip(table[0, -1], *_LOG_GAPS))
        if len(state.cutpoints) > 1:
            fill_cutpoints(table, state.cutpoints)
            state.beta[0] += state.cutpoints[self.anchor]

    def error_parameters(self, table: np.ndarray) -> tuple[float, float]:
        """Sigma2 and rho, kept within their ranges."""
        (least, most), limit = self.log_sigma2_range, self.most_atanh_rho
        sigma2 = self.fixed_sigma2 or math.exp(min(max(table.item(self.log_sigma2), least), most))
        return sigma2, math.tanh(min(max(table.item(self.atanh_rho), -limit), limit))


@bare_kernel
def fill_cutpoints(table: np.ndarray, cutpoints: np.ndarray) -> None:
    """Add up the gaps from the first cut point, which is 0."""
    for k in range(1, len(cutpoints)):
        log_gap = table[0, table.shape[1] - len(cutpoints) + k]
        cutpoints[k] = cutpoints[k - 1] + np.exp(min(max(log_gap, _LOG_GAPS[0]), _LOG_GAPS[1]))


@inlined
def add_gap_gradient(
    cutpoints: np.ndarray, anchor: int, in_cutpoints: np.ndarray, gradient: np.ndarray
) -> None:
    """The chain rule, for one row: a gap moves the cut points above it, and any intercept too."""
    above = 0.0
    for k in range(len(cutpoints) - 1, 0, -1):
        above += in_cutpoints[k] + (gradient[0] if k == anchor else 0.0)
        gradient[len(gradient) - len(cutpoints) + k] += above * (cutpoints[k] - cutpoints[k - 1])


class SharedPrior(NamedTuple):
    """The table's prior. A path x has the log density `linear @ x - x @ precision @ x / 2`."""

    precision: np.ndarray  # (paths, times, times)
    linear: np.ndarray  # (paths, times)
    anchor: int
    sigma2: VariancePrior
    most_atanh_rho: float
    gap: tuple[float, float]  # the shape and rate of each gap's gamma distribution


def path_precisions(chain: Chain, processes: np.ndarray) -> np.ndarray:
    """(paths, times, times) prior precisions, with the coefficients' levels integrated out.

    A level of variance v adds v to every covariance. By the Sherman-Morrison formula that turns a
    precision P into P - v s s' / (1 + v sum(s)), where s holds P's row sums.
    """
    precision = to_dense(chain.precision[processes] / chain.state.tau[processes, None, None])
    variance, own = chain.layout.level_variance, precision[: chain.layout.coefficients]
    sums = own.sum(axis=2)
    own -= (variance / (1 + variance * sums.sum(axis=1)))[:, None, None] * (
        sums[:, :, None] * sums[:, None]
    )
    return precision


@bare_kernel
def add_log_prior(prior: SharedPrior, table: np.ndarray, gradient: np.ndarray) -> float:
    """Return the table's log prior, with the Jacobians, and add its gradient to `gradient`."""
    paths, times = prior.linear.shape
    total = anchor_value = in_intercept = 0.0
    for k in range(paths + 2, paths + 2 + prior.anchor):
        anchor_value += np.exp(table[0, k])
    for k in range(paths):
        shift = anchor_value if k == 0 else 0.0
        for t in range(times):
            product = 0.0
            for s in range(times):
                product += prior.precision[k, t, s] * (table[s, k] + shift)
            total += (prior.linear[k, t] - product / 2) * (table[t, k] + shift)
            gradient[t, k] += prior.linear[k, t] - product
            in_intercept -= product if k == 0 else 0.0

    log_sigma2, atanh_rho = table[0, paths], table[0, paths + 1]
    here = log_variance_prior(prior.sigma2, log_sigma2)
    total += here
    gradient[0, paths] += (log_variance_prior(prior.sigma2, log_sigma2 + 1e-6) - here) / 1e-6

    # Rho is uniform, but for a steep wall that keeps it within the range of the quadratures.
    beyond = math.copysign(max(abs(atanh_rho) - prior.most_atanh_rho + 0.3, 0.0), atanh_rho)
    total -= 2 * np.log(2 * np.cosh(atanh_rho)) + 25 * beyond * beyond
    gradient[0, paths + 1] -= 2 * np.tanh(atanh_rho) + 50 * beyond

    shape, rate = prior.gap
    for k in range(paths + 2, table.shape[1]):
        gap = np.exp(table[0, k])
        total += shape * table[0, k] - rate * gap
        gradient[0, k] += shape - rate * gap
        gradient[0, k] += gap * in_intercept if k < paths + 2 + prior.anchor else 0.0
    return total
