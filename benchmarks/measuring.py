"""The timers and tables that the benchmarks share. They use public names only."""

import os
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import psutil

import dame_nx as dn


def _cpu_seconds() -> float:
    living = sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())
    return time.process_time() + sum(os.times()[2:4]) + living


def timed(
    function: Callable[..., Any], *arguments: Any, **options: Any
) -> tuple[Any, float, float]:
    """The call's result, CPU seconds on all threads and workers, and seconds on the clock."""
    cpu, wall = _cpu_seconds(), time.perf_counter()
    result = function(*arguments, **options)
    return result, _cpu_seconds() - cpu, time.perf_counter() - wall


def quiet_fit(graphs: Any, **options: Any) -> dn.Result:
    """`dn.fit` without its bar and its convergence warning: the benchmarks report their own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*converged")
        return dn.fit(graphs, **{"seed": 0, "progress": False} | options)


def compile_for(graphs: Any, **options: Any) -> None:
    """Have every kernel of this fit compiled or loaded."""
    quiet_fit(graphs, **options | {"draws": 4, "warmup": 6, "thin": 1, "chains": 1})


def peak_gigabytes() -> float:
    """This process's peak resident memory, on Linux."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
