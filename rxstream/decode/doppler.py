"""The Doppler transform of filtered tiles by FFTW, a few at a time so that its output never leaves the cache."""

from collections.abc import Iterator

import numpy as np
import pyfftw

from rxstream.decode.matched_filter import TILE_GATES

_BATCH_BYTES = 60_000


class DopplerTransform:
    """Owns ``filtered`` (tile, block, TILE_GATES), which the matched filter fills and ``batches`` transforms."""

    def __init__(self, tile_count: int, bins: int) -> None:
        self._batch = max(1, min(tile_count, _BATCH_BYTES // (bins * TILE_GATES * 8)))
        padded_count = -(-tile_count // self._batch) * self._batch
        self.filtered = pyfftw.zeros_aligned((padded_count, bins, TILE_GATES), np.complex64, n=64)
        self._spectra = pyfftw.zeros_aligned((self._batch, bins, TILE_GATES), np.complex64, n=64)
        # A measured plan is no faster here, and would round differently from one process to the next.
        self._plan = pyfftw.FFTW(self.filtered[: self._batch], self._spectra, axes=(1,), flags=("FFTW_ESTIMATE",))

    def batches(self, tile_count: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first tile's index and (tile, Doppler bin, TILE_GATES), which the next batch overwrites."""
        for first in range(0, tile_count, self._batch):
            self._plan.update_arrays(self.filtered[first : first + self._batch], self._spectra)
            self._plan.execute()
            yield first, self._spectra[: tile_count - first]
