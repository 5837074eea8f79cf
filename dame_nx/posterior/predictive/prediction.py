"""The posterior predictive distribution of each pair, as a table."""

import math
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dame_nx.model.data.pairs import Pairs
from dame_nx.model.data.panel import Panel
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import Samples
from dame_nx.posterior.estimates import check_level, label_column
from dame_nx.posterior.predictive.distribution import Predictive
from dame_nx.posterior.predictive.draws import Draws, draw_count
from dame_nx.posterior.predictive.selection import admit_rows, asked_pairs, asked_times, rows_at

_WORK = 10_000_000  # pairs × draws that a table may cost, unless that leaves too few draws
_FEWEST_DRAWS, _MOST_DRAWS = 100, 1000
_HEAVY, _TOO_MANY = 2, 3  # a count's sigma2, and the events expected for each one seen
_NUMBERS = 2_000_000  # the most held at once for a mean over all draws


def predict(
    samples: Samples, level: float = 0.95, *, pairs: Any = None, times: Any = None
) -> pd.DataFrame:
    """Each available pair's observed and expected outcome, and a new one's sd and interval.

    Each pair's linear predictor has the mean of all the draws, and the spread of 100 to 1,000
    evenly spaced ones: fewer as the fit's pairs are more, whichever are asked for.
    """
    level, panel, total = check_level(level), samples.panel, draw_count(samples)
    chosen = asked_times(panel, times)
    asked = asked_pairs(panel, pairs, chosen)
    admit_rows(panel, chosen, asked, "pairs= or times=")
    size = sum(map(panel.pair_count, range(len(panel.times))))
    count = min(total, _MOST_DRAWS, max(_FEWEST_DRAWS, _WORK // size))
    draws = Draws.spread(samples, count * math.ceil(_FEWEST_DRAWS / count))
    parts = []
    for t in chosen:
        center = partial(_mean_predictor, samples, t) if count < total else None
        predictive = Predictive(Predictor(panel, t, draws.paths(t)), draws.family(), center)
        rows = rows_at(panel, t, asked)
        parts.append((t, rows, panel.outcome(t, rows), predictive.columns(rows, level)))
    return as_table(panel, parts)


def tail_problem(samples: Samples) -> str:
    """What to tell of counts whose lognormal errors have far heavier tails than the data, if so.

    Counts that are nearly all 0, and seldom 1, need a large sigma2, which then rules the means.
    """
    panel, sigma2 = samples.panel, samples.draws["sigma2"].mean()
    if samples.model.outcome.latent != "rate" or sigma2 < _HEAVY:
        return ""
    draws = Draws.spread(samples, min(draw_count(samples), 20))
    family, seen, expected = draws.family(), 0.0, np.zeros(len(draws))
    for t in range(len(panel.times)):
        pairs, y = panel.listed(t)
        seen += y[y > 0].sum()
        for _, eta in Predictor(panel, t, draws.paths(t)).blocks(pairs.take(y > 0)):
            expected += family.mean(eta).sum(axis=0)
    if np.median(expected) < _TOO_MANY * seen:
        return ""
    return (
        f"Expected counts are too high: the fit expects {np.median(expected):,.0f} events on the "
        f"edges alone, where {seen:,.0f} were seen. Its lognormal errors (sigma2 {sigma2:.1f}) "
        'have heavier tails than these counts. Fit family="count", which learns its link, with the '
        "log of any exposure as a covariate."
    )


def as_table(
    panel: Panel, parts: list[tuple[int, Pairs, np.ndarray, dict[str, np.ndarray]]]
) -> pd.DataFrame:
    """The table of each (time index, pairs, their outcomes, their estimates)."""
    times, pairs, observed, estimates = zip(*parts, strict=True)
    sources, targets = np.concatenate(pairs, axis=1)
    return pd.DataFrame(
        {
            "time": label_column(panel.times, np.repeat(times, [each.size for each in pairs])),
            "source": label_column(panel.nodes, sources),
            "target": label_column(panel.nodes, targets),
            "observed": np.concatenate(observed),
            **{name: np.concatenate([each[name] for each in estimates]) for name in estimates[0]},
        }
    )


def _mean_predictor(samples: Samples, t: int, pairs: Pairs) -> np.ndarray:
    """The linear predictor's mean over all the draws."""
    linear = {"beta", "additive", "sender", "receiver"} & samples.draws.keys()
    paths = {k: samples.draws[k][:, :, t].mean(axis=(0, 1), dtype=float)[None] for k in linear}
    mean = Predictor(samples.panel, t, paths)(pairs)[:, 0]
    if not samples.model.rank:
        return mean
    draws = Draws.spread(samples, draw_count(samples))
    (sources, i), (targets, j) = (np.unique(nodes, return_inverse=True) for nodes in pairs)
    crowded = len(sources) * len(targets) < 4 * pairs.size  # then a matrix product is quicker
    for part in draws.parts(
        1 + _NUMBERS // (len(samples.panel.nodes) + pairs.size * (not crowded))
    ):
        paths = part.paths(t)
        left = paths["u"][:, sources] * paths["d"][:, None] / len(draws)
        right = paths.get("v", paths["u"])[:, targets]
        if crowded:
            mean += np.tensordot(left, right, axes=([0, 2], [0, 2]))[i, j]
        else:
            mean += np.einsum("spr,spr->p", left[:, i], right[:, j])
    return mean
