import warnings

import networkx as nx
import numpy as np
import pytest
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from dame_nx.checks.mixing import disagreement, measure, slowness
from dame_nx.engines.runtime.schedule import USABLE
from dame_nx.posterior import quantities
from tests.posterior.handmade import complete, result_for, structured


@pytest.mark.parametrize(("chains", "length"), [(4, 500), (2, 101), (3, 12), (2, 4), (1, 200)])
def test_the_measures_are_those_of_arviz(chains, length):
    noise = np.random.default_rng(0).normal(size=(chains, length))
    series = [lfilter([1], [1, -slope], noise) for slope in (0, 0.5, 0.99, -0.7)]
    series += [noise + np.arange(chains)[:, None], noise.round(), noise**3]
    draws = np.stack(series, axis=-1)
    found, axes = measure(draws), {"chain_axis": 0, "draw_axis": 1}
    if chains > 1:
        np.testing.assert_allclose(found[:, 0], array_stats.rhat(draws, **axes), rtol=1e-9)
    np.testing.assert_allclose(found[:, 1], array_stats.ess(draws, **axes), rtol=1e-4)
    tail = array_stats.ess(draws, method="tail", prob=0.05, **axes)
    np.testing.assert_allclose(found[:, 2], tail, rtol=1e-4)
    np.testing.assert_allclose(measure(draws * 2.0**-70), found)
    np.testing.assert_array_equal(measure(draws, tails=False), found * [1, 1, np.nan])


@pytest.mark.parametrize("unit", [1e-30, 1.0, 1e30])
def test_the_screen_for_disagreement_puts_the_worst_r_hat_first_in_any_units(unit):
    draws = np.random.default_rng(0).standard_normal((4, 301, 50))
    draws[0, :, 7] += 0.8
    draws[1, :, 9] *= 1.6
    draws[..., -1] = 0.1
    scores = disagreement(((1e3 + draws) * unit).astype(np.float32))
    assert {*scores.argsort()[-2:]} == {*measure(draws[..., :-1])[:, 0].argsort()[-2:]} == {7, 9}
    assert scores[-1] == 0


@pytest.mark.parametrize("size", [(4, 100), (1, 1000)])
def test_hundreds_of_well_mixed_quantities_raise_no_warning(size):
    result = result_for(complete(range(6), range(100)), size=size)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        result._warn_if_unconverged()
    assert len(result._convergence.overall) > 300


@pytest.mark.parametrize("chains", [1, 4])
def test_one_warning_names_the_worst_quantity_and_the_cure(chains):
    beta = np.random.default_rng(0).normal(size=(chains, 400, 3, 1))
    beta[0, :200, 1] += 5
    result = result_for(
        complete("abcd", [2001, 2002, 2003]), size=(chains, 400), draws={"beta": beta}
    )
    with pytest.warns(UserWarning, match=r"beta\[intercept\] at time 2002.*extend") as caught:
        result._warn_if_unconverged()
    assert len(caught) == 1 and caught[0].filename == __file__
    assert "not converged" in str(result.summary())


def test_too_few_draws_are_said_to_be_so():
    result = result_for(complete("abcd"), size=(2, 1))
    with pytest.warns(UserWarning, match="fewer than 4 draws"):
        result._warn_if_unconverged()
    assert result.diagnostics()["r_hat"].isna().all()
    assert (result.coefficients()["sd"] >= 0).all()


def test_the_table_leaves_out_fixed_quantities_and_unavailable_nodes():
    graphs = complete("abcd")
    graphs[1].remove_node("a")
    table = result_for(graphs, draws={"kappa": np.full((2, 30, 4), 0.1)}).diagnostics()
    assert " ".join(table) == "parameter time label r_hat ess_bulk ess_tail"
    counts = {"additive": 11, "eigenvalue": 6, "tau": 4, "beta": 3, "sigma2": 1}
    counts |= {"u1": 11, "u2": 11, "fitted": 15}
    assert table["parameter"].value_counts().to_dict() == counts
    assert np.isfinite(table[["r_hat", "ess_bulk", "ess_tail"]]).all().all()


def test_one_time_is_not_judged_by_its_length_scales():
    stuck = np.random.default_rng(0).random((2, 400, 4)) + np.arange(2)[:, None, None]
    alone, several = (
        result_for(complete("abcd", times), size=(2, 400), draws={"kappa": stuck})
        for times in ([0], [0, 1])
    )
    assert "not converged" not in str(alone.summary()) and "kappa[" in str(several.summary())


def autoregression(shape, slope, seed=0):
    """Stationary (chain, draw, ...) draws of variance 1."""
    noise = np.random.default_rng(seed).normal(size=shape)
    noise[:, 1:] *= np.sqrt(1 - slope**2)
    return lfilter([1], [1, -slope], noise, axis=1)


def ring(nodes, times=2, kind=nx.Graph):
    return {t: nx.cycle_graph(nodes, kind) for t in range(times)}


@pytest.mark.parametrize("size", [(4, 200), (2, 400), (1, 1000)])
def test_thousands_of_well_mixed_node_effects_raise_no_warning(size):
    additive = autoregression((*size, 8, 500), 0.3)
    result = result_for(ring(500, 8), rank=0, size=size, draws={"additive": additive}, weight=None)
    assert result._convergence.problem is None
    assert result._convergence.screened_count > 4000


@pytest.mark.parametrize("fault", ["shifted", "wider", "slow"])
@pytest.mark.parametrize(("name", "kind"), [("additive", nx.Graph), ("receiver", nx.DiGraph)])
def test_one_node_effect_that_has_not_converged_is_found(name, kind, fault, monkeypatch):
    monkeypatch.setattr("dame_nx.checks.convergence._MOST_NODES", 20)
    draws = autoregression((4, 300, 2, 300), 0)
    one = draws[:, :, 1, 123]
    if fault == "slow":
        one[:] = autoregression(one.shape, 0.995)
    else:
        one[0] = one[0] + 1.5 if fault == "shifted" else 4 * one[0]
    result = result_for(ring(300, 2, kind), rank=0, size=(4, 300), draws={name: draws}, weight=None)
    with pytest.warns(UserWarning, match=rf"not converged.*{name}\[123\] at time 1"):
        result._warn_if_unconverged()
    table = result.diagnostics()
    assert table.loc[table["r_hat"].idxmax(), "label"] == 123
    assert table.query("parameter == @name")["label"].nunique() <= 20 + 24
    for few in (0, 1000):  # screened, and measured in full
        monkeypatch.setattr("dame_nx.checks.convergence._FEW_ROWS", few)
        *_, worst = result._convergence.worst()
        assert worst == (table["r_hat"].max(), table["ess_bulk"].min())
    assert "a fixed sample of 20 nodes" in table.attrs["note"]


@pytest.mark.parametrize(("stuck", "usable"), [(10, True), (60, False)])
def test_a_large_graphs_node_effects_are_judged_by_a_quantile(stuck, usable):
    draws = np.random.default_rng(0).standard_normal((2, 100, 3, 10_000), np.float32)
    draws[0, :, 1, :stuck] += 2
    given = {"additive": draws}
    result = result_for(ring(10_000, 3), rank=0, size=(2, 100), draws=given, weight=None)
    convergence = result._convergence
    assert convergence.excused == 20
    assert (convergence.problem is None) == usable
    assert (max(r_hat for r_hat, _ in convergence.mixing(USABLE)) <= 1.05) == usable
    assert ("but for the worst 20" in str(result.summary())) == usable
    assert result.diagnostics()["r_hat"].max() > 1.3  # the table still shows the very worst


@pytest.mark.parametrize("present", [0, 20, 40, 60])
def test_the_screens_take_a_time_with_any_share_of_the_nodes_in_blocks(present, monkeypatch):
    monkeypatch.setattr("dame_nx.posterior.estimates._BLOCK", 4 * 100 * 7)
    monkeypatch.setattr("dame_nx.checks.convergence._FEW_ROWS", 0)
    graphs, draws = [nx.cycle_graph(n) for n in (present, 60)], autoregression((4, 100, 2, 60), 0)
    draws[:, :, 1, 50] = autoregression((4, 100), 0.99)
    result = result_for(graphs, rank=0, size=(4, 100), draws={"additive": draws}, weight=None)
    table = result.diagnostics()
    assert [*result._convergence.worst()][-1] == (table["r_hat"].max(), table["ess_bulk"].min())


def test_a_small_fits_worst_row_is_found_even_where_a_screen_would_miss_it(monkeypatch):
    result = result_for(structured("undirected", 12), size=(4, 200))
    table = result.diagnostics()
    for score in ("disagreement", "slowness"):
        monkeypatch.setattr(f"dame_nx.checks.convergence.{score}", lambda x: np.zeros(x.shape[2]))
    monkeypatch.setattr("dame_nx.checks.convergence._SUSPECTS", 1)
    assert [*result._convergence.worst()][-1] == (table["r_hat"].max(), table["ess_bulk"].min())


@pytest.mark.parametrize("structure", ["undirected", "directed", "two-mode"])
def test_rows_of_positions_and_fitted_values_show_a_node_that_chains_place_apart(structure):
    graphs = structured(structure, 12)
    u = result_for(graphs, size=(2, 200))._samples.draws["u"].copy()
    u[0, :, 1, 3] += 0.5
    result = result_for(graphs, size=(2, 200), draws={"u": u})
    table = result.diagnostics().query("parameter in ['u1', 'u2', 'fitted']")
    assert table.query("time != 1")["r_hat"].max() < 1.05
    assert table.query("time == 1 and label == 3")["r_hat"].max() > 1.5
    apart = table.query("parameter == 'fitted' and r_hat > 1.05")["label"]
    assert len(apart) and all(3 in pair for pair in apart)

    expected = result.predict().set_index(["time", "source", "target"])["mean"]
    for group in quantities.fitted(result._samples):
        rows = [(group.time, *pair) for pair in group.labels]
        np.testing.assert_allclose(group.draws.mean(axis=(0, 1)), expected[rows], atol=1e-4)


@pytest.mark.parametrize("slope", [0.9, 0.97, 0.99, 0.999])
def test_chains_that_only_mix_slowly_are_told_to_sample_on(slope):
    graphs = complete(range(10), range(8))
    steady = result_for(graphs, size=(4, 200))._samples.draws
    slow = {k: steady[k][0, 0] + 0.2 * autoregression(steady[k].shape, slope) for k in "ud"}
    problem = result_for(graphs, size=(4, 200), draws=slow)._convergence.problem
    assert "extend" in problem and "structures" not in problem


def test_the_screen_for_slow_quantities_puts_the_least_ess_first():
    """Among hundreds that mix well, in any units, and beside one that is fixed."""
    draws = np.random.default_rng(0).standard_normal((4, 1000, 300))
    draws[..., 7] = lfilter([1], [1, -0.85], draws[..., 7])
    draws = (1e3 + draws * np.geomspace(0.1, 100, 300)).astype(np.float32)
    draws[..., -1] = 0.1
    scores = slowness(draws)
    assert scores.argmax() == measure(draws[..., :-1])[:, 1].argmin() == 7
    assert scores[-1] == 0
