"""Compile on two cores: a copy of the process takes the kernels that this one will need last."""

import multiprocessing
import signal
import tempfile
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from dame_nx.engines.numerics.compilation import on_first_compilation
from dame_nx.engines.numerics.linking import Kernel
from dame_nx.engines.runtime.cores import can_fork, usable_cores
from dame_nx.engines.runtime.engine import Engine, Plan

_MOST_BYTES = 2e8  # that the copy's chain may take. Larger fits last far longer than compiling.


@contextmanager
def rehearsal(engine: Engine, plan: Plan) -> Iterator[None]:
    """If a kernel has to be compiled, have a copy `rehearse`, which fills the disk's cache.

    Either waits for a kernel that the other is compiling. Nothing depends on the copy, and it ends
    with the block at the latest.
    """

    def fork(kernel: Any) -> None:
        if plan.working_bytes < _MOST_BYTES and usable_cores() > 1 and can_fork():
            copy = multiprocessing.get_context("fork").Process(target=run, args=(kernel,))
            with suppress(OSError):
                locks = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                Kernel.turn = partial(_turn, locks)
                stack.callback(setattr, Kernel, "turn", nullcontext)
                copy.start()
                stack.callback(copy.join)
                stack.callback(copy.kill)

    def run(kernel: Any) -> None:
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        warnings.simplefilter("ignore")
        with suppress(Exception):
            kernel._compiling_counter.counter = 0  # or a call of it would count as recursive
            engine.rehearse()

    with ExitStack() as stack, on_first_compilation(fork):
        yield


@contextmanager
def _turn(file: Any, name: str) -> Iterator[None]:
    """Hold the lock of a kernel's own byte of the file. A process that dies gives up its locks."""
    import fcntl

    with suppress(OSError):
        fcntl.lockf(file, fcntl.LOCK_EX, 1, zlib.crc32(name.encode()))
    try:
        yield
    finally:
        with suppress(OSError):
            fcntl.lockf(file, fcntl.LOCK_UN, 1, zlib.crc32(name.encode()))
