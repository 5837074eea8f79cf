"""Worker processes join a fit without changing it, and none outlives its caller."""

import os
import signal
import subprocess
import sys
import threading
import time
from contextlib import suppress

import psutil
import pytest

import dame_nx as dn
from dame_nx.engines.runtime import local, runner

pytestmark = pytest.mark.filterwarnings("ignore:.*converged")
RUN = {"draws": 30, "warmup": 20, "thin": 2, "chains": 3, "seed": 5, "annotate": False}


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture
def served(monkeypatch):
    """The pools that a fit on two cores has used. Its own thread waits for the first to join."""

    def note_then_serve(self, pool=None):
        pools.extend([pool] if pool else [])
        serve(self, pool)

    def add_then_wait(self, *arguments):
        add(self, *arguments)
        wait_until(lambda: pools or not local._PROCESSES._busy)

    pools, serve, add = [], local.LocalExecutor._serve, local.LocalExecutor.add_processes
    segment = runner.Runner._segment
    monkeypatch.setattr(runner.Runner, "_segment", lambda *a: segment(*a)._replace(seconds=0.0))
    monkeypatch.setattr(local.LocalExecutor, "_serve", note_then_serve)
    monkeypatch.setattr(local.LocalExecutor, "add_processes", add_then_wait)
    monkeypatch.setattr(local, "WORTH_STARTING", 0.0)
    monkeypatch.setattr(runner, "_WORTH_SHARING", 0.0)
    monkeypatch.setattr(runner, "usable_cores", lambda: 2)
    return pools


def fit(family="gaussian", **options):
    result = dn.fit(dn.simulate(20, 3, family=family, seed=0)[0], family=family, **RUN | options)
    wait_until(lambda: not local._PROCESSES._busy)
    return result.posterior


def alone(family="gaussian"):
    with local.LocalExecutor(1) as thread, pytest.MonkeyPatch.context() as patch:
        patch.setattr(runner, "usable_cores", lambda: 1)
        return fit(family, executor=thread)


def test_one_process_serves_fit_after_fit_and_changes_no_draw(served):
    workers = set()
    for family in ("gaussian", "binary"):  # one for each engine
        served.clear()
        assert alone(family).equals(fit(family))
        workers.add(served[0].submit(os.getpid).result())
    assert len(workers) == 1 and os.getpid() not in workers


@pytest.mark.slow
def test_a_fit_goes_on_when_its_worker_is_killed(served, monkeypatch):
    def kill_then_submit(self, *arguments):
        if served and not killed:
            killed.append(psutil.Process(served[0].submit(os.getpid).result()))
            killed[0].kill()
        return submit(self, *arguments)

    killed, submit = [], local.LocalExecutor.submit
    monkeypatch.setattr(local.LocalExecutor, "submit", kill_then_submit)
    assert alone().equals(fit())
    assert killed and served[0] not in local._PROCESSES._idle


@pytest.mark.slow
def test_a_worker_with_other_source_files_is_not_used(served, monkeypatch):
    monkeypatch.setattr(local, "_SOURCES", [*local._SOURCES, ("deleted by an upgrade.py", 0)])
    assert alone().equals(fit())
    assert not served


def test_a_short_fit_starts_no_process_but_many_do(monkeypatch):
    monkeypatch.setattr(local, "WORTH_STARTING", 4.0)
    processes = local._Processes()
    assert [processes.are_worthwhile(0.9, 0.5) for _ in range(5)] == [False] * 3 + [True] * 2
    assert local._Processes().are_worthwhile(0.4, 60.0)


def test_a_fit_leaves_no_thread():
    fit()
    wait_until(lambda: "dame_nx" not in [thread.name for thread in threading.enumerate()])


# No guard, so a worker that ran the script would print again.
SCRIPT = """
import os, signal
import dame_nx as dn
from dame_nx.engines.runtime import local, runner

del os.fork
signal.signal(signal.SIGINT, signal.default_int_handler)
serve, runner.usable_cores = local.LocalExecutor._serve, lambda: 2

def announce(self, pool=None):
    if pool:
        print(pool.submit(os.getpid).result(), flush=True)
    serve(self, pool)

local.LocalExecutor._serve = announce
result = dn.fit(dn.simulate(20, 3, seed=0)[0], draws=20_000, warmup=0, thin=20, chains=2)
print("returned")
"""


@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
@pytest.mark.parametrize("ending", ["kill", pytest.param("ctrl-c", marks=pytest.mark.slow)])
def test_no_worker_outlives_a_script(tmp_path, ending):
    (script := tmp_path / "script.py").write_text(SCRIPT)
    environment = os.environ | {"PYTHONPATH": os.path.dirname(dn.__path__[0])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    caller = subprocess.Popen(
        [sys.executable, script], env=environment, start_new_session=True, **pipes
    )
    try:
        assert int(caller.stdout.readline()) != caller.pid
        if ending == "kill":
            caller.kill()
        else:
            os.killpg(caller.pid, signal.SIGINT)  # as a terminal does
        printed, errors = caller.communicate(timeout=120)  # a living worker keeps the pipes open
    finally:
        with suppress(ProcessLookupError):
            os.killpg(caller.pid, signal.SIGKILL)
    if ending == "ctrl-c":
        assert printed == "returned\n"
        assert "Interrupted: the result has" in errors and "Traceback" not in errors
