"""The likelihood of dyads whose outcomes put their latent values in intervals.

That is a level between two cut points, or a censored outcome, which is 0 or else seen exactly.
"""

import math
from functools import lru_cache
from typing import ClassVar

import numpy as np
from scipy import special

from dame_nx.engines.gradient.likelihood.absent import Table, directed_table, fill_cells
from dame_nx.engines.gradient.likelihood.derivatives import Derivatives, store_derivatives
from dame_nx.engines.gradient.likelihood.listed import BOTH_WAYS, FIRST_EXACT, NO_EDGE, Listed
from dame_nx.engines.gradient.likelihood.normal import FAR, both_ways, given_first, one_way
from dame_nx.engines.numerics.compilation import bare_kernel, inlined, kernel
from dame_nx.engines.numerics.vectors import (
    LANES,
    Vector,
    aligned_zeros,
    load,
    store,
    total,
    vector,
    where,
)
from dame_nx.model.spec import Model

_CELLS = 1024  # of an undirected table
# Directed tables are made once, at the multiples of this in atanh rho, and interpolated between.
_RHO_STEP = 1 / 32
# How often each entry of `LANES` in a table is differentiated: if undirected, and if directed.
_ORDERS = np.tile([0, 1, 2, 0], (1, 4)), np.tile([0, 1, 1, 2, 2, 2, 0, 0], (1, 2))


class Intervals:
    """See `dyads.DyadLikelihood`."""

    most_atanh_rho: ClassVar[float] = 4.0  # a rho of 0.9993

    def __init__(self, model: Model, directed: bool) -> None:
        self.directed, self.censored = directed, model.outcome.censored
        self._cells: np.ndarray | None = None

    @staticmethod
    def rough_link(chance: np.ndarray) -> np.ndarray:
        return special.ndtri(chance)

    def absent_table(self, sigma: float, rho: float) -> Table:
        place = math.atanh(rho) / _RHO_STEP
        below, share = math.floor(place), place % 1
        first = _unit_table(self.directed, below)
        if sigma == 1 and not share:
            return first
        second = _unit_table(self.directed, math.ceil(place))
        if self._cells is None:
            self._cells = aligned_zeros(*first.cells.shape)
        units = (sigma ** -_ORDERS[self.directed]).astype(np.float32)
        _interpolate(first.cells, second.cells, share, units, self._cells)
        return Table(self._cells, first.size, first.low * sigma, first.step * sigma)

    def fill_edges(
        self,
        listed: Listed,
        predictors: np.ndarray,
        sigma: float,
        rho: float,
        cutpoints: np.ndarray,
        out: np.ndarray,
        in_cutpoints: np.ndarray,
        totals: np.ndarray,
    ) -> None:
        correlation = rho if self.directed else None
        _fill_edges(
            listed, predictors, sigma, correlation, cutpoints, self.censored, out, in_cutpoints
        )


@lru_cache(maxsize=160)  # of 0.4 MB each
def _unit_table(directed: bool, rho_steps: int) -> Table:
    """For errors with an sd of 1."""
    if directed:
        rho = math.tanh(rho_steps * _RHO_STEP)
        return directed_table(_no_edge, (-6.5, 3.5), 0.7 * math.sqrt(1 - abs(rho)), 1.0, rho)
    cells = np.zeros((_CELLS, 4), np.float32)
    eta, step = np.linspace(-6.5, 6.5, _CELLS, retstep=True)
    fill_cells(_no_edge(eta, 1.0), cells)
    return Table(cells, _CELLS, float(eta[0]), float(step))


def _no_edge(eta: np.ndarray, sd: float) -> np.ndarray:
    """(3, ...): the chance of a latent value below 0, and its two derivatives."""
    derivative = np.exp(-((eta / sd) ** 2) / 2) / (-sd * math.sqrt(2 * math.pi))
    return np.array([special.ndtr(-eta / sd), derivative, -derivative * eta / sd**2])


@kernel
def _interpolate(
    first: np.ndarray, second: np.ndarray, share: float, units: np.ndarray, out: np.ndarray
) -> None:
    """Go this share of the way from one table's cells to another's, and change their units."""
    first, second, out = first.reshape(1, -1), second.reshape(1, -1), out.reshape(1, -1)
    weight, weight2 = load(units, 0, 0) * (1 - share), load(units, 0, 0) * share
    for at in range(0, out.size, LANES):
        store(out, 0, at, weight * load(first, 0, at) + weight2 * load(second, 0, at))


@inlined
def _bounds(
    y: Vector, span: np.ndarray, cutpoints: np.ndarray, censored: bool
) -> tuple[Vector, Vector]:
    """Of the latent values behind these outcomes, whose levels are within the span."""
    if censored:
        return where(y > 0, y, -FAR), y
    low, high = vector(-FAR), vector(FAR)
    for k in range(max(span[0] - 1, 0), min(span[1] + 1, len(cutpoints))):
        low, high = where(y == k + 1, cutpoints[k], low), where(y == k, cutpoints[k], high)
    return low, high


@inlined
def _add_to_cutpoints(
    y: Vector, span: np.ndarray, in_low: Vector, in_high: Vector, out: np.ndarray
) -> None:
    """Add the derivatives in each lane's two bounds to those in the free cut points."""
    for k in range(max(span[0] - 1, 1), min(span[1] + 1, len(out))):
        out[k] += total(where(y == k + 1, in_low, 0.0) + where(y == k, in_high, 0.0))


@bare_kernel
def _fill_edges(
    listed: Listed,
    predictors: np.ndarray,
    sigma: float,
    rho: float | None,
    cutpoints: np.ndarray,
    censored: bool,
    out: np.ndarray,
    in_cutpoints: np.ndarray,
) -> None:
    """`rho` is None if the dyads have no direction, and their code is then not compiled."""
    unit, log_unit = 1 / sigma, -np.log(sigma)
    for t in range(len(in_cutpoints)):
        for batch in range(listed.starts[t], listed.starts[t + 1]):
            kind, at, spans = listed.kind[batch], batch * LANES, listed.spans[batch]
            if kind <= NO_EDGE:
                continue
            real, y = load(listed.values, 0, at), load(listed.values, 1, at)
            (low, high), eta = _bounds(y, spans[0], cutpoints, censored), load(predictors, 0, at)
            low, high = (low - eta) * unit, (high - eta) * unit
            densities, in_low = where(low == high, 1.0, 0.0), vector(0.0)
            if rho is None or kind < FIRST_EXACT:
                found, in_low = one_way(low, high)
            else:
                y2, eta2 = load(listed.values, 2, at), load(predictors, 1, at)
                low2, high2 = _bounds(y2, spans[1], cutpoints, censored)
                low2, high2 = (low2 - eta2) * unit, (high2 - eta2) * unit
                if kind == BOTH_WAYS:
                    found, in_low, in_low2 = both_ways(low, high, low2, high2, rho)
                    in_high2 = -found.second - in_low2
                    _add_to_cutpoints(
                        y2, spans[1], real * in_low2, real * in_high2, in_cutpoints[t]
                    )
                else:
                    found = given_first(low, low2, high2, rho)
                    densities = where(low2 == high2, 2.0, 1.0)
            in_high = -found.first - in_low
            _add_to_cutpoints(y, spans[0], real * in_low, real * in_high, in_cutpoints[t])
            scaled = Derivatives(
                found.value + densities * log_unit,
                found.first * unit,
                found.second * unit,
                found.first_twice * unit**2,
                found.both * unit**2,
                found.second_twice * unit**2,
            )
            store_derivatives(out, at, scaled)
