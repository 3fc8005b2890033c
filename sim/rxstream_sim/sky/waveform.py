"""The transmitted code as the receiver samples it, at any fractional delay.

Sample n stands for [n, n + 1) and takes the waveform's value at the middle. Chip k covers [k, k + 1) chips.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from rxstream.config import Site
from rxstream_sim.sky.description import Pulse

#: Unless the sky says otherwise, the transmitter smooths its chips with a centred mean of this length.
SMOOTHING_CHIPS = Pulse().smoothing_chips
#: A filtered chip is tabulated this finely, which keeps the error of interpolating it 90 dB down.
_STEPS_PER_SAMPLE = 256
_CACHE_BYTES = 32 * 2**20


class Waveform:
    """One site's shaped code, which repeats from multiples of its period since the epoch."""

    def __init__(self, site: Site, pulse: Pulse | None = None) -> None:
        pulse = pulse or Pulse()
        self._chips = site.chips.astype(np.float32)
        self._chip_samples = site.samples_per_chip
        self._smoothing_samples = pulse.smoothing_chips * self._chip_samples
        #: How far the shaped chip reaches past each end of the plain one.
        self._spread_samples = self._smoothing_samples / 2 + (pulse.ringing_samples if pulse.cutoff_hz else 0)
        #: The most samples that one shaped chip touches.
        self.tap_count = math.ceil(self._chip_samples + 2 * self._spread_samples)
        self._pulse: Callable[[np.ndarray], np.ndarray] = self._smoothed
        if pulse.cutoff_hz:
            self._pulse = self._low_passed(pulse.cutoff_hz / site.sample_rate_hz, pulse.ringing_samples)
        #: One period with each chip as an impulse. Convolved with ``taps``, it gives the waveform.
        self.impulses = np.zeros(site.scan_samples, np.float32)
        self.impulses[:: self._chip_samples] = self._chips
        self.delayed = functools.lru_cache(max(1, _CACHE_BYTES // self.impulses.nbytes))(self._delayed)

    def taps(self, delay_samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The samples that a delayed chip touches, and its height at each, on a new last axis."""
        delay = delay_samples[..., None]
        lags = np.floor(delay - self._spread_samples + 0.5).astype(np.int64) + np.arange(self.tap_count)
        return lags, self._pulse(lags + 0.5 - delay)

    def _smoothed(self, time_samples: np.ndarray) -> np.ndarray:
        """The share of the smoothing window that lies on a chip which starts at time 0."""
        half = self._smoothing_samples / 2
        overlap = np.minimum(time_samples + half, self._chip_samples) - np.maximum(time_samples - half, 0)
        return np.maximum(overlap, 0) / self._smoothing_samples

    def _low_passed(self, cutoff_per_sample: float, ringing_samples: int) -> Callable[[np.ndarray], np.ndarray]:
        """The smoothed chip after a sinc filter under a Hann window, which has unit gain at 0 Hz and no delay."""
        lags = np.linspace(-ringing_samples, ringing_samples, 2 * ringing_samples * _STEPS_PER_SAMPLE + 1)
        kernel = np.sinc(2 * cutoff_per_sample * lags) * np.hanning(lags.size)
        reach = math.ceil(self._spread_samples)
        times = np.arange(-reach * _STEPS_PER_SAMPLE, (self._chip_samples + reach) * _STEPS_PER_SAMPLE + 1)
        times_samples = times / _STEPS_PER_SAMPLE
        heights = np.convolve(self._smoothed(times_samples), kernel / kernel.sum(), mode="same")
        return lambda time_samples: np.interp(time_samples, times_samples, heights, left=0, right=0)

    def _delayed(self, delay_samples: float) -> np.ndarray:
        """One period of the waveform after a delay."""
        lags, heights = self.taps(np.asarray(delay_samples))
        by_place_in_chip = np.zeros((self._chip_samples, self._chips.size), np.float32)
        for chip, first in enumerate(range(0, self.tap_count, self._chip_samples)):
            part = heights[first : first + self._chip_samples].astype(np.float32)
            by_place_in_chip[: part.size] += part[:, None] * np.roll(self._chips, chip)
        return np.roll(by_place_in_chip.T.ravel(), lags[0])
