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
def _add_product(total: Complex, left: Complex, right: Complex) -> Complex:
    """total + left conj(right), in an order that makes four fused operations."""
    return total[0] + left[0] * right[0] + left[1] * right[1], total[1] + left[1] * right[0] - left[0] * right[1]


@inlined
def invert_cholesky(stack: np.ndarray, matrix: int, pivots: np.ndarray) -> None:
    """Replace the lower triangle of R = L L^H by L^-1, and the rest by 0. det R is the product of ``pivots``."""
    size, zero = stack.shape[1], (splat(0), splat(0))
    for row in range(size):
        for column in range(row + 1):
            known = zero
            for inner in range(column):
                known = _add_product(known, get(stack, matrix, row, inner), get(stack, matrix, column, inner))
            rest = add(get(stack, matrix, row, column), scale(known, splat(-1)))
            if column < row:
                put(stack, matrix, row, column, scale(rest, get(stack, matrix, column, column)[0]))
            else:
                # The diagonal goes straight to its reciprocal, which is all that is needed of it.
                store(pivots, row * WIDTH, rest[0])
                put(stack, matrix, row, row, (1 / sqrt(rest[0]), zero[1]))
    for row in range(size):
        for column in range(row):
            total = zero
            for inner in range(column, row):
                total = _add_product(
                    total, get(stack, matrix, row, inner), conjugate(get(stack, matrix, inner, column))
                )
            put(stack, matrix, row, column, scale(total, 0 - get(stack, matrix, row, row)[0]))
            put(stack, matrix, column, row, zero)


@inlined
def sandwich(stack: np.ndarray, lower: int, matrix: int, spare: int) -> None:
    """Replace the lower triangle of a Hermitian D by that of W D W^H, for a lower triangular W."""
    size = stack.shape[1]
    # Both products need only their lower triangles.
    for left, right, out in ((lower, matrix, spare), (spare, lower, matrix)):
        for row in range(0, size, 2):
            next_row = min(row + 1, size - 1)
            for column in range(0, row + 1, 2):
                next_column = min(column + 1, size - 1)
                # Two rows by two columns share their loads, and their eight sums keep the adders busy.
                upper_left = upper_right = lower_left = lower_right = (splat(0), splat(0))
                for inner in range((next_row if out == spare else next_column) + 1):
                    top, bottom = get(stack, left, row, inner), get(stack, left, next_row, inner)
                    near, far = get(stack, right, column, inner), get(stack, right, next_column, inner)
                    upper_left, upper_right = _add_product(upper_left, top, near), _add_product(upper_right, top, far)
                    lower_left, lower_right = (
                        _add_product(lower_left, bottom, near),
                        _add_product(lower_right, bottom, far),
                    )
                put(stack, out, row, column, upper_left)
                put(stack, out, row, next_column, upper_right)
                put(stack, out, next_row, column, lower_left)
                put(stack, out, next_row, next_column, lower_right)


@inlined
def trace(stack: np.ndarray, matrix: int) -> Lanes:
    total = splat(0)
    for index in range(stack.shape[1]):
        total += get(stack, matrix, index, index)[0]
    return total


@inlined
def trace_of_product(stack: np.ndarray, left: int, right: int) -> Lanes:
    """tr(left @ right) of two Hermitian matrices, from their lower triangles."""
    diagonal = reals = imaginaries = splat(0)
    for row in range(stack.shape[1]):
        diagonal += get(stack, left, row, row)[0] * get(stack, right, row, row)[0]
        for column in range(row):
            first, second = get(stack, left, row, column), get(stack, right, row, column)
            reals += first[0] * second[0]
            imaginaries += first[1] * second[1]
    return diagonal + 2 * (reals + imaginaries)
