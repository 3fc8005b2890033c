"""Passes the code through a slowly varying impulse response, at a cost that ignores the number of scatterers."""

import functools

import numpy as np
import scipy.fft

from rxstream_sim.sky.scene import Scene, Unsuited

#: Knots in a cycle of the fastest Doppler line. Linear interpolation then leaves its images 38 dB down.
_KNOTS_PER_CYCLE = 10
#: Transforms longer than this gain nothing, and fall out of the cache.
_MAX_HOP_SAMPLES = 500
#: Values in the transforms of one frame and antenna: 150 times a storm's.
MAX_TRANSFORM_VALUES = 2**24


class Channel:
    """A convolution whose taps are given at evenly spaced knots of a frame, and change linearly between them."""

    def __init__(self, scene: Scene, lags: range, highest_hz: float) -> None:
        self._impulses = scene.waveform.impulses
        self.lags = lags
        longest = int(max(1, min(_MAX_HOP_SAMPLES, scene.site.sample_rate_hz / (_KNOTS_PER_CYCLE * highest_hz))))
        self.hop_samples = next(hop for hop in range(longest, 0, -1) if scene.frame_samples % hop == 0)
        #: Hops in a frame. There is one more knot.
        self.hops = scene.frame_samples // self.hop_samples
        self._transform_size = scipy.fft.next_fast_len(2 * self.hop_samples + len(lags) - 1, real=True)
        if self.hops * self._transform_size > MAX_TRANSFORM_VALUES:
            raise Unsuited(
                f"spans {len(lags)} gates and {2 * highest_hz:.0f} Hz, which takes over {MAX_TRANSFORM_VALUES} "
                "values a frame; narrow it in range or in Doppler"
            )
        self._rising = (np.arange(self.hop_samples) / self.hop_samples).astype(np.complex64)
        self._falling = 1 - self._rising

    @functools.cached_property
    def _code_spectra(self) -> np.ndarray:
        """For each knot, the code that reaches the hop before it and the hop after. Every frame has the same."""
        starts = (np.arange(self.hops + 1) - 1) * self.hop_samples - self.lags[-1]
        pieces = self._impulses.take(starts[:, None] + np.arange(self._transform_size), mode="wrap")
        return scipy.fft.fft(pieces.astype(np.complex64))

    def convolve(self, taps: np.ndarray) -> np.ndarray:
        """One frame of voltages from complex64 taps of shape (knots, lags)."""
        spectra = scipy.fft.fft(taps, self._transform_size)
        spectra *= self._code_spectra
        filtered = scipy.fft.ifft(spectra, overwrite_x=True)[:, len(self.lags) - 1 :]
        hop = self.hop_samples
        voltages = filtered[1:, :hop] * self._rising
        voltages += filtered[:-1, hop : 2 * hop] * self._falling
        return voltages.ravel()
