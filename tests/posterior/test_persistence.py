"""Intervals allow for errors that stay with a pair, and are hardly wider if none do."""

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.posterior import influence, persistence

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
SHORT = {"rank": 0, "draws": 200, "warmup": 100, "chains": 2, "seed": 0}
NODES, TIMES, NAMES = 30, 8, ["x0", "x1", "x2", "x3"]


def panel(lasting, outcome=float, kind=nx.Graph):
    """Covariates that are fixed and do nothing; this share of the errors' variance lasts."""
    rng = np.random.default_rng(0)
    x, own = rng.normal(size=(NODES, NODES, len(NAMES))), rng.normal(size=(NODES, NODES))
    effects, graphs = rng.normal(0, 0.5, (NODES, 1)), []
    for _ in range(TIMES):
        z = (
            effects
            + effects.T
            + lasting**0.5 * own
            + (1 - lasting) ** 0.5 * rng.normal(size=own.shape)
        )
        graphs.append(graph := nx.complete_graph(NODES, kind))
        for i, j, data in graph.edges(data=True):
            data.update(zip(NAMES, x[i, j], strict=True), weight=outcome(z[i, j]))
        nx.set_node_attributes(graph, dict(enumerate(x[0, :, 0])), "age")
    return graphs


def widening(result, names=NAMES):
    """The summary's sds over those of the model's own draws."""
    own = result.posterior["beta"].sel(covariate=names).mean("time").std(["chain", "draw"])
    return result.summary().table.loc[names, "sd"].to_numpy() / own.to_numpy()


@pytest.mark.mostly_slow
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("kappa", [None, {"coefficients": np.inf}])
def test_a_time_average_has_the_sd_of_the_known_design_effect(kind, kappa):
    result = dn.fit(panel(0.5, kind=kind), NAMES, kappa=kappa, **SHORT)
    assert widening(result).mean() == pytest.approx(np.sqrt(1 + (TIMES - 1) * 0.5), rel=0.1)
    table, own = result.coefficients(), result.posterior["beta"].mean(["chain", "draw"])
    np.testing.assert_allclose(table["mean"], own.to_numpy().ravel(), atol=1e-9)
    slopes = table.query("covariate != 'intercept'")
    np.testing.assert_allclose(result.marginal_effects()["sd"], slopes["sd"], rtol=1e-6)
    assert (slopes.groupby("covariate")["sd"].nunique() == 1).all() == bool(kappa)
    # Squared errors have the correlation 0.5 ** 2.
    ratio = result.summary().table.loc["sigma2", "sd"] / float(result.posterior["sigma2"].std())
    assert ratio == pytest.approx(np.sqrt(1 + (TIMES - 1) * 0.25), rel=0.15)
    assert "stay with a pair" in result.summary().after["Estimates"]


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("family", "outcome"),
    [
        ("gaussian", float),
        ("binary", lambda z: float(z > 0.5)),
        ("count", lambda z: int(np.exp(z))),
        pytest.param("student", float, marks=pytest.mark.slow),
        pytest.param("amount", np.exp, marks=pytest.mark.slow),
        pytest.param("ordinal", lambda z: np.clip(round(z), -2, 2), marks=pytest.mark.slow),
        pytest.param("censored", lambda z: max(z, 0), marks=pytest.mark.slow),
        pytest.param("poisson", lambda z: int(np.exp(z + 1)), marks=pytest.mark.slow),
    ],
)
def test_only_lasting_errors_widen(family, outcome):
    new, lasting = (
        widening(dn.fit(panel(share, outcome), NAMES, family=family, **SHORT)) for share in (0, 0.7)
    )
    assert 0.999 < new.mean() < 1.1 and lasting.min() > 1.6


def test_what_node_effects_absorb_is_not_widened_again():
    graphs = panel(0.5)
    result = dn.fit(graphs, NAMES, ["age"], **SHORT)
    assert widening(result, ["intercept", "age"]).max() < 1.1
    assert widening(dn.fit(graphs, additive=False, **SHORT), ["intercept"]) > 1.8


def test_a_sample_of_the_dyads_widens_as_all_do(monkeypatch):
    result = dn.fit(panel(0.7, lambda z: float(z > 1.5)), NAMES, **SHORT)
    whole = widening(result)
    for module, name, value in [
        (persistence, "_DYADS", 0),
        (persistence, "_FEWEST", 200),
        (influence, "_DYADS", 0),
        (influence, "_DYADS_A_NODE", 7),
    ]:
        monkeypatch.setattr(module, name, value)
    assert widening(dn.Result(result._sampled)).mean() == pytest.approx(whole.mean(), rel=0.15)


def test_the_papers_priors_give_the_papers_intervals():
    result = dn.fit(panel(0.5), NAMES, priors=dn.Priors.paper(), **SHORT)
    np.testing.assert_allclose(widening(result), 1, rtol=0.01)
    assert "beta_level" not in result.posterior
    assert "as new at each time" in result.summary().after["Estimates"]


def test_a_constant_intercept_stays_exactly_constant_beside_many_covariates():
    graphs, _ = dn.simulate(12, 5, covariates=7, seed=0)
    names = [f"x{k}" for k in range(1, 8)]
    result = dn.fit(graphs, names, kappa={"coefficients": np.inf}, **SHORT)
    assert result.summary().table.loc[["intercept", *names], "lowest"].isna().all()
