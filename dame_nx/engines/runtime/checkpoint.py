"""What the runtime asks of a checkpoint. The file itself is `export/storage/checkpoints.py`'s.

A call resumes a run if it asks for the same. The run then goes on with what was settled at its
start, whatever the defaults have since become.
"""

from collections.abc import Mapping
from typing import NamedTuple, Protocol

import numpy as np

from dame_nx.engines.runtime.chains import Chains
from dame_nx.engines.runtime.engine import Engine
from dame_nx.engines.runtime.schedule import Schedule
from dame_nx.model.data.panel import Panel
from dame_nx.model.priors import Priors
from dame_nx.model.spec import Model


class Request(NamedTuple):
    """What one call of `fit` asks for."""

    panel: Panel
    model: Model
    priors: Priors  # as stated
    method: str
    lengths: Mapping[str, int]  # those that are stated
    seed: np.ndarray | None


class Settings(NamedTuple):
    """What was settled at a run's start: all that it needs beside the data and the chains."""

    model: Model
    engine: str
    method: str
    schedule: Schedule


class Checkpoint(Protocol):
    """Where a run is kept, so that it can be resumed to exactly the draws of an unbroken one."""

    def open(self, request: Request) -> Settings | None:
        """What this call's run began with, or None if it has not begun. Called first."""

    def read_chains(self, schedule: Schedule) -> Chains:
        """The states and the draws so far."""

    def begin(self, engine: Engine, chains: Chains) -> None:
        """Write for the first time, which must succeed."""

    def update(self, engine: Engine, chains: Chains, *, now: bool = False) -> None:
        """Write if it is time to. A failure costs neither the run nor the last checkpoint."""
