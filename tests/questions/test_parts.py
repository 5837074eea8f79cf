import dataclasses

import matplotlib.pyplot as plt
import numpy as np
import pytest

import dame_nx as dn
from tests.posterior.planted import EVERY_MODEL, STRUCTURES, planted, predictor
from tests.questions.stories import BREAK, fitted


def means(table):
    return table.pivot(index="time", columns="part", values="mean")


def dense_parts(samples, t):
    """The additive and multiplicative parts of all pairs, by double centring the full matrix."""
    panel, at = samples.panel, {name: x[0, 0] for name, x in samples.draws.items()}
    whole = (at["u"][t] * at["d"][t]) @ at.get("v", at["u"])[t].T
    whole += at.get("sender", at.get("additive"))[t][:, None]
    whole += at.get("receiver", at.get("additive"))[t]
    whole = whole[panel.rows, panel.columns]
    additive = whole.mean(axis=1, keepdims=True) + whole.mean(axis=0) - 2 * whole.mean()
    pairs = np.ones(whole.shape, bool) if panel.first_mode else ~np.eye(len(whole), dtype=bool)
    return np.array([additive[pairs], (whole - additive - whole.mean())[pairs]])


@pytest.mark.parametrize("structure", STRUCTURES)
def test_both_tables_agree_with_the_full_matrices(structure):
    samples, graphs = planted(12, 3, structure=structure, d=[2.0, -1.0])
    x = [x for *_, x in graphs[1].edges(data="x1")]
    variances = [np.var(x) * samples.draws["beta"][0, 0, 1, 1] ** 2]
    variances += [*np.mean(dense_parts(samples, 1) ** 2, axis=1), 0.25]
    result = dn.Result(samples)
    shares = result.variance_explained().query("time == 1")
    assert list(shares["part"]) == ["covariates", "additive", "positions", "error"]
    np.testing.assert_allclose(shares["mean"], variances / np.sum(variances), rtol=1e-5)
    steps = np.sqrt(np.mean((dense_parts(samples, 2) - dense_parts(samples, 1)) ** 2, axis=1))
    np.testing.assert_allclose(
        means(result.changes()).loc[2, ["additive", "positions"]], steps, 1e-5
    )


def test_a_shift_that_keeps_every_predictor_is_no_change():
    samples, _ = planted(10, 2, kappa=np.inf)
    draws, shift = {name: x.copy() for name, x in samples.draws.items()}, np.array([1.0, -2.0])
    draws["additive"][:, :, 1] -= draws["u"][:, :, 1] @ (draws["d"][0, 0, 1] * shift) + 3
    draws["beta"][:, :, 1, 0] += 6 - draws["d"][0, 0, 1] @ shift**2
    draws["u"][:, :, 1] += shift
    shifted = dataclasses.replace(samples, draws=draws)
    np.testing.assert_allclose(predictor(shifted, 1, 2, 3), predictor(samples, 1, 2, 3), atol=1e-5)
    assert dn.Result(shifted).changes()["upper"].max() < 1e-5


@pytest.mark.parametrize(
    ("event", "part"), [({"switch": True}, "positions"), ({"step": 0.6}, "coefficients")]
)
def test_a_planted_break_is_the_largest_change(event, part):
    table = fitted(**event).changes()
    top = table.loc[table["mean"].idxmax()]
    assert (top["time"], top["part"]) == (BREAK, part)
    assert top["lower"] > fitted().changes()["upper"].max()


def test_the_shares_of_a_fit_are_the_planted_ones():
    # 0.3 x, two effects of sd 0.4, two products of sd 0.49, and an error of sd 1.
    planted_shares = np.array([0.09, 0.32, 0.48, 1]) / 1.89
    shares = means(fitted().variance_explained())[["covariates", "additive", "positions", "error"]]
    np.testing.assert_allclose(shares.mean(), planted_shares, atol=0.06)


@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_every_model_has_shares_and_changes(structure, family):
    samples, _ = planted(structure=structure, family=family, absent=True, jitter=0.05)
    result = dn.Result(samples)
    np.testing.assert_allclose(means(result.variance_explained()).sum(axis=1), 1)
    assert (means(result.changes()) > 0).to_numpy().sum() == 9


def test_parts_that_a_fit_lacks_are_zero_and_not_drawn():
    result = dn.Result(planted(rank=0, additive=False, covariates=0)[0])
    assert (means(result.variance_explained())["error"] == 1).all()
    figure = dn.plot.changes(result)
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["Coefficients"]
    drawn = figure.axes[0].lines[0].get_ydata()[1:]
    np.testing.assert_allclose(drawn, means(result.changes())["coefficients"])
    plt.close(figure)
    with pytest.raises(dn.InputError, match="two times"):
        dn.Result(planted(times=1)[0]).changes()
