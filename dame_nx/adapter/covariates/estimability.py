"""Checks that every covariate can be told apart from the intercept and the others."""

from collections import Counter
from collections.abc import Container, Iterable, Mapping
from dataclasses import replace

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError, warn

_LARGEST = 1e60  # in size, and its inverse the smallest, so that sums of squares stay finite
_ROUNDING = 1e-13  # a spread below this share of a covariate's size is no spread
_UNEXPLAINED = 1e-11  # the share of its variance that a covariate must have to itself


def check_names(names: Iterable[str]) -> None:
    """Refuse two coefficients of one name."""
    for name, count in Counter(["intercept", *names]).items():
        if count > 1 and name == "intercept":
            raise InputError(
                "A covariate is called 'intercept', but the model always has its own. Leave it "
                "out, or rename it."
            )
        if count > 1:
            raise InputError(f"Two covariates are called {name!r}: leave one out, or rename it.")


def has_constant_intercept(kappa: object) -> bool:
    """Whether the argument `kappa` of `fit` makes the intercept the same at every time."""
    if isinstance(kappa, Mapping):
        kappa = kappa.get("intercept", kappa.get("coefficients"))
    return isinstance(kappa, float | np.floating) and bool(kappa == np.inf)


def estimable(panel: Panel, optional: Container[str], constant_intercept: bool) -> Panel:
    """Refuse a covariate that is constant, varies only with time, or is a mix of others.

    If it is `optional`, as one that the user could not leave out by itself is, it is dropped.

    Unless the intercept is constant, every time has its own, so only the variation within times
    counts. A large, sparse panel is judged by the sample that `Panel.weighted_pairs` describes.
    """
    names = panel.covariate_names[1:]
    if not names:
        return panel
    lows, highs, grams, means = [], [], [], []
    times = panel.observed_times
    for t in times:
        pairs, _ = panel.weighted_pairs(t, *panel.covariates)
        design = np.empty((len(names), pairs.size))
        for row, covariate in zip(design, panel.covariates, strict=True):
            row[:] = covariate.at(t, pairs)
        low, high = design.min(axis=1), design.max(axis=1)
        means.append(design.mean(axis=1))
        design -= low[:, None]
        design /= np.where(high > low, high - low, 1.0)[:, None]
        design -= design.mean(axis=1, keepdims=True)
        lows.append(low)
        highs.append(high)
        grams.append(design @ design.T)

    spreads = np.subtract(highs, lows)
    sizes = np.maximum(np.abs(lows), np.abs(highs))
    ranges = np.max(highs, axis=0) - np.min(lows, axis=0)
    within = np.max(spreads > _ROUNDING * sizes, axis=0)
    units = ranges if constant_intercept else spreads.max(axis=0)
    units = np.where(units > 0, units, 1)
    gram = np.einsum("ti,tij,tj->ij", spreads / units, np.array(grams), spreads / units)
    if constant_intercept:
        between = (means - np.mean(means, axis=0)) / units
        gram += between.T @ between * pairs.size
    kept: list[int] = []
    notes = list(panel.notes)
    for k in sorted(range(len(names)), key=lambda k: names[k] in optional):
        if not within[k] and ranges[k] <= _ROUNDING * sizes[:, k].max():
            fault = f"is constant: it is {lows[0][k]:g} on every observed pair"
            cure = "The intercept covers it, so leave it out."
        elif within[k] or constant_intercept:
            fault = _dependence(gram, kept, k, names, constant_intercept)
            cure = "Their effects cannot be told apart, so leave one out."
        else:
            fault = "varies only with time"
            cure = (
                "The intercept changes over time and covers it. To estimate it, make both constant "
                f"with kappa={{'intercept': math.inf, {names[k]!r}: math.inf}}; or leave it out."
            )
        if not fault:
            kept.append(k)
        elif names[k] not in optional:
            raise InputError(f"The covariate {names[k]!r} {fault}. {cure}")
        else:
            notes.append(f"{names[k]} is left out, as it {fault}.")
            if not panel.covariates[k].from_past:
                warn(notes[-1])
    for k in (k for k in kept if not 1 / _LARGEST <= sizes[:, k].max() <= _LARGEST):
        t = times[sizes[:, k].argmax()]
        pairs, _ = panel.weighted_pairs(t, *panel.covariates)
        values = panel.covariates[k].at(t, pairs)
        m = np.abs(values).argmax()
        value, where = values[m], panel.describe_pair(t, pairs, m)
        if (nodal := panel.covariates[k].nodal) and nodal.kind in ("sum", "source", "target"):
            ends = pairs if nodal.kind == "sum" else [getattr(pairs, nodal.kind)]
            node = max((end[m] for end in ends), key=lambda i: abs(nodal.layer(t)[i]))
            value, where = nodal.layer(t)[node], f"{panel.nodes[node]!r} at time {panel.times[t]!r}"
        raise InputError(
            f"The largest value in size of the covariate {names[k]!r} is {value:g}, for "
            f"{where}. Change the units to bring it between "
            f"{1 / _LARGEST:g} and {_LARGEST:g}, or make it nan if it is a code for a missing one."
        )
    covariates = tuple(panel.covariates[k] for k in sorted(kept))
    return replace(panel, covariates=covariates, notes=tuple(notes))


def _dependence(
    gram: np.ndarray, kept: list[int], k: int, names: tuple[str, ...], constant_intercept: bool
) -> str:
    """How covariate k follows from those kept, in words; nothing if it does not."""
    gram = gram[np.ix_([*kept, k], [*kept, k])]
    scale = np.sqrt(np.diag(gram))
    correlation = gram / np.outer(scale, scale)
    weights = np.linalg.lstsq(correlation[:-1, :-1], correlation[:-1, -1], rcond=None)[0]
    if 1 - weights @ correlation[:-1, -1] >= _UNEXPLAINED:
        return ""
    others = [repr(names[kept[m]]) for m in np.flatnonzero(np.abs(weights) > 1e-6)]
    relation = "duplicates" if len(others) == 1 else "is a linear combination of"
    intercept = "the intercept" if constant_intercept else "each time's intercept"
    return f"{relation} {', '.join(others)} on the observed pairs, up to units and {intercept}"
