"""Counts that are nearly all 0, whose log rates lie far below the logarithm of any count."""

import numpy as np
import pytest

import dame_nx as dn
from dame_nx.engines import choice


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize("directed", [False, True])
def test_a_fit_of_sparse_counts_expects_as_many_events_as_were_seen(directed, monkeypatch):
    monkeypatch.setattr(choice, "_LEAST_LOWEST", 1.0)
    rng, nodes = np.random.default_rng(0), 80
    effects = rng.normal(size=nodes)
    y = rng.poisson(np.exp(-5.5 + effects[:, None] + effects), (2, nodes, nodes))
    y = y if directed else np.triu(y) + np.triu(y).transpose(0, 2, 1)
    short = dict(warmup=150, draws=50, chains=1, seed=0)
    result = dn.fit(dn.from_arrays(y), family="poisson", rank=0, **short)
    seen, expected = result.predict()[["observed", "mean"]].sum()
    assert result._samples.engine == "gibbs"
    assert abs(expected - seen) < 3 * np.sqrt(seen)
