"""Predictive scores of observed pairs: held out, or left out by importance sampling."""

from collections.abc import Iterator

import numpy as np
from scipy import special

from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.predictor import Predictor
from dame_nx.posterior.predictive.draws import Draws


def log_likelihoods(
    panel: Panel, draws: Draws, t: int, dyads: Pairs, absent: bool = False
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Blocks of the dyads observed at one time: their places and (block, draws) log-likelihood.

    A directed dyad holds both directions, where both are observed, since their errors are
    correlated. An ordinal level that the fit never saw has no probability, and is left out.
    With `absent`, the outcomes are replaced by 0.
    """
    predictor = Predictor(panel, t, draws.paths(t))
    ways = [dyads, Pairs(*dyads[::-1])][: 1 + (panel.structure == "directed")]
    family = draws.family().on(panel, t, ways)
    y = np.array([panel.outcome(t, way) for way in ways])
    seen = family.possible(y)
    y *= not absent
    both = np.flatnonzero(seen.sum(axis=0) == 2)
    for block, there in predictor.blocks(dyads.take(both)):
        eta = np.array([there, predictor(ways[1].take(both[block]))])
        index = np.s_[:, both[block]]
        yield both[block], family.only(index).dyad_log_likelihood(y[index], eta)
    seen[:, both] = False
    for k, (way, alone) in enumerate(zip(ways, map(np.flatnonzero, seen), strict=True)):
        for block, eta in predictor.blocks(way.take(alone)):
            yield (
                alone[block],
                family.only((k, alone[block])).log_likelihood(y[k, alone[block]], eta),
            )


def log_mean_exp(values: np.ndarray) -> np.ndarray:
    """The log of each row's mean exponential."""
    peak = np.maximum(values.max(axis=1), -1e300)  # a row of -inf gives -inf
    return peak + np.log(np.exp(values - peak[:, None]).mean(axis=1))


def psis_loo(log_likelihood: np.ndarray) -> np.ndarray:
    """(3, observations): leave-one-out score, effective parameters and Pareto k.

    Pareto smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry,
    https://arxiv.org/abs/1507.02646), for a whole (observations, draws) block at once.
    """
    draws = log_likelihood.shape[1]
    size = int(min(draws / 5, 3 * np.sqrt(draws)))
    ordered = np.partition(log_likelihood, size, axis=1)
    ordered[:, :size].sort(axis=1)
    lowest = ordered[:, 0]
    weights = np.exp(lowest[:, None] - ordered)  # the largest is 1
    tail, cutoff = weights[:, size - 1 :: -1], weights[:, size, None]
    with np.errstate(all="ignore"):
        shape, scale = _fit_pareto(tail - cutoff)
        rarity = -np.log1p(-np.arange(0.5, size) / size)
        fitted = cutoff + scale[:, None] * rarity * special.exprel(shape[:, None] * rarity)
        usable = np.isfinite(fitted).all(axis=1)
        smoothed = np.where(usable[:, None], np.minimum(fitted, 1), tail)
        # Unsmoothed, weight × likelihood is the same for every draw.
        gains = np.log(smoothed) + (ordered[:, size - 1 :: -1] - lowest[:, None])
        total = np.logaddexp(np.log(draws - size), log_mean_exp(gains) + np.log(size))
    score = lowest + total - np.log(weights[:, size:].sum(axis=1) + smoothed.sum(axis=1))
    # A tail with no fit is either flat, which is harmless, or ruled by a few draws.
    shape = np.where(usable, shape, np.where(cutoff[:, 0] > 0.1, 0, np.inf))
    return np.array([score, log_mean_exp(log_likelihood) - score, shape])


def _fit_pareto(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Zhang and Stephens's generalised Pareto shape and scale of each ascending row."""
    size = excess.shape[1]
    points = 30 + int(np.sqrt(size))
    grid = 1 - np.sqrt(points / np.arange(0.5, points))
    rates = grid[:, None] / (3 * excess[:, int(size / 4 + 0.5) - 1]) + 1 / excess[:, -1]
    shapes = np.array([np.log(1 - rate[:, None] * excess).mean(axis=1) for rate in rates])
    profile = size * (np.log(-rates / shapes) - shapes - 1)
    rate = np.sum(rates * special.softmax(profile, axis=0), axis=0)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (size * shape + 10 * 0.5) / (size + 10), -shape / rate


def score_columns(scores: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
    """Totals of (models, independent units) scores, and their paired differences from the best.

    A unit was scored with probability 1 / weight, which adds to the standard errors.
    """

    def error(values: np.ndarray) -> np.ndarray:
        spread = (values - np.average(values, 1, weights, keepdims=True)) ** 2
        return np.sqrt((spread + (weights - 1) * values**2) @ weights)

    differences = scores - scores[np.argmax(scores @ weights)]
    return {
        "elpd": scores @ weights,
        "se": error(scores),
        "elpd_diff": differences @ weights,
        "se_diff": error(differences),
    }


def ranking_scores(order: np.ndarray, edge: np.ndarray, weights: np.ndarray) -> tuple[float, float]:
    """The area under the ROC curve and the average precision, with pairs ranked by `order`.

    Tied pairs enter together. Both are nan unless some pairs are edges and some are not.
    """
    if edge.all() or not edge.any():
        return np.nan, np.nan
    places = np.unique(-order, return_inverse=True)[1]
    hits, misses = (np.bincount(places, weights * side) for side in (edge, ~edge))
    found = np.cumsum(hits)
    auc = misses @ (found - hits / 2) / (found[-1] * misses.sum())
    return auc, hits @ (found / np.cumsum(hits + misses)) / found[-1]
