"""Sixteen FFTs side by side, for lengths made of twos and fives. For compiled code only, but for ``plan_fft``.

Across lanes no butterfly needs a shuffle, which makes this several times as fast as the FFTW in pyFFTW's wheels.
A transform works in a float32 array of rows. Each row is sixteen real parts, then sixteen imaginary ones.
"""

import math
from typing import NamedTuple

import numpy as np

from rxstream.jit import inlined
from rxstream.lanes import WIDTH, Complex, load, load_complex, store

ROW_VALUES = 2 * WIDTH

_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


class FftPlan(NamedTuple):
    """With no radices, the transform only copies. ``row_of_bin`` says where each bin of the result lies."""

    radices: np.ndarray
    twiddles: np.ndarray
    row_of_bin: np.ndarray


def plan_fft(length: int) -> FftPlan:
    """The plan has no radices if the length has other factors than two and five."""
    radices, rest = [], length
    for radix in (5, 4, 2):
        while rest % radix == 0:
            radices.append(radix)
            rest //= radix
    radices = radices if rest == 1 else []
    # Decimation in frequency leaves the bins in digit-reversed order.
    row_of_bin = np.arange(length).reshape(radices or length).T.ravel()
    twiddles = np.exp(-2j * np.pi * np.arange(length) / length).astype(np.complex64)
    return FftPlan(np.array(radices, np.int64), twiddles, row_of_bin)


@inlined
def get_row(rows: np.ndarray, row: int) -> Complex:
    return load(rows, row * ROW_VALUES), load(rows, row * ROW_VALUES + WIDTH)


@inlined
def put_row(rows: np.ndarray, row: int, value: Complex) -> None:
    store(rows, row * ROW_VALUES, value[0])
    store(rows, row * ROW_VALUES + WIDTH, value[1])


@inlined
def transform(rows: np.ndarray, plan: FftPlan) -> None:
    """The forward transform, in place."""
    _finish(rows, plan, 0, len(plan.twiddles))


@inlined
def transform_pairs(pairs: np.ndarray, at: int, stride: int, plan: FftPlan, rows: np.ndarray) -> None:
    """The forward transform into ``rows``, of an input that has I and Q in turn from ``pairs.flat[at + n stride]``."""
    length = len(plan.twiddles)
    if len(plan.radices):
        _stage((pairs, at, stride, True), rows, plan.twiddles, plan.radices[0], length)
        _finish(rows, plan, 1, length // plan.radices[0])
    else:
        for row in range(length):
            put_row(rows, row, load_complex(pairs, at + row * stride))


@inlined
def _finish(rows: np.ndarray, plan: FftPlan, first_stage: int, span: int) -> None:
    for stage in range(first_stage, len(plan.radices)):
        _stage((rows, 0, 0, False), rows, plan.twiddles, plan.radices[stage], span)
        span //= plan.radices[stage]


#: An array of I and Q in turn, its start and stride, and whether a stage reads that and not the rows.
_Source = tuple[np.ndarray, int, int, bool]


@inlined
def _stage(source: _Source, rows: np.ndarray, twiddles: np.ndarray, radix: int, span: int) -> None:
    length = len(twiddles)
    gap, twiddle_step = span // radix, length // span
    # The first butterfly of each span has no twiddles, which the compiler can see only if it stands apart.
    for start in range(0, length, span):
        _butterfly(source, rows, radix, start, gap, twiddles, 0)
        for offset in range(1, gap):
            _butterfly(source, rows, radix, start + offset, gap, twiddles, offset * twiddle_step)


@inlined
def _butterfly(
    source: _Source, rows: np.ndarray, radix: int, row: int, gap: int, twiddles: np.ndarray, twiddle: int
) -> None:
    if radix == 5:
        zero = _get(source, rows, row)
        sum14, difference14 = _sum_and_difference(source, rows, row + gap, row + 4 * gap)
        sum23, difference23 = _sum_and_difference(source, rows, row + 2 * gap, row + 3 * gap)
        put_row(rows, row, (zero[0] + sum14[0] + sum23[0], zero[1] + sum14[1] + sum23[1]))
        even = _mix(_COS_72, sum14, _COS_144, sum23)
        odd = _mix(_SIN_72, difference14, _SIN_144, difference23)
        _put_pair(rows, row, gap, 1, 4, (zero[0] + even[0], zero[1] + even[1]), odd, twiddles, twiddle)
        even = _mix(_COS_144, sum14, _COS_72, sum23)
        odd = _mix(_SIN_144, difference14, -_SIN_72, difference23)
        _put_pair(rows, row, gap, 2, 3, (zero[0] + even[0], zero[1] + even[1]), odd, twiddles, twiddle)
    elif radix == 4:
        sum02, difference02 = _sum_and_difference(source, rows, row, row + 2 * gap)
        sum13, difference13 = _sum_and_difference(source, rows, row + gap, row + 3 * gap)
        put_row(rows, row, (sum02[0] + sum13[0], sum02[1] + sum13[1]))
        _put_twiddled(rows, row + 2 * gap, (sum02[0] - sum13[0], sum02[1] - sum13[1]), twiddles, 2 * twiddle)
        _put_pair(rows, row, gap, 1, 3, difference02, difference13, twiddles, twiddle)
    else:
        total, difference = _sum_and_difference(source, rows, row, row + gap)
        put_row(rows, row, total)
        _put_twiddled(rows, row + gap, difference, twiddles, twiddle)


@inlined
def _get(source: _Source, rows: np.ndarray, row: int) -> Complex:
    pairs, at, stride, is_read = source
    return load_complex(pairs, at + row * stride) if is_read else get_row(rows, row)


@inlined
def _sum_and_difference(source: _Source, rows: np.ndarray, first_row: int, second_row: int) -> tuple[Complex, Complex]:
    first, second = _get(source, rows, first_row), _get(source, rows, second_row)
    return (first[0] + second[0], first[1] + second[1]), (first[0] - second[0], first[1] - second[1])


@inlined
def _mix(weight: float, value: Complex, other_weight: float, other: Complex) -> Complex:
    return weight * value[0] + other_weight * other[0], weight * value[1] + other_weight * other[1]


@inlined
def _put_pair(
    rows: np.ndarray,
    row: int,
    gap: int,
    low: int,
    high: int,
    even: Complex,
    odd: Complex,
    twiddles: np.ndarray,
    twiddle: int,
) -> None:
    """Output ``low`` of a butterfly is even - j odd, and its mirror image ``high`` is even + j odd."""
    _put_twiddled(rows, row + low * gap, (even[0] + odd[1], even[1] - odd[0]), twiddles, low * twiddle)
    _put_twiddled(rows, row + high * gap, (even[0] - odd[1], even[1] + odd[0]), twiddles, high * twiddle)


@inlined
def _put_twiddled(rows: np.ndarray, row: int, value: Complex, twiddles: np.ndarray, twiddle: int) -> None:
    if twiddle:
        phasor = twiddles[np.uint64(twiddle)]
        value = value[0] * phasor.real - value[1] * phasor.imag, value[0] * phasor.imag + value[1] * phasor.real
    put_row(rows, row, value)
