"""Run tasks on this machine, a pool or a Dask cluster, sending shared data once to each worker."""

import concurrent.futures as futures
import os
import pickle
import platform
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property, partial
from typing import Any, NamedTuple

from dame_nx.engines.runtime.cores import one_blas_thread, usable_cores
from dame_nx.engines.runtime.local import LocalExecutor
from dame_nx.engines.runtime.progress import compilation_notice, progress_bar
from dame_nx.model.errors import InputError

# Shared data by key: of this process's own runs, and of the latest that it serves as a worker. A
# process pool's worker is never told that a run is over, so it keeps those until the next run.
_SHARED: dict[str, Any] = {}
_LATEST: dict[str, Any] = {}
# Within a task, `is_wanted()` says whether its caller still waits for it.
_THREAD = threading.local()


class _NoDataYet(NamedTuple):
    """A worker's request for the shared data."""

    host: str
    process: int


class _InPlace(futures.Executor):
    """Runs a task's own tasks on its thread, and no more of them once its caller has left.

    Ctrl-C reaches the main thread alone, so this is how fits on other threads stop.
    """

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> futures.Future:
        if not _THREAD.is_wanted():
            raise futures.CancelledError
        future: futures.Future = futures.Future()
        future.set_result(fn(*args, **kwargs))
        return future


def check_executor(executor: Any) -> None:
    """Refuse what is not an executor."""
    if not (executor is None or isinstance(executor, futures.Executor) or _is_dask(executor)):
        raise InputError(
            "executor must be a concurrent.futures executor or a dask.distributed Client, "
            f"not {executor!r}. Leave it out to use this machine's cores."
        )


class Workers:
    """Tasks that are under way, each under a label.

    The executor runs `call(task)`, or `call(task, data)` to deliver the data.
    """

    def __init__(self, executor: futures.Executor, call: Callable, data: Any, always: bool = False):
        self._executor, self._call, self._data, self._always = executor, call, data, always
        self.pending: dict[futures.Future, tuple[Any, Any]] = {}
        self._deliveries: dict[_NoDataYet, futures.Future] = {}

    def submit(self, label: Any, task: Any, request: _NoDataYet | None = None) -> None:
        """Start a task; with the data, if a worker asks for them and they are not on their way."""
        send = request is not None and self._deliveries.get(request) not in self.pending
        data = [self._data] if send or self._always else []
        future = self._executor.submit(partial(self._call, task), *data)
        self.pending[future] = label, task
        if request and send:
            self._deliveries[request] = future

    def finished(self) -> Iterator[tuple[Any, Any]]:
        """(label, result) as tasks finish, until none is left; more may be submitted meanwhile."""
        while self.pending:
            done = futures.wait(self.pending, 0.1, futures.FIRST_COMPLETED).done
            for future in [future for future in self.pending if future in done]:
                label, task = self.pending.pop(future)
                if isinstance(result := future.result(), _NoDataYet):
                    self.submit(label, task, result)
                else:
                    yield label, result

    def add_processes(self, count: int, sampled: float, left: float, task: Any) -> None:
        """See `LocalExecutor.add_processes`. They try `task` first. Other executors get none."""
        if isinstance(self._executor, LocalExecutor):
            trial = partial(self._call, task, self._data)
            self._executor.add_processes(count, sampled, left, trial)


@contextmanager
def workers(executor: Any, function: Callable, shared: Any, threads: int) -> Iterator[Workers]:
    """Workers that call `function(shared, task)`.

    They are the user's executor's, which is left open, or else that many threads.
    """
    check_executor(executor)
    key = uuid.uuid4().hex
    with ExitStack() as stack:
        stack.enter_context(one_blas_thread())
        _SHARED[key] = shared
        stack.callback(_SHARED.pop, key, None)
        if executor is None and getattr(_THREAD, "is_wanted", None):
            executor = _InPlace()
        elif executor is None:
            executor = stack.enter_context(LocalExecutor(threads))
        if _is_dask(executor):
            parcel = _dask_future(executor, key, shared)
            stack.callback(parcel.release)
            call = partial(_call_on_dask, function, key)
            pool = Workers(executor.get_executor(pure=False), call, parcel, always=True)
        else:
            pool = Workers(executor, partial(_call, function, key), shared)
        try:
            yield pool
        finally:
            for future in pool.pending:
                future.cancel()


def run_tasks(
    executor: Any,
    function: Callable,
    shared: Any,
    tasks: Iterable[Any],
    progress: bool | None = False,
    title: str = "Fitting",
) -> list[Any]:
    """`[function(shared, task) for task in tasks]`, in parallel, for tasks that each sample.

    A task's chains run on its own thread, and stop at Ctrl-C.
    """
    results, tasks = {}, list(tasks)
    with (
        compilation_notice(progress),
        workers(executor, function, shared, usable_cores()) as pool,
        progress_bar(progress, title, "fits", len(tasks)) as bar,
    ):
        for number, task in enumerate(tasks):
            pool.submit(number, task)
        for number, result in pool.finished():
            results[number] = result
            bar.update()
    return [results[number] for number in range(len(tasks))]


def _call(function: Callable, key: str, task: Any, *data: Any) -> Any:
    if data and key not in _SHARED:
        _LATEST.clear()
        _LATEST[key] = data[0]
    shared = _SHARED.get(key, _LATEST.get(key))
    if shared is None:
        return _NoDataYet(platform.node(), os.getpid())
    return _run(function, shared, task, lambda: key in _SHARED or key in _LATEST)


def _run(function: Callable, shared: Any, task: Any, is_wanted: Callable[[], bool]) -> Any:
    outer = getattr(_THREAD, "is_wanted", None)
    _THREAD.is_wanted = outer or is_wanted
    try:
        with one_blas_thread():
            return function(shared, task)
    finally:
        _THREAD.is_wanted = outer


def _is_dask(executor: Any) -> bool:
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


class _Parcel:
    """Pickled data, which a worker opens once, and can pass on while a task uses them."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled

    def __reduce__(self) -> tuple[Any, ...]:
        return _Parcel, (self._pickled,)

    @cached_property
    def contents(self) -> Any:
        return pickle.loads(self._pickled)


def _dask_future(client: Any, key: str, shared: Any) -> Any:
    """The data as a future, which Dask frees with its client.

    Unlike scattered data, a future is made again if every worker that held it is lost.
    """
    import cloudpickle
    import dask

    with dask.config.set({"distributed.admin.large-graph-warning-threshold": sys.maxsize}):
        return client.submit(_Parcel, cloudpickle.dumps(shared), key=key)


def _call_on_dask(function: Callable, key: str, task: Any, parcel: _Parcel) -> Any:
    from distributed import get_worker

    held = get_worker().data
    return _run(function, parcel.contents, task, lambda: key in held)
