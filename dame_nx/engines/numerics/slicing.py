"""Slice sampling of one number (Neal 2003, https://doi.org/10.1214/aos/1056562461)."""

import math
from collections.abc import Callable

import numpy as np

from dame_nx.engines.numerics.compilation import higher_order

UNIFORMS = 64  # that a step may use


def slice_step(
    rng: np.random.Generator, log_density: Callable[..., float], start: float, width: float
) -> float:
    """The next value, from an interval of the given width that is placed at random and shrunk."""
    return slice_in_kernel(rng.random(UNIFORMS), log_density, start, width, ())


@higher_order
def slice_in_kernel(
    uniforms: np.ndarray,
    log_density: Callable[..., float],
    start: float,
    width: float,
    given: tuple,
) -> float:
    """The last call of `log_density(value, *given)` is at the value returned."""
    low = start - width * float(uniforms[0])
    high, trial, level = low + width, start, 0.0
    for n in range(2, UNIFORMS + 1):  # with one call of the density, so a kernel holds one copy
        density = log_density(trial, *given)
        if n == 2:
            level = density + math.log1p(-uniforms[1])
        elif density >= level or n == UNIFORMS:
            break
        else:
            low, high = (trial, high) if trial < start else (low, trial)
        trial = low + (high - low) * float(uniforms[n]) if n < UNIFORMS - 1 else start
    return trial
