import collections
import dataclasses
import datetime
import decimal
import errno
import fractions
import json
import os
import subprocess
import sys
import tracemalloc
import zoneinfo

import h5py
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dame_nx as dn
from dame_nx.export.storage import netcdf
from dame_nx.export.storage.encoding import ArrayPool, decode, encode, pooled
from tests.posterior.handmade import complete, result_for, structured
from tests.posterior.planted import STRUCTURES, planted

PARIS = zoneinfo.ZoneInfo("Europe/Paris")
LABELS = [
    "", "NA", "日本\0\ud800", 2**70, -0.5, float("inf"), True, None, (), (1, ("a", None)), b"x",
    frozenset([(1, 2)]), datetime.date(2020, 1, 2), datetime.datetime(2020, 1, 2, 3, 4, 5, 6),
    datetime.datetime(2020, 10, 25, 2, 30, fold=1, tzinfo=PARIS), datetime.timedelta(1, 2, 3),
    pd.Timestamp("2020-01-01 00:00:00.000000001"), pd.Timestamp("2020-06-01", tz=PARIS),
    pd.Period("2020Q1"), pd.Timedelta("36h"), np.int32(3), np.uint64(2**63), np.float32(0.1),
    np.float64(2), np.True_, np.str_("a"), np.str_(""), np.datetime64("2020-03"),
    np.timedelta64(2, "D"), pd.Interval(0, 2.5), pd.Period("2020-01-06", "W-FRI"),
    pd.interval_range(pd.Timestamp("2020", tz=PARIS), periods=1, closed="left")[0],
    fractions.Fraction(-1, 3), decimal.Decimal("1.50E+3"), pd.Timedelta(np.timedelta64(2**40, "s")),
]  # fmt: skip


def assert_same(first, second):
    assert type(first) is type(second)
    if dataclasses.is_dataclass(first):
        for field in dataclasses.fields(first):
            assert_same(getattr(first, field.name), getattr(second, field.name))
    elif isinstance(first, dict):
        assert_same(list(first.items()), list(second.items()))
    elif isinstance(first, tuple | list):
        for pair in zip(first, second, strict=True):
            assert_same(*pair)
    elif isinstance(first, np.ndarray):
        np.testing.assert_array_equal(first, second, strict=True)
    else:
        assert first == second or (first != first and second != second)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("label", LABELS, ids=ascii)
def test_labels_keep_their_types(label):
    back = decode(json.loads(json.dumps(encode(label), allow_nan=False)), {})
    assert_same(back, label)
    assert repr(back) == repr(label)


@pytest.mark.parametrize("label", LABELS, ids=ascii)
def test_a_long_run_of_one_type_keeps_it(label):
    arrays = []
    form = json.dumps(encode((label,) * 40, arrays), allow_nan=False)
    assert_same(decode(json.loads(form), {"array": ArrayPool(pooled(arrays)).take}), (label,) * 40)


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2020Q1", periods=4, freq="Q").delete(2),
        pd.interval_range(0, 4).delete(2),
        pd.interval_range(pd.Timestamp("2020", tz=PARIS), periods=4, freq="D").delete(2),
        pd.date_range("2020-10-25", periods=4, freq="2h", tz=PARIS).delete(2),
    ],
    ids=["periods", "intervals", "intervals of dates", "hours in a time zone"],
)
def test_a_fit_over_pandas_times_is_saved(path, times):
    result = result_for(complete("abcd", times))
    result.save(path)
    loaded = dn.load(path)
    assert_same(loaded.times, list(times))
    assert loaded.coefficients().equals(result.coefficients())
    assert loaded.forecast(times[1:2], seed=0).equals(result.forecast(times[1:2], seed=0))


def test_a_large_sparse_fit_takes_room_by_its_nodes_and_edges(path):
    nodes, graphs = 4000, {}
    for time in range(2):
        graphs[time] = nx.cycle_graph(nodes)
        for node, own in graphs[time].nodes(data=True):
            own.update(region=f"the region called {node % 7}", size=node / 7 + time)
    result = result_for(graphs, rank=1, size=(1, 2), weight=None, node_covariates=["size"])
    result_for(complete("abcd")).save(path)  # so that imports are not counted
    tracemalloc.start()
    result.save(path)
    loaded = dn.load(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < nodes**2 / 2 and path.stat().st_size < 200 * nodes * len(graphs)
    assert_same(loaded._samples, result._samples)
    assert loaded._nodes_at(1) == dict(graphs[1].nodes)


@pytest.mark.parametrize("structure", STRUCTURES)
@pytest.mark.parametrize(("family", "rank"), [("ordinal", 2), ("student", 0)])
def test_everything_comes_back(path, structure, family, rank):
    samples, graphs = planted(8, 3, structure=structure, family=family, rank=rank, absent=True)
    state = {"words": np.uint64([2**64 - 1, 3]), "step": np.array(0.5), "none": np.empty((2, 0))}
    model = dataclasses.replace(samples.model, priors=dn.Priors(tau={"x1": 0.5}))
    samples = dataclasses.replace(samples, model=model, states=(state, state))
    result = dn.Result(samples, graphs)
    result.save(path)
    dn.load(path).save(path)
    loaded = dn.load(str(path))
    assert_same(loaded._samples, samples)
    xr.testing.assert_identical(loaded.posterior, result.posterior)
    assert loaded.predict().equals(result.predict())
    assert str(loaded.summary()) == str(result.summary())


@pytest.mark.parametrize("structure", STRUCTURES)
def test_every_kind_of_term_comes_back(path, structure):
    graphs = structured(structure)
    for graph in graphs.values():
        nx.set_node_attributes(graph, {node: node % 3 for node in graph}, "x")
        graph.remove_edges_from([(u, 7 - u) for u in range(8)] + [(1, 5)])
    graphs[1].remove_node(2)
    terms = [dn.history(), dn.interaction(dn.lagged(), dn.match("x"))]
    result = result_for(
        graphs, additive=False, edge_covariates=terms, eligible=lambda u, v, time: u + v != 7
    )
    result.save(path)
    loaded = dn.load(path)
    assert_same(loaded._samples, result._samples)
    assert loaded.forecast(3, seed=0).equals(result.forecast(3, seed=0))


@pytest.mark.parametrize("structure", STRUCTURES)
def test_graphs_come_back_with_their_nodes_attributes_and_edges(path, structure):
    graphs = structured(structure)
    graphs[0].remove_edge(0, 7)
    graphs[0].edges[1, 7]["weight"] = 0.0
    graphs[1].remove_node(2)
    graphs[2].nodes[0].update(region="north", size=np.int64(3), opaque=object())
    result = result_for(graphs)
    result.save(path)
    del result.graphs[2].nodes[0]["opaque"]
    for time, graph in dn.load(path).graphs.items():
        assert type(graph) is type(graphs[time])
        assert dict(graph.nodes) == dict(result.graphs[time].nodes)
        assert graph.adj == graphs[time].adj


def test_arviz_opens_the_file_whatever_the_labels(path):
    az = pytest.importorskip("arviz")
    nodes = [1, "1", (1, 2), "é\0", frozenset("a")]
    result = result_for(complete(nodes, pd.date_range("2020", periods=3, tz=PARIS)))
    result.save(path)
    assert_same(dn.load(path)._samples, result._samples)
    opened = az.from_netcdf(path)
    np.testing.assert_array_equal(opened.posterior["eigenvalue"], result.posterior["eigenvalue"])
    assert len(az.summary(opened, var_names=["additive"])) == 15
    with xr.open_datatree(path) as tree:
        assert list(tree["posterior"]["process"].values) == ["intercept", "additive", "u1", "u2"]


@pytest.mark.parametrize(
    "node", [range(2), (1, 2j), decimal.Decimal("1e9999"), collections.namedtuple("Point", "x")(1)]
)
def test_a_label_that_cannot_be_kept_is_refused_before_writing(path, node):
    path.write_bytes(b"earlier")
    with pytest.raises(dn.InputError, match="cannot be saved") as caught:
        result_for(complete([*"abc", node])).save(path)
    assert repr(node) in str(caught.value)
    assert path.read_bytes() == b"earlier" and list(path.parent.iterdir()) == [path]


def test_a_failed_write_leaves_the_earlier_file(path, monkeypatch):
    def fail(*_):
        raise OSError("the disk is full")

    result = result_for(complete("abcd"))
    result.save(path)
    earlier = path.read_bytes()
    monkeypatch.setattr(netcdf, "_write_variable", fail)
    with pytest.raises(OSError, match="full"):
        result.save(path)
    assert path.read_bytes() == earlier and list(path.parent.iterdir()) == [path]


FULL_DISK = """
import resource, signal, sys
import dame_nx as dn
result = dn.load(sys.argv[1])
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
for room in map(int, sys.argv[2:]):
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, resource.getrlimit(resource.RLIMIT_FSIZE)[1]))
    try:
        result.save(sys.argv[1])
    except OSError as error:
        print(error.errno)
"""


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs a limit on the size of files")
def test_running_out_of_room_at_any_point_is_an_os_error(path):
    result_for(complete("abcd")).save(path)
    dn.load(path).save(path)
    earlier = path.read_bytes()
    rooms = [str(room) for room in np.linspace(0, len(earlier) - 1, 6, dtype=int)]
    errors = subprocess.check_output([sys.executable, "-c", FULL_DISK, path, *rooms], text=True)
    assert errors.split() == [str(errno.EFBIG)] * len(rooms)
    assert path.read_bytes() == earlier and list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
def test_a_private_file_stays_private(path):
    path.touch(0o600)
    result_for(complete("abcd")).save(path)
    assert path.stat().st_mode & 0o777 == 0o600 and dn.load(path).nodes == list("abcd")


def test_bad_paths_are_named(tmp_path):
    result = result_for(complete("abcd"))
    for wrong in (tmp_path, tmp_path / "absent" / "fit.nc", 3):
        with pytest.raises(dn.InputError, match=r"folder|path must"):
            result.save(wrong)
        with pytest.raises(dn.InputError, match=r"no file|path must"):
            dn.load(wrong)


def test_truncated_damaged_foreign_and_newer_files_are_told_apart(path):
    result = result_for(complete("abcd"))
    result.save(path)
    whole = path.read_bytes()
    at = whole.index(result._samples.draws["beta"].tobytes()[:16])
    for content in (
        b"",
        whole[:4],
        whole[:500],
        whole[:-1],
        whole[:at] + b"0000" + whole[at + 4 :],
    ):
        path.write_bytes(content)
        with pytest.raises(dn.InputError, match="truncated or damaged"):
            dn.load(path)
    for write in (result.to_arviz().to_netcdf, lambda p: nx.write_gml(nx.path_graph(2), p)):
        write(str(path))
        with pytest.raises(dn.InputError, match="not a dame_nx result"):
            dn.load(path)
    path.write_bytes(whole)
    with h5py.File(path, "r+") as file:
        file.attrs["dame_nx_format"] = 4
    with pytest.raises(dn.InputError, match="version 4, from a newer"):
        dn.load(path)


@pytest.mark.mostly_slow
@pytest.mark.filterwarnings("ignore:The chains have not converged")
@pytest.mark.parametrize(
    ("structure", "family", "options"),
    [
        ("undirected", "gaussian", {"additive": "heterogeneous", "eigenvalues": "smooth"}),
        ("directed", "ordinal", {}),
        ("two-mode", "count", {"rank": 0}),
        ("undirected", "gaussian", {"nugget": True, "kappa": {"coefficients": np.inf}}),
        ("directed", "binary", {"max_choices": 9}),
        ("undirected", "binary", {"method": "sampled"}),
    ],
)
def test_sampling_on_is_the_same_after_loading(tmp_path, structure, family, options):
    graphs, _ = dn.simulate(10, 3, structure=structure, family=family, seed=0)
    result = dn.fit(
        graphs, family=family, draws=10, warmup=20, chains=2, seed=0, progress=False, **options
    )
    result.save(tmp_path / "fit.nc")
    longer = result.extend(5, progress=False)
    again = dn.load(tmp_path / "fit.nc").extend(5, progress=False)
    xr.testing.assert_identical(again.posterior, longer.posterior)
    assert again.method == result.method
    assert (result.posterior.sizes["draw"], longer.posterior.sizes["draw"]) == (10, 15)
    assert len(longer.diagnostics()) and "2 chains of 15 draws" in str(longer.summary())
