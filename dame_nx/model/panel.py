"""A sequence of graphs as padded arrays and an availability matrix."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Literal

import numpy as np

Structure = Literal["undirected", "directed", "two-mode"]
Kind = Literal["pair", "sum", "source", "target", "absdiff", "match", "product"]


@dataclass(frozen=True, eq=False)
class Covariate:
    """One column of the design, in the user's units, with nan where it is unknown.

    `values` is (times, rows, columns) for the kind "pair". For every other kind it is
    (times, nodes), and the kind says how two nodes' values make the pair's. The first axis has
    length 1 if nothing changes over time.
    """

    name: str
    kind: Kind
    values: np.ndarray
    lagged: bool = False  # the outcome at the time before
    attribute: str = ""  # of the edges if the kind is "pair", else of the nodes
    levels: tuple[str, ...] = ()  # of a categorical attribute; "match" holds positions in it
    level: str = ""  # the one of `levels` that this column indicates

    def matrix(self, t: int, rows: slice, columns: slice) -> np.ndarray:
        """The (rows, columns) values at time index `t`. Do not write to them."""
        values = self.values[t if len(self.values) > 1 else 0]
        if self.kind == "pair":
            return values
        source, target = np.broadcast_arrays(values[rows, None], values[None, columns])
        match self.kind:
            case "source":
                return source
            case "target":
                return target
            case "sum":
                return source + target
            case "product":
                return source * target
            case "absdiff":
                return np.abs(source - target)
            case "match":
                return 1.0 - np.sign(np.abs(source - target))


@dataclass(frozen=True, eq=False)
class Panel:
    """The data of one fit.

    `y` is (times, rows, columns), and nan wherever a pair is not observed: on the diagonal, at
    unavailable nodes and where it is missing at random. Rows and columns are both all the nodes,
    and `y` is symmetric if undirected. In two-mode data the first `first_mode` nodes are the rows
    and the others the columns. Every covariate is known on every observed pair.
    """

    structure: Structure
    nodes: tuple[Hashable, ...]
    times: tuple[Hashable, ...]  # the user's labels, earliest first
    clock: np.ndarray  # (times,) distance from the first time, in median gaps
    time_unit: float  # the median gap in the user's units; days for dates
    available: np.ndarray  # (times, nodes) bool
    y: np.ndarray
    covariates: tuple[Covariate, ...] = ()  # without the intercept
    exposure: Covariate | None = None  # of counts; positive
    first_mode: int = 0
    weight: str | None = "weight"  # the outcome's edge attribute
    notes: tuple[str, ...] = ()  # what the adapter did, as sentences for the summary

    @property
    def rows(self) -> slice:
        """The nodes along the second axis of `y`."""
        return slice(0, self.first_mode or len(self.nodes))

    @property
    def columns(self) -> slice:
        """The nodes along the third axis of `y`."""
        return slice(self.first_mode, len(self.nodes))

    @property
    def covariate_names(self) -> tuple[str, ...]:
        """The labels of the coefficients, the intercept's first."""
        return ("intercept", *(covariate.name for covariate in self.covariates))

    def matrix(self, covariate: Covariate, t: int) -> np.ndarray:
        """A covariate's (rows, columns) values at time index `t`."""
        return covariate.matrix(t, self.rows, self.columns)

    def pairs(self, t: int) -> np.ndarray:
        """(rows, columns) mask of the available pairs at time index `t`, once if undirected."""
        mask = np.outer(self.available[t, self.rows], self.available[t, self.columns])
        if self.structure == "undirected":
            return np.triu(mask, 1)
        if self.structure == "directed":
            np.fill_diagonal(mask, False)
        return mask

    def observed(self, t: int) -> np.ndarray:
        """The mask of `pairs` that have an outcome."""
        return self.pairs(t) & ~np.isnan(self.y[t])
