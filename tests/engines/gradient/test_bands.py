"""The banded algebra over all nodes, against dense matrices."""

import numpy as np
import pytest

from dame_nx.engines.gradient import bands


def dense(band):
    """The symmetric matrix."""
    upper = sum(np.diag(band[: len(band) - m, m], m) for m in range(min(band.shape)))
    return upper + np.triu(upper, 1).T


@pytest.mark.parametrize(
    ("rows", "width", "own_width"),
    [(1, 1, 1), (3, 1, 1), (1, 2, 1), (6, 2, 1), (8, 4, 2), (5, 5, 1)],
)
def test_each_operation_agrees_with_numpy(rows, width, own_width):
    rng, nodes = np.random.default_rng(0), 19
    shared, own = rng.uniform(-1, 1, (rows, width)), rng.uniform(0, 1, (rows, own_width, nodes))
    shared[:, 0] += 20
    weight, x = rng.uniform(0.5, 2, nodes), rng.standard_normal((rows, nodes))
    factor, inverse = np.full((2, rows, width, nodes), np.nan)  # which must not be read
    product, (half, solved) = np.zeros_like(x), np.full((2, rows, nodes), np.nan)
    bands.factorize(shared, weight, own, factor)
    bands.forward(factor, x, half)
    bands.backward(factor, half, solved)
    bands.invert(factor, inverse)
    bands.subtract_product(shared, width, weight, x, product)

    matrices = [weight[i] * dense(shared) + dense(own[..., i].copy()) for i in range(nodes)]
    assert bands.log_determinant(factor) == pytest.approx(np.linalg.slogdet(matrices)[1].sum())
    np.testing.assert_allclose(-product, weight * (dense(shared) @ x))
    within = dense(np.ones((rows, width)))
    for i, matrix in enumerate(matrices):
        np.testing.assert_allclose(matrix @ solved[:, i], x[:, i])
        np.testing.assert_allclose(dense(inverse[..., i].copy()), np.linalg.inv(matrix) * within)
