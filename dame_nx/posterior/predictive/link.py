"""The link of a count or an amount, found by matching quantiles.

If a share s of the fitted z lies above some value, the link takes that value to the weight that a
share s of the observed ones lies above. So replicates of the data have the data's own distribution
of weights, and their total. The shares are among the positive weights.
"""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from dame_nx.model.families.link import Link, shift_and_scale
from dame_nx.model.predictor import Predictor
from dame_nx.model.samples import PATHS, Samples
from dame_nx.posterior.estimates import pooled
from dame_nx.posterior.sampled_pairs import dyads_by_time

_WORK, _FEWEST_DRAWS, _MOST_DRAWS = 20_000_000, 20, 400  # pairs × draws, and bounds on the draws
_SAMPLE = 200_000  # edges, and absent dyads, that stand for all where those are too many
_CELL, _MARGIN = 0.05, 40.0  # the histogram of z, and its reach beyond the cut points
_KNOT_STEP = 0.15  # in the weights' normal scores
_NO_ZEROS = 5.0  # where no 0 was seen, the link reaches 0 this far below the least weight's z

_FOUND: WeakKeyDictionary[Samples, Link] = WeakKeyDictionary()


def learnt_link(samples: Samples) -> Link | None:
    """The link of these draws, if their family learns one."""
    if samples.model.outcome.learns_link and samples not in _FOUND:
        _FOUND[samples] = _matched(samples)
    return _FOUND.get(samples)


def _matched(samples: Samples) -> Link:
    model, (values, counts) = samples.model, samples.panel.outcome_counts()
    sizes = np.bincount(np.searchsorted(model.levels, values), counts)
    typical, precisions = pooled(samples.draws["cutpoints"]).mean(axis=0), sizes[:-1] + sizes[1:]
    z, above = _fitted_survival(samples, typical, precisions)
    has_zeros = values[0] == 0
    shares, weights = _quantiles(values[values > 0], counts[values > 0])
    log_above = np.log(np.maximum(above, 1e-300))
    log_positive = np.interp(0.0, z, log_above) if has_zeros else log_above[0]
    knots = np.interp(-np.log(shares) - log_positive, -log_above, z)

    whole = model.outcome.discrete
    knots = np.append(0.0 if has_zeros else knots[0] - _NO_ZEROS, knots)
    weights = np.append(0.5 * whole, weights)  # a count of a half or more rounds to 1
    # Beyond the largest weight the link keeps the slope of its last unit of z.
    rise = weights[-1] - np.interp(knots[-1] - 1, knots, weights)
    return Link(knots, weights, max(rise, 0.1 * weights[-1]), whole, typical, precisions)


def _quantiles(values: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points of the weights' quantile function: the falling shares above them, and the weights.

    A value that several pairs have gives two points, those of the first and the last of them.
    """
    last, total = np.cumsum(counts), counts.sum()
    edge = -special.ndtri(0.5 / total)
    scores = np.linspace(-edge, edge, 2 + int(2 * edge / _KNOT_STEP))
    chosen = np.searchsorted(last, total * special.ndtr(scores))
    ranks = np.union1d(last[chosen], last[chosen] - counts[chosen] + 1)
    return 1 - (ranks - 0.5) / total, values[np.searchsorted(last, ranks)]


def _fitted_survival(
    samples: Samples, typical: np.ndarray, precisions: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A grid of z on the link's scale, and how many observed pairs are expected above each."""
    from scipy.ndimage import gaussian_filter1d

    panel, (chains, length) = samples.panel, samples.draws["beta"].shape[:2]
    by_time = dyads_by_time(panel, samples.model.outcome, _SAMPLE)
    observed = {t: dyads.observed(panel, t) for t, dyads in by_time}
    size = sum(pairs.size for pairs, _ in observed.values())
    count = min(int(np.clip(_WORK // size, _FEWEST_DRAWS, _MOST_DRAWS)), chains * length)
    chosen = np.divmod(np.arange(count) * chains * length // count, length)
    shift, scale = shift_and_scale(samples.draws["cutpoints"][chosen], typical, precisions)

    z = np.arange(-_MARGIN, typical[-1] + _MARGIN, _CELL)
    mass = np.zeros(count * len(z))
    for t, (pairs, weights) in observed.items():
        paths = {k: samples.draws[k][(*chosen, t)] for k in PATHS if k in samples.draws}
        for block, eta in Predictor(panel, t, paths).blocks(pairs):
            cell = np.clip(((eta - shift) / scale - z[0]) / _CELL, 0, len(z) - 1).astype(np.intp)
            cell += len(z) * np.arange(count)
            np.add.at(mass, cell.ravel(), weights[block].repeat(count))
    with_errors = [
        gaussian_filter1d(row, 1 / (factor * _CELL), truncate=7.0)
        for row, factor in zip(mass.reshape(count, -1), scale, strict=True)
    ]
    return z, np.cumsum(np.mean(with_errors, axis=0)[::-1])[::-1]
