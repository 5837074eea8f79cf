"""The terms in which `schema.py` is written.

Each kind of entry writes a value of the package as plain data, and reads it back. Plain data are
what `encoding.py` stores. Reading raises ValueError for data of another kind.
"""

import copy
import operator
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

import numpy as np

from dame_nx.export.storage.encoding import Fields


class Kind(Protocol):
    def write(self, value: Any) -> Any: ...
    def read(self, data: Any) -> Any: ...


def _checked(data: Any, types: Any) -> Any:
    if not isinstance(data, types):
        raise ValueError(f"it has a {type(data).__name__} in the wrong place")
    return data


class Plain:
    """A value of one of these types, stored as it is."""

    def __init__(self, *types: type) -> None:
        self._types = types

    def write(self, value: Any) -> Any:
        return value

    def read(self, data: Any) -> Any:
        return _checked(data, self._types)


class Choice(Plain):
    """One of these values."""

    def __init__(self, *choices: Any) -> None:
        super().__init__(*map(type, choices))
        self._choices = choices

    def read(self, data: Any) -> Any:
        if super().read(data) not in self._choices:
            raise ValueError(f"it has {data!r} in place of one of {self._choices}")
        return data


class Many(NamedTuple):
    """A tuple of entries of one kind."""

    kind: Kind

    def write(self, value: Any) -> Any:
        return tuple(map(self.kind.write, value))

    def read(self, data: Any) -> Any:
        return tuple(map(self.kind.read, _checked(data, tuple)))


class Pair(NamedTuple):
    """A tuple of two entries."""

    first: Kind
    second: Kind

    def write(self, value: Any) -> Any:
        return self.first.write(value[0]), self.second.write(value[1])

    def read(self, data: Any) -> Any:
        first, second = _checked(data, tuple)
        return self.first.read(first), self.second.read(second)


class Table(NamedTuple):
    """A dict whose keys come from the data or the model."""

    keys: Plain
    values: Kind

    def write(self, value: Any) -> Any:
        return {key: self.values.write(part) for key, part in value.items()}

    def read(self, data: Any) -> Any:
        return {self.keys.read(k): self.values.read(v) for k, v in _checked(data, dict).items()}


_REQUIRED: Any = object()


class Field(NamedTuple):
    """One entry of a record."""

    kind: Kind
    # What a file means if it lacks the field, as all do that are older than it. A field that has
    # this value is not written.
    absent: Any = _REQUIRED
    attribute: str = ""  # of the class, if that no longer calls it what the file does

    def is_absent(self, value: Any) -> bool:
        equal = np.array_equal if isinstance(value, np.ndarray) else operator.eq
        return type(value) is type(self.absent) and bool(equal(value, self.absent))


class Record:
    """An object, stored under the fields' names and made again by `make`."""

    def __init__(self, make: Callable[..., Any], fields: Mapping[str, Field]) -> None:
        self.make, self.fields = make, fields

    def write(self, value: Any) -> Fields:
        data = Fields()
        for name, field in self.fields.items():
            if not field.is_absent(part := getattr(value, field.attribute or name)):
                data[name] = field.kind.write(part)
        return data

    def read(self, data: Any, **given: Any) -> Any:
        """`given` are the arguments of `make` that are stored elsewhere."""
        if unknown := _checked(data, Fields).keys() - self.fields:
            raise ValueError(f"it has the unknown field {min(unknown)!r}")
        for name, field in self.fields.items():
            if name in data and not field.is_absent(data[name]):
                given[field.attribute or name] = field.kind.read(data[name])
            elif field.absent is _REQUIRED:
                raise ValueError(f"it lacks the field {name!r}")
            else:
                given[field.attribute or name] = copy.copy(field.absent)
        return self.make(**given)


class Either(NamedTuple):
    """One of two records. The first is known by a field that the second lacks."""

    mark: str
    first: Record
    second: Record

    def write(self, value: Any) -> Any:
        return (self.first if type(value) is self.first.make else self.second).write(value)

    def read(self, data: Any) -> Any:
        return (self.first if self.mark in _checked(data, Fields) else self.second).read(data)
