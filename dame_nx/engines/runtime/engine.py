"""What the runtime asks of a sampler."""

from contextlib import AbstractContextManager
from typing import NamedTuple, Protocol

import numpy as np

from dame_nx.model.data.panel import Panel
from dame_nx.model.spec import Model

Arrays = dict[str, np.ndarray]


class Plan(NamedTuple):
    """An engine's defaults and needs. The lengths depend on the data, never on the machine."""

    draws: int
    chains: int
    warmup: int
    thin: int
    shared_bytes: int  # the memory that `prepare` takes
    state_bytes: int  # of one chain's state
    working_bytes: int  # the workspace of each running chain
    threads: int  # the most chains that gain from threads at once; further cores get processes
    segment_seconds: float = 0.4  # how long a chain runs before its state is handed back
    # After the warm-up of a run that goes on until it has mixed: its least sweeps, and the most
    # that it may spend on the full aim of `schedule`. None: it is always `draws` times `thin`.
    sweeps: tuple[int, int] | None = None


class Guess(NamedTuple):
    """Where chains are to begin: an earlier fit's draws, moved onto this panel."""

    draws: list[Arrays]  # each has one value of every variable; the chains take them in turn
    fitted: np.ndarray  # (times,) whether that fit had outcomes there; the rest repeat a neighbour


class RunningChain(Protocol):
    """One chain, on one thread. Its draws must not depend on where it is stopped and resumed."""

    def sweep(self) -> None:
        """Make one sweep, and count it in the state's "sweeps"."""

    def keep(self) -> None:
        """Keep the present state as a draw."""

    def draws(self) -> Arrays:
        """Those kept, as (draw, ...) variables of `samples.DIMENSIONS`; empty if there are none."""

    def state(self) -> Arrays:
        """All that decides the chain's future. No sweep follows, so it need not be a copy."""


class Engine(Protocol):
    """A sampler of one posterior. It is cheap to make, and it pickles once it is prepared."""

    name: str  # "gibbs" or "gradient"
    method: str  # "exact" or "sampled"
    panel: Panel
    model: Model

    def plan(self) -> Plan:
        """It must be cheap, linear in nodes and listed pairs, since the memory check follows it."""

    def prepare(self) -> None:
        """Build what all chains share. Called once, before `start` and `resume`."""

    def start(
        self, seeds: list[np.random.SeedSequence], guess: Guess | None = None
    ) -> list[Arrays]:
        """A state for each seed: numeric arrays, with "sweeps" at 0."""

    def resume(self, state: Arrays, warmup: int) -> AbstractContextManager[RunningChain]:
        """The chain from a state, which it leaves unchanged. It tunes in the first `warmup` sweeps.

        Several threads call this at once.
        """
