"""The linear predictor of any pairs at one time, under many draws at once."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel

# The variables that change over time, each with the draws first and without its time axis.
Paths = Mapping[str, np.ndarray]

_BLOCK = 200_000  # pairs × draws held at once: small enough to stay in the processor's cache
_DESIGN_BLOCK = 20_000  # pairs whose covariates are read at once


class Predictor:
    """The linear predictor at time index `t`, under every draw in `paths`.

    `futures`, if given, is the panel under each draw's own simulated past.
    """

    def __init__(self, panel: Panel, t: int, paths: Paths, futures: Sequence[Panel] = ()) -> None:
        self.panel, self.t, self.paths, self.futures = panel, t, paths, futures
        self.beta = paths["beta"]
        by_node = {name: np.ascontiguousarray(values.T) for name, values in paths.items()}
        # The sources' and the targets' (nodes, draws) values: those added, and those multiplied.
        self.effects = [by_node[name] for name in ("additive",) * 2 if name in paths]
        self.effects += [by_node[name] for name in ("sender", "receiver") if name in paths]
        self.positions: list[tuple[np.ndarray, np.ndarray]] = []
        if "u" in paths:
            u, d = by_node["u"], by_node["d"].astype(by_node["u"].dtype)
            self.positions = list(zip(u * d[:, None], by_node.get("v", u), strict=True))

    def take(self, draws: Any) -> "Predictor":
        """The predictor under some of its draws, given by a slice or a list."""
        index = np.arange(len(self.beta))[draws]
        if len(index) == len(self.beta) and not self.futures:
            return self
        paths = {name: values[index] for name, values in self.paths.items()}
        futures = [self.futures[k] for k in index] if self.futures else []
        if len(futures) == 1:
            return Predictor(futures[0], self.t, paths)
        return Predictor(self.panel, self.t, paths, futures)

    def __call__(self, pairs: Pairs) -> np.ndarray:
        """The (pairs, draws) predictor, nan where a covariate is unknown."""
        eta = np.empty((pairs.size, len(self.beta)))
        for block, values in self.blocks(pairs):
            eta[block] = values
        return eta

    def blocks(self, pairs: Pairs) -> Iterator[tuple[slice, np.ndarray]]:
        """Successive slices of the pairs, each with its (pairs, draws) predictor."""
        size = max(1, _BLOCK // len(self.beta))
        for first in range(0, pairs.size, _DESIGN_BLOCK):
            x, offset = self._design(pairs.take(slice(first, first + _DESIGN_BLOCK)))
            for start in range(0, len(x), size):
                part = slice(start, min(start + size, len(x)))
                block = slice(first + part.start, first + part.stop)
                eta = x[part] @ self.beta.T + offset[part]
                source, target = ends = pairs.take(block)
                for effect, nodes in zip(self.effects, ends, strict=False):
                    eta += effect[nodes]
                for left, right in self.positions:
                    eta += left[source] * right[target]
                yield block, eta

    def _design(self, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
        """The covariates that all draws share, and what each draw adds to their terms."""
        x, offset = design(self.panel, self.t, pairs)
        if not self.futures:
            return x, offset[:, None]
        own = np.tile(offset, (len(self.futures), 1))
        for k in np.flatnonzero([covariate.from_past for covariate in self.panel.covariates]):
            x[:, k + 1] = 0
            for draw, panel in enumerate(self.futures):
                own[draw] += self.beta[draw, k + 1] * panel.covariate(
                    panel.covariates[k], self.t, pairs
                )
        return x, own.T


def design(panel: Panel, t: int, pairs: Pairs) -> tuple[np.ndarray, np.ndarray]:
    """The pairs' (pairs, coefficients) covariates and log exposure, which is nan without trials."""
    ones = np.ones(pairs.size)
    exposure = ones if panel.exposure is None else panel.covariate(panel.exposure, t, pairs)
    if panel.trials is not None:
        exposure = np.where(panel.covariate(panel.trials, t, pairs) > 0, 1.0, np.nan)
    covariates = [panel.covariate(covariate, t, pairs) for covariate in panel.covariates]
    with np.errstate(divide="ignore"):
        return np.array([ones, *covariates]).T, np.log(exposure)
