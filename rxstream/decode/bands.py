"""The mean cross-spectra of a band of gates over all Doppler bins, taken before the transform (Parseval)."""

import numpy as np
import pyfftw

from rxstream.decode.doppler import TILE_COLUMNS, Filtered
from rxstream.decode.fft import ROW_VALUES, get_row, put_row
from rxstream.decode.matched_filter import TILE_GATES, TILE_VALUES
from rxstream.jit import compiled
from rxstream.lanes import WIDTH, lane_sum, load, load_complex, splat

#: Rows of each antenna that are multiplied while they are in the first cache.
_BATCH_ROWS = 20


class BandCovariance:
    """``gates`` count along the filtered tiles. For each scan, ``take`` every antenna, and then call ``end_scan``."""

    def __init__(self, gates: range, antenna_count: int, blocks: int) -> None:
        self._first_column, self._gate_count = gates.start // WIDTH, len(gates)
        covered = np.arange(self._first_column * WIDTH, -(-gates.stop // WIDTH) * WIDTH)
        self._is_inside = ((covered >= gates.start) & (covered < gates.stop)).astype(np.float32)
        rows = len(covered) // WIDTH * blocks
        self._scan = pyfftw.zeros_aligned((antenna_count, rows, ROW_VALUES), np.float32, n=64)
        self._sum = np.zeros((antenna_count, antenna_count), np.complex128)
        self._scans = 0

    def take(self, antenna: int, look: Filtered) -> None:
        """Main lobes are left out, since the band stands for what lies under the echoes."""
        _copy_columns(look.tiles, self._first_column, self._is_inside, look.scale, self._scan[antenna])

    def end_scan(self) -> None:
        _add_products(self._scan, self._sum)
        self._scans += 1

    def mean(self) -> np.ndarray:
        """The Hermitian matrix of S_i conj(S_j)."""
        return (self._sum + np.triu(self._sum, 1).conj().T) / (self._scans * self._gate_count)


def tiles_of(gates: range) -> range:
    return range(gates.start // TILE_GATES, -(-gates.stop // TILE_GATES))


@compiled
def _copy_columns(tiles: np.ndarray, first: int, is_inside: np.ndarray, scale: np.float32, out: np.ndarray) -> None:
    blocks = tiles.shape[1]
    for index in range(len(is_inside) // WIDTH):
        column, weight = first + index, scale * load(is_inside, index * WIDTH)
        at = column // TILE_COLUMNS * blocks * TILE_VALUES + column % TILE_COLUMNS * ROW_VALUES
        for block in range(blocks):
            real, imaginary = load_complex(tiles, at + block * TILE_VALUES)
            put_row(out, index * blocks + block, (weight * real, weight * imaginary))


@compiled
def _add_products(scan: np.ndarray, total: np.ndarray) -> None:
    """Add to the upper triangle."""
    antennas, rows = scan.shape[:2]
    for start in range(0, rows, _BATCH_ROWS):
        for second in range(antennas):
            for first in range(second + 1):
                real_real = imaginary_imaginary = imaginary_real = real_imaginary = splat(0)
                for row in range(start, min(start + _BATCH_ROWS, rows)):
                    left, right = get_row(scan, first * rows + row), get_row(scan, second * rows + row)
                    real_real += left[0] * right[0]
                    imaginary_imaginary += left[1] * right[1]
                    imaginary_real += left[1] * right[0]
                    real_imaginary += left[0] * right[1]
                total[first, second] += complex(
                    lane_sum(real_real + imaginary_imaginary), lane_sum(imaginary_real - real_imaginary)
                )
