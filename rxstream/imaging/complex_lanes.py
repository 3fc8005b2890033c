"""Complex numbers and small complex matrices, sixteen cells side by side. Nearly all is for compiled code.

A number is a pair of ``Lanes``. A stack of matrices is a float32 array (matrix, row, column, 2, WIDTH).
"""

import math

import numpy as np
import pyfftw

from rxstream.jit import inlined
from rxstream.lanes import WIDTH, Complex, Lanes, load, maximum, nearest_whole, splat, sqrt, store

_EXP_HALVINGS = 5
_EXP_LOWEST = -20.0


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
def phasor(angle: Lanes) -> Complex:
    """exp(j angle), from the series for half of what is left after the whole turns."""
    turns = angle * (1 / math.tau)
    half = math.pi * (turns - nearest_whole(turns))
    square = half * half
    sine = cosine = splat(1)
    for order in (10, 8, 6, 4, 2):
        sine = 1 - square * (1 / (order * (order + 1))) * sine
        cosine = 1 - square * (1 / ((order + 1) * (order + 2))) * cosine
    sine, cosine = half * sine, 1 - 0.5 * square * cosine
    return 1 - 2 * sine * sine, 2 * sine * cosine


@inlined
def exponential(value: Complex) -> Complex:
    """exp(z) for Re z <= 0, by a short series and repeated squaring. Below Re z = -20 it only stays small."""
    small = maximum(value[0], splat(_EXP_LOWEST)) * (1 / 2**_EXP_HALVINGS)
    # Carrying exp(x) - 1 keeps the precision that the squarings would otherwise lose.
    less_one = small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small * (1 / 120)))))
    for _ in range(_EXP_HALVINGS):
        less_one = less_one * (2 + less_one)
    return scale(phasor(value[1]), 1 + less_one)


def row_numbers(count: int) -> list[int]:
    """0, 1, ... as NumPy integers. Numba would compile a helper anew for each Python integer that it is given."""
    return list(np.arange(count))


def empty_stack(matrices: int, rows: int, columns: int) -> np.ndarray:
    """A stack whose lanes each start on a cache line."""
    return pyfftw.empty_aligned((matrices, rows, columns, 2, WIDTH), np.float32, n=64)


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
def add_product(total: Complex, left: Complex, right: Complex) -> Complex:
    """total + left conj(right), in an order that makes four fused operations."""
    return total[0] + left[0] * right[0] + left[1] * right[1], total[1] + left[1] * right[0] - left[0] * right[1]


@inlined
def unpack_cells(packed: np.ndarray, cells: np.ndarray, first: int, stack: np.ndarray, matrix: int) -> None:
    """Spread the packed covariances of ``cells[first : first + WIDTH]`` into a matrix. The last fills spare lanes."""
    size = stack.shape[1]
    for lane in range(WIDTH):
        cell, entry = cells[min(first + lane, len(cells) - 1)], size
        for row in range(size):
            stack[matrix, row, row, 0, lane] = packed[cell, row]
            for column in range(row + 1, size):
                stack[matrix, row, column, 0, lane] = packed[cell, entry]
                stack[matrix, row, column, 1, lane] = packed[cell, entry + 1]
                entry += 2
    for row in range(size):
        put(stack, matrix, row, row, (get(stack, matrix, row, row)[0], splat(0)))
        for column in range(row + 1, size):
            put(stack, matrix, column, row, conjugate(get(stack, matrix, row, column)))


@inlined
def times_vector(stack: np.ndarray, vectors: np.ndarray, vector: int, out: int) -> None:
    """The first matrix of ``stack``, which is Hermitian, times one row of the first matrix of ``vectors``."""
    for row in range(stack.shape[1]):
        total = (splat(0), splat(0))
        for column in range(stack.shape[1]):
            total = add_product(total, get(vectors, 0, vector, column), get(stack, 0, column, row))
        put(vectors, 0, out, row, total)


@inlined
def inner_product(vectors: np.ndarray, left: int, right: int) -> Complex:
    """left^H right, of two rows of the first matrix of ``vectors``."""
    total = (splat(0), splat(0))
    for column in range(vectors.shape[2]):
        total = add_product(total, get(vectors, 0, right, column), get(vectors, 0, left, column))
    return total


@inlined
def invert_cholesky(stack: np.ndarray, matrix: int, pivots: np.ndarray) -> None:
    """Replace the lower triangle of R = L L^H by L^-1, and the rest by 0. det R is the product of ``pivots``."""
    size, zero = stack.shape[1], (splat(0), splat(0))
    for row in range(size):
        for column in range(row + 1):
            known = zero
            for inner in range(column):
                known = add_product(known, get(stack, matrix, row, inner), get(stack, matrix, column, inner))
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
                total = add_product(total, get(stack, matrix, row, inner), conjugate(get(stack, matrix, inner, column)))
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
                    upper_left, upper_right = add_product(upper_left, top, near), add_product(upper_right, top, far)
                    lower_left, lower_right = (
                        add_product(lower_left, bottom, near),
                        add_product(lower_right, bottom, far),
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
