"""Check the user's modelling choices against the data and make a Model of them."""

import math
from collections.abc import Mapping
from typing import Literal

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, check_choice, check_count, suggest
from dame_nx.model.families import FAMILIES
from dame_nx.model.families.choice import choose_family
from dame_nx.model.families.conditional import Conditional
from dame_nx.model.families.outcomes import check_outcome
from dame_nx.model.kernels import KERNELS
from dame_nx.model.priors import Priors, check_number
from dame_nx.model.spec import Model, Scaling, process_names

Fixed = float | Mapping[str, float] | None

# On the standardised scale. It is wide, since a sparse graph's total follows its intercept closely.
_LEVEL_SD = 10.0


def make_model(
    panel: Panel,
    *,
    family: str = "auto",
    rank: int = 2,
    additive: bool | Literal["heterogeneous"] = True,
    eigenvalues: str = "independent",
    kernel: str = "exponential",
    kappa: Fixed = None,
    priors: Priors | None = None,
    nugget: bool = False,
) -> Model:
    """The model that these arguments of `fit` describe."""
    check_choice("eigenvalues", eigenvalues, ("independent", "identity", "smooth"))
    check_choice("kernel", kernel, KERNELS)
    if not np.isscalar(additive) or additive not in (True, False, "heterogeneous"):
        raise InputError(f"additive must be True, False or 'heterogeneous', not {additive!r}.")
    if not isinstance(nugget, bool | np.bool_):
        raise InputError(f"nugget must be True or False, not {nugget!r}: its size is estimated.")
    if priors is None:
        priors = Priors()
    if not isinstance(priors, Priors):
        raise InputError(f"priors must be a dn.Priors, such as dn.Priors.paper(), not {priors!r}.")
    rank = _checked_rank(panel, rank)
    family = choose_family(panel, family, exposure=panel.exposure is not None)
    check_outcome(panel, family)
    kind = FAMILIES[family]
    if priors.sigma2 is not None and kind.unit_variance:
        raise InputError(
            f"The {family} family's error variance is always 1: leave sigma2 unset, or name "
            "another family."
        )
    if panel.max_choices is not None and (kind.learns_link or not kind.unit_variance):
        raise InputError(
            f'max_choices needs family="binary" or "ordinal", not {family!r}: drop one of them.'
        )

    processes = process_names(panel.covariate_names, panel.structure, rank, additive, eigenvalues)
    for name in panel.covariate_names:
        if processes.count(name) > 1:
            raise InputError(
                f"The covariate {name!r} has the name of one of the model's own processes. "
                "Rename it."
            )
    with_tau = processes[: len(processes) - rank] if eigenvalues == "smooth" else processes
    fixed_tau = np.ones(len(processes))
    fixed_tau[: len(with_tau)] = _per_process("tau", priors.tau, with_tau, panel)
    fixed_kappa = _per_process("kappa", kappa, processes, panel)
    if panel.structure == "directed" and additive:
        _share_kappa(fixed_kappa, [processes.index("sender"), processes.index("receiver")])

    return Model(
        family=family,
        rank=rank,
        additive=additive if additive == "heterogeneous" else bool(additive),
        eigenvalues=eigenvalues,
        kernel=kernel,
        priors=priors,
        processes=processes,
        fixed_tau=fixed_tau,
        fixed_kappa=fixed_kappa,
        scaling=_scaling(panel, family, priors.standardize, fixed_tau, fixed_kappa),
        levels=kind.find_levels(*panel.outcome_counts()),
        nugget=bool(nugget),
        level_sd=_LEVEL_SD * priors.standardize,
        pairs_persist=priors.standardize,
    )


def _checked_rank(panel: Panel, rank: int) -> int:
    rank = check_count("rank", rank, 0)
    nodes = min(panel.shape[1:])
    if rank >= nodes:
        where = " in the smaller mode" if panel.structure == "two-mode" else ""
        raise InputError(
            f"rank={rank} is too high for {nodes} nodes{where}: use a rank of {nodes - 1} or less."
        )
    return rank


def _per_process(
    argument: str, given: Fixed, processes: tuple[str, ...], panel: Panel
) -> np.ndarray:
    """One value for each process, nan where it is left to be estimated."""

    def number(name: str, value: object) -> float:
        if argument == "kappa" and isinstance(value, float | np.floating) and value == np.inf:
            return np.inf
        return np.nan if value is None else check_number(name, value, zero=True)

    if not isinstance(given, Mapping):
        return np.full(len(processes), number(argument, given))
    # "additive" names both of a two-mode model's "additive[0]" and "additive[1]".
    groups = {"coefficients": list(range(len(panel.covariate_names)))}
    groups |= {
        _stem(name): [p for p, other in enumerate(processes) if _stem(other) == _stem(name)]
        for name in processes
    }
    groups |= {name: [p] for p, name in enumerate(processes)}
    for name in given:
        if name not in groups:
            raise InputError(
                f"{argument} names {name!r}, but it can be fixed only for "
                f"{', '.join(map(repr, processes))}.{suggest(name, tuple(groups))}"
            )
    values = np.full(len(processes), np.nan)
    for name, chosen in groups.items():  # a process's own name overrides its group's
        if name in given:
            values[chosen] = number(f"{argument}[{name!r}]", given[name])
    return values


def _stem(process: str) -> str:
    return process.partition("[")[0]


def _share_kappa(fixed_kappa: np.ndarray, pair: list[int]) -> None:
    given = {value for value in fixed_kappa[pair] if not np.isnan(value)}
    if len(given) > 1:
        raise InputError("Sender and receiver effects share one kappa: give them the same value.")
    if given:
        fixed_kappa[pair] = given.pop()


def _scaling(
    panel: Panel, family: str, standardize: bool, tau: np.ndarray, kappa: np.ndarray
) -> Scaling:
    """Centring changes the intercept, so it is left out where that is held at 0, or constant."""
    center, scale = np.zeros(len(panel.covariate_names)), np.ones(len(panel.covariate_names))
    if not standardize:
        return Scaling(0.0, 1.0, center, scale)
    for p, covariate in enumerate(panel.covariates, 1):
        center[p], scale[p] = panel.moments(covariate)
        if tau[0] == 0 or (kappa[0] == np.inf and kappa[p] != np.inf):
            center[p], scale[p] = 0.0, np.hypot(center[p], scale[p])
    values, counts = panel.outcome_counts()
    values = np.clip(values, *FAMILIES[family].typical_range(values, counts))
    mean = float(np.average(values, weights=counts))
    sd = float(np.sqrt(np.average((values - mean) ** 2, weights=counts))) or 1.0
    exposure = panel.moments(panel.watched)[0] if panel.watched else 1.0
    origin, unit = FAMILIES[family].scaling(mean, sd, exposure)
    if tau[0] == 0:  # a log rate has no unit, nor have log odds
        unitless = issubclass(FAMILIES[family], Conditional)
        origin, unit = 0.0, unit if unitless else math.hypot(origin, unit)
    return Scaling(origin, unit, center, scale)
