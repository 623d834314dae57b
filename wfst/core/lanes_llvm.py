"""Teaches Numba the functions of `lanes`, as LLVM vector instructions. Importing registers them."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import extending, types

from wfst.core import lanes

_DOUBLE, _INT32, _INT64 = ir.DoubleType(), ir.IntType(32), ir.IntType(64)


class LanesType(types.Type):  # type: ignore[misc]
    """The Numba type of `count` float64 lanes."""

    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes{count}")


class LanesModel(extending.models.PrimitiveModel):  # type: ignore[misc]
    """Lanes are one LLVM vector, which LLVM splits over the registers that the processor has."""

    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(_DOUBLE, kind.count))


def _broadcast(builder: Any, value: Any, count: int) -> Any:
    empty = ir.Constant(ir.VectorType(_DOUBLE, count), ir.Undefined)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, count), None))


def _address(context: Any, builder: Any, signature: Any, args: Any, count: int) -> Any:
    data = context.make_array(signature.args[0])(context, builder, args[0]).data
    at = context.cast(builder, args[1], signature.args[1], types.intp)
    return builder.bitcast(builder.gep(data, [at]), ir.VectorType(_DOUBLE, count).as_pointer())


def _load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = signature.return_type.count
    return builder.load(_address(context, builder, signature, args, count), align=8)


def _store(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = signature.args[2].count
    builder.store(args[2], _address(context, builder, signature, args, count), align=8)
    return context.get_dummy_value()


def _splat(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return _broadcast(builder, args[0], signature.return_type.count)


def _add(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fadd(*args, flags=["contract"])


def _multiply(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.fmul(*args, flags=["contract"])


def _minimum(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", *args), *args)


def _where_positive(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    zeros = ir.Constant(args[0].type, None)
    return builder.select(builder.fcmp_ordered(">", args[0], zeros), args[1], args[2])


def _first_below(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    count = signature.args[0].count
    bits = builder.bitcast(builder.fcmp_ordered("<", *args), ir.IntType(count))
    with_stop = builder.or_(builder.zext(bits, _INT64), _INT64(1 << count))
    return builder.cttz(with_stop, ir.IntType(1)(1))


def _same(a: Any, b: Any) -> Any:
    return a if isinstance(a, LanesType) and a == b else None


def _register(function: Any, result: Callable[..., Any], emit: Any, *arguments: Any) -> None:
    extending.type_callable(function)(lambda context: result)
    extending.lower_builtin(function, *arguments)(emit)


extending.register_model(LanesType)(LanesModel)
_ARRAY_AT = (types.Array, types.Integer)
_PAIR = (LanesType, LanesType)
_register(lanes.load, lambda a, at, like: LanesType(len(like)), _load, *_ARRAY_AT, types.UniTuple)
_register(lanes.store, lambda array, at, value: types.none, _store, *_ARRAY_AT, LanesType)
_register(lanes.splat, lambda x, like: LanesType(len(like)), _splat, types.float64, types.UniTuple)
_register(operator.add, _same, _add, *_PAIR)
_register(operator.mul, _same, _multiply, *_PAIR)
_register(lanes.minimum, _same, _minimum, *_PAIR)
_register(lanes.where_positive, lambda test, a, b: _same(a, b), _where_positive, LanesType, *_PAIR)
_register(lanes.first_below, lambda a, b: types.int64, _first_below, *_PAIR)
