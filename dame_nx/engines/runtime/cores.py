"""How this machine's cores are shared out."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial

from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT, _holders = threading.Lock(), ExitStack(), 0
_blas: ThreadpoolController  # while there are holders


def usable_cores() -> int:
    """How many cores this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, so that its sums come out the same.

    A library has either one limit for the process or one for each thread. The former is set by the
    first fit to begin and restored by the last to end; the latter by each fit for itself.
    """
    global _blas, _holders
    with _LOCK:
        if not _holders:
            _blas = ThreadpoolController().select(user_api="blas")
            _on_another_thread(lambda: _LIMIT.enter_context(_blas.limit(limits=1)))
        _holders += 1
    try:
        with _blas.limit(limits=1):
            yield
    finally:
        with _LOCK:
            _holders -= 1
            if not _holders:
                _on_another_thread(_LIMIT.close)


def _on_another_thread(action: Callable[[], object]) -> None:
    """threadpoolctl lets no other thread change a process's limit while its setter lives."""
    with ThreadPoolExecutor(1) as thread:
        thread.submit(action).result()


def can_fork() -> bool:
    """Whether copies of this process are safe: no other thread may hold a lock that they need."""
    if sys.platform != "linux" or multiprocessing.parent_process():
        return False
    others = [thread for thread in threading.enumerate() if type(thread).__name__ != "TMonitor"]
    # Neither tqdm's monitor nor a notebook's own threads hold such a lock.
    alone = len(others) == 1 or "ipykernel" in sys.modules
    return alone and _holders <= 1 and threading.current_thread() is threading.main_thread()


@contextmanager
def forked_pool(count: int) -> Iterator[ProcessPoolExecutor]:
    """Copies of this process, made at the first task, which end when it does however it ends.

    They run side by side the sweeps that are mostly Python, which threads would take in turn.
    """
    context = multiprocessing.get_context("fork")
    with lifeline() as follow, ProcessPoolExecutor(count, context, follow) as pool:
        yield pool


@contextmanager
def lifeline() -> Iterator[Callable[[], None]]:
    """What a copy of this process calls first, so that it cannot outlive it."""
    ends = os.pipe()
    try:
        yield partial(_follow_parent, *ends)
    finally:
        for end in ends:
            os.close(end)


def _follow_parent(reading: int, writing: int) -> None:
    """Leave Ctrl-C to the parent, and exit once its end of the pipe is closed."""

    def wait() -> None:
        os.read(reading, 1)
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.close(writing)
    threading.Thread(target=wait, daemon=True).start()
