"""The priors a user can set."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dame_nx.model.errors import InputError


def check_number(argument: str, given: Any, *, zero: bool) -> float:
    """Return a finite positive number (or 0, if allowed) as a float; refuse anything else."""
    real = isinstance(given, numbers.Real) and not isinstance(given, bool)
    if not real or not math.isfinite(given) or given < 0 or (given == 0 and not zero):
        least = "0 or more" if zero else "above 0"
        raise InputError(f"{argument} must be a finite number {least}, not {given!r}.")
    return float(given)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The model's priors.

    By default they sit on the standardised outcome and covariates, so that a change of units
    changes nothing else. Each variance is then inverse gamma with shape 2 and a scale that is
    itself standard exponential. That has the mean and the tail of the paper's prior but is flat
    near 0, so precise data can show a variance to be tiny.

    Parameters
    ----------
    tau_shape, tau_scale : float, optional
        State either to give each process's variance a plain inverse gamma prior. The other is then
        the paper's: a shape of 2, a scale of 1.
    sigma2_shape, sigma2_scale : float, optional
        The same for the error variance.
    kappa_scale : float
        The scale of each length scale's half-Cauchy prior, in median gaps between times.
    standardize : bool
        Whether the priors apply to the standardised data or to the data as given. On the latter,
        the model is the paper's: its variances' priors unless you state others, no levels for the
        coefficients, and intervals that take a pair's errors as new at each time.
    tau : float or {process: float}, optional
        Fixes the variance of every process, or of those named, in the units that results report.
        A variance of 0 holds the process at 0.
    sigma2 : float, optional
        Fixes the error variance, in the outcome's units.

    Examples
    --------
    >>> Priors.paper().standardize
    False
    >>> Priors(tau={"additive": 0.5}).tau
    {'additive': 0.5}
    """

    tau_shape: float | None = None
    tau_scale: float | None = None
    sigma2_shape: float | None = None
    sigma2_scale: float | None = None
    kappa_scale: float = 5.0
    standardize: bool = True
    tau: float | Mapping[str, float] | None = None
    sigma2: float | None = None

    def __post_init__(self) -> None:
        def keep(name: str, value: object) -> None:
            object.__setattr__(self, name, value)

        keep("kappa_scale", check_number("kappa_scale", self.kappa_scale, zero=False))
        if self.standardize not in (True, False):
            raise InputError(f"standardize must be True or False, not {self.standardize!r}.")
        keep("standardize", bool(self.standardize))
        for variance in ("tau", "sigma2"):
            paper = {f"{variance}_shape": 2.0, f"{variance}_scale": 1.0}
            stated = {name: value for name in paper if (value := getattr(self, name)) is not None}
            if stated or not self.standardize:
                for name, value in (paper | stated).items():
                    keep(name, check_number(name, value, zero=False))
        if self.sigma2 is not None:
            keep("sigma2", check_number("sigma2", self.sigma2, zero=False))
        if isinstance(self.tau, Mapping):
            keep("tau", {k: check_number(f"tau[{k!r}]", v, zero=True) for k, v in self.tau.items()})
        elif self.tau is not None:
            keep("tau", check_number("tau", self.tau, zero=True))

    @classmethod
    def paper(cls) -> "Priors":
        """The priors of Kim, Niu, Hunter and Cao, on the data as given."""
        return cls(standardize=False)
