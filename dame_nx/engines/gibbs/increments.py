"""The joint Gaussian draw of several paths that all pairs share, as a change to their values."""

import numpy as np
from scipy.linalg import blas, lapack

from dame_nx.engines.numerics.banded import add_multiple, assign, draw, multiply
from dame_nx.engines.numerics.compilation import kernel

_WIDE = 48  # a band beyond which LAPACK is the quicker, and soon by several times


def draw_increment(
    noise: np.ndarray,
    curvature: np.ndarray,
    score: np.ndarray,
    prior: np.ndarray,
    paths: np.ndarray,
    coupled: np.ndarray,
    relax: float,
    constant: np.ndarray | None,
) -> np.ndarray:
    """Draw the change (times, size) of several paths at once, from their Gaussian conditional.

    curvature (times, size, size), score (times, size): of the log density, apart from the terms
    below, at the current value. prior (paths, times, lags), paths (paths, times): the precisions
    and current values of the first few. coupled (times, lags, rest, rest): the prior precision of
    the rest. noise, relax, constant: see `banded.draw`.
    """
    band, change = _conditional(curvature, score, prior, paths, coupled)
    # LAPACK knows no constant paths, and gives up at a pivot that rounding has left below 0.
    if constant is None and band.shape[1] > _WIDE:
        factor, failed = lapack.dpbtrf(band.T, lower=True)
        if not failed:
            reach, spread = len(factor) - 1, np.sqrt(1 - relax**2)
            white = (1 - relax) * blas.dtbsv(reach, factor, change, lower=True) + spread * noise
            return blas.dtbsv(reach, factor, white, lower=True, trans=True).reshape(score.shape)
    _draw(noise, band, change, relax, constant)
    return change.reshape(score.shape)


@kernel
def _conditional(
    curvature: np.ndarray,
    score: np.ndarray,
    prior: np.ndarray,
    paths: np.ndarray,
    coupled: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The band of the precision, and the gradient, with the paths in turn at each time."""
    times, size = score.shape
    first, lags = len(paths), min(prior.shape[2], times)
    # Across times, one of the first paths meets only itself, and one of the rest only the rest.
    band = np.zeros((times * size, max((lags - 1) * size + max(size - first, 1), size)))
    gradient = np.empty(times * size)
    for t in range(times):
        for k in range(size):
            row = t * size + k
            gradient[row] = score[t, k]
            assign(band[row, : size - k], 1.0, curvature[t, k, k:])
            if k < first:
                gradient[row] -= multiply(prior[k], paths[k], t)
            for m in range(min(lags, times - t)):
                if k < first:
                    band[row, m * size] += prior[k, t, m]
                else:
                    start = first if m else k
                    own = band[row, m * size + start - k : (m + 1) * size - k]
                    add_multiple(own, 1.0, coupled[t, m, k - first, start - first :])
    return band, gradient


@kernel
def _draw(
    noise: np.ndarray, band: np.ndarray, x: np.ndarray, relax: float, constant: np.ndarray | None
) -> None:
    draw(noise, band, band.shape[1] - 1, x, relax, constant)
