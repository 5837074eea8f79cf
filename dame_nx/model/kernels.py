"""Correlation over time. To add a kernel, subclass `Kernel` and list it in `KERNELS`."""

from typing import Any, ClassVar

import numpy as np

# Unless a kernel is Markov, each time is conditioned on this many before it (Vecchia 1988,
# https://doi.org/10.1111/j.2517-6161.1988.tb01729.x). That keeps the cost linear in the times, and
# every correlation up to this lag exact.
MEMORY = 10

FARTHEST = 1e3  # a distance at which every correlation is 0 to machine precision


class Kernel:
    """The correlation of a path at two times, as a function of `distance = gap**power / kappa`."""

    power: ClassVar[int] = 1  # also the power of time in kappa's unit
    markov: ClassVar[bool] = False  # whether a time depends on its two neighbours alone
    memory: ClassVar[int | None] = MEMORY  # None if every time is conditioned on all before it
    # The share of the variance that is white noise. Without it, a smooth kernel's correlation
    # matrix is singular to machine precision at long length scales.
    jitter: ClassVar[float] = 1e-6

    @staticmethod
    def log_correlation(distance: Any) -> Any:
        """Of a number or an array. The samplers compile it, so it may call NumPy's ufuncs alone."""
        raise NotImplementedError

    @classmethod
    def reach(cls, times: int, nugget: bool) -> int:
        """On how many others the last of so many times depends. With a nugget none is Markov."""
        memory = 1 if cls.markov and not nugget else cls.memory or times
        return min(memory, times - 1)


class Exponential(Kernel):
    """exp(-gap / kappa): continuous but rough paths, those of an Ornstein-Uhlenbeck process."""

    markov, jitter = True, 0.0

    @staticmethod
    def log_correlation(distance: Any) -> Any:
        return -distance


class Matern32(Kernel):
    """(1 + a) exp(-a), with a = sqrt(3) gap / kappa: paths that have a slope but may bend.

    It is the Matérn kernel of smoothness 3/2.
    """

    @staticmethod
    def log_correlation(distance: Any) -> Any:
        a = np.sqrt(3.0) * distance
        return np.log1p(a) - a


class SquaredExponential(Kernel):
    """exp(-gap**2 / kappa): paths with every derivative, which distant times still inform."""

    power, memory = 2, None

    @staticmethod
    def log_correlation(distance: Any) -> Any:
        return -distance


KERNELS: dict[str, type[Kernel]] = {
    "exponential": Exponential,
    "matern32": Matern32,
    "squared_exponential": SquaredExponential,
}


def correlation(
    kernel: str, first: np.ndarray, second: np.ndarray, kappa: float | np.ndarray
) -> np.ndarray:
    """Correlations (..., first, second) between two sets of times, for kappa of shape (...).

    Times and kappa must be in the same units. Kappa 0 makes distinct times independent.
    """
    kind = KERNELS[kernel]
    gap = np.abs(np.subtract.outer(first, second)) ** kind.power
    with np.errstate(divide="ignore", invalid="ignore"):
        distance = np.minimum(gap / np.asarray(kappa, dtype=float)[..., None, None], FARTHEST)
    return np.where(gap == 0, 1.0, (1.0 - kind.jitter) * np.exp(kind.log_correlation(distance)))
