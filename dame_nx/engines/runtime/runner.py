"""Run chains to the end, a segment at a time."""

import math
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

from dame_nx.engines.runtime.chains import Chains
from dame_nx.engines.runtime.checkpoints.archive import Checkpoint
from dame_nx.engines.runtime.cores import can_fork, forked_pool, one_blas_thread, usable_cores
from dame_nx.engines.runtime.engine import Arrays, Engine
from dame_nx.engines.runtime.executors import Workers, workers
from dame_nx.engines.runtime.memory import admit_run
from dame_nx.engines.runtime.progress import compilation_notice, progress_bar, stopwatch
from dame_nx.engines.runtime.schedule import Schedule, next_schedule, shortfall
from dame_nx.engines.runtime.segment import Segment, advance
from dame_nx.model.errors import InputError, warn
from dame_nx.model.memory import hand_back_freed_memory
from dame_nx.model.samples import Samples

# The worst R-hat and bulk ESS, among ever more quantities: the first that fall short are enough.
Mixing = Callable[[Samples], Iterable[tuple[float, float]]]

_WORTH_FORKING = 0.5  # seconds of sweeps


class _TimeIsUp(KeyboardInterrupt):
    pass


class _NoDrawsInTime(InputError, TimeoutError):
    pass


@dataclass
class Runner:
    """One run of an engine. Where and in what pieces it runs has no effect on the draws."""

    engine: Engine
    progress: bool | None = None
    executor: Any = None
    checkpoint: Checkpoint | None = None
    max_seconds: float = math.inf
    mixing: Mixing | None = None
    chains: Chains = field(init=False)

    def run(self, schedule: Schedule, begin: Callable[[], Chains]) -> Samples:
        """Sample on from `begin()`, which is called once the memory is granted."""
        self.plan, finished = self.engine.plan(), None
        admit_run(self.engine, self.plan, schedule)
        with one_blas_thread(), compilation_notice(self.progress), stopwatch() as self.elapsed:
            self.engine.prepare()
            self.chains = begin()
            hand_back_freed_memory()  # the chains' threads cannot use the start's
            with self._stopping_gently():
                finished = self._spread()
        return finished or self._samples()

    def _samples(self) -> Samples:
        draws = self.chains.finished_draws()
        engine, states = self.engine, self.chains.states
        _, warmup, thin, *_ = self.chains.schedule
        return Samples(
            engine.panel, engine.model, draws, warmup, thin, states, engine.method, engine.name
        )

    @contextmanager
    def _stopping_gently(self) -> Iterator[None]:
        """Keep the checkpoint and the draws so far, at Ctrl-C or when the time is up."""
        if self.checkpoint:
            self.checkpoint.begin(self.engine, self.chains)
        try:
            yield
        except KeyboardInterrupt as stop:
            timed, limit = isinstance(stop, _TimeIsUp), f"max_seconds={self.max_seconds:g}"
            if not self.chains.common and timed:
                kept = "The same call resumes from the checkpoint"
                raise _NoDrawsInTime(
                    f"{limit} ran out in the warm-up of {self.chains.schedule.warmup:,} sweeps, so "
                    "there are no draws to return. Allow more time or a shorter warmup. "
                    f"{kept if self.checkpoint else 'With checkpoint=, the work would be kept'}."
                ) from None
            if not self.chains.common:
                stop.add_note("Stopped in the warm-up, so there are no draws to return.")
                raise
            warn(
                f"Interrupted{f' at {limit}' * timed}: the result has the first "
                f"{self.chains.common:,} of {self.chains.schedule.draws:,} draws of each chain. "
                "Its extend() samples on."
            )
        finally:
            if self.checkpoint:
                self.checkpoint.update(self.engine, self.chains, now=True)

    def _spread(self) -> Samples:
        """Run on the user's executor; else on threads, or on processes where those gain more."""
        cores = min(usable_cores(), self.chains.schedule.chains)
        crowded = self.executor is None and cores > 1
        crowded = crowded and (self.plan.forks or self.plan.threads < cores)
        if crowded and can_fork() and self._seconds_left() > _WORTH_FORKING:
            # If processes cannot be made or one is killed, threads go on from the last states.
            with suppress(OSError, NotImplementedError, BrokenExecutor), forked_pool(cores) as pool:
                return self._finish(pool, cores)
        return self._finish(self.executor, min(self.plan.threads, cores))

    def _seconds_left(self) -> float:
        """Time a few sweeps of the first chain, after one that loads the kernels."""
        for seconds in (0.0, 0.02):
            before, started = self.chains.sweeps, time.monotonic()
            segment = self._segment(self.chains.states[0], self.chains.last_sweeps()[0])
            self.chains.add(0, *advance(self.engine, segment._replace(seconds=seconds)))
        each = (time.monotonic() - started) / max(self.chains.sweeps - before, 1)
        return each * (sum(self.chains.last_sweeps()) - self.chains.sweeps)

    def _finish(self, executor: Any, threads: int) -> Samples:
        """Fulfil one schedule after another, until the chains have mixed or reached the cap."""
        chains, total = self.chains, sum(self.chains.last_sweeps())
        with (
            workers(executor, advance, self.engine, threads) as pool,
            progress_bar(self.progress, "Sampling", "sweeps", total, chains.sweeps) as bar,
        ):
            while True:
                self._fulfil(pool, bar)
                samples = self._samples()
                if not (self.mixing and chains.schedule.may_grow):
                    return samples
                for worst in self.mixing(samples):
                    if shortfall(chains.schedule, *worst) > 1:
                        break
                if (longer := next_schedule(chains.schedule, *worst)) is None:
                    return samples
                chains.lengthen(longer)
                bar.set_postfix_str("R-hat {:.3f}, ESS {:.0f}".format(*worst), refresh=False)

    def _fulfil(self, pool: Workers, bar: Any) -> None:
        """Advance the chains in turn until each has the schedule's draws."""
        chains, lasts = self.chains, self.chains.last_sweeps()
        bar.total = sum(lasts)
        for c, state in enumerate(chains.states):
            pool.submit(c, self._segment(state, lasts[c]))
        for c, (state, draws) in pool.finished():
            if state["sweeps"] < lasts[c]:
                pool.submit(c, self._segment(state, lasts[c]))
            chains.add(c, state, draws)
            bar.update(chains.sweeps - bar.n)
            if self.checkpoint:
                self.checkpoint.update(self.engine, chains)
            grace = 0.0 if chains.common else 1.0  # the first draws may be about to come
            if pool.pending and self.elapsed() > self.max_seconds + grace:
                raise _TimeIsUp

    def _segment(self, state: Arrays, last: int) -> Segment:
        chains, warmup, thin, *_ = self.chains.schedule
        # Within a time limit every chain gets many turns, so that they end level.
        seconds = min(self.plan.segment_seconds, self.max_seconds / (10 * chains))
        return Segment(state, warmup, thin, last, seconds)
