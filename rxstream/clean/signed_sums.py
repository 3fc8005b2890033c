"""The product of a matrix of +1 and -1 with sixteen complex vectors, which is nearly all the work of the echo model.

All signed sums of four neighbouring terms are tabulated once, and each sum then looks up one entry for each such group.
The entries are int16, scaled so that no sum can overflow. That rounds about a millionth of the power of 200 terms.
"""

from typing import NamedTuple

import numpy as np
import pyfftw

from rxstream.decode.fft import ROW_VALUES, get_row, put_row
from rxstream.jit import compiled_bare, inlined
from rxstream.lanes import (
    WIDTH,
    Lanes,
    add_int32,
    load,
    maximum,
    pack_int16_pairs,
    splat,
    store,
    subtract_int32,
    unpack_int16_pairs,
)

GROUP = 4
_PATTERNS = 2**GROUP
#: The groups whose tables fit the first cache.
_TABLE_GROUPS = 18
_INT16_LIMIT = 32_767


class Sums(NamedTuple):
    """``terms`` and ``sums`` are the input and the output, as rows. The other two are for ``signed_sums`` itself."""

    terms: np.ndarray
    sums: np.ndarray
    table: np.ndarray
    totals: np.ndarray


def empty_sums(most_rows: int) -> Sums:
    """For up to this many terms, and sums."""
    rows = most_rows + 2 * GROUP
    shapes = (rows, ROW_VALUES), (rows, ROW_VALUES), (_TABLE_GROUPS * _PATTERNS, WIDTH), (rows, WIDTH)
    return Sums(*(pyfftw.zeros_aligned(shape, np.float32, n=64) for shape in shapes))


def sign_patterns(is_negative: np.ndarray, direction: int) -> np.ndarray:
    """For ``signed_sums``: at each chip, the signs of ``GROUP`` chips from there, forwards (1) or backwards (-1)."""
    bits = [np.roll(is_negative, -direction * bit).astype(np.uint8) << bit for bit in range(GROUP)]
    # As the place of that entry in a group's table.
    return np.asarray(WIDTH * np.sum(bits, axis=0), np.uint8)


@compiled_bare
def signed_sums(arrays: Sums, group_places: np.ndarray, sum_places: np.ndarray, patterns: np.ndarray) -> None:
    """Sum s adds each group g of terms with the signs ``patterns[sum_places[s] + group_places[g]]``."""
    terms, sums, table, totals = arrays
    groups, last = len(group_places), len(sum_places) - 1
    real_bound = imaginary_bound = splat(1e-30)
    for term in range(GROUP * groups):
        real, imaginary = get_row(terms, term)
        real_bound, imaginary_bound = (
            real_bound + maximum(real, 0 - real),
            imaginary_bound + maximum(imaginary, 0 - imaginary),
        )
    # Rounding can add a half to each term.
    step = maximum(real_bound, imaginary_bound) / max(_INT16_LIMIT - GROUP * groups / 2, 1)
    scale, batches = 1 / step, -(-groups // _TABLE_GROUPS)
    for batch in range(batches):
        first, stop = batch * groups // batches, (batch + 1) * groups // batches
        for group in range(first, stop):
            _tabulate(terms, GROUP * group, scale, table, _PATTERNS * (group - first))
        places = group_places[first:stop]
        # Four sums at once keep the adders busy. Unsigned indices spare Numba its test for negative ones.
        for index in range(0, last + 1, 4):
            one, two = np.uint64(sum_places[index]), np.uint64(sum_places[min(index + 1, last)])
            three, four = np.uint64(sum_places[min(index + 2, last)]), np.uint64(sum_places[min(index + 3, last)])
            four_totals = (splat(0), splat(0), splat(0), splat(0))
            if batch:
                at = index * WIDTH
                four_totals = (
                    load(totals, at),
                    load(totals, at + WIDTH),
                    load(totals, at + 2 * WIDTH),
                    load(totals, at + 3 * WIDTH),
                )
            for group in range(np.uint64(len(places))):
                at, place = np.int64(group) * _PATTERNS * WIDTH, np.uint64(places[group])
                four_totals = (
                    add_int32(four_totals[0], load(table, at + patterns[one + place])),
                    add_int32(four_totals[1], load(table, at + patterns[two + place])),
                    add_int32(four_totals[2], load(table, at + patterns[three + place])),
                    add_int32(four_totals[3], load(table, at + patterns[four + place])),
                )
            for member in range(4):
                store(totals, (index + member) * WIDTH, four_totals[member])
    for index in range(last + 1):
        real, imaginary = unpack_int16_pairs(load(totals, index * WIDTH))
        put_row(sums, index, (step * real, step * imaginary))


@inlined
def _tabulate(terms: np.ndarray, first_term: int, scale: Lanes, table: np.ndarray, first_entry: int) -> None:
    """Entry p is the sum of four terms, of which term b is negated if bit b of p is set."""
    low, high = _signed_pairs(terms, first_term, scale), _signed_pairs(terms, first_term + 2, scale)
    for upper in range(4):
        for lower in range(4):
            store(table, (first_entry + 4 * upper + lower) * WIDTH, add_int32(low[lower], high[upper]))


@inlined
def _signed_pairs(terms: np.ndarray, row: int, scale: Lanes) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    (first_real, first_imaginary), (second_real, second_imaginary) = get_row(terms, row), get_row(terms, row + 1)
    first = pack_int16_pairs(scale * first_real, scale * first_imaginary)
    second = pack_int16_pairs(scale * second_real, scale * second_imaginary)
    total = add_int32(first, second)
    return total, subtract_int32(second, first), subtract_int32(first, second), subtract_int32(splat(0), total)
