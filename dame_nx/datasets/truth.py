"""The true parameters of a simulation: checked, drawn and labelled."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, check_choice
from dame_nx.model.families import FAMILIES
from dame_nx.model.kernels import KERNELS, correlation
from dame_nx.model.memory import require_memory
from dame_nx.model.priors import check_number
from dame_nx.model.samples import DIMENSIONS
from dame_nx.model.spec import node_process_names, process_names
from dame_nx.posterior.identification import identify

_ADDITIVE_CORRELATION = 0.5
_DEFAULTS = {"kappa": 10.0, "tau": 0.5}  # for the processes that a mapping leaves out


def draw_parameters(
    panel: Panel, rng: np.random.Generator, *, family: str, rank: int, additive: bool,
    kernel: str, kappa: Any, tau: Any, sigma2: Any, d: Any, beta: Any, rho: Any, nu: Any,
    cutpoints: Any,
) -> dict[str, np.ndarray]:  # fmt: skip
    """Every variable of the model, with the axes that `DIMENSIONS` lists."""
    names = process_names(panel.covariate_names, panel.structure, rank, additive, "independent")
    if _is_prior(tau):
        tau = {name: _inverse_gamma(rng) for name in names}
    tau, kappa = _by_process("tau", tau, names), _by_process("kappa", kappa, names)
    if kappa.get("sender") != kappa.get("receiver"):
        raise InputError('"sender" and "receiver" share a kappa: give them the same one.')
    truth = _error_parameters(panel, rng, family, sigma2, rho, nu, cutpoints)
    truth["tau"], truth["kappa"] = np.array([*tau.values()]), np.array([*kappa.values()])
    moments = panel.clock * panel.time_unit

    def paths(processes: Sequence[str], count: int) -> np.ndarray:
        """(times, count, processes) independent paths."""
        drawn = rng.standard_normal((len(moments), count, len(processes)))
        for k, name in enumerate(processes):
            drawn[..., k] = np.sqrt(tau[name]) * _correlated(
                drawn[..., k], kernel, moments, kappa[name]
            )
        return drawn

    truth["beta"] = _fix_coefficients(paths(panel.covariate_names, 1)[:, 0], beta, panel)
    sides = node_process_names(panel.structure, rank, additive)
    first = paths(sides[0], panel.shape[1])
    if panel.structure == "two-mode":
        first = np.concatenate([first, paths(sides[1], panel.shape[2])], axis=1)
    if rank:
        truth["u"], truth["d"] = first[..., -rank:], _weights(d, (len(moments), rank), rng)
    if panel.structure != "directed":
        return truth | ({"additive": first[..., 0]} if additive else {})
    second = paths(sides[1], len(panel.nodes))
    if rank:
        truth["v"] = second[..., -rank:]
    if additive:
        shared = _ADDITIVE_CORRELATION if tau["sender"] else 0.0
        slope = shared * np.sqrt(tau["receiver"] / (tau["sender"] or 1))
        truth["sender"], truth["additive_correlation"] = first[..., 0], np.array(shared)
        truth["receiver"] = slope * first[..., 0] + np.sqrt(1 - shared**2) * second[..., 0]
    return truth


def labelled(truth: dict[str, np.ndarray], panel: Panel, additive: bool) -> xr.Dataset:
    """The parameters as a Dataset, with the eigenvalues that they imply."""
    rank = truth["u"].shape[-1] if "u" in truth else 0
    variables = {name: (DIMENSIONS[name], truth[name]) for name in DIMENSIONS if name in truth}
    if rank:
        latent = identify(panel, {name: values[None, None] for name, values in truth.items()})
        variables["eigenvalue"] = (("time", "dimension"), latent.eigenvalues[0, 0])
    labels: dict[str, Sequence[Any]] = {
        "time": panel.times,
        "node": panel.nodes,
        "covariate": panel.covariate_names,
        "dimension": range(1, rank + 1),
        "process": process_names(panel.covariate_names, panel.structure, rank, additive, ""),
        "cutpoint": range(1, len(truth.get("cutpoints", ())) + 1),
    }
    used = {axis for axes, _ in variables.values() for axis in axes} | {"node"}
    axes = {k: pd.Index(list(v), tupleize_cols=False).to_numpy() for k, v in labels.items()}
    return xr.Dataset(variables, {k: v for k, v in axes.items() if k in used})


def _correlated(noise: np.ndarray, kernel: str, moments: np.ndarray, kappa: float) -> np.ndarray:
    """Paths of variance 1 from (times, count) standard normal noise."""
    kind = KERNELS[kernel]
    if not kind.markov and kappa < math.inf:
        first = 1 + kind.reach(len(moments), nugget=False)
        what = f"The {kernel} kernel at {len(moments):,} times"
        require_memory(40 * first**2, what, 'Use fewer times, or kernel="exponential".')
        paths, window = np.empty_like(noise), moments[:first]
        paths[:first] = (
            np.linalg.cholesky(correlation(kernel, window, window, kappa)) @ noise[:first]
        )
        for t in range(first, len(moments)):  # each given as many before it as the prior reaches
            window = moments[t - first + 1 : t + 1]
            factor = np.linalg.cholesky(correlation(kernel, window, window, kappa))
            weights = np.linalg.solve(factor[:-1, :-1].T, factor[-1, :-1])
            paths[t] = weights @ paths[t - first + 1 : t] + factor[-1, -1] * noise[t]
        return paths
    paths = noise.copy()
    for t, gap in enumerate(np.diff(moments), 1):
        kept = math.exp(-gap / kappa) if kappa else 0.0
        paths[t] = kept * paths[t - 1] + math.sqrt(1 - kept**2) * noise[t]
    return paths


def _is_prior(given: Any) -> bool:
    return isinstance(given, str) and given == "prior"


def _inverse_gamma(rng: np.random.Generator) -> float:
    return 1 / rng.gamma(2.0)


def _by_process(argument: str, given: Any, names: Sequence[str]) -> dict[str, float]:
    def checked(label: str, value: Any) -> float:
        constant = argument == "kappa" and isinstance(value, float) and value == math.inf
        return value if constant else check_number(label, value, zero=True)

    if not isinstance(given, Mapping):
        return dict.fromkeys(names, checked(argument, given))
    values = dict.fromkeys(names, _DEFAULTS[argument])
    for name, value in given.items():
        check_choice(f"{argument}'s process", name, names)
        values[name] = checked(f"{argument}[{name!r}]", value)
    return values


def _filled(argument: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(given, dtype=float), shape).copy()
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise InputError(
            f"{argument} must be a finite number, {shape[-1]} of them or an array of shape "
            f"{shape}, not {given!r}."
        )
    return values


def _weights(d: Any, shape: tuple[int, int], rng: np.random.Generator) -> np.ndarray:
    if _is_prior(d):
        return rng.standard_normal(shape)
    given = np.linspace(2, 1, shape[1]) if d is None else d
    return _filled(f"With rank={shape[1]}, d", given, shape)


def _fix_coefficients(paths: np.ndarray, beta: Any, panel: Panel) -> np.ndarray:
    if beta is not None and not isinstance(beta, Mapping):
        return _filled("beta, which starts with the intercept,", beta, paths.shape)
    for name, value in (beta or {}).items():
        check_choice("beta's covariate", name, panel.covariate_names)
        paths[:, panel.covariate_names.index(name)] = _filled(
            f"beta[{name!r}]", value, paths.shape[:1]
        )
    return paths


def _error_parameters(
    panel: Panel, rng: np.random.Generator, family: str, sigma2: Any, rho: Any, nu: Any, cuts: Any
) -> dict[str, np.ndarray]:
    if FAMILIES[family].unit_variance:
        if sigma2 not in (None, 1):
            raise InputError(f"The {family} family's sigma2 is always 1: leave it out.")
        sigma2 = 1.0
    sigma2 = _inverse_gamma(rng) if _is_prior(sigma2) else 0.25 if sigma2 is None else sigma2
    values: dict[str, Any] = {"sigma2": check_number("sigma2", sigma2, zero=False)}
    if panel.structure == "directed":
        values["rho"] = 0.5 if rho is None else rho
        if not isinstance(values["rho"], numbers.Real) or not -1 < float(values["rho"]) < 1:
            raise InputError(f"rho must be a number between -1 and 1, not {rho!r}.")
    elif rho:
        raise InputError('rho is the reciprocity of directed graphs: pass structure="directed".')
    if FAMILIES[family].heavy_tails:
        values["nu"] = check_number("nu", nu, zero=False)
    if FAMILIES[family].ordered_levels:
        values["cutpoints"] = points = _filled("cutpoints", cuts, (max(np.size(cuts), 1),))
        if points[0] != 0 or np.any(np.diff(points) <= 0):
            raise InputError(f"cutpoints must start at 0 and increase, not {cuts!r}.")
    return {name: np.array(value, dtype=float) for name, value in values.items()}
