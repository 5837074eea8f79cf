"""Plain data as JSON that keeps their types, with arrays set aside.

Strings, ints, finite floats, booleans and None stand for themselves, and a record's `Fields` are an
object. Anything else is a list of a tag and its contents. Decoding builds only the types named
here, so a file cannot run code.
"""

import datetime
import decimal
import fractions
import json
import math
import re
import uuid
import zoneinfo
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

_CONTAINERS = {"tuple": tuple, "list": list, "frozenset": frozenset}
_DEEPEST = 100  # levels of nesting
_DIGITS = 4000  # of an exact number, written in full; Python itself stops at 4,300
_PACKED = 32  # values of one type, from which a sequence is stored as an array
_ARRAY_TYPE = re.compile(r"[<>|](b1|[iu][1248]|f[48])")
_NUMPY_TYPE = re.compile(r"[<>|=][biufMmUS][0-9]{1,7}(\[([1-9][0-9]{0,5})?[a-zA-Z]+\])?")


class Fields(dict[str, Any]):
    """One record of the schema, by its fields' names."""


def pack(document: Fields) -> dict[str, np.ndarray]:
    """The two arrays of bytes in which a file holds a document."""
    arrays: list[np.ndarray] = []
    text = json.dumps(encode(document, arrays), allow_nan=False)
    return {"description": np.frombuffer(text.encode(), np.uint8), "arrays": pooled(arrays)}


def unpack(array: Callable[[str], np.ndarray]) -> Fields:
    """The document that was packed. `array` gives each of the two arrays by name."""
    form = json.loads(array("description").tobytes())
    return decode(form, {"array": ArrayPool(array("arrays").view(np.uint8)).take})


def _zone(moment: datetime.datetime) -> str | None:
    return getattr(moment.tzinfo, "key", None) or getattr(moment.tzinfo, "zone", None)


def _in_zone(moment: Any, zone: str | None) -> Any:
    return moment if zone is None else moment.astimezone(zoneinfo.ZoneInfo(zone))


def _decimal(text: str | int) -> decimal.Decimal:
    number = decimal.Decimal(text)
    _, digits, exponent = number.as_tuple()
    if len(digits) + (abs(exponent) if isinstance(exponent, int) else 0) > _DIGITS:
        raise ValueError(f"a number has over {_DIGITS:,} digits")
    return number


# For each type: the plain contents of a value, and the value from its contents.
_SCALARS: dict[type, tuple[Callable[[Any], list[Any]], Callable[..., Any]]] = {
    float: (lambda x: [repr(x)], float),
    bytes: (lambda x: [x.hex()], bytes.fromhex),
    decimal.Decimal: (lambda x: [str(_decimal(x))], _decimal),
    fractions.Fraction: (
        lambda x: [str(x)],
        lambda text: fractions.Fraction(*map(int, text.split("/"))),
    ),
    uuid.UUID: (lambda x: [str(x)], uuid.UUID),
    datetime.date: (lambda x: [x.isoformat()], datetime.date.fromisoformat),
    datetime.datetime: (
        lambda x: [x.isoformat(), _zone(x)],
        lambda text, zone: _in_zone(datetime.datetime.fromisoformat(text), zone),
    ),
    datetime.timedelta: (lambda x: [x.days, x.seconds, x.microseconds], datetime.timedelta),
    pd.Timestamp: (
        lambda x: [x.isoformat(), _zone(x), x.unit],
        lambda text, zone, unit: _in_zone(pd.Timestamp(text), zone).as_unit(unit),
    ),
    pd.Timedelta: (
        lambda x: [int(x.asm8.astype(np.int64)), x.unit],
        lambda count, unit: pd.Timedelta(np.int64(count).view(_numpy_type(f"=m8[{unit}]"))),
    ),
    pd.Period: (
        lambda x: [x.ordinal, x.freqstr],
        lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    ),
}
_DECODERS = {kind.__name__: decoder for kind, (_, decoder) in _SCALARS.items()}


def encode(value: Any, arrays: list[np.ndarray] | None = None, depth: int = 0) -> Any:
    """The JSON form. Arrays need `arrays`, to which they are added in order."""

    def inner(part: Any) -> Any:
        return encode(part, arrays, depth + 1)

    kind = type(value)
    if depth > _DEEPEST or (kind is int and value.bit_length() > 3 * _DIGITS):
        raise ValueError("it is too large")
    if value is None or kind in (str, int, bool) or (kind is float and math.isfinite(value)):
        return value
    if kind in _SCALARS:
        return [kind.__name__, *_SCALARS[kind][0](value)]
    if kind is pd.Interval:
        return ["Interval", inner(value.left), inner(value.right), value.closed]
    if kind in _CONTAINERS.values():
        if arrays is not None and (packed := _packed(list(value))):
            return ["packed", kind.__name__, *map(inner, packed)]
        return [kind.__name__, *map(inner, value)]
    if kind is dict:
        return ["dict", *([inner(key), inner(part)] for key, part in value.items())]
    if isinstance(value, np.generic) and _NUMPY_TYPE.fullmatch(np.asarray(value).dtype.str):
        return ["numpy", np.asarray(value).dtype.str, np.asarray(value).tobytes().hex()]
    if arrays is not None and isinstance(value, np.ndarray):
        arrays.append(value)
        return ["array", _numpy_type(value.dtype.str, _ARRAY_TYPE).str, list(value.shape)]
    if kind is Fields:
        return {name: inner(part) for name, part in value.items()}
    raise ValueError(f"a {kind.__name__} cannot be stored")


def _packed(values: Sequence[Any]) -> tuple[np.ndarray, Any] | None:
    """Many values of one type as (array, "python" or "numpy"), or as (codes, distinct strings)."""
    if len(values) < _PACKED or len(kinds := set(map(type, values))) > 1:
        return None
    (kind,) = kinds
    if kind in (str, np.str_):
        codes = {text: code for code, text in enumerate(dict.fromkeys(values))}
        if len(codes) < len(values) / 2:
            return np.array([codes[x] for x in values], np.min_scalar_type(len(codes))), [*codes]
    elif kind in (bool, float) or (kind is int and max(map(abs, values)) < 2**63):
        return np.array(values), "python"
    elif issubclass(kind, np.generic) and _ARRAY_TYPE.fullmatch(values[0].dtype.str):
        return np.array(values), "numpy"
    return None


def can_encode(value: Any) -> bool:
    """Whether a label or an attribute's value can be stored, wherever in a record it is."""
    try:
        encode(value, depth=_DEEPEST // 4)
    except ValueError:
        return False
    return True


def decode(form: Any, builders: Mapping[str, Callable[..., Any]], depth: int = 0) -> Any:
    """The value that was encoded.

    `builders` makes an "array" from its entry, and the tagged records of earlier versions.
    """

    def inner(part: Any) -> Any:
        return decode(part, builders, depth + 1)

    if depth > _DEEPEST:
        raise ValueError("its description is nested too deeply")
    if isinstance(form, dict):
        return Fields({name: inner(part) for name, part in form.items()})
    if not isinstance(form, list):
        return form
    tag, *contents = form
    if tag in _DECODERS:
        return _DECODERS[tag](*contents)
    if tag == "Interval":
        return pd.Interval(*map(inner, contents))
    if tag in _CONTAINERS:
        return _CONTAINERS[tag](map(inner, contents))
    if tag == "packed":
        container, array, meaning = map(inner, contents)
        if array.ndim != 1:
            raise ValueError("a packed sequence has the wrong shape")
        values = array if meaning == "numpy" else array.tolist()
        coded = isinstance(meaning, list)
        return _CONTAINERS[container](map(meaning.__getitem__, values) if coded else values)
    if tag == "dict":
        return {inner(key): inner(part) for key, part in contents}
    if tag == "numpy":
        return np.ndarray((), _numpy_type(contents[0]), bytes.fromhex(contents[1]))[()]
    if tag == "array":
        return builders[tag](*contents)
    return builders[tag](**{key: inner(part) for key, part in contents[0].items()})


def pooled(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The arrays' bytes end to end, each padded to a multiple of 8."""
    pool = np.zeros(sum(_padded(array.nbytes) for array in arrays), np.uint8)
    take = ArrayPool(pool).take
    for array in arrays:
        take(array.dtype.str, array.shape)[...] = array
    return pool


class ArrayPool:
    """Gives back, in turn, the arrays that `pooled` joined."""

    def __init__(self, pool: np.ndarray) -> None:
        self._rest = pool

    def take(self, dtype: str, shape: Sequence[int]) -> np.ndarray:
        """The next array, as a view."""
        array = np.ndarray(shape, _numpy_type(dtype, _ARRAY_TYPE), self._rest)
        self._rest = self._rest[_padded(array.nbytes) :]
        return array


def _padded(size: int) -> int:
    return size + -size % 8


def _numpy_type(name: str, allowed: re.Pattern[str] = _NUMPY_TYPE) -> np.dtype:
    if not allowed.fullmatch(name):
        raise ValueError(f"the NumPy type {name} cannot be stored")
    return np.dtype(name)
