"""The joint draw of few paths and of many, against dense algebra."""

import numpy as np
import pytest
from scipy.linalg import block_diag

from dame_nx.engines.gibbs.increments import draw_increment
from dame_nx.engines.numerics.banded import to_dense


@pytest.mark.parametrize(("first", "rest"), [(1, 0), (3, 2), (60, 0), (20, 40)])
@pytest.mark.parametrize(("times", "lags"), [(1, 2), (4, 2), (4, 3)])
def test_a_draw_is_that_of_the_dense_precision(first, rest, times, lags):
    rng, size, relax = np.random.default_rng(0), first + rest, -0.6
    roots = rng.normal(size=(times, size, size))
    curvature, score = roots @ roots.mT + 9 * np.eye(size), rng.normal(size=(times, size))
    prior, paths = rng.uniform(0, 1, (first, times, lags)), rng.normal(size=(first, times))
    coupled = rng.normal(0, 0.1, (times, lags, rest, rest))
    coupled[:, 0] += coupled[:, 0].mT

    precision = block_diag(*curvature).reshape(times, size, times, size)
    for k, own in enumerate(to_dense(prior)):
        precision[:, k, :, k] += own
    for t, s in zip(*np.triu_indices(times), strict=True):
        if s - t < lags:
            precision[t, first:, s, first:] += coupled[t, s - t]
            precision[s, first:, t, first:] = precision[t, first:, s, first:].T
    gradient = score.copy()
    gradient[:, :first] -= np.einsum("kts,ks->tk", to_dense(prior), paths)
    precision, noise = precision.reshape(score.size, -1), rng.normal(size=score.size)
    expected = (1 - relax) * np.linalg.solve(precision, gradient.ravel())
    expected += np.linalg.solve(np.linalg.cholesky(precision).T, noise) * np.sqrt(1 - relax**2)

    found = draw_increment(noise, curvature, score, prior, paths, coupled, relax, None)
    np.testing.assert_allclose(found.ravel(), expected, atol=1e-10)
