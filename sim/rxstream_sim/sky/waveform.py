"""The transmitted code as the receiver samples it, at any fractional delay.

Sample n stands for [n, n + 1) and takes the waveform's value at the middle. Chip k covers [k, k + 1) chips.
"""

import functools
import math

import numpy as np

from rxstream.config import Site

#: The transmitter smooths its chips with a centred mean of this length.
SMOOTHING_CHIPS = 9 / 8
_CACHE_BYTES = 32 * 2**20


class Waveform:
    """One site's smoothed code, which repeats from multiples of its period since the epoch."""

    def __init__(self, site: Site) -> None:
        self._chips = site.chips.astype(np.float32)
        self._chip_samples = site.samples_per_chip
        self._smoothing_samples = SMOOTHING_CHIPS * self._chip_samples
        #: The most samples that one smoothed chip touches.
        self.tap_count = math.ceil(self._chip_samples + self._smoothing_samples)
        #: One period with each chip as an impulse. Convolved with ``taps``, it gives the waveform.
        self.impulses = np.zeros(site.scan_samples, np.float32)
        self.impulses[:: self._chip_samples] = self._chips
        self.delayed = functools.lru_cache(max(1, _CACHE_BYTES // self.impulses.nbytes))(self._delayed)

    def taps(self, delay_samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples that a delayed chip touches, and its height at each, on a new last axis."""
        delay = delay_samples[..., None]
        lags = np.floor(delay - self._smoothing_samples / 2 + 0.5).astype(np.int64) + np.arange(self.tap_count)
        return lags, self._pulse(lags + 0.5 - delay)

    def _pulse(self, time_samples: np.ndarray) -> np.ndarray:
        """The share of the smoothing window that lies on a chip which starts at time 0."""
        half = self._smoothing_samples / 2
        overlap = np.minimum(time_samples + half, self._chip_samples) - np.maximum(time_samples - half, 0)
        return np.maximum(overlap, 0) / self._smoothing_samples

    def _delayed(self, delay_samples: float) -> np.ndarray:
        """One period of the waveform after a delay."""
        lags, heights = self.taps(np.asarray(delay_samples))
        by_place_in_chip = np.zeros((self._chip_samples, self._chips.size), np.float32)
        for chip, first in enumerate(range(0, self.tap_count, self._chip_samples)):
            part = heights[first : first + self._chip_samples].astype(np.float32)
            by_place_in_chip[: part.size] += part[:, None] * np.roll(self._chips, chip)
        return np.roll(by_place_in_chip.T.ravel(), lags[0])
