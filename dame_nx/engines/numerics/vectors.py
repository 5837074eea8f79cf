"""Sixteen single-precision numbers as one value, for kernels that take pairs sixteen at a time.

Arithmetic and comparisons work lane by lane, and a plain number stands for sixteen of itself. Each
operation is written twice: in NumPy, which says what it means and runs where nothing is compiled,
and as the LLVM instructions that kernels use. LLVM maps a vector onto the widest registers that
the processor has. The compiled operations do not check their bounds.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload,
    register_model,
    type_callable,
)

from dame_nx.engines.numerics.compilation import inlined

LANES = 16
Vector = Any

_FLOAT, _INT = ir.FloatType(), ir.IntType(32)
_FLOATS, _INTS = ir.VectorType(_FLOAT, LANES), ir.VectorType(_INT, LANES)


class _Lanes(types.Type):
    """Numba's type of a vector, and of the mask that comparing two gives."""


_VECTOR, _MASK = _Lanes("vector"), _Lanes("mask")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, _FLOATS if kind == _VECTOR else _INTS)


class _PythonVector(np.ndarray):
    """Like a number, and unlike an array, it is not changed in place by `+=`."""

    __iadd__, __isub__ = np.ndarray.__add__, np.ndarray.__sub__  # type: ignore[assignment]
    __imul__, __itruediv__ = np.ndarray.__mul__, np.ndarray.__truediv__  # type: ignore[assignment]


def aligned_zeros(rows: int, columns: int) -> np.ndarray:
    """An array whose vectors at multiples of `LANES` each lie within one line of the cache."""
    padded = np.zeros(rows * columns + LANES, np.float32)
    start = -padded.ctypes.data // 4 % LANES
    return padded[start : start + rows * columns].reshape(rows, columns)


def _compiled_as(result: Any, lower: Callable[..., Any]) -> Callable[[Any], Any]:
    """Let kernels call a function: it has this type of result, and `lower` writes its code."""

    def register(function: Any) -> Any:
        type_callable(function)(lambda _: functools.wraps(function)(lambda *_: result))
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return register


def _shuffle(builder: Any, first: Any, second: Any, lanes: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(list(lanes)))


def _broadcast(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _on_vectors(build: Callable[..., Any]) -> Callable[..., Any]:
    """A lowering that calls `build(builder, *arguments)`, with any numbers made into vectors."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        both = zip(signature.args, arguments, strict=True)
        return build(builder, *(_broadcast(context, builder, *one) for one in both))

    return lower


def _llvm_function(name: str) -> Callable[..., Any]:
    def build(builder: Any, x: Any) -> Any:
        kind, full_name = ir.FunctionType(_FLOATS, [_FLOATS]), f"llvm.{name}.v{LANES}f32"
        return builder.call(builder.module.declare_intrinsic(full_name, fnty=kind), [x])

    return _on_vectors(build)


def _binary_operator(function: Any, result: Any, build: Callable[..., Any]) -> None:
    type_callable(function)(lambda _: lambda x, y: result if _VECTOR in (x, y) else None)
    for kinds in ([_Lanes, _Lanes], [_Lanes, types.Number], [types.Number, _Lanes]):
        lower_builtin(function, *kinds)(_on_vectors(build))


def _define_operators() -> None:
    def arithmetic(name: str) -> Callable[..., Any]:
        return lambda builder, *values: getattr(builder, name)(*values, flags=("contract",))

    def comparison(sign: str) -> Callable[..., Any]:
        return lambda builder, x, y: builder.sext(builder.fcmp_ordered(sign, x, y), _INTS)

    for name, code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for spelling in (name, "i" + name):
            _binary_operator(getattr(operator, spelling), _VECTOR, arithmetic(code))
    for function, sign in {operator.lt: "<", operator.gt: ">", operator.eq: "=="}.items():
        _binary_operator(function, _MASK, comparison(sign))
    unary: Any = {operator.neg: _on_vectors(arithmetic("fneg")), abs: _llvm_function("fabs")}
    for function, lower in unary.items():
        type_callable(function)(lambda _: lambda x: _VECTOR if x == _VECTOR else None)
        lower_builtin(function, _Lanes)(lower)


_define_operators()


def _holds(builder: Any, mask: Any) -> Any:
    return builder.icmp_signed("<", mask, _INTS([0] * LANES))


def _extreme(sign: str) -> Callable[..., Any]:
    return _on_vectors(lambda b, x, y: b.select(b.fcmp_ordered(sign, x, y), x, y))


@_compiled_as(_VECTOR, _on_vectors(lambda builder, x: x))
def vector(number: Any) -> Vector:
    """Sixteen of one number."""
    return np.full(LANES, number, np.float32).view(_PythonVector)


@_compiled_as(_VECTOR, _on_vectors(lambda b, mask, x, y: b.select(_holds(b, mask), x, y)))
def where(mask: Vector, chosen: Vector, other: Vector) -> Vector:
    """As NumPy's."""
    return vector(np.where(mask, chosen, other))


@_compiled_as(_VECTOR, _extreme("<"))
def minimum(x: Vector, y: Vector) -> Vector:
    """It is y if either is nan, so a bound also guards against that."""
    return where(x < y, x, y)


@_compiled_as(_VECTOR, _extreme(">"))
def maximum(x: Vector, y: Vector) -> Vector:
    """It is y if either is nan."""
    return where(x > y, x, y)


@_compiled_as(_VECTOR, _llvm_function("sqrt"))
def sqrt(x: Vector) -> Vector:
    """The square root."""
    return np.sqrt(x)


@_compiled_as(_VECTOR, _llvm_function("rint"))
def rint(x: Vector) -> Vector:
    """The nearest whole number."""
    return np.rint(x)


def _build_total(builder: Any, x: Any) -> Any:
    for half in (8, 4, 2, 1):
        x = builder.fadd(x, _shuffle(builder, x, x, [k ^ half for k in range(LANES)]))
    return builder.fpext(builder.extract_element(x, _INT(0)), ir.DoubleType())


@_compiled_as(types.float64, _on_vectors(_build_total))
def total(x: Vector) -> float:
    """The sum of the lanes."""
    return np.float64(np.asarray(x).sum())


def _build_anywhere(builder: Any, mask: Any) -> Any:
    bits = builder.bitcast(_holds(builder, mask), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


@_compiled_as(types.boolean, _on_vectors(_build_anywhere))
def anywhere(mask: Vector) -> bool:
    """Whether a comparison holds in any lane."""
    return bool(mask.any())


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Of `array[row, column]`, the first three arguments, as a vector's."""
    kinds = signature.args
    assert (kinds[0].dtype.bitwidth, kinds[0].ndim, kinds[0].layout) == (32, 2, "C")
    array = context.make_array(kinds[0])(context, builder, arguments[0])
    row, column = (context.cast(builder, arguments[k], kinds[k], types.intp) for k in (1, 2))
    place = builder.add(builder.mul(row, builder.extract_value(array.shape, 1)), column)
    return builder.bitcast(builder.gep(array.data, [place]), _FLOATS.as_pointer())


def _lower_load(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return builder.load(_address(context, builder, signature, arguments), align=4)


@_compiled_as(_VECTOR, _lower_load)
def load(array: np.ndarray, row: int, column: int) -> Vector:
    """Sixteen neighbours in a row of a single-precision matrix."""
    return vector(array[row, column : column + LANES])


def _lower_store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    values = _broadcast(context, builder, signature.args[3], arguments[3])
    builder.store(values, _address(context, builder, signature, arguments), align=4)
    return context.get_dummy_value()


@_compiled_as(types.none, _lower_store)
def store(array: np.ndarray, row: int, column: int, values: Vector) -> None:
    """The reverse of `load`."""
    array[row, column : column + LANES] = values


@_compiled_as(_VECTOR, _on_vectors(lambda b, x: b.bitcast(b.fptosi(x, _INTS), _FLOATS)))
def as_integers(x: Vector) -> Vector:
    """Whole numbers in the form that `look_up` reads once they are stored."""
    return x.astype(np.int32).view(np.float32)


def _entries(context: Any, builder: Any, signature: Any, arguments: Any) -> Iterator[Any]:
    """The addresses of `look_up`'s sixteen runs of four."""
    data = context.make_array(signature.args[3])(context, builder, arguments[3]).data
    first, four = builder.gep(data, [arguments[4]]), ir.VectorType(_FLOAT, 4).as_pointer()
    places = builder.bitcast(_address(context, builder, signature, arguments), _INT.as_pointer())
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


def _lower_look_up(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Whole rows are loaded and transposed, which is faster than gathering each column."""
    found = [builder.load(at, align=4) for at in _entries(context, builder, signature, arguments)]
    for width in (8, 16):
        firsts = [k for k in range(len(found)) if not k & 4]
        found = [_shuffle(builder, found[k], found[k + 4], range(width)) for k in firsts]
    return context.make_tuple(builder, signature.return_type, _transpose(builder, found))


@_compiled_as(types.UniTuple(_VECTOR, 4), _lower_look_up)
def look_up(array: np.ndarray, row: int, column: int, table: np.ndarray, skip: int) -> Any:
    """Four vectors of a table's entries, from sixteen places: integers, or stored `as_integers`."""
    places = array[row, column : column + LANES].view(np.int32) + skip
    return tuple(vector(table.flat[places + k]) for k in range(4))


def _lower_add_at(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    rows = _transpose(builder, [builder.extract_value(arguments[5], k) for k in range(4)])
    for lane, at in enumerate(_entries(context, builder, signature, arguments)):
        own = _shuffle(builder, rows[lane & 3], rows[0], range(lane & 12, (lane & 12) + 4))
        builder.store(builder.fadd(builder.load(at, align=4), own), at, align=4)
    return context.get_dummy_value()


@_compiled_as(types.none, _lower_add_at)
def add_at(
    array: np.ndarray, row: int, column: int, table: np.ndarray, skip: int, four: Any
) -> None:
    """Add four vectors to what `look_up` would read. A place may come more than once."""
    places = array[row, column : column + LANES].view(np.int32) + skip
    np.add.at(table.reshape(-1), places + np.arange(4)[:, None], np.array(four))


def _build_power_of_two(builder: Any, x: Any) -> Any:
    biased = builder.add(builder.fptosi(x, _INTS), _INTS([127] * LANES))
    return builder.bitcast(builder.shl(biased, _INTS([23] * LANES)), _FLOATS)


@_compiled_as(_VECTOR, _on_vectors(_build_power_of_two))
def _power_of_two(whole: Vector) -> Vector:
    return np.exp2(whole)


@_compiled_as(_VECTOR, _on_vectors(lambda b, x: b.sitofp(b.bitcast(x, _INTS), _FLOATS)))
def _bits(x: Vector) -> Vector:
    """A float's bits as a number, which is about 2 ** 23 * (127 + its binary logarithm)."""
    return vector(vector(x).view(np.int32))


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
    x = minimum(maximum(x, least), 60.0)
    twos = rint(x * 1.442695041)
    r = x - twos * 0.693359375 + twos * 2.12194440e-4  # log 2 in two parts, the first exact
    s = r * r
    series = 1 + r + s * (1 / 2 + r * (1 / 6) + s * (1 / 24 + r * (1 / 120) + s * (1 / 720)))
    return series * _power_of_two(twos)


@inlined
def log(x: Vector) -> Vector:
    """The logarithm of positive numbers."""
    twos = rint(_bits(x) * 2.0**-23 - 127)
    rest = x * _power_of_two(-twos)
    r = (rest - 1) / (rest + 1)
    s = r * r
    return twos * 0.693147181 + r * (2 + s * (2 / 3 + s * (2 / 5 + s * (2 / 7 + s * (2 / 9)))))


def accumulators(size: tuple[int, ...]) -> np.ndarray:
    """An unset matrix with `len(size)` rows and one more column, for a kernel's running sums.

    Compiled, it is on the stack, so the sums stay in registers and their loop is vectorised. It
    must not outlive the function that made it.
    """
    return np.empty((len(size), len(size) + 1))


@intrinsic
def _on_stack(context: Any, size: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        with builder.goto_entry_block():
            return builder.alloca(ir.DoubleType(), len(size) * (len(size) + 1))

    return types.CPointer(types.float64)(size), lower


@overload(accumulators, inline="always")
def _accumulators(size):  # type: ignore[no-untyped-def]
    return lambda size: numba.carray(_on_stack(size), (len(size), len(size) + 1))
