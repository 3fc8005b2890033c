"""The mean cross-spectra of bands of gates over all Doppler bins, taken before the transform (Parseval)."""

from collections.abc import Sequence

import numpy as np
import pyfftw

from rxstream.decode.doppler import TILE_COLUMNS, Filtered
from rxstream.decode.fft import ROW_VALUES, get_row, put_row
from rxstream.decode.matched_filter import TILE_VALUES, along_tiles
from rxstream.jit import compiled_bare
from rxstream.lanes import WIDTH, lane_sum, load, load_complex, splat

#: Rows of each antenna that are multiplied while they are in the first cache.
_BATCH_ROWS = 20


class Bands:
    """For each scan, ``take`` every antenna in turn, filtered at these ascending tiles."""

    def __init__(self, bands: Sequence[range], tiles: np.ndarray, antenna_count: int, blocks: int) -> None:
        self._bands, self._scans = bands, 0
        columns = [np.unique(np.array(band) // WIDTH) for band in bands]
        gates = [(WIDTH * own[:, None] + np.arange(WIDTH)).ravel() for own in columns]
        inside = [(own >= band.start) & (own < band.stop) for own, band in zip(gates, bands, strict=True)]
        self._is_inside = np.concatenate([[], *inside], dtype=np.float32)
        self._columns = along_tiles(tiles, WIDTH * np.concatenate([np.zeros(0, int), *columns])) // WIDTH
        self._row_edges = blocks * np.cumsum([0, *map(len, columns)])
        self._scan = pyfftw.empty_aligned((antenna_count, self._row_edges[-1], ROW_VALUES), np.float32, n=64)
        self._sums = np.zeros((len(bands), antenna_count, antenna_count), np.complex128)

    def take(self, antenna: int, look: Filtered) -> None:
        """Main lobes are left out, since a band stands for what lies under the echoes."""
        if self._bands:
            _copy_columns(look.tiles, self._columns, self._is_inside, look.scale, self._scan[antenna])
            if antenna == len(self._scan) - 1:
                _add_products(self._scan, self._row_edges, self._sums)
                self._scans += 1

    def covariances(self) -> dict[range, np.ndarray]:
        """For each band, the Hermitian matrix of S_i conj(S_j)."""
        return {
            band: (upper + np.triu(upper, 1).conj().T) / (self._scans * len(band))
            for band, upper in zip(self._bands, self._sums, strict=True)
        }


@compiled_bare
def _copy_columns(tiles: np.ndarray, columns: np.ndarray, is_inside: np.ndarray, scale: float, out: np.ndarray) -> None:
    blocks = tiles.shape[1]
    for index in range(len(columns)):
        column, weight = columns[index], scale * load(is_inside, index * WIDTH)
        at = column // TILE_COLUMNS * blocks * TILE_VALUES + column % TILE_COLUMNS * ROW_VALUES
        for block in range(blocks):
            real, imaginary = load_complex(tiles, at + block * TILE_VALUES)
            put_row(out, index * blocks + block, (weight * real, weight * imaginary))


@compiled_bare
def _add_products(scan: np.ndarray, row_edges: np.ndarray, totals: np.ndarray) -> None:
    """Add to each band's upper triangle."""
    antennas, rows = scan.shape[:2]
    for band in range(len(totals)):
        for start in range(row_edges[band], row_edges[band + 1], _BATCH_ROWS):
            for second in range(antennas):
                for first in range(second + 1):
                    real_real = imaginary_imaginary = imaginary_real = real_imaginary = splat(0)
                    for row in range(start, min(start + _BATCH_ROWS, row_edges[band + 1])):
                        left, right = get_row(scan, first * rows + row), get_row(scan, second * rows + row)
                        real_real += left[0] * right[0]
                        imaginary_imaginary += left[1] * right[1]
                        imaginary_real += left[1] * right[0]
                        real_imaginary += left[0] * right[1]
                    totals[band, first, second] += complex(
                        lane_sum(real_real + imaginary_imaginary), lane_sum(imaginary_real - real_imaginary)
                    )
