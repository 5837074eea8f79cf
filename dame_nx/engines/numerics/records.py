"""Named fields that a kernel reads through one pointer.

Numba unpacks a named tuple's arrays at each call from Python, and passes every word of them on to
each callee. With dozens of arrays that takes longer than a small graph's arithmetic, and most of
the compiling. A record is packed once, at some cost, so it is for what outlasts a sweep.
"""

import dataclasses
import hashlib
import struct
from collections.abc import Iterator
from functools import cache, cached_property
from typing import Any, Self, dataclass_transform

import numpy as np
from llvmlite import ir
from numba import typeof
from numba.core import cgutils, types
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, register_model, unbox

_WORD = ir.IntType(64)
_TUPLES: Any = types.BaseTuple


@dataclass_transform(frozen_default=True)
class Record:
    """Subclass it like a `NamedTuple`. Fields hold arrays, numbers, None, records or tuples."""

    _fields: tuple[str, ...]

    def __init_subclass__(cls) -> None:
        cls._fields = tuple(cls.__annotations__)
        dataclasses.dataclass(frozen=True, eq=False, repr=False)(cls)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, name) for name in self._fields)

    def _replace(self, **changes: Any) -> Self:
        return dataclasses.replace(self, **changes)  # type: ignore[type-var]

    @cached_property
    def _numba_type_(self) -> "RecordType":
        kinds = tuple(_kind(getattr(self, name)) for name in self._fields)
        return _record_type(type(self).__name__, self._fields, kinds)

    @cached_property
    def _address(self) -> int:
        words = [word for name in self._fields for word in _words(getattr(self, name))]
        # Threads may race to here, and must all be left with the copy that is kept.
        return vars(self).setdefault("_packed", np.array(words, np.int64)).ctypes.data


class RecordType(types.Type):
    """A record as Numba sees it."""

    def __init__(self, name: str, fields: tuple[str, ...], kinds: tuple[Any, ...]) -> None:
        self.fields, self.types, self.label = fields, kinds, name
        super().__init__(f"{name}({', '.join(map('{}: {}'.format, fields, kinds))})")

    @property
    def mangling_args(self) -> tuple[str, tuple[()]]:
        """Short, but its own: kernels from several processes' caches may meet in one."""
        return self.label + hashlib.sha256(self.name.encode()).hexdigest()[:16], ()


_record_type = cache(RecordType)
_KINDS: dict[Any, Any] = {}


def _kind(value: Any) -> Any:
    """Numba's `typeof`, which is slow enough to be worth remembering."""
    if (key := _key(value)) not in _KINDS:
        _KINDS[key] = typeof(value)
    return _KINDS[key]


def _key(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    if isinstance(value, tuple):
        return type(value), *map(_key, value)
    return value._numba_type_ if isinstance(value, Record) else type(value)


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, Record):
        yield value._address
    elif isinstance(value, np.ndarray):
        yield from (value.__array_interface__["data"][0], value.size, *value.shape, *value.strides)
    elif isinstance(value, tuple):
        for part in value:
            yield from _words(part)
    elif isinstance(value, float):
        yield struct.unpack("q", struct.pack("d", value))[0]
    else:
        yield int(value or 0)


def _size(kind: Any) -> int:
    if isinstance(kind, types.Array):
        return 2 + 2 * kind.ndim
    return sum(map(_size, kind.types)) if isinstance(kind, _TUPLES) else 1


def _read(context: Any, builder: Any, kind: Any, record: Any, place: int) -> Any:
    """The reverse of `_words`. An array has no owner, so its references are not counted."""

    def word(skip: int, form: Any = _WORD) -> Any:
        address = builder.gep(record, [_WORD(place + skip)], inbounds=True)
        value = builder.load(builder.bitcast(address, form.as_pointer()))
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value

    form = context.get_value_type(kind)
    if isinstance(kind, types.Array):
        model, array = context.data_model_manager[kind], form(None)
        item = context.get_data_type(kind.dtype)
        array = model.set(builder, array, word(0, item.as_pointer()), "data")
        array = model.set(builder, array, word(1), "nitems")
        array = model.set(builder, array, _WORD(context.get_abi_sizeof(item)), "itemsize")
        for name, first in (("shape", 2), ("strides", 2 + kind.ndim)):
            values = [word(first + k) for k in range(kind.ndim)]
            array = model.set(builder, array, cgutils.pack_array(builder, values, _WORD), name)
        return array
    if isinstance(kind, _TUPLES):
        starts = np.cumsum([place, *map(_size, kind.types)]).tolist()
        parts = zip(kind.types, starts, strict=False)
        return context.make_tuple(
            builder, kind, [_read(context, builder, k, record, at) for k, at in parts]
        )
    if kind == types.none:
        return context.get_dummy_value()
    if isinstance(kind, types.Boolean | types.Integer):
        return context.cast(builder, word(0), types.int64, kind)
    return word(0, form)


@register_model(RecordType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: RecordType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = RecordType

    def generic_resolve(self, kind: RecordType, name: str) -> Any:  # type: ignore[override]
        return dict(zip(kind.fields, kind.types, strict=True)).get(name)


@lower_getattr_generic(RecordType)
def _get(context: Any, builder: Any, kind: RecordType, record: Any, name: str) -> Any:
    number = kind.fields.index(name)
    return _read(context, builder, kind.types[number], record, sum(map(_size, kind.types[:number])))


@unbox(RecordType)
def _unbox(kind: RecordType, record: Any, call: Any) -> Any:
    number = call.pyapi.object_getattr_string(record, "_address")
    with call.builder.if_then(cgutils.is_null(call.builder, number), likely=False):
        call.builder.ret(call.pyapi.get_null_object())
    address = call.pyapi.long_as_voidptr(number)
    call.pyapi.decref(number)
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()))
