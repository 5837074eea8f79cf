"""Compile on two cores: a copy of the process takes the kernels that this one will need last."""

import multiprocessing
import tempfile
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from functools import partial
from typing import Any

from dame_nx.engines.numerics.cache import KernelCache
from dame_nx.engines.numerics.compilation import on_first_compilation
from dame_nx.engines.numerics.linking import Kernel
from dame_nx.engines.runtime.cores import can_fork, lifeline, usable_cores
from dame_nx.engines.runtime.engine import Engine, Plan

_MOST_BYTES = 2e8  # that the copy's chain may take. Larger fits last far longer than compiling.


@contextmanager
def rehearsal(engine: Engine, plan: Plan) -> Iterator[None]:
    """If a kernel has to be compiled, have a copy make the `rehearsals`, to fill the disk's cache.

    Each process waits for a kernel that another is compiling. When this one first does, a second
    copy takes its core, and the rehearsals from the other end. Nothing depends on the copies, and
    they end with the block at the latest.
    """
    directions = [1, -1]

    def begin(kernel: Any) -> None:
        kept = isinstance(kernel._cache, KernelCache)  # else nothing could be handed over
        if kept and plan.working_bytes < _MOST_BYTES and usable_cores() > 1 and can_fork():
            with suppress(OSError):
                locks = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
                Kernel.turn = partial(_turn, locks, fork)
                stack.callback(setattr, Kernel, "turn", nullcontext)
                fork(kernel)

    def fork(kernel: Any = None) -> None:
        if directions and can_fork():
            context = multiprocessing.get_context("fork")
            copy = context.Process(target=run, args=(kernel, directions.pop(0)))
            copy.start()
            stack.callback(copy.join)
            stack.callback(copy.kill)

    def run(kernel: Any, direction: int) -> None:
        follow_parent()
        warnings.simplefilter("ignore")
        with suppress(Exception):
            if kernel:  # which is being compiled, so that a call of it would count as recursive
                kernel._compiling_counter.counter = 0
            for call in engine.rehearsals()[::direction]:
                call()

    with lifeline() as follow_parent, ExitStack() as stack, on_first_compilation(begin):
        yield


@contextmanager
def _turn(file: Any, before_waiting: Callable[[], None], name: str) -> Iterator[None]:
    """Hold the lock of a kernel's own byte of the file. A process that dies gives up its locks."""
    import fcntl

    def lock(action: int) -> None:
        fcntl.lockf(file, action, 1, zlib.crc32(name.encode()))

    try:
        lock(fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError:
        with suppress(OSError):
            before_waiting()
        with suppress(OSError):
            lock(fcntl.LOCK_EX)
    try:
        yield
    finally:
        with suppress(OSError):
            lock(fcntl.LOCK_UN)
