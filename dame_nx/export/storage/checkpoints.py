"""Keep a run on disk, so that it can be resumed to exactly the draws of an unbroken one."""

import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dame_nx.engines.runtime.chains import Chains
from dame_nx.engines.runtime.checkpoint import Request, Settings
from dame_nx.engines.runtime.engine import Arrays, Engine
from dame_nx.engines.runtime.schedule import Schedule
from dame_nx.export.storage.calls import OtherFitError, check_same_call, describe_call
from dame_nx.export.storage.consistency import check_model
from dame_nx.export.storage.earlier import checkpoints_v1, families, version2
from dame_nx.export.storage.encoding import Fields, pack, unpack
from dame_nx.export.storage.files import replacing
from dame_nx.export.storage.schema import SETTINGS, VERSION
from dame_nx.model.errors import InputError, warn

_VERSION_KEY = "dame_nx_checkpoint"
_LEAST_INTERVAL = 2.0  # seconds; longer where writing would take over a twentieth of the time
_CURE = "Give another path, or delete the file to start afresh."


class CheckpointFile:
    """A NumPy .npz archive of a call, its settings, and every chain's state and draws so far.

    It is a `runtime.checkpoint.Checkpoint`. `family` is the argument of `fit`, as it was given.
    """

    def __init__(self, path: Any, family: str) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}.")
        self.path, self._stated_family = Path(path).expanduser(), family
        self._due, self._warned = 0.0, False

    def family(self) -> str:
        """The family that the argument meant when the run began. The data are read for that one."""
        stated = self._stated_family
        if not (os.path.exists(self.path) and isinstance(stated, str)):
            return stated
        with self._opened() as archive:
            if archive[_VERSION_KEY] < 3:
                return families.meant_then(stated)
            document = unpack(archive.__getitem__)
            return document["call"]["family"] if document["stated_family"] == stated else stated

    def open(self, request: Request) -> Settings | None:
        """What the run began with, or None if it has not begun. Another call's file is refused."""
        self._call = describe_call(request)
        if not os.path.exists(self.path):
            return None
        with self._opened() as archive:
            if archive[_VERSION_KEY] == 1:
                document = checkpoints_v1.read_checkpoint(archive, request)
            elif archive[_VERSION_KEY] == 2:
                document = version2.read_checkpoint(archive, request)
            else:
                document = unpack(archive.__getitem__)
            check_same_call(document["call"], self._call)
            settings = SETTINGS.read(document["settings"])
            check_model(request.panel, settings.model)
            return settings

    def read_chains(self, schedule: Schedule) -> Chains:
        """The states and draws, read a chain at a time."""
        with self._opened() as archive:

            def group(prefix: str) -> Arrays:
                return {k.removeprefix(prefix): archive[k] for k in archive if k.startswith(prefix)}

            chains = Chains(schedule, (group(f"state/{c}/") for c in range(schedule.chains)))
            for c, state in enumerate(chains.states):
                chains.add(c, state, group(f"draws/{c}/"))
            return chains

    @contextmanager
    def _opened(self) -> Iterator[np.lib.npyio.NpzFile]:
        try:
            with self.path.open("rb") as file, np.lib.npyio.NpzFile(file) as archive:
                if int(archive[_VERSION_KEY]) > VERSION:
                    raise InputError(f"{self.path} is from a newer dame_nx: upgrade to resume it.")
                yield archive
        except OtherFitError as other:
            raise InputError(
                f"{self.path} is the checkpoint of a fit with other {other}. {_CURE}"
            ) from None
        except InputError:
            raise
        except (OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.path} is not a whole dame_nx checkpoint. {_CURE}") from error

    def begin(self, engine: Engine, chains: Chains) -> None:
        """The first write, which must succeed."""
        try:
            self._write(engine, chains)
        except OSError as error:
            raise InputError(
                f"The checkpoint {self.path} cannot be written ({error}). Give a path in a folder "
                "that exists and has room."
            ) from error

    def update(self, engine: Engine, chains: Chains, *, now: bool = False) -> None:
        """Write if it is time to. A failure costs neither the run nor the last checkpoint."""
        try:
            if now or time.monotonic() >= self._due:
                self._write(engine, chains)
        except OSError as error:
            if not self._warned:
                warn(
                    f"The checkpoint {self.path} could not be updated ({error}). Sampling goes on, "
                    "and the last checkpoint is intact; make room, and it will be updated again."
                )
            self._warned = True

    def _write(self, engine: Engine, chains: Chains) -> None:
        settings = Settings(engine.model, engine.name, engine.method, chains.schedule)
        document = Fields(
            call=self._call, stated_family=self._stated_family, settings=SETTINGS.write(settings)
        )
        stored: dict[str, Any] = {_VERSION_KEY: VERSION, **pack(document)}
        for c, state in enumerate(chains.states):
            for kind, arrays in (("state", state), ("draws", chains.draws_of(c))):
                stored |= {f"{kind}/{c}/{name}": values for name, values in arrays.items()}
        started = time.monotonic()
        try:
            with replacing(self.path) as file:
                np.savez(file, **stored)
        finally:
            ended = time.monotonic()
            self._due = ended + max(_LEAST_INTERVAL, 20 * (ended - started))
