"""How this machine's cores are shared out."""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import loky
from threadpoolctl import ThreadpoolController

_LOCK, _LIMIT, _holders = threading.Lock(), ExitStack(), 0
_blas: ThreadpoolController  # while there are holders


def usable_cores() -> int:
    """How many cores this process may use, under its affinity and its container's quota."""
    return int(loky.cpu_count())


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS to one thread, so that its sums come out the same.

    Some BLAS libraries have one limit for the whole process, which the first fit to begin sets and
    the last to end restores. Others have a limit for each thread, which each fit sets for itself.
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
