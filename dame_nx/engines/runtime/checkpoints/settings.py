"""What a call asked for, and what was settled from it, as a checkpoint records them.

A call resumes a run if it asks for the same. The run then goes on with what was settled at its
start, whatever the defaults have since become.
"""

import dataclasses
import hashlib
import json
import operator
from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from dame_nx.engines.runtime.schedule import Schedule
from dame_nx.model.data.panel import Panel
from dame_nx.model.priors import Priors
from dame_nx.model.spec import Model

_LABELS = ("nodes", "times", "weight", "notes")  # of a panel: the draws do not depend on them
_DERIVED = ("scaling", "levels", "processes", "level_sd")  # of a model: they follow from the rest


class OtherFitError(Exception):
    """A checkpoint belongs to another call. The message says what differs."""


@dataclasses.dataclass(frozen=True)
class Request:
    """One call of `fit`."""

    panel: Panel
    model: Model
    priors: Priors  # as stated
    method: str
    lengths: Mapping[str, int]  # those that are stated
    seed: np.ndarray | None

    @cached_property
    def plain(self) -> dict[str, Any]:
        """In JSON's types, without what is left to its default."""
        data = {k: v for k, v in stated_fields(self.panel).items() if k not in _LABELS}
        model = {k: v for k, v in stated_fields(self.model).items() if k not in _DERIVED}
        run = {"priors": stated_fields(self.priors), "method": self.method, "seed": self.seed}
        digest = hashlib.sha256(json.dumps(data, default=_digested, sort_keys=True).encode())
        return _plain({"data": digest.hexdigest(), **model, **run, **self.lengths})

    def check(self, stored: dict[str, Any]) -> None:
        """Raise `OtherFitError` unless this call is the `stored` one."""
        if stored["data"] != self.plain["data"]:
            raise OtherFitError("data")
        # As text, since nan does not equal itself.
        first, second = (
            {(k, json.dumps(v, sort_keys=True)) for k, v in call.items()}
            for call in (stored, self.plain)
        )
        if differing := sorted({name.removeprefix("fixed_") for name, _ in first ^ second}):
            raise OtherFitError(f"settings ({', '.join(differing)})")


class Settings(NamedTuple):
    """All that a run needs beside the data and the chains."""

    model: Model
    engine: str
    method: str
    schedule: Schedule

    def to_plain(self) -> dict[str, Any]:
        """In JSON's types."""
        return _plain(self._asdict() | {"schedule": self.schedule._asdict()})

    @classmethod
    def from_plain(cls, stored: dict[str, Any], like: Model) -> "Settings":
        """The settings that `to_plain` was called on."""
        model, schedule = _restored(stored["model"], like), Schedule(**stored["schedule"])
        return cls(model, stored["engine"], stored["method"], schedule)


def stated_fields(record: Any) -> dict[str, Any]:
    """A dataclass's fields but for those at their defaults, so that new fields change nothing."""
    found = {}
    for field in dataclasses.fields(record):
        value, make = getattr(record, field.name), field.default_factory
        default: Any = field.default if make is dataclasses.MISSING else make()
        equal = np.array_equal if isinstance(value, np.ndarray) else operator.eq
        if type(value) is not type(default) or not equal(value, default):
            found[field.name] = value
    return found


def _digested(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return stated_fields(value)
    array = np.asarray(value, order="C")
    return array.shape, array.dtype.str, hashlib.sha256(array.data).hexdigest()


def _plain(value: Any) -> Any:
    def convert(item: Any) -> Any:
        return dataclasses.asdict(item) if dataclasses.is_dataclass(item) else item.tolist()  # type: ignore[arg-type]

    return json.loads(json.dumps(value, default=convert))


def _restored(stored: Any, like: Any) -> Any:
    if dataclasses.is_dataclass(like):
        return type(like)(**{k: _restored(v, getattr(like, k, None)) for k, v in stored.items()})  # type: ignore[misc]
    if isinstance(stored, list):
        return tuple(stored) if isinstance(like, tuple) else np.array(stored)
    return stored
