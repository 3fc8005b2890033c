"""The summed power of every range-Doppler cell, which decides the cells to keep.

FFTW gives the spectra that are stored, and this map too for an awkward number of bins. For the usual numbers, made of
twos and fives, a transform across sixteen gates at once is several times as fast as the FFTW in pyFFTW's wheels.
"""

import math

import numpy as np
import pyfftw

from rxstream.decode.doppler import DopplerTransform
from rxstream.decode.matched_filter import TILE_FLOATS, TILE_GATES
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, load, store, unzip

_COS_72, _SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
_COS_144, _SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)
#: One row of the scratch array: sixteen real parts, then sixteen imaginary.
_ROW = 2 * WIDTH


class PowerMap:
    """Adds up |S|^2 of whatever the transform's ``filtered`` array holds at each call of ``add``."""

    def __init__(self, transform: DopplerTransform, tile_count: int) -> None:
        bins = transform.filtered.shape[1]
        self._transform = transform
        self._power = pyfftw.zeros_aligned((tile_count, bins, TILE_GATES), np.float32, n=64)
        self._radices = _radices(bins)
        self._row_of_bin = np.arange(bins)
        if len(self._radices):
            # Decimation in frequency leaves the bins in digit-reversed order.
            self._row_of_bin = self._row_of_bin.reshape(self._radices).T.ravel()
        self._twiddles = np.exp(-2j * np.pi * np.arange(bins) / bins).astype(np.complex64)
        self._scratch = pyfftw.zeros_aligned((bins, _ROW), np.float32, n=64)

    def add(self, weight: np.float32) -> None:
        if len(self._radices):
            filtered = self._transform.filtered.view(np.float32)
            _transform_and_add(filtered, self._radices, self._twiddles, self._scratch, weight, self._power)
        else:
            for first, spectra in self._transform.batches(len(self._power)):
                _add_power(spectra.view(np.float32), weight, self._power[first:])

    def take(self, gates: int) -> np.ndarray:
        """The sum as (Doppler bin, gate). The next ``add`` starts from zero."""
        power = self._power.transpose(1, 0, 2)[self._row_of_bin].reshape(len(self._row_of_bin), -1)[:, :gates]
        self._power.fill(0)
        return power


def _radices(bins: int) -> np.ndarray:
    """The factors of ``bins`` among 5, 4 and 2, or none if it has others."""
    radices = []
    for radix in (5, 4, 2):
        while bins % radix == 0:
            radices.append(radix)
            bins //= radix
    return np.array(radices if bins == 1 else [], np.int64)


@compiled
def _add_power(spectra: np.ndarray, weight: np.float32, power: np.ndarray) -> None:
    for at in range(0, spectra.size // 2, WIDTH):
        real, imaginary = unzip(load(spectra, 2 * at), load(spectra, 2 * at + WIDTH))
        store(power, at, load(power, at) + weight * (real * real + imaginary * imaginary))


@compiled
def _transform_and_add(
    filtered: np.ndarray,
    radices: np.ndarray,
    twiddles: np.ndarray,
    scratch: np.ndarray,
    weight: np.float32,
    power: np.ndarray,
) -> None:
    bins = len(twiddles)
    for tile in range(len(power)):
        for half in range(TILE_GATES // WIDTH):
            for row in range(bins):
                at = (tile * bins + row) * TILE_FLOATS + half * _ROW
                real, imaginary = unzip(load(filtered, at), load(filtered, at + WIDTH))
                _put(scratch, row, real, imaginary)
            _transform(scratch, radices, twiddles)
            for row in range(bins):
                at = (tile * bins + row) * TILE_GATES + half * WIDTH
                real, imaginary = _get(scratch, row)
                store(power, at, load(power, at) + weight * (real * real + imaginary * imaginary))


@inlined
def _transform(rows: np.ndarray, radices: np.ndarray, twiddles: np.ndarray) -> None:
    bins = span = len(twiddles)
    for index in range(len(radices)):
        radix = radices[index]
        gap, turn_step = span // radix, bins // span
        for start in range(0, bins, span):
            for offset in range(gap):
                if radix == 5:
                    _butterfly_5(rows, start + offset, gap, twiddles, offset * turn_step)
                elif radix == 4:
                    _butterfly_4(rows, start + offset, gap, twiddles, offset * turn_step)
                else:
                    _butterfly_2(rows, start + offset, gap, twiddles, offset * turn_step)
        span = gap


@inlined
def _get(rows: np.ndarray, row: int) -> tuple[Lanes, Lanes]:
    return load(rows, row * _ROW), load(rows, row * _ROW + WIDTH)


@inlined
def _put(rows: np.ndarray, row: int, real: Lanes, imaginary: Lanes) -> None:
    store(rows, row * _ROW, real)
    store(rows, row * _ROW + WIDTH, imaginary)


@inlined
def _put_turned(rows: np.ndarray, row: int, real: Lanes, imaginary: Lanes, turn: np.complex64) -> None:
    _put(rows, row, real * turn.real - imaginary * turn.imag, real * turn.imag + imaginary * turn.real)


@inlined
def _sum_and_difference(rows: np.ndarray, first: int, second: int) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    first_re, first_im = _get(rows, first)
    second_re, second_im = _get(rows, second)
    return first_re + second_re, first_im + second_im, first_re - second_re, first_im - second_im


@inlined
def _butterfly_2(rows: np.ndarray, row: int, gap: int, twiddles: np.ndarray, turn: int) -> None:
    sum_re, sum_im, difference_re, difference_im = _sum_and_difference(rows, row, row + gap)
    _put(rows, row, sum_re, sum_im)
    _put_turned(rows, row + gap, difference_re, difference_im, twiddles[turn])


@inlined
def _butterfly_4(rows: np.ndarray, row: int, gap: int, twiddles: np.ndarray, turn: int) -> None:
    sum02_re, sum02_im, diff02_re, diff02_im = _sum_and_difference(rows, row, row + 2 * gap)
    sum13_re, sum13_im, diff13_re, diff13_im = _sum_and_difference(rows, row + gap, row + 3 * gap)
    _put(rows, row, sum02_re + sum13_re, sum02_im + sum13_im)
    _put_turned(rows, row + gap, diff02_re + diff13_im, diff02_im - diff13_re, twiddles[turn])
    _put_turned(rows, row + 2 * gap, sum02_re - sum13_re, sum02_im - sum13_im, twiddles[2 * turn])
    _put_turned(rows, row + 3 * gap, diff02_re - diff13_im, diff02_im + diff13_re, twiddles[3 * turn])


@inlined
def _butterfly_5(rows: np.ndarray, row: int, gap: int, twiddles: np.ndarray, turn: int) -> None:
    zero_re, zero_im = _get(rows, row)
    sum14_re, sum14_im, diff14_re, diff14_im = _sum_and_difference(rows, row + gap, row + 4 * gap)
    sum23_re, sum23_im, diff23_re, diff23_im = _sum_and_difference(rows, row + 2 * gap, row + 3 * gap)
    _put(rows, row, zero_re + sum14_re + sum23_re, zero_im + sum14_im + sum23_im)
    for output, cos14, cos23, sin14, sin23 in (
        (1, _COS_72, _COS_144, _SIN_72, _SIN_144),
        (2, _COS_144, _COS_72, _SIN_144, -_SIN_72),
    ):
        even_re, even_im = zero_re + cos14 * sum14_re + cos23 * sum23_re, zero_im + cos14 * sum14_im + cos23 * sum23_im
        odd_re, odd_im = sin14 * diff14_re + sin23 * diff23_re, sin14 * diff14_im + sin23 * diff23_im
        mirror = 5 - output
        _put_turned(rows, row + output * gap, even_re + odd_im, even_im - odd_re, twiddles[output * turn])
        _put_turned(rows, row + mirror * gap, even_re - odd_im, even_im + odd_re, twiddles[mirror * turn])
