"""Run chains to the end, a segment at a time."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from dame_nx.engines.runtime.chains import Chains
from dame_nx.engines.runtime.checkpoint import Checkpoint
from dame_nx.engines.runtime.cores import one_blas_thread, usable_cores
from dame_nx.engines.runtime.engine import Arrays, Engine
from dame_nx.engines.runtime.executors import Workers, workers
from dame_nx.engines.runtime.memory import admit_run, affordable_processes
from dame_nx.engines.runtime.progress import compilation_notice, progress_bar, stopwatch
from dame_nx.engines.runtime.schedule import Mixing, Schedule, judge
from dame_nx.engines.runtime.segment import Segment, advance
from dame_nx.model.errors import InputError, warn
from dame_nx.model.memory import hand_back_freed_memory
from dame_nx.model.samples import Samples

# Given a run's samples, it is a `schedule.Measure`.
MixingOf = Callable[[Samples, Mixing], Iterable[tuple[float, float]]]

_WORTH_SHARING = 0.2  # seconds of sweeps left, below which no process is sent the data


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
    mixing: MixingOf | None = None
    chains: Chains = field(init=False)

    def run(self, schedule: Schedule, begin: Callable[[], Chains]) -> Samples:
        """Sample on from `begin()`, which is called once the run is known to fit in memory."""
        self.plan, finished = self.engine.plan(), None
        admit_run(self.engine, self.plan, schedule)
        with one_blas_thread(), compilation_notice(self.progress), stopwatch() as self.elapsed:
            self.engine.prepare()
            self.chains = begin()
            hand_back_freed_memory()  # the start's, which other threads could not reuse
            with self._stopping_gently():
                finished = self._finish()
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

    def _finish(self) -> Samples:
        """Fulfil one schedule after another, until the run is over."""
        chains, total = self.chains, sum(self.chains.last_sweeps())
        cores = min(usable_cores(), chains.schedule.chains)
        threads = min(self.plan.threads, cores)
        self._processes = min(cores - threads, affordable_processes(self.plan))
        with (
            workers(self.executor, advance, self.engine, threads) as pool,
            progress_bar(self.progress, "Sampling", "sweeps", total, chains.sweeps) as bar,
        ):
            while True:
                self._fulfil(pool, bar)
                samples = self._samples()
                if not (self.mixing and chains.schedule.may_grow):
                    return samples
                worst, longer, needed = judge(chains.schedule, partial(self.mixing, samples))
                bar.set_postfix_str("R-hat {:.3f}, ESS {:.0f}".format(*worst), refresh=False)
                if longer is None:
                    bar.total = bar.n
                    return samples
                chains.lengthen(longer)
                bar.total = max(needed * longer.chains, sum(chains.last_sweeps()))

    def _fulfil(self, pool: Workers, bar: Any) -> None:
        """Advance the chains in turn until each has the schedule's draws."""
        chains, lasts = self.chains, self.chains.last_sweeps()
        first_sweeps = chains.sweeps
        began = counted = self.elapsed()
        for c, state in enumerate(chains.states):
            pool.submit(c, self._segment(state, lasts[c]))
        for c, (state, draws) in pool.finished():
            if state["sweeps"] < lasts[c]:
                pool.submit(c, self._segment(state, lasts[c]))
            chains.add(c, state, draws)
            bar.update(chains.sweeps - bar.n)
            if self.checkpoint:
                self.checkpoint.update(self.engine, chains)
            now, done = self.elapsed(), chains.sweeps
            left = (now - began) * (sum(lasts) - done) / max(done - first_sweeps, 1)
            if self._processes and left > _WORTH_SHARING:
                trial = self._segment(state, int(state["sweeps"]) + 1)
                pool.add_processes(self._processes, now - counted, left, trial)
                counted = now
            grace = 0.0 if chains.common else 1.0  # the first draws may be about to come
            if pool.pending and now > self.max_seconds + grace:
                raise _TimeIsUp

    def _segment(self, state: Arrays, last: int) -> Segment:
        chains, warmup, thin, *_ = self.chains.schedule
        # Within a time limit every chain gets many turns, so that they end level.
        seconds = min(self.plan.segment_seconds, self.max_seconds / (10 * chains))
        return Segment(state, warmup, thin, last, seconds)
