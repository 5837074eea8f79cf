"""Chains that settle on different structures are told apart, and only the best is reported."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dame_nx as dn
from dame_nx.engines.runtime.schedule import Schedule, judge
from tests.posterior.planted import STRUCTURES, planted

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_wrong_chains(wrong, structure="undirected", slow=()):
    """Four chains around the truth, of which some have the positions of other nodes."""
    samples, graphs = planted(16, 3, draws=400, jitter=0.03, structure=structure, covariates=0)
    draws = {k: v.reshape(4, 200, *v.shape[2:]).copy() for k, v in samples.draws.items()}
    draws["u"][wrong] = draws["u"][wrong][:, :, :, ::-1]
    for values in draws.values():
        for chain in slow:
            values[chain] = values[chain, ::50].repeat(50, axis=0)
    return dn.Result(type(samples)(samples.panel, samples.model, draws, 0, 1), graphs)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_the_structure_that_fits_is_reported_though_fewer_chains_found_it(structure):
    result, right = with_wrong_chains([0, 1, 3], structure), with_wrong_chains([], structure)
    assert right.modes == [right] and "structures" not in str(right.summary())
    assert [mode.posterior.sizes["chain"] for mode in result.modes] == [1, 3]
    np.testing.assert_allclose(result.positions()["u1"], right.positions()["u1"], atol=0.02)
    for table in ("positions", "eigenvalues", "additive_effects", "blocs", "coefficients"):
        pd.testing.assert_frame_equal(getattr(result, table)(), getattr(result.modes[0], table)())
    assert result.graphs[0].nodes[3] == result.modes[0].graphs[0].nodes[3]
    assert "2 different structures" in (text := " ".join(str(result.summary()).split()))
    assert "(chain 2), and result.modes" in text and "extend" not in text


def test_diagnostics_draws_and_files_keep_every_chain(tmp_path):
    result = with_wrong_chains([1, 2])
    assert result.diagnostics()["r_hat"].max() > 1.5
    assert result.modes[0].diagnostics()["r_hat"].max() < 1.05
    assert len(dn.plot.traces(result, "eigenvalue").axes[0].lines) == 4
    result.save(tmp_path / "fit.nc")
    loaded = dn.load(tmp_path / "fit.nc")
    assert loaded.posterior.sizes["chain"] == 4 and len(loaded.modes) == 2
    pd.testing.assert_frame_equal(loaded.positions(), result.positions())


def test_a_chain_too_slow_to_tell_goes_with_its_like():
    assert with_wrong_chains([2, 3], slow=[3])._convergence.modes == [[0, 1], [2, 3]]


def test_a_run_ends_once_the_best_mode_has_mixed():
    assert max(r_hat for r_hat, _ in with_wrong_chains([1, 2])._convergence.worst()) < 1.02
    assert next(with_wrong_chains([2, 3], slow=[0])._convergence.worst())[0] > 1.02


def test_a_run_past_its_budget_ends_at_once_in_different_structures():
    schedule = Schedule(4, 0, 1, 200, 200, 1000, most_sweeps=100)
    for wrong in ([], [2, 3]):
        verdict = judge(schedule, with_wrong_chains(wrong, slow=[0])._convergence.mixing)
        assert (verdict.longer is None) == bool(wrong)


@pytest.mark.slow
def test_like_cliques_keep_their_spread():
    """They can stand round the plane in any order, and an average of orders is near the origin."""
    graph = nx.disjoint_union_all([nx.complete_graph(7)] * 7)
    result = dn.fit(graph, draws=200, warmup=250, seed=1)
    squares = (result.positions()[["u1", "u2"]] ** 2).sum(axis=None)
    assert len(result.modes) > 1 and squares > 0.8 * result.eigenvalues()["mean"].abs().sum()
    assert result.modes[1].extend(5).posterior.sizes["draw"] == 205
