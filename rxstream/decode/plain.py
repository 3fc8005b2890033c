"""The plain decoder: the arithmetic with no tuning. It is the tests' oracle and the benchmarks' baseline.

It shares no code with the tuned decoder, and the chain never calls it.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from rxstream.config import Site


class PlainDecoder:
    """Correlates each block of the code with its window by FFT, in complex64."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._span = site.decode.decimation + site.decode.gates - 1
        self._size = scipy.fft.next_fast_len(self._span)
        blocks = np.repeat(site.chips, site.samples_per_chip).reshape(-1, site.decode.decimation)
        self._code_spectra = scipy.fft.fft(blocks.astype(np.complex64), self._size).conj()
        self._antennas = np.flatnonzero(site.array.mask).tolist()

    def spectra(self, samples: np.ndarray, antenna: int, scan: int) -> np.ndarray:
        """S, (Doppler bin, gate), from a window's (antenna, sample, 2) array."""
        site = self._site
        pairs = samples[antenna, scan * site.scan_samples :][: site.scan_samples + site.decode.gates - 1]
        correction = np.exp(1j * np.radians(site.array.feed_phase_deg[antenna])) / site.array.feed_magnitude[antenna]
        voltages = pairs.astype(np.float32).view(np.complex64)[:, 0] * np.complex64(correction)
        windows = sliding_window_view(voltages, self._span)[:: site.decode.decimation]
        products = scipy.fft.fft(windows, self._size)
        products *= self._code_spectra
        filtered = scipy.fft.ifft(products, overwrite_x=True)[:, : site.decode.gates]
        return scipy.fft.fft(filtered, axis=0)

    def detect(self, samples: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Filter, Doppler transform, power and threshold: each cell's Doppler bin, gate and SNR in dB."""
        settings = self._site.decode
        power = np.zeros((self._site.doppler_bins, settings.gates), np.float32)
        for antenna in self._antennas:
            for scan in range(settings.scans):
                power += np.abs(self.spectra(samples, antenna, scan)) ** 2
        noise = np.median(power) if settings.noise == "median" else power[:, -settings.noise_gates : -1].mean()
        snr = (power - noise) / noise
        bins, gates = np.nonzero(snr >= 10 ** (settings.snr_cutoff_db / 10))
        return bins, gates, 10 * np.log10(snr[bins, gates])

    def decode(self, samples: np.ndarray) -> dict[str, np.ndarray]:
        """Level 1's arrays for all scans of the unmasked antennas. It holds every spectrum, so it needs memory."""
        site, settings = self._site, self._site.decode
        bins, gates, snr_db = self.detect(samples)
        spectra = np.zeros((settings.scans, site.doppler_bins, settings.gates, site.antenna_count), np.complex64)
        for antenna in self._antennas:
            for scan in range(settings.scans):
                spectra[scan, ..., antenna] = self.spectra(samples, antenna, scan)
        result = {
            "doppler_shift": np.fft.fftfreq(site.doppler_bins, settings.decimation / site.sample_rate_hz)[bins],
            "rf_distance": site.range_resolution_km * (gates - settings.lead_gates),
            "snr_db": snr_db,
        }
        own = np.arange(site.antenna_count)
        for name, (first, second) in (("spectra", (own, own)), ("xspectra", np.triu_indices(site.antenna_count, 1))):
            looks = spectra[:, bins, gates].astype(complex)
            products = looks[..., first] * looks[..., second].conj()
            result[name] = products.mean(axis=0)
            result[f"{name}_variance"] = products.real.std(axis=0) + 1j * products.imag.std(axis=0)
            for suffix, band in (
                ("noise", spectra[:, :, -settings.noise_gates :]),
                ("clutter_corr", spectra[:, :, : settings.clutter_gates]),
            ):
                rows = band.reshape(-1, site.antenna_count).astype(complex)
                result[f"{name}_{suffix}"] = (rows.T @ rows.conj())[first, second] / len(rows)
        return result
