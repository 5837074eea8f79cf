"""The coefficients for which additive effects can stand in exactly, and those effects.

The intercept has them, and so has each of the `NodeTerms`.
"""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.prior.layout import TINY_TAU, Layout
from dame_nx.engines.prior.node_terms import NodeTerms


class ShiftDirections(NamedTuple):
    """Each lowers a coefficient and raises one column of the paths, by an amount at each time."""

    coefficients: np.ndarray
    columns: np.ndarray
    effects: np.ndarray  # (shifts, times, nodes) that equal a coefficient of 1
    constant: np.ndarray  # (shifts,) which have one amount for all times


def find_shift_directions(layout: Layout, terms: NodeTerms) -> ShiftDirections:
    """All that the model has, side by side."""
    found = []
    for side, size in enumerate(layout.sizes):
        intercept = np.zeros(terms.effects.shape[1:])
        intercept[:, :size] = layout.sides / 2
        found.append((0, side, intercept))
        found += [term for term in zip(*terms, strict=True) if term[1] == side]
    coefficients, columns, kept, constant = [], [], [], []
    for p, side, effects in found:
        both = [p, layout.additive_processes[side]]
        impossible = layout.constant[both[1]] and np.ptp(effects, axis=0).any()
        if layout.model.additive and not impossible and TINY_TAU not in layout.fixed_tau[both]:
            coefficients.append(p)
            columns.append(side * (1 + layout.model.rank))
            kept.append(effects)
            constant.append(layout.constant[both].any())
    flags = np.array(constant, bool)
    return ShiftDirections(np.array(coefficients), np.array(columns), np.array(kept), flags)
