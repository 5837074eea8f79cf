"""The chance of an edge, forecasts for chosen and new nodes, and whole future graphs."""

import networkx as nx
import numpy as np
import pytest
from scipy import special

import dame_nx as dn
from tests.posterior.planted import EVERY_MODEL, STRUCTURES, planted, predictor


@pytest.mark.mostly_slow
@pytest.mark.parametrize(("structure", "family"), EVERY_MODEL)
def test_future_graphs_have_the_forecasts_means_and_chances(structure, family):
    samples, _ = planted(12, 2, structure=structure, family=family, tau=0.3, kappa=3.0, jitter=0.02)
    result = dn.Result(samples)
    table, sequences = result.forecast(4, seed=0), result.simulate(300, 0, times=[3, 4])
    assert list(sequences[0]) == [3, 4] and set(sequences[0][4]) == set(result.nodes)
    weights = nx.adjacency_matrix
    y = np.array([weights(one[4], range(12)).toarray() for one in sequences])
    y = y[:, table["source"], table["target"]]
    error = np.maximum(table["sd"], y.std(axis=0)) / 300**0.5  # a rate's forecast sd is trimmed
    assert (np.abs(y.mean(axis=0) - table["mean"]) <= 4.5 * error + 0.01).all()
    assert ("probability" in table) == (family not in ("gaussian", "student"))
    if "probability" in table:
        np.testing.assert_allclose((y != 0).mean(axis=0), table["probability"], atol=0.13)


def test_the_chance_of_an_edge_is_that_of_a_positive_z():
    samples, _ = planted(6, 2, family="censored")
    found = dn.Result(samples).predict(pairs=[(1, 4)], times=1)["probability"][0]
    assert found == pytest.approx(special.ndtr(predictor(samples, 1, 1, 4) / 0.5).mean(), abs=1e-5)


def test_a_sequence_goes_on_from_its_own_paths_and_its_own_past():
    def correlation(samples):
        sequences = dn.Result(samples).simulate(300, 1, times=[20, 21])
        return np.corrcoef([[one[t].edges[0, 1]["weight"] for one in sequences] for t in (20, 21)])[
            0, 1
        ]

    plain = {"rank": 0, "covariates": 0, "beta": 0.0}
    # Three processes gain the variance 0.5 (1 - exp(-2 gap / 10)) each, beside an error of 0.25.
    assert correlation(planted(4, 2, **plain)[0]) == pytest.approx(0.77, abs=0.08)
    lagged = planted(4, 2, **plain, additive=False, tau=1e-6, past=[(dn.lagged(), [0.6])])[0]
    assert correlation(lagged) == pytest.approx(0.6, abs=0.12)


def test_chosen_nodes_have_their_rows_of_the_whole_forecast():
    result = dn.Result(planted(family="binary", jitter=0.1)[0])
    whole = result.forecast([5, 6], seed=0)
    rows = whole[whole["source"].isin([2, 5, 7]) & whole["target"].isin([2, 5, 7])]
    some = result.forecast([5, 6], seed=0, nodes=[7, 2, 5])
    np.testing.assert_allclose(some, rows, rtol=1e-5)
    assert len(result.forecast(5, nodes=[7, 2, 5], top=2)) == 2


@pytest.mark.parametrize("structure", STRUCTURES)
def test_a_new_node_has_its_own_attributes_and_the_priors_effects(structure):
    terms = [dn.absdiff("age")]
    samples, graphs = planted(
        8, 2, structure=structure, covariates=terms, beta=[1, -2], kappa=np.inf, d=1.0
    )
    graph = nx.create_empty_copy(graphs[1])
    graph.add_node("new", age=3.0, **({"bipartite": 0} if structure == "two-mode" else {}))
    result = dn.Result(samples)
    table = result.forecast(3, nodes=graph, seed=0, pairs=[("new", 6), (1, 6)])
    at = {name: values[0, 0] for name, values in samples.draws.items()}
    effect, position = at.get("receiver", at.get("additive"))[1, 6], at.get("v", at["u"])[1, 6]
    sd = np.sqrt(0.25 + 0.5 + 0.5 * position @ position)
    mean = 1 - 2 * abs(3 - graph.nodes[6]["age"]) + effect
    assert table["mean"][0] == pytest.approx(mean, abs=4 * sd / 500**0.5)
    assert table["sd"][0] == pytest.approx(sd, rel=0.13)
    assert table["mean"][1] == pytest.approx(predictor(samples, 1, 1, 6).mean(), abs=1e-3)


def test_a_new_node_has_no_past_and_takes_covariates():
    past = [(dn.history(), [0.5, 0.2]), (dn.shared_neighbors(), [0.3])]
    result = dn.Result(planted(10, 3, family="binary", covariates=0, past=past)[0])
    assert result.forecast([3, 5], nodes=[0, 1, "new"])["probability"].between(0, 1).sum() == 6
    result = dn.Result(planted(6, 2, covariates=[dn.absdiff("age")])[0])
    with pytest.raises(dn.InputError, match="'new' is new to the fit, and has no attribute 'age'"):
        result.forecast(3, nodes=[0, "new"])
    assert result.forecast(3, {"age": {"new": 1.0}}, nodes=[0, "new"])["mean"].notna().all()


def test_bad_nodes_are_refused():
    result = dn.Result(planted(6, 2, structure="two-mode")[0])
    for nodes, words in [(3, "list of two"), ([], "list of two"), ([0, "new"], "bipartite")]:
        with pytest.raises(dn.InputError, match=words):
            result.forecast(3, nodes=nodes)
