"""Each chain's latest state and its draws so far, held once."""

import signal
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import numpy as np

from dame_nx.engines.runtime.engine import Arrays
from dame_nx.engines.runtime.schedule import Schedule


class Chains:
    """A run so far. It is consistent at whatever point Ctrl-C comes."""

    def __init__(self, schedule: Schedule, states: Iterable[Arrays]) -> None:
        self.schedule = schedule
        # A chain's state and its count of draws change in one assignment.
        self._reached = [(state, 0) for state in states]
        # A row for each draw that the chains may come to have, allocated when the first arrives.
        self._rows: Arrays = {}

    @property
    def states(self) -> tuple[Arrays, ...]:
        return tuple(state for state, _ in self._reached)

    @property
    def common(self) -> int:
        """How many draws all chains have."""
        return min(count for _, count in self._reached)

    @property
    def sweeps(self) -> int:
        """The sweeps made, by all chains together."""
        return sum(int(state["sweeps"]) for state in self.states)

    def last_sweeps(self) -> list[int]:
        """The sweep at which each chain will have the schedule's draws."""
        _, warmup, thin, draws, *_ = self.schedule
        return [
            warmup + (max(int(state["sweeps"]) - warmup, 0) // thin + draws - count) * thin
            for state, count in self._reached
        ]

    def add(self, chain: int, state: Arrays, draws: Arrays) -> None:
        """Take a chain's new state, and the (draw, ...) arrays on the way to it, if any."""
        capacity, count = self.schedule.chains * self.schedule.most_draws, self._reached[chain][1]
        if added := len(draws.get("beta", ())):
            self._rows = self._rows or {
                name: np.empty((capacity, *values.shape[1:]), values.dtype)
                for name, values in draws.items()
            }
            for name, values in self._draws().items():
                values[chain, count : count + added] = draws[name]
        self._reached[chain] = state, count + added

    def draws_of(self, chain: int) -> Arrays:
        """Views of one chain's draws."""
        return {name: v[chain, : self._reached[chain][1]] for name, v in self._draws().items()}

    def lengthen(self, longer: Schedule) -> None:
        """Follow a finished schedule with a longer one.

        The draws so far are thinned to suit it: for each sweep that the longer schedule would have
        kept, the latest draw up to that sweep stays.
        """
        _, warmup, thin, draws, *_ = self.schedule
        sweeps = np.arange(longer.warmup + longer.thin, warmup + draws * thin + 1, longer.thin)
        self._keep((sweeps - warmup) // thin - 1, longer)

    def finished_draws(self) -> Arrays:
        """Views of the draws, after cutting the schedule short to those that all chains have."""
        if self.common < self.schedule.draws:
            self._keep(np.arange(self.common), self.schedule._replace(draws=self.common))
        return self._draws()

    def _draws(self) -> Arrays:
        chains, draws = self.schedule.chains, self.schedule.draws
        return {
            name: rows[: chains * draws].reshape(chains, draws, *rows.shape[1:])
            for name, rows in self._rows.items()
        }

    def _keep(self, kept: np.ndarray, schedule: Schedule) -> None:
        """Keep these draws of each chain, moved in place to where another schedule has them."""
        chains = np.arange(schedule.chains)
        with _uninterrupted():
            for rows in self._rows.values():
                _gather(rows, (self.schedule.draws * chains[:, None] + kept).ravel())
                flat, size = rows.reshape(-1), len(kept) * rows[0].size  # moves without a copy
                for c in chains[::-1]:
                    flat[c * schedule.draws * rows[0].size :][:size] = flat[c * size :][:size]
            self.schedule, self._reached = schedule, [(state, len(kept)) for state in self.states]


def _gather(rows: np.ndarray, places: np.ndarray) -> None:
    """Move the rows at rising `places` to the front, copying a few megabytes at a time."""
    step = 1 + 2**22 // max(rows[0].nbytes, 1)
    for start in range(np.count_nonzero(places == np.arange(len(places))), len(places), step):
        some = places[start : start + step]
        rows[start : start + len(some)] = rows[some]


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C back until the block has ended."""
    handler, held = signal.getsignal(signal.SIGINT), []
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if held:
            handler(*held[0])
