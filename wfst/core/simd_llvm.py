"""The compiled forms of the SIMD functions in `simd`, as LLVM vector instructions.

Importing this module registers them with Numba. `Lanes` are held as a struct of parts: vectors of
eight, and perhaps a last one of four. LLVM would take a single vector of, say, 20 apart into
scalars in each iteration of a loop.
"""

import math
import operator
from collections.abc import Callable, Iterable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from wfst.core import simd

_DOUBLE, _BYTE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(8), ir.IntType(32), ir.IntType(64)
_LANES_PER_PART = 8
_ROUNDER = 1.5 * 2**52  # Adding it leaves the nearest integer in the lowest bits.
_LN_2_HIGH, _LN_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # The high part has 32 bits.


class LanesType(types.Type):  # type: ignore[misc]
    """The Numba type of `count` float64 lanes."""

    def __init__(self, count: int) -> None:
        self.sizes = [min(_LANES_PER_PART, count - at) for at in range(0, count, _LANES_PER_PART)]
        super().__init__(name=f"Lanes{count}")


class LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    """The LLVM representation of `LanesType`: a struct of vectors."""

    def __init__(self, manager: Any, kind: LanesType) -> None:
        parts = [ir.VectorType(_DOUBLE, size) for size in kind.sizes]
        super().__init__(manager, kind, ir.LiteralStructType(parts))


def _parts(builder: Any, whole: Any) -> list[Any]:
    return [builder.extract_value(whole, i) for i in range(len(whole.type.elements))]


def _join_parts(builder: Any, parts: Iterable[Any]) -> Any:
    parts = list(parts)
    whole = ir.Constant(ir.LiteralStructType([part.type for part in parts]), ir.Undefined)
    for i, part in enumerate(parts):
        whole = builder.insert_value(whole, part, i)
    return whole


def _in_every_lane(builder: Any, value: Any, kind: LanesType) -> Any:
    empty = ir.Constant(ir.VectorType(_DOUBLE, 1), ir.Undefined)
    one = builder.insert_element(empty, value, _INT32(0))
    zeros = (ir.Constant(ir.VectorType(_INT32, size), None) for size in kind.sizes)
    return _join_parts(builder, (builder.shuffle_vector(one, empty, mask) for mask in zeros))


def _item_pointer(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """Return the address of `array[at]`, for a call whose first arguments are `array, at`."""
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    return builder.gep(data, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _part_pointers(builder: Any, item: Any, element: Any, kind: LanesType) -> Iterable[Any]:
    """Yield the address of each part of a vector that begins at `item`."""
    for i, size in enumerate(kind.sizes):
        at = builder.gep(item, [_INT64(i * _LANES_PER_PART)])
        yield builder.bitcast(at, ir.VectorType(element, size).as_pointer())


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    item, kind = _item_pointer(context, builder, signature, args), signature.return_type
    parts = (builder.load(at, align=8) for at in _part_pointers(builder, item, _DOUBLE, kind))
    return _join_parts(builder, parts)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    element = _BYTE if signature.args[0].dtype == types.uint8 else _DOUBLE
    item = _item_pointer(context, builder, signature, args)
    addresses = _part_pointers(builder, item, element, signature.args[2])
    for part, at in zip(_parts(builder, args[2]), addresses, strict=True):
        if element is _BYTE:
            whole = builder.fptosi(part, ir.VectorType(_INT32, part.type.count))
            part = builder.trunc(whole, ir.VectorType(_BYTE, part.type.count))
        builder.store(part, at, align=1)
    return context.get_dummy_value()


def _prefetch(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = len(signature.args[2]) if len(args) == 3 else 1  # `prefetch_one` takes no shape.
    item, kind = _item_pointer(context, builder, signature, args), LanesType(count)
    prototype = ir.FunctionType(ir.VoidType(), [_BYTE.as_pointer(), _INT32, _INT32, _INT32])
    hint = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
    for at in _part_pointers(builder, item, _DOUBLE, kind):
        to_read, keep_close, is_data = _INT32(0), _INT32(3), _INT32(1)
        builder.call(hint, [builder.bitcast(at, _BYTE.as_pointer()), to_read, keep_close, is_data])
    return context.get_dummy_value()


def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _in_every_lane(builder, args[0], signature.return_type)


def _broadcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = builder.load(_item_pointer(context, builder, signature, args))
    return _in_every_lane(builder, value, signature.return_type)


def _spread(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    value = builder.extract_element(builder.extract_value(args[0], 0), args[1])
    return _in_every_lane(builder, value, signature.return_type)


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT32, len(order)), order))


def _paired(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    first, second = (builder.extract_value(arg, 0) for arg in args)
    return _join_parts(builder, [_shuffle(builder, first, second, list(range(8)))])


def _rotated(builder: Any, a: Any) -> Any:
    return _shuffle(builder, a, a, [i - i % 4 + (i + 1) % 4 for i in range(a.type.count)])


def _first_below(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    bits = _INT64(1 << sum(signature.args[0].sizes))
    for i, (a, b) in enumerate(zip(*(_parts(builder, arg) for arg in args), strict=True)):
        below = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(a.type.count))
        bits = builder.or_(
            bits, builder.shl(builder.zext(below, _INT64), _INT64(i * _LANES_PER_PART))
        )
    return builder.cttz(bits, ir.IntType(1)(1))


def _smallest(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    parts = _parts(builder, args[0])
    values = [builder.extract_element(p, _INT32(i)) for p in parts for i in range(p.type.count)]
    return reduce(lambda a, b: _where_below(builder, a, b, a, b), values)


def _add(builder: Any, a: Any, b: Any) -> Any:
    return builder.fadd(a, b, flags=["contract"])


def _multiply(builder: Any, a: Any, b: Any) -> Any:
    return builder.fmul(a, b, flags=["contract"])


def _where_below(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


def _exponential(builder: Any, x: Any) -> Any:
    """Split x into n ln 2 + r, sum the Taylor series of exp(r), and add n to its exponent."""

    def constant(value: float) -> Any:
        return ir.Constant(x.type, [value] * x.type.count)

    def multiply_add(a: Any, b: Any, c: Any) -> Any:
        return _add(builder, _multiply(builder, a, b), c)

    shifted = multiply_add(x, constant(1 / math.log(2)), constant(_ROUNDER))
    n = builder.fsub(shifted, constant(_ROUNDER))
    r = multiply_add(n, constant(-_LN_2_LOW), multiply_add(n, constant(-_LN_2_HIGH), x))
    terms = (constant(1 / math.factorial(k)) for k in range(13, -1, -1))
    series = reduce(lambda total, term: multiply_add(total, r, term), terms)
    bits = ir.VectorType(_INT64, x.type.count)
    power = builder.shl(builder.bitcast(shifted, bits), ir.Constant(bits, [52] * x.type.count))
    return builder.bitcast(builder.add(builder.bitcast(series, bits), power), x.type)


def _register(function: Any, result_type: Callable[..., Any], emit: Any, *arguments: Any) -> None:
    """Tell Numba the type that `function` returns, and how to `emit` a call of it."""
    extending.type_callable(function)(lambda context: result_type)
    extending.lower_builtin(function, *arguments)(emit)


def _register_by_part(function: Any, operation: Callable[..., Any], arity: int) -> None:
    """Register an elementwise `function`, which applies `operation` to each part in turn."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        parts = zip(*(_parts(builder, arg) for arg in args), strict=True)
        return _join_parts(builder, (operation(builder, *operands) for operands in parts))

    def result_type(a: Any, b: Any = None, c: Any = None, d: Any = None) -> Any:
        return a if isinstance(a, LanesType) and (arity == 1 or a == b) else None

    _register(function, result_type, emit, *[LanesType] * arity)


extending.register_model(LanesType)(LanesModel)
_AT = (types.Array, types.Integer)
_register(simd.load, lambda array, at, shape: LanesType(len(shape)), _load, *_AT, types.UniTuple)
_register(
    simd.broadcast, lambda array, at, shape: LanesType(len(shape)), _broadcast, *_AT, types.UniTuple
)
_register(simd.prefetch, lambda array, at, shape: types.none, _prefetch, *_AT, types.UniTuple)
_register(simd.prefetch_one, lambda array, at: types.none, _prefetch, *_AT)
_register(simd.store, lambda array, at, value: types.none, _store, *_AT, LanesType)
_register(simd.splat, lambda x, shape: LanesType(len(shape)), _splat, types.float64, types.UniTuple)
_register(simd.spread, lambda a, i: a, _spread, LanesType, types.Integer)
_register(simd.paired, lambda a, b: LanesType(8), _paired, LanesType, LanesType)
_register(simd.smallest, lambda a: types.float64, _smallest, LanesType)
_register(simd.first_below, lambda a, b: types.int64, _first_below, LanesType, LanesType)
_register_by_part(operator.add, _add, 2)
_register_by_part(operator.mul, _multiply, 2)
_register_by_part(simd.where_below, _where_below, 4)
_register_by_part(simd.minimum, lambda builder, a, b: _where_below(builder, a, b, a, b), 2)
_register_by_part(simd.maximum, lambda builder, a, b: _where_below(builder, a, b, b, a), 2)
_register_by_part(simd.rotated, _rotated, 1)
_register_by_part(simd.exponential, _exponential, 1)
