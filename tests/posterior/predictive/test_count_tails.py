"""Counts whose errors are not lognormal, so that their expected values mislead."""

import warnings

import numpy as np
import pytest

import dame_nx as dn


def fitted(y):
    y = np.triu(y, 1)
    short = dict(warmup=300, draws=50, chains=1, seed=0)
    with warnings.catch_warnings(action="ignore"):
        return dn.fit(dn.from_arrays(y + y.T), family="poisson", rank=0, additive=False, **short)


def test_counts_that_are_either_0_or_large_get_a_caution():
    rng = np.random.default_rng(0)
    result = fitted(rng.poisson(30, (30, 30)) * (rng.random((30, 30)) < 0.3))
    with pytest.warns(UserWarning, match="Expected counts are too high"):
        seen, expected = result.predict()[["observed", "mean"]].sum()
    assert expected > 3 * seen
    assert "Expected counts are too high" in result.summary().after["Caution"]


def test_true_lognormal_errors_of_a_large_variance_get_none():
    rng = np.random.default_rng(0)
    result = fitted(rng.poisson(np.exp(rng.normal(0, 2, (30, 30)))))
    assert result.posterior.sigma2.mean() > 2
    assert "Caution" not in result.summary().after
