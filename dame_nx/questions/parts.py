"""The parts of z: how much of its variance each holds, and how much each changes between times.

The data cannot tell a shift of all positions from additive effects, nor a shift of those from the
intercept. So the positions and the additive effects are first centred over the nodes, and what
that takes out goes to the part before.

A part's matrix over all pairs is a product of two thin ones. Its mean square comes from their
Gram matrices, at a cost that is linear in the nodes.
"""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from dame_nx.model.data.panel import Panel
from dame_nx.model.errors import InputError
from dame_nx.model.predictor import Paths, Predictor, design
from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import check_level, estimates, label_column
from dame_nx.posterior.predictive.draws import Draws, draw_count

_WORK = 20_000_000  # nodes × times × draws that a table may cost, unless that leaves too few draws
_FEWEST_DRAWS = 100
_BLOCK = 200_000  # nodes or pairs × draws held at once


class _Product(NamedTuple):
    """Under each draw, the matrix `left @ right.T` of sources by targets."""

    left: np.ndarray  # (draws, sources, factors)
    right: np.ndarray  # (draws, targets, factors)

    def less(self, other: "_Product") -> "_Product":
        """The difference of two matrices."""
        return _Product(np.dstack([self.left, -other.left]), np.dstack([self.right, other.right]))

    def mean_square(self, panel: Panel) -> np.ndarray:
        """The (draws,) mean square over the pairs, which leave out a node with itself."""
        total = np.sum((self.left.mT @ self.left) * (self.right.mT @ self.right), axis=(1, 2))
        sources, targets = self.left.shape[1], self.right.shape[1]
        if not panel.first_mode:
            total -= np.sum(np.vecdot(self.left, self.right) ** 2, axis=1)
            targets -= 1
        return np.maximum(total, 0) / (sources * targets)


class _Parts(NamedTuple):
    beta: np.ndarray  # (draws, coefficients), with the other parts' means in the intercept
    additive: _Product
    positions: _Product


def variance_explained(samples: Samples, level: float) -> pd.DataFrame:
    """`time, part` and the estimates of each part's share of the four variances' sum."""
    panel, level = samples.panel, check_level(level)

    def shares(t: int) -> np.ndarray:
        mean, second_moments = _covariate_moments(panel, t)

        def variances(draws: Draws) -> list[np.ndarray]:
            parts = _centred(panel, draws.paths(t), panel.available[t])
            return [
                _quadratic(parts.beta, second_moments - np.outer(mean, mean)),
                parts.additive.mean_square(panel),
                parts.positions.mean_square(panel),
                _error_variance(draws, t),
            ]

        found = _over_draws(samples, variances)
        return found / found.sum(axis=1, keepdims=True)

    by_time = {t: shares(t) for t in panel.observed_times}
    return _table(panel, by_time, ("covariates", "additive", "positions", "error"), level)


def changes(samples: Samples, level: float) -> pd.DataFrame:
    """`time, part` and the estimates of the root mean square change in each part of z."""
    panel, level = samples.panel, check_level(level)
    if len(panel.observed_times) < 2:
        raise InputError("A change needs two times with outcomes, and this fit has one: fit more.")

    def change(before: int, t: int, shared: np.ndarray) -> np.ndarray:
        _, second_moments = _covariate_moments(panel, t)

        def squares(draws: Draws) -> list[np.ndarray]:
            old, new = (_centred(panel, draws.paths(time), shared) for time in (before, t))
            return [
                _quadratic(new.beta - old.beta, second_moments),
                new.additive.less(old.additive).mean_square(panel),
                new.positions.less(old.positions).mean_square(panel),
            ]

        return np.sqrt(_over_draws(samples, squares))

    by_time = {}
    for before, t in pairwise(panel.observed_times):
        shared = panel.available[before] & panel.available[t]
        if shared.sum() > 1 and shared[panel.rows].any() and shared[panel.columns].any():
            by_time[t] = change(before, t, shared)
    return _table(panel, by_time, ("coefficients", "additive", "positions"), level)


def _centred(panel: Panel, paths: Paths, nodes: np.ndarray) -> _Parts:
    """The parts among the nodes of a mask, whose sum is still each pair's predictor."""
    count = len(paths["beta"])
    none = np.zeros((count, len(nodes), 0))
    u = paths.get("u", none)
    everyone = np.arange(len(nodes))
    sources, targets = (everyone[side][nodes[side]] for side in (panel.rows, panel.columns))
    left = u[:, sources].astype(float) * paths.get("d", none[:, 0])[:, None]
    right = paths.get("v", u)[:, targets].astype(float)
    left_mean, right_mean = left.mean(axis=1, keepdims=True), right.mean(axis=1, keepdims=True)
    left, right = left - left_mean, right - right_mean

    sent, received = left @ right_mean.mT, right @ left_mean.mT
    if "additive" in paths or "sender" in paths:
        sent += paths["additive" if "additive" in paths else "sender"][:, sources, None]
        received += paths["additive" if "additive" in paths else "receiver"][:, targets, None]
    sent_mean, received_mean = (each.mean(axis=1, keepdims=True) for each in (sent, received))
    beta = paths["beta"].astype(float)
    beta[:, 0] += (left_mean @ right_mean.mT + sent_mean + received_mean).ravel()
    additive = _Product(
        np.dstack([sent - sent_mean, np.ones_like(sent)]),
        np.dstack([np.ones_like(received), received - received_mean]),
    )
    return _Parts(beta, additive, _Product(left, right))


def _covariate_moments(panel: Panel, t: int) -> tuple[np.ndarray, np.ndarray]:
    """The means of the covariates and of their products, over a time's observed pairs."""
    if not panel.covariates:
        return np.ones(1), np.ones((1, 1))
    pairs, weights = panel.weighted_pairs(t, *panel.covariates)
    x, _ = design(panel, t, pairs)
    shares = np.full(len(x), 1 / len(x)) if weights is None else weights / weights.sum()
    return shares @ x, x.T * shares @ x


def _quadratic(beta: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return np.maximum(np.vecdot(beta @ matrix, beta), 0)


def _error_variance(draws: Draws, t: int) -> np.ndarray:
    """Errors with heavy tails may have no variance, so theirs is that of the actual residuals."""
    panel, family = draws.samples.panel, draws.family()
    if not family.heavy_tails:
        return family.sigma2
    pairs, total = panel.all_pairs(t, observed=True), np.zeros(len(draws))
    y = panel.outcome(t, pairs)
    for block, eta in Predictor(panel, t, draws.paths(t)).blocks(pairs):
        total += np.sum((y[block, None] - eta) ** 2, axis=0)
    return total / pairs.size


def _over_draws(samples: Samples, measure: Callable[[Draws], list[np.ndarray]]) -> np.ndarray:
    """The (draws, parts) values of a measure, from evenly spaced draws if the fit is large."""
    panel = samples.panel
    count = min(draw_count(samples), max(_FEWEST_DRAWS, _WORK // panel.available.size))
    parts = Draws.spread(samples, count).parts(1 + _BLOCK // len(panel.nodes))
    return np.concatenate([np.column_stack(measure(part)) for part in parts])


def _table(
    panel: Panel, by_time: Mapping[int, np.ndarray], parts: Sequence[str], level: float
) -> pd.DataFrame:
    draws = np.hstack(list(by_time.values())) if by_time else np.empty((1, 0))
    return pd.DataFrame(
        {
            "time": label_column(panel.times, np.repeat(list(by_time), len(parts))),
            "part": list(parts) * len(by_time),
            **estimates(draws, level),
        }
    )
