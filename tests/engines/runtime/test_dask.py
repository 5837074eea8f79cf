"""Fits on a local Dask cluster give the same draws, and leave nothing on it."""

import os
import signal
import time

import pytest
from distributed import Client, LocalCluster

import dame_nx as dn
from dame_nx.engines.runtime import executors, runner
from dame_nx.engines.runtime.chains import Chains

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
RUN = {"draws": 30, "warmup": 20, "thin": 2, "chains": 3, "seed": 5, "annotate": False}
LOCAL = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}


def panel():
    return dn.simulate(8, 4, seed=0)[0]


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def threaded():
    with LocalCluster(n_workers=2, processes=False, protocol="tcp", **LOCAL) as cluster:
        yield cluster


def is_clear(cluster):
    workers = cluster.workers.values()
    return not cluster.scheduler.tasks and not any(w.data or w.state.executing for w in workers)


def test_a_cluster_gives_the_same_draws_and_keeps_nothing(threaded):
    choice = {"ranks": [0, 1], "folds": 2, "draws": 10, "warmup": 10, "seed": 0}
    with Client(threaded) as client:
        first, second = (dn.fit(panel(), **RUN, executor=e).posterior for e in (client, None))
        assert first.equals(second)
        first, second = (dn.select_rank(panel(), executor=e, **choice) for e in (client, None))
        assert first.table.equals(second.table)
        wait_until(lambda: is_clear(threaded))


def test_a_client_that_is_lost_leaves_no_data_and_its_fits_stop(threaded):
    def endless_fit(graphs, seed):
        dn.fit(graphs, **RUN | {"warmup": 10**9, "seed": seed})

    client = Client(threaded)
    unfinished = executors.workers(client, endless_fit, panel(), 1)
    unfinished.__enter__().submit("fit", 0)
    wait_until(lambda: any(w.data and w.state.executing for w in threaded.workers.values()))
    client.close()
    wait_until(lambda: is_clear(threaded))


@pytest.mark.slow
def test_a_fit_goes_on_when_the_only_worker_is_killed(monkeypatch):
    def kill_then_add(*arguments):
        if victims:
            os.kill(victims.pop(), signal.SIGKILL)
        add(*arguments)

    add, segment, whole = Chains.add, runner.Runner._segment, dn.fit(panel(), **RUN)
    monkeypatch.setattr(runner.Runner, "_segment", lambda *a: segment(*a)._replace(seconds=0.01))
    monkeypatch.setattr(Chains, "add", kill_then_add)
    with LocalCluster(n_workers=1, **LOCAL) as cluster, Client(cluster) as client:
        victims = list(client.run(os.getpid).values())
        assert dn.fit(panel(), **RUN, executor=client).posterior.equals(whole.posterior)
        assert not victims
