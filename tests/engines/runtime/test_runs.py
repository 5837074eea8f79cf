"""One seed gives one result: however a run is split, moved, stopped or resumed."""

import _thread
import itertools
import multiprocessing
import os
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

import dame_nx as dn
from dame_nx import fitting
from dame_nx.engines.gibbs.engine import GibbsEngine
from dame_nx.engines.runtime import executors, runner
from dame_nx.engines.runtime.chains import Chains
from dame_nx.export.storage import checkpoints
from dame_nx.export.storage.calls import panel_digest
from dame_nx.model import memory
from dame_nx.model.data import past

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
RUN = {"draws": 30, "warmup": 20, "thin": 2, "chains": 3, "seed": 5, "annotate": False}


def panel(**options):
    return dn.simulate(8, 4, seed=0, **options)[0]


def segments_of(monkeypatch, seconds):
    plan = GibbsEngine.plan
    monkeypatch.setattr(GibbsEngine, "plan", lambda e: plan(e)._replace(segment_seconds=seconds))


def assert_same(first, second):
    assert first.posterior.equals(second.posterior)


@pytest.fixture(scope="module")
def unbroken():
    return dn.fit(panel(), **RUN)


@pytest.fixture
def short_segments(monkeypatch):
    segments_of(monkeypatch, 0.0)


def after_segments(monkeypatch, count, action):
    """Call `action` once, when that many segments have come back."""
    keep, calls = Chains.add, iter(range(1, 10**6))

    def keep_then_act(*arguments):
        keep(*arguments)
        if next(calls) == count:
            action()

    monkeypatch.setattr(Chains, "add", keep_then_act)


@pytest.mark.mostly_slow
@pytest.mark.parametrize(
    ("data", "model"),
    [
        ({}, {"additive": "heterogeneous", "eigenvalues": "smooth"}),
        ({"structure": "directed", "family": "ordinal"}, {"family": "ordinal"}),
        ({"structure": "two-mode", "family": "student"}, {"family": "student"}),
    ],
)
def test_segments_threads_and_extension_change_nothing(monkeypatch, data, model):
    whole = dn.fit(panel(**data), **RUN, **model)
    segments_of(monkeypatch, 0.0)
    with ThreadPoolExecutor(3) as threads:
        part = dn.fit(panel(**data), **RUN | {"draws": 11}, **model, executor=threads)
    assert_same(part.extend(19), whole)


def test_seeds_of_every_kind_repeat_and_leave_global_state_alone(unbroken):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    sequence = np.random.SeedSequence(5)
    for seed in (np.int32(5), sequence, sequence):
        assert_same(dn.fit(panel(), **RUN | {"seed": seed}), unbroken)
    twice = [dn.fit(panel(), **RUN | {"seed": np.random.default_rng(1)}) for _ in range(2)]
    assert_same(*twice)
    assert not twice[0].posterior.equals(unbroken.posterior)
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.slow
def test_a_process_pool_gets_the_data_once_a_worker(unbroken, short_segments):
    class Counting(ProcessPoolExecutor):
        sent = 0

        def submit(self, function, *arguments):
            self.sent += any(isinstance(argument, GibbsEngine) for argument in arguments)
            return super().submit(function, *arguments)

    with Counting(1, mp_context=multiprocessing.get_context("spawn")) as pool:
        assert_same(
            dn.fit(panel(), **RUN | {"chains": 1}, executor=pool),
            dn.fit(panel(), **RUN | {"chains": 1}),
        )
        assert pool.sent == 1
        assert_same(dn.fit(panel(), **RUN, executor=pool), unbroken)
        assert pool.sent == 2


def test_ctrl_c_returns_the_draws_so_far(unbroken, monkeypatch, short_segments):
    after_segments(monkeypatch, 150, _thread.interrupt_main)
    with pytest.warns(UserWarning, match=r"Interrupted: the result has the first \d+ of 30 draws"):
        partial = dn.fit(panel(), **RUN)
    kept = partial.posterior.sizes["draw"]
    assert 0 < kept < 30
    assert partial.posterior["u"].equals(unbroken.posterior["u"][:, :kept])
    assert partial.extend(5).posterior.sizes["draw"] == kept + 5


def test_ctrl_c_in_the_warm_up_is_passed_on(monkeypatch, short_segments):
    after_segments(monkeypatch, 5, _thread.interrupt_main)
    with pytest.raises(KeyboardInterrupt, match="no draws"):
        dn.fit(panel(), **RUN)


def test_ctrl_c_stops_the_fits_that_tasks_run_on_other_threads(
    unbroken, monkeypatch, short_segments
):
    def long_fit(graphs, seed):
        dn.fit(graphs, **RUN | {"warmup": 20_000, "seed": seed})
        finished.append(seed)

    finished = []
    after_segments(monkeypatch, 5, _thread.interrupt_main)
    with ThreadPoolExecutor(2) as threads, pytest.raises(KeyboardInterrupt):
        executors.run_tasks(threads, long_fit, panel(), range(4))
    assert not finished


def test_a_killed_run_resumes_to_the_same_draws(unbroken, tmp_path, monkeypatch):
    """The child ends itself without any clean-up, so where it ends is no matter of speed."""
    path = tmp_path / "run.npz"
    script = f"""
import os
import dame_nx as dn
from dame_nx.export.storage.checkpoints import CheckpointFile as Checkpoint
from dame_nx.engines.gibbs.engine import GibbsEngine
plan, update = GibbsEngine.plan, Checkpoint.update
GibbsEngine.plan = lambda engine: plan(engine)._replace(segment_seconds=0.0)

def write_and_die(self, engine, chains, now=False):
    if len(chains.draws_of(2).get("beta", ())) == 7:
        update(self, engine, chains, now=True)
        os._exit(9)

Checkpoint.update = write_and_die
dn.fit(dn.simulate(8, 4, seed=0)[0], **{RUN}, checkpoint={str(path)!r})
"""

    def saved_draws():
        with np.load(path) as stored:
            return len(stored["draws/2/beta"])

    environment = os.environ | {"PYTHONHASHSEED": "7"}
    assert subprocess.run([sys.executable, "-c", script], env=environment).returncode == 9
    assert saved_draws() == 7
    monkeypatch.delattr(GibbsEngine, "start")  # it must not start afresh
    assert_same(dn.fit(panel(), **RUN, checkpoint=path), unbroken)
    assert saved_draws() == 30


def test_a_failing_write_costs_neither_the_run_nor_the_checkpoint(
    unbroken, tmp_path, monkeypatch, short_segments
):
    def disk_full(file, **arrays):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    path = tmp_path / "run.npz"
    with monkeypatch.context() as patch:
        patch.setattr(checkpoints, "_LEAST_INTERVAL", 0)
        after_segments(patch, 100, lambda: patch.setattr(np, "savez", disk_full))
        with pytest.warns(UserWarning, match="could not be updated.*No space left"):
            assert_same(dn.fit(panel(), **RUN, checkpoint=path), unbroken)
    assert [file.name for file in tmp_path.iterdir()] == ["run.npz"]
    assert_same(dn.fit(panel(), **RUN, checkpoint=path), unbroken)


def test_a_checkpoint_resumes_on_a_processor_that_rounds_otherwise(tmp_path, monkeypatch):
    graphs, terms = panel(family="count"), [dn.history(), dn.shared_neighbors()]
    run = RUN | {"family": "count", "seed": None, "checkpoint": tmp_path / "run.npz"}
    first = dn.fit(graphs, terms, **run)
    monkeypatch.setattr(past.with_past, "__defaults__", (lambda x: np.log1p(x) * (1 + 3e-16),))
    second = dn.fit(graphs, terms, **run)
    assert_same(second, first)
    assert panel_digest(second._samples.panel) != panel_digest(first._samples.panel)


def test_other_checkpoints_and_files_are_refused_and_kept(tmp_path):
    path = tmp_path / "run.npz"
    dn.fit(panel(), **RUN, checkpoint=path)
    saved, other = path.read_bytes(), panel()
    other[0].edges[0, 1]["weight"] += 1e-9
    with pytest.raises(dn.InputError, match="other data"):
        dn.fit(other, **RUN, checkpoint=path)
    for change in ({"seed": 6}, {"rank": 1}, {"thin": 1}, {"priors": dn.Priors(tau_shape=3)}):
        with pytest.raises(dn.InputError, match="other settings"):
            dn.fit(panel(), **RUN | change, checkpoint=path)
    assert path.read_bytes() == saved
    for content in (saved[:1000], b"my thesis", b""):
        path.write_bytes(content)
        with pytest.raises(dn.InputError, match="not a whole dame_nx checkpoint"):
            dn.fit(panel(), **RUN, checkpoint=path)
        assert path.read_bytes() == content
    with pytest.raises(dn.InputError, match="cannot be written"):
        dn.fit(panel(), **RUN, checkpoint=tmp_path / "no" / "folder")


def test_a_run_resumes_as_it_began_though_the_defaults_have_changed(tmp_path, monkeypatch):
    path, run = tmp_path / "run.npz", RUN | {"warmup": None, "thin": None, "chains": 2}
    whole = dn.fit(panel(), **run)
    with monkeypatch.context() as patch:
        segments_of(patch, 0.0)
        after_segments(patch, 9, _thread.interrupt_main)
        with pytest.raises(KeyboardInterrupt):
            dn.fit(panel(), **run, checkpoint=path)
    plan, make_model = GibbsEngine.plan, fitting.make_model

    def with_other_priors(*arguments, **options):
        model = make_model(*arguments, **options | {"priors": dn.Priors(tau_scale=9)})
        return replace(model, scaling=replace(model.scaling, outcome_center=3.0))

    monkeypatch.setattr(fitting, "make_model", with_other_priors)
    monkeypatch.setattr(GibbsEngine, "plan", lambda e: plan(e)._replace(warmup=7, thin=5))
    assert_same(dn.fit(panel(), **run, checkpoint=path), whole)


def test_max_seconds_returns_the_draws_so_far_and_a_checkpoint_goes_on(
    unbroken, tmp_path, monkeypatch, short_segments
):
    def a_second_a_segment():
        return nullcontext(itertools.count().__next__)

    monkeypatch.setattr(runner, "stopwatch", a_second_a_segment)
    path = tmp_path / "run.npz"
    with pytest.raises(dn.InputError, match=r"max_seconds=9 ran out in the warm-up.*resumes"):
        dn.fit(panel(), **RUN, max_seconds=9, checkpoint=path)
    with pytest.warns(UserWarning, match=r"at max_seconds=120: the result has the first \d+ of 30"):
        partial = dn.fit(panel(), **RUN, max_seconds=120, checkpoint=path)
    kept = partial.posterior.sizes["draw"]
    assert 0 < kept < 30
    assert partial.posterior["u"].equals(unbroken.posterior["u"][:, :kept])
    assert_same(dn.fit(panel(), **RUN, checkpoint=path), unbroken)
    for bad in (0, -1, "60", True, np.nan):
        with pytest.raises(dn.InputError, match="max_seconds must be a number above 0"):
            dn.fit(panel(), max_seconds=bad)


def test_max_seconds_ends_a_run_that_would_take_minutes(unbroken):
    with pytest.warns(UserWarning, match=r"Interrupted at max_seconds=0\.5") as caught:
        dn.fit(panel(), **RUN | {"draws": 200_000, "warmup": 0}, max_seconds=0.5)
    assert {warning.filename for warning in caught} == {__file__}


def test_the_squared_exponential_counts_its_times_squared(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 2 * 10**8)
    graphs = [nx.path_graph(3)] * 2000
    with pytest.raises(dn.InputError, match="times squared"):
        dn.fit(graphs, weight=None, family="binary", kernel="squared_exponential", draws=5)


def test_too_many_draws_are_refused_with_the_size_and_the_cure():
    with pytest.raises(dn.InputError, match=r"needs about [\d,.]+ GB.*fewer draws"):
        dn.fit(panel(), draws=10**11)


@pytest.mark.filterwarnings("ignore:.*does not suit these weights")
def test_too_many_nodes_are_refused_before_any_matrix_is_made(monkeypatch):
    monkeypatch.setattr(memory, "available_bytes", lambda: 16 * 10**9)
    with pytest.raises(dn.InputError, match=r"100,000 × 100,000 nodes.*\d GB.*fewer nodes"):
        dn.fit(nx.path_graph(100_000), weight=None, family="gaussian", nonedge=0, max_seconds=5)


def test_the_progress_bar_counts_every_sweep(capsys):
    dn.fit(panel(), **RUN, progress=True)
    assert "240/240" in capsys.readouterr().err
    dn.fit(panel(), **RUN, progress=False)
    assert capsys.readouterr().err == ""
