"""Keep a run on disk, so that it can be resumed to exactly the draws of an unbroken one."""

import json
import os
import time
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from dame_nx.engines.runtime.chains import Chains
from dame_nx.engines.runtime.checkpoints.settings import OtherFitError, Request, Settings
from dame_nx.engines.runtime.checkpoints.version1 import first_version_settings
from dame_nx.engines.runtime.engine import Arrays, Engine
from dame_nx.engines.runtime.files import replacing
from dame_nx.engines.runtime.schedule import Schedule
from dame_nx.model.errors import InputError, warn

FORMAT_VERSION = 3
_LEAST_INTERVAL = 2.0  # seconds; longer where writing would take over a twentieth of the time
_UNREADABLE = OSError, ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile
_CURE = "Give another path, or delete the file to start afresh."


def resumed_family(path: Any, family: str) -> str:
    """What a call's `family` meant when the run at `path` began, if there is one.

    Up to version 2 the default was "gaussian", and "count" was the model that is now "poisson".
    """
    earlier = {"auto": "gaussian", "count": "poisson"}.get(str(family))
    if earlier is None or not isinstance(path, str | os.PathLike):
        return family
    with suppress(*_UNREADABLE), np.load(Path(path).expanduser()) as archive:
        version = int(archive["dame_nx_checkpoint"])
        saved = json.loads(str(archive["request"]))["family"] if version > 1 else earlier
        if saved == earlier or (version == 2 and saved == family):
            return earlier
    return family


class Checkpoint:
    """A NumPy .npz archive of a call, its settings, and every chain's state and draws so far."""

    def __init__(self, path: Any, request: Request) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file, not {path!r}.")
        self.path, self._request = Path(path).expanduser(), request
        self._due, self._warned = 0.0, False

    def read_settings(self) -> Settings | None:
        """What the run began with, or None if it has not begun. Another call's file is refused."""
        if not os.path.exists(self.path):
            return None
        with self._opened() as archive:
            version = int(archive["dame_nx_checkpoint"])
            if version > FORMAT_VERSION:
                raise InputError(f"{self.path} is from a newer dame_nx: upgrade to resume it.")
            if version == 1:
                digests = str(archive["data"]), str(archive["settings"])
                return first_version_settings(self._request, *digests)
            request, settings = (json.loads(str(archive[k])) for k in ("request", "settings"))
            if version == 2 and request["family"] == "count":
                request["family"] = settings["model"]["family"] = "poisson"
            self._request.check(request)
            return Settings.from_plain(settings, self._request.model)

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
                yield archive
        except OtherFitError as other:
            raise InputError(
                f"{self.path} is the checkpoint of a fit with other {other}. {_CURE}"
            ) from None
        except InputError:
            raise
        except _UNREADABLE as error:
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
        stored: dict[str, Any] = {
            "dame_nx_checkpoint": FORMAT_VERSION,
            "request": json.dumps(self._request.plain),
            "settings": json.dumps(settings.to_plain()),
        }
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
