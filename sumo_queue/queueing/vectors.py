"""Arithmetic on four numbers at once, inside compiled functions.

The rows of a queue's distribution are short. On them, the overlap checks and leftover loops of automatic
vectorisation cost more than it saves. LLVM splits these vectors on processors with narrower ones.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

WIDTH = 4
_NUMBERS = ir.VectorType(ir.DoubleType(), WIDTH)


class Vector(types.Type):
    """Supports +, − and × with another vector or a float."""


_VECTOR = Vector("sumo_queue_vector")
register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, _NUMBERS))


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.bitcast(builder.gep(array.data, [arguments[1]]), _NUMBERS.as_pointer())


def _load(typing: Any, array: Any, start: Any) -> Any:
    """The numbers from `start` of a contiguous array, with no check of its bounds."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _VECTOR(array, types.int64), generate


def _store(typing: Any, array: Any, start: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.void(array, types.int64, _VECTOR), generate


load: Any = intrinsic(_load)
store: Any = intrinsic(_store)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _NUMBERS:
        return value
    vector = ir.Constant(_NUMBERS, ir.Undefined)
    for place in range(WIDTH):
        vector = builder.insert_element(vector, value, ir.IntType(32)(place))
    return vector


def _define(operation: Callable, instruction: str) -> None:
    @type_callable(operation)
    def _(context: Any) -> Any:
        return lambda left, right: _VECTOR if _VECTOR in (left, right) else None

    @lower_builtin(operation, Vector, Vector)
    @lower_builtin(operation, Vector, types.float64)
    @lower_builtin(operation, types.float64, Vector)
    def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*(_spread(builder, value) for value in arguments))


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
