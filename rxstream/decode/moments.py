"""Means and spreads over the scans: of each kept cell's cross-spectra, and of whole bands of gates."""

import numpy as np

from rxstream.decode.matched_filter import TILE_GATES
from rxstream.jit import compiled


class CellMoments:
    """Accumulates S_i conj(S_j) for chosen cells. Fill ``look`` (antenna, cell) for a scan, then call ``add_look``."""

    def __init__(self, antenna_count: int, cell_count: int) -> None:
        self.look = np.zeros((antenna_count, cell_count), np.complex64)
        self._antenna_count = antenna_count
        own = np.arange(antenna_count)
        self._first, self._second = (np.concatenate([own, side]) for side in np.triu_indices(antenna_count, 1))
        self._means = np.zeros((len(self._first), 2 * cell_count), np.float32)
        self._squares = np.zeros_like(self._means)
        self._looks = 0

    def add_look(self) -> None:
        self._looks += 1
        look = self.look.view(np.float32)
        _update(look, self._first, self._second, np.float32(1 / self._looks), self._means, self._squares)

    def spectra(self, order: np.ndarray) -> dict[str, np.ndarray]:
        """Level 1's four arrays, with the cells in the given order."""
        spreads = np.sqrt(np.maximum(self._squares, 0) / np.float32(self._looks))
        own, cross = slice(self._antenna_count), slice(self._antenna_count, None)
        # Fused multiplication leaves a trace of rounding where |S|^2 has no imaginary part.
        self._means[own, 1::2] = spreads[own, 1::2] = 0
        return {
            "spectra": _by_cell(self._means[own].view(np.complex64), order),
            "spectra_variance": _by_cell(spreads[own].view(np.complex64), order),
            "xspectra": _by_cell(self._means[cross].view(np.complex64), order),
            "xspectra_variance": _by_cell(spreads[cross].view(np.complex64), order),
        }


class BandCovariance:
    """The mean cross-spectra of a band of gates over all Doppler bins, taken before the transform (Parseval)."""

    def __init__(self, gates: range, antenna_count: int, blocks: int) -> None:
        self._gates = gates
        self._scan = np.zeros((antenna_count, blocks * len(gates)), np.complex64)
        self._sum = np.zeros((antenna_count, antenna_count), np.complex128)
        self._scans = 0

    def take(self, antenna: int, filtered: np.ndarray) -> None:
        """Keep one antenna's share of the current scan."""
        _copy_gates(filtered, self._gates.start, self._gates.stop, self._scan[antenna])

    def end_scan(self) -> None:
        _add_products(self._scan.view(np.float32), self._sum)
        self._scans += 1

    def mean(self, feed_correction: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corrected spectra and cross-spectra."""
        matrix = self._sum * np.outer(feed_correction, feed_correction.conj()) / (self._scans * len(self._gates))
        return matrix.diagonal().real.astype(complex), matrix[np.triu_indices(len(matrix), 1)]


@compiled
def _update(
    look: np.ndarray, first: np.ndarray, second: np.ndarray, share: np.float32, means: np.ndarray, squares: np.ndarray
) -> None:
    # Welford's update: a sum of squares would lose the small spread of a steady echo in float32.
    for pair in range(len(first)):
        left, right, mean, square = look[first[pair]], look[second[pair]], means[pair], squares[pair]
        for cell in range(look.shape[1] // 2):
            re, im = 2 * cell, 2 * cell + 1
            real = left[re] * right[re] + left[im] * right[im] - mean[re]
            imaginary = left[im] * right[re] - left[re] * right[im] - mean[im]
            mean[re] += real * share
            mean[im] += imaginary * share
            square[re] += real * real * (np.float32(1) - share)
            square[im] += imaginary * imaginary * (np.float32(1) - share)


@compiled
def _by_cell(by_pair: np.ndarray, order: np.ndarray) -> np.ndarray:
    out = np.empty((len(order), len(by_pair)), by_pair.dtype)
    for cell in range(len(order)):
        for pair in range(len(by_pair)):
            out[cell, pair] = by_pair[pair, order[cell]]
    return out


@compiled
def _copy_gates(filtered: np.ndarray, start: int, stop: int, out: np.ndarray) -> None:
    done = 0
    for tile in range(start // TILE_GATES, (stop - 1) // TILE_GATES + 1):
        low, high = max(start - tile * TILE_GATES, 0), min(stop - tile * TILE_GATES, TILE_GATES)
        for block in range(filtered.shape[1]):
            source, target = filtered[tile, block, low:], out[done:]
            for index in range(high - low):
                target[index] = source[index]
            done += high - low


@compiled
def _add_products(rows: np.ndarray, total: np.ndarray) -> None:
    """Add rows @ rows^H to the upper triangle, where each row holds I and Q in turn."""
    step = 1024
    turned = np.empty(step, np.float32)
    for start in range(0, rows.shape[1], step):
        for second in range(len(rows)):
            right = rows[second, start : start + step]
            for index in range(len(right) // 2):
                turned[2 * index], turned[2 * index + 1] = -right[2 * index + 1], right[2 * index]
            for first in range(second + 1):
                left = rows[first, start:]
                real = imaginary = np.float32(0)
                for index in range(len(right)):
                    real += left[index] * right[index]
                    imaginary += left[index] * turned[index]
                total[first, second] += complex(real, imaginary)
