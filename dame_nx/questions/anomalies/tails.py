"""From a measure of surprise to a p-value, by comparison with replicates."""

import numpy as np

_OUTLYING = 0.01  # a p-value below this says no more of how the rest are spread
_RELIABLE = 20  # replicates in the tail, below which their share is extended in a straight line


def calibrated(tails: np.ndarray, replicated: np.ndarray, total: float) -> np.ndarray:
    """The share of a `total` of replicated cases whose tail chance is as small as each of these.

    An outcome that can take few values has few possible tail chances, and so too few small ones.
    Pooled over the cases, as by Heyse (2011), the share
    is uniform where the model holds, and it keeps the cases' order.
    """
    values, counts = np.unique(replicated[~np.isnan(replicated)], return_counts=True)
    below = np.cumsum(counts)
    kept = (below >= _RELIABLE) & (values > 0)
    return np.interp(tails, [0, *values[kept], 1], [0, *below[kept] / total, 1])


def sharpened(p_values: np.ndarray, replicated: np.ndarray) -> np.ndarray:
    """The p-values raised to a power, if on the whole they are larger than the replicates'.

    Nodes vary less than the model expects where their pairs keep lasting levels, and where the fit
    has seen the outcomes. This is the genomic control of Devlin and Roeder (1999), for two degrees
    of freedom. It never makes a p-value larger.
    """
    usual, found = (-np.log(np.maximum(p, _OUTLYING)).mean() for p in (replicated, p_values))
    return p_values ** (usual / found) if 0 < found < usual else p_values


def upper_tails(values: np.ndarray) -> np.ndarray:
    """Of (1 + replicates, cases) values, the chance of each or more, with ties counted as half.

    The first row is the observed one. Where it is beyond all replicates, their tail is continued
    by a generalised Pareto one, so that the farther out comes first.
    """
    from scipy.stats import rankdata

    tails = (rankdata(-values, axis=0) - 0.5) / len(values)
    top = np.sort(values[1:], axis=0)[-1 - len(values) // 10 :]
    # The top tenth's mean excess, but no less than a normal's, as it rests on few replicates.
    scale = np.maximum(np.mean(top[1:] - top[0], axis=0), values[1:].std(axis=0) / 2)
    scale = np.where(scale > 0, scale, np.median(scale[scale > 0]) if scale.any() else 1.0)
    tails[0] *= (1 + np.maximum(values[0] - top[-1], 0) / (10 * scale)) ** -10.0
    return tails
