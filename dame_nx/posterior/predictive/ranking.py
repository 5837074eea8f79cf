"""The pairs with the highest expected outcome."""

import numpy as np

from dame_nx.model.data.pairs import Pairs, distinct
from dame_nx.model.predictor import Paths, Predictor
from dame_nx.posterior.predictive.distribution import Predictive
from dame_nx.posterior.predictive.selection import rows_at
from dame_nx.posterior.predictive.thinning import pick_pairs

_SHORTLIST = 200_000  # pairs, or this many for each one asked for:
_FOR_EACH = 20


def highest(predictive: Predictive, top: int, among: Pairs | None) -> Pairs:
    """The `top` pairs of those given, or of all, highest first.

    An approximation where all the pairs are many: only a shortlist is ranked, of those whose linear
    predictor has the highest mean.
    """
    panel, t = predictive.predictor.panel, predictive.predictor.t
    size = max(_SHORTLIST, _FOR_EACH * top)
    if among is None and panel.pair_count(t) > max(2.5 * size, panel.available_count(t) / 2):
        among = _shortlist(predictive.predictor, size)
    pairs = rows_at(panel, t, among)
    means = predictive.means(pairs)
    return pairs.take(np.argsort(-means, kind="stable")[: min(top, np.isfinite(means).sum())])


def _shortlist(predictor: Predictor, size: int) -> Pairs:
    """About `size` pairs: those above a threshold, which is found on a uniform sample."""
    panel, t, rng = predictor.panel, predictor.t, np.random.default_rng(0)
    mean, total = Predictor(panel, t, mean_paths(predictor.paths, rng)), panel.available_count(t)
    sample = panel.pairs_at(t, rng.integers(total, size=max(size, 50 * total // size)))
    eta = np.nan_to_num(mean(sample)[:, 0], nan=-np.inf)
    threshold = np.quantile(eta, 1 - size / total, method="lower")
    above = pick_pairs(mean, lambda low, high: 1.0 * (high > threshold), rng)
    return Pairs.from_keys(distinct(np.r_[above.keys, sample.keys[eta == threshold][:size]]))


def mean_paths(paths: Paths, rng: np.random.Generator) -> Paths:
    """One draw whose predictor is close to the mean of all: exact but for the latent product.

    The mean product is cut to twice the rank by a randomised decomposition (Halko, Martinsson and
    Tropp, 2011, https://arxiv.org/abs/0909.4061), which no draw's signs or rotation affect.
    """
    mean = {name: values.mean(axis=0, dtype=float)[None] for name, values in paths.items()}
    if "u" not in paths:
        return mean
    u, d, v = paths["u"], paths["d"].astype(paths["u"].dtype), paths.get("v", paths["u"])

    def times(left: np.ndarray, right: np.ndarray, x: np.ndarray) -> np.ndarray:
        inner = (right.mT @ x.astype(u.dtype)) * d[..., None] / len(d)
        return np.tensordot(left, inner, axes=([0, 2], [0, 1])).astype(float)

    kept = 2 * d.shape[1]
    basis = np.linalg.qr(times(u, v, rng.standard_normal((u.shape[1], kept + 8))))[0]
    projected = times(v, u, basis)
    if "v" in paths:
        right, values, turn = np.linalg.svd(projected, full_matrices=False)
        left, mean["v"] = basis @ turn.T, right[None, :, :kept]
    else:
        values, turn = np.linalg.eigh(basis.T @ projected)
        order = np.argsort(-np.abs(values))
        left, values = basis @ turn[:, order], values[order]
    return mean | {"u": left[None, :, :kept], "d": values[None, :kept]}
