"""The strongest wavefront of each cell, by power iteration, sixteen cells side by side."""

from typing import NamedTuple

import numpy as np

from rxstream.imaging.complex_lanes import (
    add,
    empty_stack,
    get,
    inner_product,
    multiply,
    put,
    row_numbers,
    scale,
    times_vector,
    unpack_cells,
)
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, if_greater, maximum, splat, sqrt, store

_ITERATIONS = 5
#: Rows of the work array. The wavefronts to leave out follow them.
_VECTOR, _PRODUCT, _GAINS, _FIRST_NULL = row_numbers(4)


class Dominant(NamedTuple):
    """Of whitened covariances: the largest eigenvalue, its unit eigenvector (cell, antenna), and the trace."""

    value: np.ndarray
    vector: np.ndarray
    trace: np.ndarray


def dominant(
    covariances: np.ndarray, cells: np.ndarray, noise: np.ndarray, nulls: np.ndarray | None = None
) -> Dominant:
    """Whiten the chosen packed covariances by the diagonal ``noise`` (cell, antenna), and find what dominates each.

    The wavefronts ``nulls`` (cell, source, antenna) are whitened too, and projected out.
    """
    count, size = noise.shape
    nulls = np.zeros((count, 0, size), np.complex64) if nulls is None else np.ascontiguousarray(nulls, np.complex64)
    found = Dominant(np.empty(count), np.empty((count, size), np.complex64), np.empty(count))
    stack, work = empty_stack(1, size, size), empty_stack(1, _FIRST_NULL + nulls.shape[1], size)
    _iterate(covariances, cells, np.ascontiguousarray(noise, np.float32), nulls, stack, work, *found)
    return found


@compiled
def _iterate(
    covariances: np.ndarray,
    cells: np.ndarray,
    noise: np.ndarray,
    nulls: np.ndarray,
    stack: np.ndarray,
    work: np.ndarray,
    values: np.ndarray,
    vectors: np.ndarray,
    traces: np.ndarray,
) -> None:
    size, results = noise.shape[1], np.empty((2, WIDTH), np.float32)
    for first in range(0, len(cells), WIDTH):
        unpack_cells(covariances, cells, first, stack, 0)
        for lane in range(WIDTH):
            row = min(first + lane, len(cells) - 1)
            for antenna in range(size):
                work[0, _GAINS, antenna, 0, lane] = noise[row, antenna]
                for null in range(nulls.shape[1]):
                    work[0, _FIRST_NULL + null, antenna, 0, lane] = nulls[row, null, antenna].real
                    work[0, _FIRST_NULL + null, antenna, 1, lane] = nulls[row, null, antenna].imag
        _whiten(stack, work)
        trace, highest = splat(0), splat(-np.inf)
        for antenna in range(size):
            trace += get(stack, 0, antenna, antenna)[0]
            highest = maximum(get(stack, 0, antenna, antenna)[0], highest)
        for null in range(_FIRST_NULL, work.shape[1]):
            _orthonormalise(work, null, null, null)
            times_vector(stack, work, null, _PRODUCT)
            trace -= inner_product(work, null, _PRODUCT)[0]
        for antenna in range(size):
            start = if_greater(highest, get(stack, 0, antenna, antenna)[0], splat(0), splat(1))
            put(work, 0, _PRODUCT, antenna, (start, splat(0)))
        value = _orthonormalise(work, _PRODUCT, work.shape[1], _VECTOR)
        for _ in range(_ITERATIONS):
            times_vector(stack, work, _VECTOR, _PRODUCT)
            value = _orthonormalise(work, _PRODUCT, work.shape[1], _VECTOR)
        store(results, 0, value)
        store(results, WIDTH, trace)
        for lane in range(min(WIDTH, len(cells) - first)):
            values[first + lane], traces[first + lane] = results[0, lane], results[1, lane]
            for antenna in range(size):
                parts = work[0, _VECTOR, antenna, 0, lane], work[0, _VECTOR, antenna, 1, lane]
                vectors[first + lane, antenna] = complex(parts[0], parts[1])


@inlined
def _whiten(stack: np.ndarray, work: np.ndarray) -> None:
    size = stack.shape[1]
    for row in range(size):
        gain = 1 / sqrt(get(work, 0, _GAINS, row)[0])
        put(work, 0, _GAINS, row, (gain, gain))
        for null in range(_FIRST_NULL, work.shape[1]):
            put(work, 0, null, row, scale(get(work, 0, null, row), gain))
    for row in range(size):
        for column in range(size):
            gain = get(work, 0, _GAINS, row)[0] * get(work, 0, _GAINS, column)[0]
            put(stack, 0, row, column, scale(get(stack, 0, row, column), gain))


@inlined
def _orthonormalise(work: np.ndarray, vector: int, end_of_nulls: int, out: int) -> Lanes:
    """Project the nulls out of a vector, put it at unit length in ``out``, and return the length that it had."""
    for null in range(_FIRST_NULL, end_of_nulls):
        overlap = scale(inner_product(work, null, vector), splat(-1))
        for antenna in range(work.shape[2]):
            shift = multiply(get(work, 0, null, antenna), overlap)
            put(work, 0, vector, antenna, add(get(work, 0, vector, antenna), shift))
    length = sqrt(inner_product(work, vector, vector)[0] + 1e-30)
    inverse = 1 / length
    for antenna in range(work.shape[2]):
        put(work, 0, out, antenna, scale(get(work, 0, vector, antenna), inverse))
    return length
