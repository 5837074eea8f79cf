"""Sixteen dyads' log likelihood, with its derivatives in their one or two linear predictors."""

from typing import NamedTuple

import numpy as np

from dame_nx.engines.numerics.compilation import inlined
from dame_nx.engines.numerics.vectors import Vector, load, store, vector


class Derivatives(NamedTuple):
    """`first` and `second` are the dyad's two directions. Without a second, its three are 0."""

    value: Vector
    first: Vector
    second: Vector
    first_twice: Vector
    both: Vector
    second_twice: Vector


@inlined
def store_derivatives(out: np.ndarray, at: int, found: Derivatives) -> None:
    """In an array with three rows, or with six if the dyads are directed."""
    store(out, 0, at, found.value)
    store(out, 1, at, found.first)
    store(out, 2, at, found.first_twice)
    if len(out) > 3:
        store(out, 3, at, found.second)
        store(out, 4, at, found.both)
        store(out, 5, at, found.second_twice)


@inlined
def load_derivatives(stored: np.ndarray, at: int) -> Derivatives:
    """The reverse of `store_derivatives`."""
    value, first, first_twice = load(stored, 0, at), load(stored, 1, at), load(stored, 2, at)
    second = both = second_twice = vector(0.0)
    if len(stored) > 3:
        second, both, second_twice = load(stored, 3, at), load(stored, 4, at), load(stored, 5, at)
    return Derivatives(value, first, second, first_twice, both, second_twice)
