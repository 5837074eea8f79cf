"""This machine's cores as an executor: threads, which worker processes may join later.

A small problem's sweep is mostly Python, so threads would take turns at the GIL. A process has its
own, but needs a second or two to import the package. So a run always begins on threads and never
waits for a process, and processes are kept for the next run.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import loky
import psutil

WORTH_STARTING = 4.0  # seconds of sampling, about twice a process's start-up
_IDLE_SECONDS = 60.0  # after which a worker process exits

# The package's files when this process imported them. A worker that has others is not used.
_SOURCES = sorted(
    (str(path), path.stat().st_mtime_ns) for path in Path(__file__).parents[2].rglob("*.py")
)


class _Processes:
    """The program's worker processes, each a pool of one that serves one run at a time."""

    def __init__(self) -> None:
        self._lock, self._busy = threading.Lock(), 0
        self._idle: list[Executor] = []
        self._sampled, self._last_sampled = 0.0, time.monotonic()

    def are_worthwhile(self, sampled: float, left: float) -> bool:
        """Count `sampled` more seconds, and say whether recent runs and those `left` are enough."""
        now = time.monotonic()
        recent = self._sampled if now - self._last_sampled < _IDLE_SECONDS else 0.0
        self._sampled, self._last_sampled = recent + sampled, now
        return self._sampled + left > WORTH_STARTING

    def reserve(self, most: int) -> bool:
        """Reserve a process, unless `most` are in use. `lend` must follow."""
        with self._lock:
            free = self._busy < most
            self._busy += free
        return free

    def lend(self, use: Callable[[Executor], None]) -> None:
        """Call `use` with the reserved process. One that fails in any way is ended."""
        pool = None
        try:
            with self._lock:
                pool = self._idle.pop() if self._idle else _new_process()
            if pool.submit(_sources).result() != _SOURCES:
                raise ImportError("The worker found another copy of dame_nx.")
            use(pool)
            self._idle.append(pool)
        except Exception:  # the run goes on without it, and raises any error of its own
            self._sampled = 0.0
            if pool:
                pool.shutdown(wait=False)
        finally:
            with self._lock:
                self._busy -= 1


_PROCESSES = _Processes()


class LocalExecutor(Executor):
    """Runs calls in the order of their coming, each on the first thread or process that is free."""

    def __init__(self, threads: int) -> None:
        self._calls: SimpleQueue[tuple[Future, Callable, tuple] | None] = SimpleQueue()
        self._processes = 0
        for _ in range(threads):
            threading.Thread(target=self._serve, name="dame_nx").start()

    def submit(self, fn: Callable[..., Any], /, *args: Any) -> Future:  # type: ignore[override]
        future: Future = Future()
        self._calls.put((future, fn, args))
        return future

    def shutdown(self, wait: bool = False, *, cancel_futures: bool = False) -> None:
        """Let each thread end after its present call. It does not wait for them."""
        self._calls.put(None)

    def add_processes(self, count: int, sampled: float, left: float, trial: Callable) -> None:
        """Have up to `count` processes join in, if that is worthwhile; see `are_worthwhile`.

        Each first calls `trial`, which should load all that later calls need.
        """

        def serve(pool: Executor) -> None:
            pool.submit(trial).result()
            self._serve(pool)

        # In another pool's worker, the other cores belong to its siblings.
        if multiprocessing.parent_process() or not _PROCESSES.are_worthwhile(sampled, left):
            return
        while self._processes < count and _PROCESSES.reserve(count):
            self._processes += 1
            threading.Thread(target=_PROCESSES.lend, args=(serve,), name="dame_nx").start()

    def _serve(self, pool: Executor | None = None) -> None:
        """Make calls until the shutdown, on this thread or through it in a process."""
        while call := self._calls.get():
            future, function, arguments = call
            if not future.set_running_or_notify_cancel():
                continue
            try:
                if pool is None:
                    _fulfil(future, function, arguments)
                else:
                    future.set_result(pool.submit(function, *arguments).result())
            except Exception:  # perhaps the process was killed, so the call is made again here
                _fulfil(future, function, arguments)
                raise
        self._calls.put(None)  # for the next thread


def _fulfil(future: Future, function: Callable, arguments: tuple) -> None:
    try:
        future.set_result(function(*arguments))
    except BaseException as error:
        future.set_exception(error)


def _sources() -> list[tuple[str, int]]:
    return _SOURCES


def _new_process() -> Executor:
    """A fresh interpreter. It does not run the program's script, which so needs no guard."""
    parent_id = os.getpid()

    # As a local function this is sent whole, and runs before the slow import of the package.
    def follow_parent() -> None:
        """Leave Ctrl-C to the parent, and exit when it does, even if it is killed."""

        def watch() -> None:
            with suppress(psutil.NoSuchProcess):
                parent = psutil.Process(parent_id)
                while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
                    time.sleep(0.2)
            os._exit(0)

        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=watch, daemon=True).start()

    return loky.ProcessPoolExecutor(1, timeout=_IDLE_SECONDS, initializer=follow_parent)
