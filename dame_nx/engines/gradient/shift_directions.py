"""The coefficients for which additive effects can stand in exactly, and those effects.

The intercept has them, and so has a covariate that is a sum of node values.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.gradient.likelihood.terms import SOURCE, SUM, TARGET, Terms
from dame_nx.engines.prior.layout import TINY_TAU, Layout


class ShiftDirections(NamedTuple):
    """Each lowers a coefficient and raises one column of the paths, by an amount at each time."""

    coefficients: np.ndarray
    columns: np.ndarray
    effects: np.ndarray  # (shifts, times, nodes) that equal a coefficient of 1
    constant: np.ndarray  # (shifts,) which have one amount for all times


def find_shift_directions(layout: Layout, terms: Terms, first_mode: int) -> ShiftDirections:
    """All that the model has."""
    share, times = layout.sides / 2, len(layout.clock)
    found = []
    for side, size in enumerate(layout.sizes):
        found.append((0, side, np.full((times, size), share)))
        start = side * first_mode
        for p, kind, row, _ in terms.factors:
            alone = p < layout.coefficients and (terms.factors[:, 0] == p).sum() == 1
            values = terms.node_values[row] * terms.gain[p] if alone and kind <= TARGET else None
            if first_mode and values is not None:
                mine = not np.delete(values, slice(start, start + size), axis=1).any()
            else:
                mine = kind == ((SOURCE, TARGET)[side] if layout.structure == "directed" else SUM)
            if values is not None and mine:
                found.append((p, side, values[:, start : start + size] - share * terms.center[p]))
    coefficients, columns, padded, constant = [], [], [], []
    for p, side, effects in found:
        both = [p, layout.additive_processes[side]]
        impossible = layout.constant[both[1]] and np.ptp(effects, axis=0).any()
        if layout.model.additive and not impossible and TINY_TAU not in layout.fixed_tau[both]:
            coefficients.append(p)
            columns.append(side * (1 + layout.model.rank))
            padded.append(np.pad(effects, [(0, 0), (0, max(layout.sizes) - effects.shape[1])]))
            constant.append(layout.constant[both].any())
    flags = np.array(constant, bool)
    return ShiftDirections(
        np.array(coefficients), np.array(columns), np.array(padded, order="C"), flags
    )
