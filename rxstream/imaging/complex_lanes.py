"""Complex numbers and small complex matrices, sixteen cells side by side. For compiled code only.

A number is a pair of ``Lanes``. A stack of matrices is a float32 array (matrix, row, column, 2, WIDTH).
"""

import numpy as np

from rxstream.jit import inlined
from rxstream.lanes import WIDTH, Lanes, load, maximum, splat, sqrt, store

Complex = tuple[Lanes, Lanes]

_EXP_HALVINGS = 8
_EXP_LARGEST = 200.0


@inlined
def add(left: Complex, right: Complex) -> Complex:
    return left[0] + right[0], left[1] + right[1]


@inlined
def scale(value: Complex, factor: Lanes) -> Complex:
    return value[0] * factor, value[1] * factor


@inlined
def multiply(left: Complex, right: Complex) -> Complex:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


@inlined
def conjugate(value: Complex) -> Complex:
    return value[0], 0 - value[1]


@inlined
def root(value: Complex) -> Complex:
    """The square root of a number with a positive real part."""
    real = sqrt(0.5 * (sqrt(value[0] * value[0] + value[1] * value[1]) + value[0]))
    return real, 0.5 * value[1] / real


@inlined
def exponential(value: Complex) -> Complex:
    """exp(z) for Re z <= 0, by a short series and repeated squaring. Past |z| = 200 it only stays small."""
    size = maximum(sqrt(value[0] * value[0] + value[1] * value[1]), splat(_EXP_LARGEST))
    small = scale(value, (_EXP_LARGEST / 2**_EXP_HALVINGS) / size)
    # Carrying exp(z) - 1 keeps the precision that the squarings would otherwise lose.
    less_one = scale(small, splat(1 / 5))
    for order in (4, 3, 2, 1):
        less_one = multiply(scale(small, splat(1 / order)), (1 + less_one[0], less_one[1]))
    for _ in range(_EXP_HALVINGS):
        less_one = multiply(less_one, (2 + less_one[0], less_one[1]))
    return 1 + less_one[0], less_one[1]


@inlined
def _at(stack: np.ndarray, matrix: int, row: int, column: int) -> int:
    return ((matrix * stack.shape[1] + row) * stack.shape[2] + column) * 2 * WIDTH


@inlined
def get(stack: np.ndarray, matrix: int, row: int, column: int) -> Complex:
    at = _at(stack, matrix, row, column)
    return load(stack, at), load(stack, at + WIDTH)


@inlined
def put(stack: np.ndarray, matrix: int, row: int, column: int, value: Complex) -> None:
    at = _at(stack, matrix, row, column)
    store(stack, at, value[0])
    store(stack, at + WIDTH, value[1])


@inlined
def put_hermitian(stack: np.ndarray, matrix: int, row: int, column: int, value: Complex) -> None:
    put(stack, matrix, column, row, conjugate(value))
    put(stack, matrix, row, column, value)


@inlined
def invert(stack: np.ndarray, matrix: int, pivots: np.ndarray) -> None:
    """Invert a positive definite matrix in place (Gauss-Jordan). Its determinant is the product of ``pivots``."""
    size = stack.shape[1]
    zero = splat(0)
    for step in range(size):
        pivot = get(stack, matrix, step, step)[0]
        store(pivots, step * WIDTH, pivot)
        put(stack, matrix, step, step, (splat(1), zero))
        reciprocal = 1 / pivot
        for column in range(size):
            put(stack, matrix, step, column, scale(get(stack, matrix, step, column), reciprocal))
        for row in range(size):
            if row != step:
                factor = scale(get(stack, matrix, row, step), splat(-1))
                put(stack, matrix, row, step, (zero, zero))
                for column in range(size):
                    change = multiply(factor, get(stack, matrix, step, column))
                    put(stack, matrix, row, column, add(get(stack, matrix, row, column), change))


@inlined
def premultiply(stack: np.ndarray, left: int, right: int, spare: int) -> None:
    """Replace the Hermitian matrix ``right`` by the transpose of ``left @ right``, using one row of ``spare``."""
    size = stack.shape[1]
    for column in range(size):
        for inner in range(size):
            put(stack, spare, 0, inner, conjugate(get(stack, right, column, inner)))
        # Two rows at a time share their loads, and their four sums keep the adders busy.
        for row in range(0, size, 2):
            other = min(row + 1, size - 1)
            upper = lower = (splat(0), splat(0))
            for inner in range(size):
                entry = get(stack, spare, 0, inner)
                upper = add(upper, multiply(get(stack, left, row, inner), entry))
                lower = add(lower, multiply(get(stack, left, other, inner), entry))
            put(stack, right, column, row, upper)
            put(stack, right, column, other, lower)


@inlined
def trace(stack: np.ndarray, matrix: int) -> Lanes:
    total = splat(0)
    for index in range(stack.shape[1]):
        total += get(stack, matrix, index, index)[0]
    return total


@inlined
def trace_of_product(stack: np.ndarray, left: int, right: int) -> Lanes:
    """The real part of tr(left @ right)."""
    reals = imaginaries = splat(0)
    for row in range(stack.shape[1]):
        for column in range(stack.shape[1]):
            first, second = get(stack, left, row, column), get(stack, right, column, row)
            reals += first[0] * second[0]
            imaginaries += first[1] * second[1]
    return reals - imaginaries
