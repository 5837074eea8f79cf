"""How unlikely each pair's outcome is at one time."""

import math

import numpy as np
from scipy import special

from dame_nx.model.data.pairs import Listing, Pairs, union
from dame_nx.model.families import Family
from dame_nx.model.predictor import Predictor
from dame_nx.posterior.predictive.distribution import Predictive
from dame_nx.posterior.predictive.outcomes import OutcomeSampler
from dame_nx.posterior.predictive.ranking import highest
from dame_nx.questions.anomalies.tails import calibrated

_LIKELIEST = 10_000  # pairs that a shortened table has beside the edges
_REPLICATED, _MOST_REPLICATES = 5000, 20  # pairs that calibrate a time, in up to so many graphs


def score_pairs(
    predictor: Predictor, family: Family, rng: np.random.Generator, *, seen: bool, shortened: bool
) -> dict[str, np.ndarray]:
    """The columns for every observed pair or, if `shortened`, the edges and the likeliest pairs.

    `seen` says whether the draws were fitted to these outcomes.
    """
    panel, t, predictive = predictor.panel, predictor.t, Predictive(predictor, family)
    always = highest(predictive, _LIKELIEST, None) if shortened else panel.all_pairs(t, True)

    def rows(outcomes: Listing) -> tuple[Pairs, np.ndarray]:
        pairs = Pairs.from_keys(union(np.sort(always.keys), outcomes.keys[outcomes.values != 0]))
        pairs = pairs.take(~np.isnan(panel.outcome(t, pairs)))
        return pairs, outcomes.at(pairs)

    pairs, y = rows(panel.outcomes[t])
    expected, p_values = predictive.means(pairs), _tails(predictive, pairs, y, seen)
    if family.discrete or family.zero_is_absent:
        count = min(math.ceil(_REPLICATED / max(pairs.size, 1)), _MOST_REPLICATES)
        draws = rng.choice(len(predictor.beta), count, replace=False).tolist()
        drawn = OutcomeSampler(panel, t, True).draw(predictor.take(draws), family.take(draws), rng)
        replicated = np.concatenate([_tails(predictive, *rows(one), False) for one in drawn])
        total = panel.observed_count(t) - np.isnan(p_values).sum()
        p_values = calibrated(p_values, replicated, count * total)
    return {**pairs._asdict(), "observed": y, "expected": expected, "p_value": p_values}


def _tails(predictive: Predictive, pairs: Pairs, y: np.ndarray, seen: bool) -> np.ndarray:
    """Twice each outcome's smaller tail, in which its own chance counts half."""
    found = np.full(pairs.size, np.nan)
    for rows, eta, family in predictive.mixtures(pairs):
        below, up_to = family.cdf(y[rows], eta)
        weights = None
        if seen:
            # Draws weighted by the inverse likelihood are as if the pair had been left out. The
            # weights are truncated (Ionides 2008).
            weights = special.softmax(-family.log_likelihood(y[rows], eta), axis=1)
            weights = np.minimum(weights, eta.shape[1] ** -0.5)
        middle = np.average((below + up_to) / 2, axis=1, weights=weights)
        found[rows] = np.clip(2 * np.minimum(middle, 1 - middle), 0, 1)
    return found
