"""Advance one chain for a moment: the unit of work that a thread or another machine is given."""

import time
from typing import NamedTuple

from dame_nx.engines.runtime.engine import Arrays, Engine


class Segment(NamedTuple):
    """Sweep on from `state` for `seconds`, but not beyond sweep number `last`."""

    state: Arrays
    warmup: int
    thin: int
    last: int
    seconds: float


def advance(engine: Engine, segment: Segment) -> tuple[Arrays, Arrays]:
    """The new state, and the (draw, ...) arrays on the way, if there are any."""
    state, warmup, thin, last, seconds = segment
    deadline = time.monotonic() + seconds
    with engine.resume(state, warmup) as chain:
        for done in range(int(state["sweeps"]) + 1, last + 1):
            chain.sweep()
            if done > warmup and (done - warmup) % thin == 0:
                chain.keep()
            if time.monotonic() > deadline:
                break
        return chain.state(), chain.draws()
