"""Drawing only the edges, against the probabilities of every pair."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dame_nx as dn
from dame_nx.model.data.covariates import Covariate, NodeFactor, PairFactor
from dame_nx.model.data.pairs import Listing, Pairs
from dame_nx.model.families import FAMILIES
from dame_nx.model.families.link import Link
from dame_nx.model.predictor import Predictor
from dame_nx.posterior.predictive import ranking
from dame_nx.posterior.predictive.draws import Draws
from dame_nx.posterior.predictive.forecast import forecast
from dame_nx.posterior.predictive.outcomes import OutcomeSampler, sparse_outcomes
from dame_nx.posterior.predictive.replicates import replicates
from dame_nx.posterior.predictive.thinning import pick_pairs
from tests.posterior.planted import STRUCTURES, planted

SPARSE = {"family": "binary", "covariates": 0, "draws": 1, "tau": 0.2, "d": (1, -1)}


def with_every_kind_of_covariate(structure):
    samples, _ = planted(300, 2, structure=structure, beta=-2.5, absent=True, **SPARSE)
    panel, rng = samples.panel, np.random.default_rng(0)
    kinds = ["sum", "absdiff", "product"] + ["source", "target"] * (structure != "undirected")
    factors = [NodeFactor(kind, kind, rng.standard_normal((2, 300))) for kind in kinds]
    factors[0].values[1, 5] = np.nan
    factors.append(NodeFactor("match", "match", 1.0 * rng.integers(3, size=(1, 300))))
    keys = np.sort(rng.choice(panel.all_pairs(0).keys, 2000, replace=False))
    listing = Listing(keys, 6 * rng.random(2000), 0.5).within(np.arange(300) % 3 > 0)
    factors.append(PairFactor("listed", (replace(listing, outside=-1.0),)))
    covariates = (*map(Covariate.of, factors), Covariate("both", (factors[-1], factors[2])))
    exposure = Covariate.of(NodeFactor("size", "product", rng.uniform(0.5, 1.5, (1, 300))))
    paths = Draws.spread(samples, 1).paths(1)
    paths["beta"] = np.r_[-3, 0.3 * (-1) ** np.arange(len(kinds)), 0.6, 0.5, -0.1][None]
    return Predictor(replace(panel, covariates=covariates, exposure=exposure), 1, paths)


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_threshold_picks_exactly_the_pairs_above_it(structure):
    predictor = with_every_kind_of_covariate(structure)
    pairs = predictor.panel.all_pairs(1)
    eta = predictor(pairs)[:, 0]
    for limit in np.nanquantile(eta, [0.2, 0.9, 0.999]):
        rng = np.random.default_rng(0)
        picked = pick_pairs(predictor, lambda low, high, limit=limit: 1.0 * (high > limit), rng)
        np.testing.assert_array_equal(picked.keys, pairs.keys[eta > limit])


def outcome_family(name, rho):
    """Beside the usual ones, an ordinal family whose 0 is between other levels."""
    values = {"sigma2": [1.0 if name in ("binary", "ordinal", "signed") else 1.5], "rho": [rho]}
    if name in ("ordinal", "signed"):
        values["cutpoints"] = [[0, 0.7]] if name == "ordinal" else [[-6, 0]]
        return FAMILIES["ordinal"].at(values, (0, 1, 2) if name == "ordinal" else (-1, 0, 1))
    if name == "amount":
        link = Link(
            np.array([0, 1.0]), np.array([0, 1.5]), 3.0, False, np.array([0, 1.0]), np.ones(2)
        )
        return FAMILIES[name].at(values | {"sigma2": [1.0], "cutpoints": [[0.1, 1.2]]}, link=link)
    return FAMILIES[name].at(values)


@pytest.mark.mostly_slow
@pytest.mark.parametrize("name", ["binary", "ordinal", "signed", "censored", "poisson", "amount"])
@pytest.mark.parametrize(
    ("structure", "rho"),
    [("undirected", 0), ("two-mode", 0), ("directed", 0.8), ("directed", -0.5)],
)
def test_edges_alone_have_the_distribution_of_all_pairs(structure, rho, name):
    """Counts by the predictor's band, the outcome and the reverse's outcome agree."""
    predictor, family = with_every_kind_of_covariate(structure), outcome_family(name, rho)
    sampler, rng = OutcomeSampler(predictor.panel, 1), np.random.default_rng(0)
    eta = predictor(sampler.pairs)[:, 0]
    pairs = sampler.pairs.take(~np.isnan(eta) & (sampler.pairs.source < sampler.pairs.target))
    band = np.digitize(predictor(pairs)[:, 0], [-4, -3, -2, -1, 0])

    def counts(draw):
        total = 0
        for outcomes in (draw() for _ in range(6)):
            ways = [pairs, Pairs(pairs.target, pairs.source) if rho else pairs]
            there, back = (np.digitize(outcomes.at(p), [-0.5, 1e-9, 1.001, 2.001]) for p in ways)
            total += np.bincount(25 * band + 5 * there + back, minlength=150)
        return total

    dense = counts(lambda: next(sampler.draw(predictor, family, rng)))
    sparse = counts(lambda: sparse_outcomes(predictor, family, rng)[0])
    used = dense + sparse >= 20
    statistic = np.sum((dense - sparse)[used] ** 2 / (dense + sparse)[used])
    assert used.sum() >= 10
    assert stats.chi2.sf(statistic, used.sum()) > 1e-3


def test_replicates_of_a_large_graph_keep_to_the_observed_and_the_eligible():
    samples, _ = planted(600, 1, structure="directed", beta=-3, missing=0.01, **SPARSE)
    barred = samples.panel.pairs_at(0, np.arange(0, 359_400, 3))
    eligible = PairFactor("eligible", (Listing(barred.keys, np.zeros(barred.size), 1.0),))
    samples = replace(samples, panel=replace(samples.panel, eligible=eligible))
    panel, rng = samples.panel, np.random.default_rng(0)
    _, _, pairs, values = next(replicates(Draws.spread(samples, 1), rng, observed=True))
    assert (values == 1).all() and (np.diff(pairs.keys) > 0).all()
    assert panel.contains(0, pairs).all() and not np.isnan(panel.outcome(0, pairs)).any()
    possible = panel.all_pairs(0, observed=True)
    predictor = Predictor(panel, 0, Draws.spread(samples, 1).paths(0))
    expected = stats.norm.cdf(predictor(possible.take(panel.contains(0, possible)))).sum()
    assert pairs.size == pytest.approx(expected, abs=4 * np.sqrt(2 * expected))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_shortlist_holds_the_top_pairs_whatever_the_signs_of_the_draws(structure, monkeypatch):
    options = SPARSE | {"draws": 5, "covariates": [dn.absdiff("age")], "kappa": 30}
    samples, _ = planted(150, 2, structure=structure, beta=[-2, -0.5], jitter=0.05, **options)
    for name in {"u", "v"} & samples.draws.keys():
        samples.draws[name][0] *= -1
    monkeypatch.setattr("dame_nx.posterior.predictive.forecast._MOST_DRAWS", 20)
    exact = forecast(samples, 2, seed=0, top=20)
    monkeypatch.setattr(ranking, "_SHORTLIST", 100)
    monkeypatch.setattr(ranking, "_FOR_EACH", 5)
    assert forecast(samples, 2, seed=0, top=20).equals(exact)


def test_pairs_that_all_tie_still_give_a_top():
    samples, _ = planted(1100, 1, beta=-3, **SPARSE | {"rank": 0, "additive": False, "d": None})
    assert len(forecast(samples, 0, top=7).drop_duplicates(["source", "target"])) == 7
