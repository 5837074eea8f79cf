"""A fit that starts from an earlier one."""

import math

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx.engines.prior.layout import Layout
from dame_nx.engines.prior.recording import record, restored, snapshot
from tests.questions.stories import quick_fit, story

SHORT = {"draws": 20, "warmup": 20}


def first_part(graphs, times, newcomers):
    """The first times, without the last nodes."""
    kept = sorted(next(iter(graphs.values())))[:-newcomers]
    return {time: graph.subgraph(kept).copy() for time, graph in list(graphs.items())[:times]}


@pytest.mark.mostly_slow
@pytest.mark.parametrize("family", ["gaussian", "binary"])
def test_it_has_the_posterior_of_a_fresh_fit(family):
    graphs = story(36, family=family, switch=True, step=0.5, times=range(2001, 2006))
    earlier = quick_fit(first_part(graphs, 3, 4), ["x"])
    fresh, updated = (quick_fit(graphs, ["x"], draws=500, start=start) for start in (None, earlier))
    for ask in (dn.Result.coefficients, dn.Result.additive_effects, lambda fit: fit.distances(0)):
        one, other = ask(fresh), ask(updated)
        # Two means of 50 effective draws or more differ with an sd of 0.2 sds at most.
        assert np.sqrt(np.mean(((one["mean"] - other["mean"]) / one["sd"]) ** 2)) < 0.25
        assert np.mean(other["sd"] / one["sd"]) == pytest.approx(1, abs=0.15)


def turning_point(seed=0):
    """Three blocs. Later their sizes, and the widest axis, are the other way round."""
    rng, graphs = np.random.default_rng(seed), {}
    bloc = np.repeat([0, 1, 2, 2, 1], [10, 7, 5, 30, 18])
    for time in range(4):
        u = np.array([[1.0, 0.2], [-0.8, 0.8], [-0.5, -1.3]])[bloc[: 22 if time < 3 else None]]
        y = np.triu(u @ u.T * (1 + (time == 3)) + 0.3 * rng.normal(size=(len(u), len(u))), 1)
        graphs[time] = nx.from_numpy_array(y + y.T)
    return graphs


@pytest.mark.filterwarnings("ignore:The chains have not converged")
def test_it_keeps_the_axes_and_the_blocs_also_when_saved_and_extended(tmp_path):
    graphs = turning_point()
    earlier = quick_fit({time: graphs[time] for time in range(3)}, additive=False)
    earlier.save(tmp_path / "earlier.nc")

    def kept(result):
        old, new = (fit.positions().query("time == 1")[["u1", "u2"]] for fit in (earlier, result))
        yield np.abs(old.values - new.values).max() < 0.25
        for k in (None, 3):
            old, new = (fit.blocs(k).query("time == 1")["bloc"] for fit in (earlier, result))
            yield list(old) == list(new)

    assert not any(kept(quick_fit(graphs, additive=False)))
    updated = quick_fit(graphs, additive=False, start=dn.load(tmp_path / "earlier.nc"))
    updated.save(tmp_path / "updated.nc")
    again = quick_fit(graphs, additive=False, start=updated)
    longer = dn.load(tmp_path / "updated.nc").extend(1)
    assert all(all(kept(result)) for result in (updated, longer, again))


MODELS = [
    ("directed", "count", {"additive": "heterogeneous", "eigenvalues": "smooth"}),
    ("two-mode", "student", {"nugget": True, "rank": 1}),
    ("directed", "gaussian", {"kappa": math.inf, "eigenvalues": "identity"}),
    ("two-mode", "ordinal", {"rank": 0}),
    ("undirected", "binary", {"method": "sampled"}),
    ("undirected", "poisson", {"priors": dn.Priors.paper()}),
]


@pytest.mark.mostly_slow
@pytest.mark.parametrize("model", [*MODELS[2:], *MODELS[:2]])
def test_any_model_goes_on_to_new_times_and_nodes(model):
    structure, family, options = model
    graphs, _ = dn.simulate(
        14, [0, 2, 3, 7], structure=structure, family=family, covariates=1, seed=1
    )
    options = {"family": family} | options | SHORT
    earlier = quick_fit({t: graphs[t].subgraph(range(1, 13)) for t in (0, 2, 3)}, ["x1"], **options)
    updated = quick_fit({t: graphs[t] for t in (2, 3, 7)}, ["x1"], **options, start=earlier)
    table = updated.predict(times=7)
    assert table["observed"].corr(table["mean"], "spearman") > 0.4

    # A draw becomes a state that is recorded as the same draw.
    samples = earlier._sampled
    layout, draw = (
        Layout(samples.panel, samples.model),
        {k: x[0, -1] for k, x in samples.draws.items()},
    )
    again = record(layout, [snapshot(restored(layout, draw, np.random.default_rng(0)))])
    for name, values in draw.items():
        np.testing.assert_allclose(again[name][0], values, rtol=1e-5, atol=1e-9, err_msg=name)


def test_another_model_is_refused_with_what_differs():
    graphs = story(8, times=range(3))
    earlier = quick_fit(graphs, ["x"], **SHORT)
    renamed = {time: nx.relabel_nodes(graph, str) for time, graph in graphs.items()}
    for given, options, words in [
        (graphs, {"rank": 1, "nugget": True}, "rank 2 where this call has 1, and nugget False"),
        (graphs, {"edge_covariates": []}, r"covariates \['x'\] where this call has \[\]"),
        (graphs, {"family": "student"}, "family 'gaussian'"),
        (graphs, {"kappa": {"x": 2}}, "kappa None"),
        (graphs, {"start": "earlier.nc"}, "dn.load"),
        (renamed, {}, "no node in common"),
        ({5: graphs[0]}, {}, "together with the new ones"),
    ]:
        with pytest.raises(dn.InputError, match=words):
            dn.fit(given, **{"edge_covariates": ["x"], "start": earlier} | options)
