"""Panels to and from padded arrays, the form in which version 1 of the files holds them."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dame_nx.model.data.covariates import Covariate, NodeFactor, PairFactor, PastTerm
from dame_nx.model.data.dense import dense_outcome, padded
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.data.panel import Panel


@dataclass(frozen=True, eq=False)
class DenseCovariate:
    """A covariate of one factor. `values` is (times or 1, rows, columns) if its kind is "pair"."""

    name: str
    kind: Any
    values: np.ndarray
    lagged: bool = False
    attribute: str = ""
    levels: tuple[str, ...] = ()
    level: str = ""


def from_dense(
    *,
    y: np.ndarray,
    covariates: Sequence[DenseCovariate] = (),
    exposure: DenseCovariate | None = None,
    **fields: Any,
) -> Panel:
    """The panel of a (times, rows, columns) outcome. `fields` are `Panel`'s others."""
    panel = Panel(outcomes=(), **fields)

    def listing(matrix: np.ndarray, t: int | None = None) -> Listing:
        """Of one time's outcomes, or without a time, of all that a covariate knows."""
        mask = ~np.isnan(matrix) if t is None else _mask(panel, t)
        zeros = t is not None and np.sum(matrix[mask] == 0) >= np.isnan(matrix[mask]).sum()
        mask &= matrix != 0 if zeros else ~np.isnan(matrix)
        i, j = np.nonzero(np.triu(mask, 1) if panel.structure == "undirected" else mask)
        return Listing.of(Pairs(i, j + panel.first_mode), matrix[i, j], 0.0 if zeros else np.nan)

    def covariate(old: DenseCovariate) -> Covariate:
        labels: Any = {"attribute": old.attribute, "levels": old.levels, "level": old.level}
        if old.kind != "pair":
            return Covariate.of(NodeFactor(old.name, old.kind, old.values, **labels))
        past = PastTerm("lagged") if old.lagged else None
        return Covariate.of(PairFactor(old.name, tuple(map(listing, old.values)), past, **labels))

    conditioned = {}
    for lag in (one.values for one in covariates if one.lagged):  # alone keeps the first outcomes
        for t in np.flatnonzero(~np.isnan(lag[1:]).all(axis=(1, 2)))[:1].tolist():
            first = functools.reduce(lambda a, b: np.where(np.isnan(a), b, a), lag[t + 1 :])
            conditioned[t] = listing(first, t)
    return replace(
        panel,
        outcomes=tuple(listing(matrix, t) for t, matrix in enumerate(y)),
        covariates=tuple(map(covariate, covariates)),
        exposure=covariate(exposure) if exposure else None,
        conditioned=conditioned,
    )


def to_dense(panel: Panel) -> tuple[np.ndarray, tuple[DenseCovariate, ...], DenseCovariate | None]:
    """The outcome, the covariates and the exposure, bit for bit as version 1 made them."""

    def dense(covariate: Covariate) -> DenseCovariate:
        one = covariate.factors[0]
        labels = one.attribute, one.levels, one.level
        if isinstance(one, NodeFactor):
            return DenseCovariate(covariate.name, one.kind, one.values, False, *labels)
        if one.past and one.past.kind == "lagged":
            return DenseCovariate(covariate.name, "pair", _lag(panel), True)
        values = padded(panel, [one.layer(t) for t in range(len(panel.times))])
        merged = np.fmax.reduce(values)
        masked = (np.where(_mask(panel, t), merged, np.nan) for t in range(len(values)))
        same = all(
            np.array_equal(*both, equal_nan=True) for both in zip(values, masked, strict=True)
        )
        static = one.static or (same and not one.level)
        return DenseCovariate(
            covariate.name, "pair", merged[None] if static else values, False, *labels
        )

    exposure = dense(panel.exposure) if panel.exposure else None
    return dense_outcome(panel), tuple(map(dense, panel.covariates)), exposure


def _mask(panel: Panel, t: int) -> np.ndarray:
    """The available pairs, both ways round if undirected."""
    nodes = np.arange(len(panel.nodes))
    return panel.is_available(t, Pairs(nodes[panel.rows, None], nodes[None, panel.columns]))


def _lag(panel: Panel) -> np.ndarray:
    """The lag, with its means summed in the order of the padded array."""
    values, mean = np.full(panel.shape, np.nan), np.nan
    last = values[0].copy()
    for t, y in enumerate(padded(panel, [panel.seen(t) for t in range(len(values))])):
        values[t] = np.where(_mask(panel, t), np.where(np.isnan(last), mean, last), np.nan)
        np.copyto(last, y, where=(known := ~np.isnan(y)))
        mean = y[known].mean() if known.any() else mean
    return values
