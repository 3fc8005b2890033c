"""Sixteen float32 numbers as one value, for compiled code only.

Numba vectorises a loop only if it can prove that its arrays do not overlap, and it keeps accumulators in memory.
``Lanes`` is LLVM's portable vector: it stays in registers on any processor, and takes + - * / like a number.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

WIDTH = 16

#: For annotations: the type exists only inside compiled functions.
Lanes = Any

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_LANES = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_floats(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float32 and array.layout == "C"


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(picks)))


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """``array.flat[index : index + WIDTH]`` of a contiguous float32 array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=4)

    return (_LANES(array, types.intp), generate) if _is_floats(array) else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of ``load``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.void(array, types.intp, _LANES), generate) if _is_floats(array) else None


@intrinsic
def splat(_typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, first, [0] * WIDTH)

    return _LANES(types.float32), generate


@intrinsic
def unzip(_typing: Any, first: Any, second: Any) -> Any:
    """The even and the odd lanes of two values: the real and the imaginary parts of sixteen complex numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [_shuffled(builder, values[0], values[1], range(start, 2 * WIDTH, 2)) for start in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_LANES, 2)(_LANES, _LANES), generate


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    """The square root of each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(_VECTOR, [_VECTOR])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.sqrt.v{WIDTH}f32"), values)

    return _LANES(_LANES), generate


@intrinsic
def maximum(_typing: Any, first: Any, second: Any) -> Any:
    """The larger of each pair of lanes."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), generate


def _define_operator(function: Callable, in_place: Callable, instruction: str) -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=("contract",))

        return _LANES(_LANES, _LANES), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba wants the same signature as the lambdas'
        if left == _LANES and right == _LANES:
            return lambda left, right: apply(left, right)
        if left == _LANES and isinstance(right, types.Number):
            return lambda left, right: apply(left, splat(right))
        if isinstance(left, types.Number) and right == _LANES:
            return lambda left, right: apply(splat(left), right)
        return None

    overload(function)(choose)
    overload(in_place)(choose)


_define_operator(operator.add, operator.iadd, "fadd")
_define_operator(operator.sub, operator.isub, "fsub")
_define_operator(operator.mul, operator.imul, "fmul")
_define_operator(operator.truediv, operator.itruediv, "fdiv")
