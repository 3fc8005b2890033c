"""The mean and the spread, over the scans, of each kept cell's cross-spectra."""

import numpy as np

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

    def spectra(self, places: np.ndarray) -> dict[str, np.ndarray]:
        """Level 1's four arrays, with each cell moved to its one of ``places``."""
        spreads = np.sqrt(np.maximum(self._squares, 0) / np.float32(self._looks))
        own, cross = slice(self._antenna_count), slice(self._antenna_count, None)
        # Fused multiplication leaves a trace of rounding where |S|^2 has no imaginary part.
        self._means[own, 1::2] = spreads[own, 1::2] = 0
        return {
            "spectra": _by_cell(self._means[own].view(np.complex64), places),
            "spectra_variance": _by_cell(spreads[own].view(np.complex64), places),
            "xspectra": _by_cell(self._means[cross].view(np.complex64), places),
            "xspectra_variance": _by_cell(spreads[cross].view(np.complex64), places),
        }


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
def _by_cell(by_pair: np.ndarray, places: np.ndarray) -> np.ndarray:
    out = np.empty((len(places), len(by_pair)), by_pair.dtype)
    for cell in range(len(places)):
        row = out[places[cell]]
        for pair in range(len(by_pair)):
            row[pair] = by_pair[pair, cell]
    return out
