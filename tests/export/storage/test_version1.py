import datetime
import inspect
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from scipy import stats

import dame_nx as dn
from dame_nx.adapter.build import build_panel, snapshots
from dame_nx.model.data.pairs import Pairs
from tests.export.storage.make_fixture import NODES, PATH, TIMES
from tests.release import cases

pytestmark = pytest.mark.filterwarnings("ignore:The chains have not converged")


def test_a_version_1_file_keeps_its_labels_data_and_draws():
    result = dn.load(PATH)
    assert result.times == TIMES
    assert {(node, type(node)) for node in result.nodes} == {(node, type(node)) for node in NODES}
    first, second, _ = result.graphs.values()
    assert first.edges[1, "1"]["weight"] == 1.25 and np.isnan(first.edges[1, "é"]["weight"])
    assert first.nodes["é"]["region"] == "north" and 2.5 not in second
    panel = result._samples.panel
    pair = Pairs(*np.array([[result.nodes.index(1)], [result.nodes.index("1")]]))
    assert panel.covariate(panel.covariates[0], 0, pair) == -0.5
    assert (panel.clock * panel.time_unit).tolist() == pytest.approx([0, 7, 21])
    with xr.open_dataset(PATH, group="posterior") as stored:
        assert stored["u"].shape == (2, 20, 3, 6, 1)
        for name, draws in stored.data_vars.items():
            np.testing.assert_allclose(result.posterior[name].values, draws.values)


def test_a_version_1_file_predicts_checks_forecasts_and_samples_on():
    result = dn.load(PATH)
    table = result.predict()
    assert len(table) == 40 and table["observed"].corr(table["mean"]) > 0.5
    check = result.gof({"total": lambda graph: graph.size("weight")}, draws=400, seed=0)
    totals = table.dropna().groupby("time")[["observed", "mean"]].sum()
    np.testing.assert_allclose(check["observed"], totals["observed"])
    np.testing.assert_array_less(abs(check["mean"] - totals["mean"].values), 4 * check["sd"] / 20)
    # The totals are close to normal, and a two-sided p-value from 400 draws has an sd under 0.05.
    normal = 2 * stats.norm.sf(abs(check["observed"] - check["mean"]) / check["sd"])
    np.testing.assert_allclose(check["p_value"], normal, atol=0.15)
    later = result.forecast([datetime.date(2020, 2, 1)], seed=0)
    assert len(later) == 15 and (later["lower"] < later["upper"]).all()
    longer = result.extend(10, progress=False)
    assert longer.posterior.sizes["draw"] == 30
    np.testing.assert_array_equal(longer.posterior["beta"][:, :20], result.posterior["beta"])
    assert longer.graphs[TIMES[0]].nodes["é"]["region"] == "north"


def test_a_version_1_file_is_drawn_with_its_node_attributes():
    result = dn.load(PATH)
    figure = dn.plot.layout(result, TIMES[0], color="region", labels=True, fig=Figure())
    (ax,) = figure.axes
    drawn = [c.get_offsets() for c in ax.collections if isinstance(c, PathCollection)]
    expected = result.layout(TIMES[0]).values()
    assert sorted(map(tuple, np.concatenate(drawn))) == sorted(map(tuple, expected))
    assert sorted(text.get_text() for text in ax.texts) == sorted(map(str, NODES))
    assert "north" in [text.get_text() for text in figure.legends[0].texts]


@pytest.mark.parametrize("name", cases.RELEASES["first"])
def test_the_migrated_panel_is_the_one_that_the_same_graphs_give_today(name, tmp_path):
    with zipfile.ZipFile(Path(cases.__file__).with_name("first_release.zip")) as archive:
        old = dn.load(archive.extract(f"{name}.nc", tmp_path))._samples.panel
    graphs, options = cases.FITS[name]()
    data = {k: v for k, v in options.items() if k in inspect.signature(build_panel).parameters}
    new = build_panel(snapshots(graphs), **data)
    assert (old.nodes, old.times, old.covariate_names) == (
        new.nodes,
        new.times,
        new.covariate_names,
    )
    np.testing.assert_array_equal(old.clock, new.clock)
    for t in range(len(new.times)):
        (pairs,) = new.blocks(t, 1000)
        np.testing.assert_array_equal(old.outcome(t, pairs), new.outcome(t, pairs))
        np.testing.assert_array_equal(old.seen(t).at(pairs), new.seen(t).at(pairs))
        pairs = pairs.take(~np.isnan(new.outcome(t, pairs)))
        for before, now in zip(
            (*old.covariates, old.exposure), (*new.covariates, new.exposure), strict=True
        ):
            if before or now:
                np.testing.assert_allclose(before.at(t, pairs), now.at(t, pairs), rtol=1e-12)
                assert before.from_past == now.from_past
