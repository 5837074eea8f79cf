import networkx as nx
import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.engines.gibbs.latent.intervals import truncated_normal

BOUNDS = [(-np.inf, np.inf), (-0.3, np.inf), (-1, 2), (-0.2, 0.4), (1, 1.3), (2, 3.5), (9, np.inf)]


@pytest.mark.parametrize(("low", "high"), [*BOUNDS, (-np.inf, -40), (50, 50.01), (1e3, np.inf)])
def test_truncated_normal_is_exact_and_finite_in_any_tail(low, high):
    rng = np.random.default_rng(0)
    draws = np.array([truncated_normal(rng, float(low), float(high)) for _ in range(3000)])
    assert np.isfinite(draws).all()
    assert ((low <= draws) & (draws <= high)).all()
    assert stats.kstest(draws, stats.truncnorm(low, high).cdf).pvalue > 1e-4


def survey(family, nodes=40, cap=4):
    """Two waves in which most senders would name far more than they may; the slope is 0.8."""
    rng, graphs = np.random.default_rng(0), []
    for _ in range(2):
        x = rng.standard_normal((nodes, nodes))
        z = 0.8 * x + rng.normal(-0.3, 0.4, (nodes, 1)) + rng.standard_normal(x.shape)
        np.fill_diagonal(z, -np.inf)
        levels = np.searchsorted([0, 1.8, 2.5] if family == "ordinal" else [0], z)
        levels[z < np.sort(z)[:, -cap, None]] = 0
        graphs.append(nx.complete_graph(nodes, nx.DiGraph))
        for i, j, edge in graphs[-1].edges(data=True):
            edge.update(weight=int(levels[i, j]), x=x[i, j])
    return graphs


@pytest.mark.filterwarnings("ignore:.*converged")
@pytest.mark.parametrize("family", ["binary", "ordinal"])
def test_a_slope_is_recovered_from_capped_choices(family):
    run = {"rank": 0, "draws": 150, "warmup": 300, "thin": 3, "chains": 1, "seed": 0}
    result = dn.fit(survey(family), ["x"], family=family, max_choices=4, **run)
    slope = result.posterior.beta.sel(covariate="x").mean("time")
    assert abs(slope.mean() - 0.8) < 3 * slope.std() < 0.25


def test_capped_choices_need_a_family_of_levels():
    with pytest.raises(dn.InputError, match="max_choices needs family="):
        dn.fit(survey("binary", 6, 2), family="poisson", max_choices=2)
