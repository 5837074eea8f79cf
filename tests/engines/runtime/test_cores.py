"""Fits share the machine without changing its settings."""

import threading
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dame_nx as dn
from dame_nx.engines.gibbs.engine import GibbsEngine

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_overlapping_fits_keep_one_blas_thread_until_the_last_ends(monkeypatch, request):
    def fit(nodes):
        return dn.fit(dn.simulate(nodes, 2, seed=0)[0], draws=5, warmup=5, chains=1, seed=0)

    def wait_then_prepare(engine):
        began[len(engine.panel.nodes)].set()
        assert may_end[len(engine.panel.nodes)].wait(60)
        prepare(engine)

    fit(5)  # loads every library
    began, may_end = ({nodes: threading.Event() for nodes in (5, 6)} for _ in range(2))
    prepare = GibbsEngine.prepare
    monkeypatch.setattr(GibbsEngine, "prepare", wait_then_prepare)
    with ThreadPoolExecutor(1) as thread:  # one that ends, and so leaves the limit to others
        limit = thread.submit(threadpool_limits, 2).result()
    request.addfinalizer(lambda: limit.__exit__(None, None, None))
    with ThreadPoolExecutor(2) as threads:
        before, fits, seen = blas_threads(), {}, []
        for nodes in (5, 6):
            fits[nodes] = threads.submit(fit, nodes)
            assert began[nodes].wait(60)
        for nodes in (5, 6):
            may_end[nodes].set()
            fits[nodes].result()
            seen.append(blas_threads())
    assert seen == [{1}, before]
