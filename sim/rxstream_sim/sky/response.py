"""What a matched filter would make of an echo, in closed form. It turns ``snr_db`` into counts and back."""

import math

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike

from rxstream.config import Site
from rxstream_sim.sky.waveform import Waveform

#: The correlation peak of the smoothed code ends within this distance of its centre, unless the pulse is wider.
_PEAK_REACH_CHIPS = 2


class Response:
    """Power gains in range and in Doppler, relative to a perfect match."""

    def __init__(self, site: Site, waveform: Waveform, noise_rms_counts: float) -> None:
        self._site = site
        self.bin_hz = site.sample_rate_hz / site.scan_samples
        #: The power, in counts squared, of a perfectly matched echo whose SNR is 1.
        self.unit_power = noise_rms_counts**2 / site.scan_samples
        usual_reach_samples = _PEAK_REACH_CHIPS * site.samples_per_chip
        self._reach_samples = max(usual_reach_samples, math.ceil((waveform.tap_count + site.samples_per_chip) / 2))
        code_spectrum = scipy.fft.rfft(np.repeat(site.chips, site.samples_per_chip).astype(float))
        product = scipy.fft.rfft(waveform.impulses.astype(float)).conj() * code_spectrum
        correlation = scipy.fft.irfft(product, site.scan_samples) / site.scan_samples
        steps = 256 * math.ceil(self._reach_samples / usual_reach_samples)
        self._offsets_samples = np.linspace(-self._reach_samples, self._reach_samples, steps + 1)
        lags, heights = waveform.taps(self._offsets_samples)
        self._peak_shape = (heights * correlation[lags % site.scan_samples]).sum(axis=-1)

    def range_gain(self, offset_samples: ArrayLike) -> np.ndarray:
        """For an echo this far beyond a gate."""
        return np.interp(np.asarray(offset_samples), self._offsets_samples, self._peak_shape, left=0, right=0) ** 2

    def peak_range_gain(self, delays_samples: np.ndarray, decoded_only: bool) -> float:
        """The mean gain of echoes at these delays, in the best of all gates or of those that the site decodes."""
        delays = delays_samples.ravel()
        nearest = np.rint(delays).astype(np.int64)
        totals = np.zeros(self._site.scan_samples)
        for step in range(-self._reach_samples, self._reach_samples + 1):
            gates = (nearest + step + self._site.decode.lead_gates) % totals.size
            np.add.at(totals, gates, self.range_gain(delays - nearest - step))
        return float(totals[: self._site.decode.gates if decoded_only else None].max() / delays.size)

    def block_gain(self, doppler_hz: ArrayLike) -> np.ndarray:
        """What is left after the samples of a block are summed, ahead of the Doppler transform."""
        return self._sum_gain(doppler_hz, self._site.decode.decimation)

    def in_band_block_gain(self, doppler_hz: float) -> float:
        """The loss that ``snr_db`` makes up for. Past the last Doppler bin an echo is left to fade and alias."""
        return float(self.block_gain(min(abs(doppler_hz), self.bin_hz * self._site.doppler_bins / 2)))

    def doppler_gain(self, doppler_hz: np.ndarray, bin_hz: float) -> np.ndarray:
        """For steady tones, in the bin centred on ``bin_hz``."""
        blocks = self._site.doppler_bins
        return self.block_gain(doppler_hz) * self._sum_gain(
            (doppler_hz - bin_hz) * self._site.decode.decimation, blocks
        )

    def nearest_bin_hz(self, doppler_hz: float) -> float:
        return round(doppler_hz / self.bin_hz) * self.bin_hz

    def _sum_gain(self, frequency_hz: ArrayLike, count: int) -> np.ndarray:
        turns = (np.asarray(frequency_hz) / self._site.sample_rate_hz + 0.5) % 1 - 0.5
        return (np.sinc(turns * count) / np.sinc(turns)) ** 2
