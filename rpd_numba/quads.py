"""Working on several floats at once, where Numba does not find that by itself.

A quad is four floats. In a kernel it takes + and − with a quad, and × with a quad or a float.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from rpd_numba.jit import inlined

_VECTOR = ir.VectorType(ir.DoubleType(), 4)
_LANES = [ir.IntType(32)(lane) for lane in range(4)]
# LLVM's arguments for a prefetch: for reading, into every level of the cache, and as data.
_TO_READ_SOON = [ir.IntType(32)(flag) for flag in (0, 3, 1)]


class _QuadType(types.Type):
    def __init__(self) -> None:
        super().__init__("quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


_QUAD = _QuadType()


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    return builder.bitcast(builder.gep(data, [arguments[1]]), _VECTOR.as_pointer())


def _gathered(builder: Any, floats: Any) -> Any:
    vector = _VECTOR(ir.Undefined)
    for lane, value in zip(_LANES, floats, strict=True):
        vector = builder.insert_element(vector, value, lane)
    return vector


def _load(_typing: Any, array: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _QUAD(array, types.int64), generate


def _store(_typing: Any, array: Any, _at: Any, _quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)
        return context.get_dummy_value()

    return types.void(array, types.int64, _QUAD), generate


def _quad(_typing: Any, _a: Any, _b: Any, _c: Any, _d: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return _gathered(builder, arguments)

    return _QUAD(*[types.float64] * 4), generate


def _lanes(_typing: Any, _quad: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        floats = [builder.extract_element(arguments[0], lane) for lane in _LANES]
        return context.make_tuple(builder, signature.return_type, floats)

    return types.UniTuple(types.float64, 4)(_QUAD), generate


def _total(_typing: Any, _quad: Any) -> Any:
    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        a, b, c, d = (builder.extract_element(arguments[0], lane) for lane in _LANES)
        return builder.fadd(builder.fadd(a, c), builder.fadd(b, d))

    return types.float64(_QUAD), generate


def _prefetch(_typing: Any, array: Any, _at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        given = [builder.bitcast(address, cgutils.voidptr_t), *_TO_READ_SOON]
        kind = ir.FunctionType(ir.VoidType(), [it.type for it in given])
        builder.call(
            builder.module.declare_intrinsic("llvm.prefetch", [given[0].type], kind), given
        )
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


# load(array, at), store(array, at, quad), quad(a, b, c, d), lanes(quad) and total(quad).
# No index is checked. prefetch(array, at) only asks the cache for a line, so any index is safe.
load: Any = intrinsic(_load)
store: Any = intrinsic(_store)
quad: Any = intrinsic(_quad)
lanes: Any = intrinsic(_lanes)
total: Any = intrinsic(_total)
prefetch: Any = intrinsic(_prefetch)


def _teach(operation: Callable[..., Any], instruction: str) -> None:
    @type_callable(operation)
    def _type(_context: Any) -> Any:
        return lambda a, b: _QUAD if a == _QUAD and b in (_QUAD, types.float64) else None

    @lower_builtin(operation, _QUAD, _QUAD)
    @lower_builtin(operation, _QUAD, types.float64)
    def _lower(_context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        a, b = arguments
        b = b if signature.args[1] == _QUAD else _gathered(builder, [b] * 4)
        return getattr(builder, instruction)(a, b, flags=["contract"])


_teach(operator.add, "fadd")
_teach(operator.sub, "fsub")
_teach(operator.mul, "fmul")


@inlined
def larger(bits: int, value: float) -> int:
    """A step of a running maximum that starts at 0, and is kept as the bits of a float.

    LLVM compares several whole numbers at once, but not several floats. The bits of positive floats
    rank as the floats do, and those of abs(NaN) above all. `as_float` gives the result.
    """
    return max(bits, int(np.float64(value).view(np.int64)))


@inlined
def as_float(bits: int) -> float:
    return float(np.int64(bits).view(np.float64))
