"""Sixteen float32 numbers as one value, for compiled code only.

Numba vectorises a loop only if it can prove that its arrays do not overlap, and it keeps accumulators in memory.
``Lanes`` is LLVM's portable vector: it stays in registers on any processor, and takes + - * / like a number.
Loaded from an int16 array, it holds sixteen int16, which take only + and -.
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
#: The real and the imaginary parts.
Complex = tuple[Lanes, Lanes]

_VECTOR = ir.VectorType(ir.FloatType(), WIDTH)
_INT16_VECTOR, _INT32_VECTOR = ir.VectorType(ir.IntType(16), WIDTH), ir.VectorType(ir.IntType(32), WIDTH)
_HALF_WORD = ir.Constant(_INT32_VECTOR, [16] * WIDTH)


class _LanesType(types.Type):
    def __init__(self, element: str = "") -> None:
        super().__init__(f"Lanes{element}")


_LANES, _INT16_LANES = _LanesType(), _LanesType("Int16")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR if numba_type == _LANES else _INT16_VECTOR)


def _lanes_of(array: Any) -> Any:
    """The type that a contiguous array loads as, or None."""
    is_contiguous = isinstance(array, types.Array) and array.layout == "C"
    return {types.float32: _LANES, types.int16: _INT16_LANES}.get(array.dtype) if is_contiguous else None


def _address(context: Any, builder: Any, signature: Any, values: Any, vector: Any = None) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    vector = vector or context.get_value_type(_lanes_of(signature.args[0]))
    return builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, picks: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), WIDTH), list(picks)))


def _llvm_function(builder: Any, name: str, value: Any) -> Any:
    """One of LLVM's functions of a float, in each lane."""
    kind = ir.FunctionType(_VECTOR, [_VECTOR])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f32"), [value])


@intrinsic
def load(_typing: Any, array: Any, index: Any) -> Any:
    """``array.flat[index : index + WIDTH]`` of a contiguous float32 or int16 array. Bounds are not checked."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=2)

    return (lanes(array, types.intp), generate) if (lanes := _lanes_of(array)) else None


@intrinsic
def load_complex(_typing: Any, array: Any, index: Any) -> Any:
    """The real and imaginary lanes of sixteen numbers, from the I and Q that alternate in ``array.flat[index:]``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if array.dtype == types.int16:
            pairs = builder.load(_address(context, builder, signature, values, _INT32_VECTOR), align=2)
            words = builder.shl(pairs, _HALF_WORD), pairs
            parts = [builder.sitofp(builder.ashr(word, _HALF_WORD), _VECTOR) for word in words]
        else:
            first = _address(context, builder, signature, values, _VECTOR)
            parts = [builder.load(builder.gep(first, [ir.IntType(32)(step)]), align=4) for step in (0, 1)]
            parts = [_shuffled(builder, parts[0], parts[1], range(start, 2 * WIDTH, 2)) for start in (0, 1)]
        return context.make_tuple(builder, signature.return_type, parts)

    return (types.UniTuple(_LANES, 2)(array, types.intp), generate) if _lanes_of(array) else None


@intrinsic
def store(_typing: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of ``load``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=2)
        return context.get_dummy_value()

    return (types.void(array, types.intp, lanes), generate) if (lanes := _lanes_of(array)) else None


@intrinsic
def splat(_typing: Any, number: Any) -> Any:
    """One number in every lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        first = builder.insert_element(ir.Constant(_VECTOR, None), values[0], ir.IntType(32)(0))
        return _shuffled(builder, first, first, [0] * WIDTH)

    return _LANES(types.float32), generate


@intrinsic
def lane_sum(_typing: Any, value: Any) -> Any:
    """The sum of the sixteen lanes."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        total = values[0]
        for half in (8, 4, 2, 1):
            total = builder.fadd(total, _shuffled(builder, total, total, (lane ^ half for lane in range(WIDTH))))
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float32(_LANES), generate


@intrinsic
def sqrt(_typing: Any, value: Any) -> Any:
    """The square root of each lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _llvm_function(builder, "sqrt", values[0])

    return _LANES(_LANES), generate


@intrinsic
def maximum(_typing: Any, first: Any, second: Any) -> Any:
    """The larger of each pair of lanes."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values), *values)

    return _LANES(_LANES, _LANES), generate


def _define_operator(function: Callable, in_place: Callable, instruction: str, for_int16: str = "") -> None:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            if left == _INT16_LANES:
                return getattr(builder, for_int16)(*values)
            return getattr(builder, instruction)(*values, flags=("contract",))

        return left(left, left), generate

    def choose(left, right):  # type: ignore[no-untyped-def]  # Numba wants the same signature as the lambdas'
        if left == right and (left == _LANES or (left == _INT16_LANES and for_int16)):
            return lambda left, right: apply(left, right)
        if left == _LANES and isinstance(right, types.Number):
            return lambda left, right: apply(left, splat(right))
        if isinstance(left, types.Number) and right == _LANES:
            return lambda left, right: apply(splat(left), right)
        return None

    overload(function)(choose)
    overload(in_place)(choose)


_define_operator(operator.add, operator.iadd, "fadd", "add")
_define_operator(operator.sub, operator.isub, "fsub", "sub")
_define_operator(operator.mul, operator.imul, "fmul")
_define_operator(operator.truediv, operator.itruediv, "fdiv")


@intrinsic
def minimum(_typing: Any, first: Any, second: Any) -> Any:
    """The smaller of each pair of lanes."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def if_greater(_typing: Any, first: Any, second: Any, then: Any, otherwise: Any) -> Any:
    """``then if first > second else otherwise``, lane by lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", *values[:2]), *values[2:])

    return _LANES(_LANES, _LANES, _LANES, _LANES), generate


@intrinsic
def any_greater(_typing: Any, first: Any, second: Any) -> Any:
    """Whether ``first > second`` in any lane."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered(">", *values), ir.IntType(WIDTH))
        return builder.icmp_unsigned("!=", bits, ir.IntType(WIDTH)(0))

    return types.boolean(_LANES, _LANES), generate


@intrinsic
def nearest_whole(_typing: Any, value: Any) -> Any:
    """Each lane rounded to a whole number."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return _llvm_function(builder, "rint", values[0])

    return _LANES(_LANES), generate


@intrinsic
def add_int16_products(_typing: Any, total: Any, first: Any, second: Any) -> Any:
    """Read each lane of ``first`` and ``second`` as two int16, and add their dot product to the int32 in ``total``.

    Most processors do this in about the time of one float32 product. ``splat(0)`` is a total of zero.
    """

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        halves, widened = (ir.VectorType(ir.IntType(bits), 2 * WIDTH) for bits in (16, 32))
        products = builder.mul(*(builder.sext(builder.bitcast(value, halves), widened) for value in values[1:]))
        sums = builder.add(*(_shuffled(builder, products, products, range(start, 2 * WIDTH, 2)) for start in (0, 1)))
        return builder.bitcast(builder.add(builder.bitcast(values[0], sums.type), sums), _VECTOR)

    return _LANES(_LANES, _LANES, _LANES), generate


@intrinsic
def from_int32(_typing: Any, total: Any) -> Any:
    """A total of ``add_int16_products`` as ordinary lanes."""

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return builder.sitofp(builder.bitcast(values[0], ir.VectorType(ir.IntType(32), WIDTH)), _VECTOR)

    return _LANES(_LANES), generate


@intrinsic
def pack_int16_pairs(_typing: Any, low: Any, high: Any) -> Any:
    """Each lane becomes the int32 ``low + 65536 high``, from two numbers that are rounded to int16.

    ``add_int32`` then adds both parts at once. Either may overflow on the way, if its total does not.
    """

    def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        low, high = (builder.fptosi(_llvm_function(builder, "rint", value), _INT32_VECTOR) for value in values)
        return builder.bitcast(builder.add(low, builder.shl(high, _HALF_WORD)), _VECTOR)

    return _LANES(_LANES, _LANES), generate


@intrinsic
def unpack_int16_pairs(_typing: Any, packed: Any) -> Any:
    """The reverse of ``pack_int16_pairs``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        words = builder.bitcast(values[0], _INT32_VECTOR)
        low = builder.ashr(builder.shl(words, _HALF_WORD), _HALF_WORD)
        high = builder.ashr(builder.sub(words, low), _HALF_WORD)
        return context.make_tuple(
            builder, signature.return_type, [builder.sitofp(part, _VECTOR) for part in (low, high)]
        )

    return types.UniTuple(_LANES, 2)(_LANES), generate


def _int32_operator(instruction: str) -> Callable:
    @intrinsic
    def apply(_typing: Any, left: Any, right: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
            words = (builder.bitcast(value, _INT32_VECTOR) for value in values)
            return builder.bitcast(getattr(builder, instruction)(*words), _VECTOR)

        return _LANES(_LANES, _LANES), generate

    return apply


#: For lanes whose bits are int32. ``splat(0)`` is zero as an int32 too.
add_int32, subtract_int32 = _int32_operator("add"), _int32_operator("sub")
