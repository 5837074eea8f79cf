import dataclasses

import numpy as np
import pytest

import dame_nx as dn
from dame_nx.questions import stillness
from tests.posterior.planted import EVERY_MODEL, planted
from tests.questions.stories import fitted

APART = [(2000, 2007), (2001, 2006), (2002, 2005), (2003, 2004)]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("family", ["gaussian", "binary"])
def test_a_switch_of_sides_comes_out_on_top(family):
    table = fitted(family, switch=True).movement(2001, 2006)
    assert list(table) == ["node", "mean", "sd", "lower", "upper", "p_value"]
    assert table["node"][0] == 0 == table["p_value"].idxmin()
    assert table["p_value"][0] < 0.001 and table["lower"][0] > table["mean"][1]
    assert table["p_value"][1:].lt(0.05).mean() < 0.16


def test_the_distance_of_a_switch_is_the_planted_one():
    moved = fitted(switch=True).movement(2001, 2006)["mean"][0]
    assert moved == pytest.approx(2 * np.hypot(1.1, 1.1), rel=0.2)


@pytest.mark.parametrize("family", ["gaussian", "binary"])
@pytest.mark.parametrize("lasting", [0.0, 0.6])
def test_p_values_are_uniform_where_nothing_moved(family, lasting):
    result = fitted(family, lasting=lasting)
    p = np.concatenate([result.movement(*times)["p_value"] for times in APART])
    # 160 p-values: three standard errors are 0.05 and 0.12.
    assert np.mean(p < 0.05) < 0.1
    assert np.mean(p < 0.5) == pytest.approx(0.5, abs=0.12)


def test_a_turning_of_the_whole_map_is_no_movement():
    samples, _ = planted(20, 2, kappa=np.inf, d=1.5)
    u = samples.draws["u"].copy()
    u[:, :, 1] = u[:, :, 1] @ [[0.6, 0.8], [-0.8, 0.6]]
    u[:, :, 1, 7] *= -1
    result = dn.Result(dataclasses.replace(samples, draws=samples.draws | {"u": u}))
    table = result.movement(0, 1)
    assert table["node"][0] == 7
    assert table["mean"][0] == pytest.approx(2 * 1.5**0.5 * np.hypot(*u[0, 0, 0, 7]), rel=1e-3)
    assert table["mean"][1] < 1e-3


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_every_model_is_calibrated_at_its_true_parameters(structure, family):
    samples, _ = planted(60, 3, structure=structure, family=family, kappa=np.inf, absent=True)
    result = dn.Result(samples)
    assert len(result.movement(0, 1)) == 59
    assert 0.25 < result.movement(0, 2)["p_value"].median() < 0.75


def test_a_sample_of_the_pairs_finds_the_same_switch(monkeypatch):
    monkeypatch.setattr(stillness, "_DYADS", 350)
    monkeypatch.setattr(stillness, "_PARTNERS", 1)
    table = fitted("binary", switch=True).movement(2001, 2006)
    assert table["p_value"].idxmin() == 0 and table["p_value"][1:].lt(0.05).mean() < 0.16
