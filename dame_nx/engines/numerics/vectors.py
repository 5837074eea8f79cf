"""Sixteen single-precision numbers as one value, for kernels that take pairs sixteen at a time.

Arithmetic and comparisons work lane by lane, and a plain number stands for sixteen of itself. LLVM
maps a vector onto the widest registers that the processor has. Nothing here checks its bounds.
"""

import math
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numba.core.typing import signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, models, register_model

from dame_nx.engines.numerics.compilation import inlined

LANES = 16
Vector = Any
intrinsic: Any = extending.intrinsic

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)


class _Lanes(types.Type):
    """The type of a vector, and of the mask that comparing two gives."""


_VECTOR, _MASK = _Lanes("vector"), _Lanes("mask")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _VECTOR else _INTS)


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """An array whose vectors at multiples of `LANES` each lie within one line of the cache."""
    room = np.zeros(rows * columns + LANES, np.float32)
    start = -room.ctypes.data // 4 % LANES
    return room[start : start + rows * columns].reshape(rows, columns)


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _spread(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _lowering(build: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        both = zip(given.args, arguments, strict=True)
        return build(builder, *(_spread(context, builder, *one) for one in both))

    return lower


def _define(functions: list[Any], build: Callable[..., Any], result: Any = _VECTOR) -> None:
    """Let functions take vectors, alone or mixed with numbers."""

    class Template(AbstractTemplate):
        def generic(self, kinds: Any, keywords: Any) -> Any:
            return signature(result, *kinds) if any(isinstance(k, _Lanes) for k in kinds) else None

    for function in functions:
        infer_global(function)(type("Template", (Template,), {}))
        for kinds in ([_Lanes], [_Lanes, _Lanes], [_Lanes, types.Number], [types.Number, _Lanes]):
            lower_builtin(function, *kinds)(_lowering(build))


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f32")
    return builder.call(function, values)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=("contract",))


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, x, y: builder.sext(builder.fcmp_ordered(sign, x, y), _INTS)


def _extreme(sign: str) -> Callable[..., Any]:
    """Gives its second argument if either is nan, which makes `min` and `max` guards."""
    return lambda builder, x, y: builder.select(builder.fcmp_ordered(sign, x, y), x, y)


_define([operator.add, operator.iadd], _arithmetic("fadd"))
_define([operator.sub, operator.isub], _arithmetic("fsub"))
_define([operator.mul, operator.imul], _arithmetic("fmul"))
_define([operator.truediv, operator.itruediv], _arithmetic("fdiv"))
_define([operator.neg], _arithmetic("fneg"))
_define([operator.lt], _comparison("<"), _MASK)
_define([operator.gt], _comparison(">"), _MASK)
_define([operator.eq], _comparison("=="), _MASK)
_define([min], _extreme("<"))
_define([max], _extreme(">"))
_define([abs], lambda builder, x: _call(builder, "fabs", _FLOATS, x))
_define([math.sqrt], lambda builder, x: _call(builder, "sqrt", _FLOATS, x))
_define([round], lambda builder, x: _call(builder, "rint", _FLOATS, x))


@intrinsic
def vector(context: Any, number: Any) -> Any:
    """Sixteen of one number."""
    return _VECTOR(number), _lowering(lambda builder, x: x)


@intrinsic
def where(context: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """As NumPy's."""

    def build(builder: Any, mask: Any, x: Any, y: Any) -> Any:
        return builder.select(builder.icmp_signed("<", mask, _INTS([0] * LANES)), x, y)

    return _VECTOR(mask, chosen, other), _lowering(build)


@intrinsic
def total(context: Any, values: Any) -> Any:
    """The sum of the lanes."""

    def build(builder: Any, x: Any) -> Any:
        for half in (8, 4, 2, 1):
            x = builder.fadd(x, _shuffle(builder, x, x, [k ^ half for k in range(LANES)]))
        return builder.fpext(builder.extract_element(x, _INT(0)), ir.DoubleType())

    return types.float64(values), _lowering(build)


@intrinsic
def anywhere(context: Any, mask: Any) -> Any:
    """Whether a comparison holds in any lane."""

    def build(builder: Any, mask: Any) -> Any:
        bits = builder.bitcast(
            builder.icmp_signed("<", mask, _INTS([0] * LANES)), ir.IntType(LANES)
        )
        return builder.icmp_unsigned("!=", bits, bits.type(0))

    return types.boolean(mask), _lowering(build)


def _address(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
    """Of `array[row, column]`, the first three arguments, as a vector's."""
    assert (given.args[0].dtype.bitwidth, given.args[0].ndim, given.args[0].layout) == (32, 2, "C")
    array = context.make_array(given.args[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[k], given.args[k], types.intp) for k in (1, 2))
    place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.bitcast(builder.gep(array.data, [place]), _FLOATS.as_pointer())


@intrinsic
def load(context: Any, array: Any, row: Any, column: Any) -> Any:
    """`array[row, column : column + LANES]`."""

    def lower(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, given, arguments), align=4)

    return _VECTOR(array, row, column), lower


@intrinsic
def store(context: Any, array: Any, row: Any, column: Any, values: Any) -> Any:
    """`array[row, column : column + LANES] = values`."""

    def lower(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        spread = _spread(context, builder, given.args[3], arguments[3])
        builder.store(spread, _address(context, builder, given, arguments), align=4)

    return types.none(array, row, column, values), lower


@intrinsic
def as_integers(context: Any, values: Any) -> Any:
    """Whole numbers in the form that `look_up` reads once they are stored."""
    return _VECTOR(values), _lowering(lambda b, x: b.bitcast(b.fptosi(x, _INTS), _FLOATS))


def _entries(context: Any, builder: Any, given: Any, arguments: Any) -> Iterator[Any]:
    """The addresses of `look_up`'s sixteen runs of four."""
    data = context.make_array(given.args[3])(context, builder, arguments[3]).data
    first, four = builder.gep(data, [arguments[4]]), ir.VectorType(_FLOAT, 4).as_pointer()
    places = builder.bitcast(_address(context, builder, given, arguments), _INT.as_pointer())
    for lane in range(LANES):
        place = builder.load(builder.gep(places, [_INT(lane)]))
        yield builder.bitcast(builder.gep(first, [place]), four)


def _transpose(builder: Any, rows: list[Any]) -> list[Any]:
    """Within each quarter of four vectors."""
    for pattern in ([0, 16, 1, 17], [0, 1, 16, 17]):
        lanes = [[k + q + up for q in (0, 4, 8, 12) for k in pattern] for up in (0, 2)]
        pairs = [rows[:2], rows[2:]] if pattern[1] == 16 else [rows[::2], rows[1::2]]
        rows = [_shuffle(builder, x, y, some) for x, y in pairs for some in lanes]
    return rows


@intrinsic
def look_up(context: Any, array: Any, row: Any, column: Any, table: Any, skip: Any) -> Any:
    """Four vectors: `table.flat[places + skip]` and the three entries after those.

    The places are `array[row, column : column + LANES]`: integers, or stored `as_integers`.
    """

    def lower(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        found = [builder.load(at, align=4) for at in _entries(context, builder, given, arguments)]
        # Whole rows are loaded and transposed, which is faster than gathering each column.
        for width in (8, 16):
            firsts = [k for k in range(len(found)) if not k & 4]
            found = [_shuffle(builder, found[k], found[k + 4], range(width)) for k in firsts]
        return context.make_tuple(builder, given.return_type, _transpose(builder, found))

    return types.UniTuple(_VECTOR, 4)(array, row, column, table, skip), lower


@intrinsic
def add_at(
    context: Any, array: Any, row: Any, column: Any, table: Any, skip: Any, four: Any
) -> Any:
    """Add four vectors to what `look_up` would read. A place may come more than once."""

    def lower(context: Any, builder: Any, given: Any, arguments: Any) -> Any:
        rows = _transpose(builder, cgutils.unpack_tuple(builder, arguments[5]))
        for lane, at in enumerate(_entries(context, builder, given, arguments)):
            own = _shuffle(builder, rows[lane & 3], rows[0], range(lane & 12, (lane & 12) + 4))
            builder.store(builder.fadd(builder.load(at, align=4), own), at, align=4)

    return types.none(array, row, column, table, skip, four), lower


@intrinsic
def _power_of_two(context: Any, exponent: Any) -> Any:
    def build(builder: Any, x: Any) -> Any:
        biased = builder.add(builder.fptosi(x, _INTS), _INTS([127] * LANES))
        return builder.bitcast(builder.shl(biased, _INTS([23] * LANES)), _FLOATS)

    return _VECTOR(exponent), _lowering(build)


@intrinsic
def _bits(context: Any, values: Any) -> Any:
    """A float's bits as a number, which is about 2 ** 23 * (127 + its binary logarithm)."""
    return _VECTOR(values), _lowering(lambda b, x: b.sitofp(b.bitcast(x, _INTS), _FLOATS))


@inlined
def add(array: np.ndarray, row: int, column: int, values: Vector) -> None:
    """`array[row, column : column + LANES] += values`."""
    store(array, row, column, load(array, row, column) + values)


@inlined
def clear(array: np.ndarray) -> None:
    """`array[...] = 0`."""
    for k in range(array.size):
        array.flat[k] = 0.0


@inlined
def exp(x: Vector, least: float = -60.0) -> Vector:
    """The exponential to a relative 3e-7, of arguments that are kept between `least` and 60."""
    x = min(max(x, least), 60.0)
    twos = round(x * 1.442695041)
    r = x - twos * 0.693359375 + twos * 2.12194440e-4  # log 2 in two parts, the first exact
    s = r * r
    series = 1 + r + s * (1 / 2 + r * (1 / 6) + s * (1 / 24 + r * (1 / 120) + s * (1 / 720)))
    return series * _power_of_two(twos)


@inlined
def log(x: Vector) -> Vector:
    """The logarithm of positive numbers."""
    twos = round(_bits(x) * 2.0**-23 - 127)
    rest = x * _power_of_two(-twos)
    r = (rest - 1) / (rest + 1)
    s = r * r
    return twos * 0.693147181 + r * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9)))))
