"""The harness that every benchmark shares: timers, fits, tables and the command line."""

import argparse
import multiprocessing
import os
import sys
import time
import warnings
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import psutil

import dame_nx as dn
from dame_nx.engines.choice import named_engine
from dame_nx.engines.runtime.chains import Chains
from dame_nx.engines.runtime.runner import Runner
from dame_nx.engines.runtime.schedule import fixed_schedule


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


def peak_gigabytes() -> float:
    """This process's peak resident memory, on Linux."""
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if "VmHWM" in line) * 1024 / 1e9


def apart(function: Callable[..., Any], *arguments: Any) -> Any:
    """The call's result from a new process, which has a peak memory of its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def quiet_fit(graphs: Any, **options: Any) -> dn.Result:
    """`dn.fit` without its bar and its convergence warning: the benchmarks report their own."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*converged")
        return dn.fit(graphs, **{"seed": 0, "progress": False} | options)


def compile_for(graphs: Any, **options: Any) -> None:
    """Have every kernel of this fit compiled or loaded."""
    quiet_fit(graphs, **options | {"draws": 4, "warmup": 6, "thin": 1, "chains": 1})


def one_chain(panel: Any, model: Any, name: str, warmup: int, thin: int, draws: int) -> Any:
    """The samples of one chain of the named exact engine."""
    engine = named_engine(panel, model, name, "exact")
    schedule, seeds = fixed_schedule(1, warmup, thin, draws), [np.random.SeedSequence(0)]
    return Runner(engine, False, None).run(schedule, lambda: Chains(schedule, engine.start(seeds)))


def table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print a Markdown table, a row at a time."""
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def main(*parts: Callable[[], None]) -> None:
    """Run the parts that the command line names, or all of them, each under its docstring."""
    known = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=sys.modules["__main__"].__doc__)
    parser.add_argument("parts", nargs="*", help=f"among {', '.join(known)}; by default all")
    asked = parser.parse_args().parts
    if unknown := set(asked) - set(known):
        parser.error(f"there is no part {min(unknown)}; choose among {', '.join(known)}")
    warnings.simplefilter("ignore", UserWarning)
    for name in asked or known:
        print(f"\n## {name}: {known[name].__doc__}", flush=True)
        print(f"\n{timed(known[name])[1]:.0f} CPU seconds", flush=True)
