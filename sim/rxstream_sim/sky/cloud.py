"""The echo of many independent scatterers.

Every frame, each scatterer is born anew with a random complex amplitude and Doppler shift. A generation lives
for two frames under a sine window, so that the power of two overlapping generations is steady.
"""

import functools
import math
from collections.abc import Sequence

import numpy as np
import scipy.fft
from scipy.special import ndtr, ndtri

from rxstream_sim.sky.channel import Channel
from rxstream_sim.sky.scene import Appearance, Scene, Unsuited
from rxstream_sim.sky.timeline import Span, oscillation

#: Gaussians are cut off here, which narrows them by 0.3 %.
TRUNCATION_SIGMAS = 3.5
#: Scatterers times the samples that one chip touches: 30 times a storm's.
MAX_TAPS = 2**22


def to_gaussian(uniform: np.ndarray) -> np.ndarray:
    """Map [0, 1] onto the truncated standard normal distribution."""
    tail = ndtr(-TRUNCATION_SIGMAS)
    return ndtri(tail + uniform * (1 - 2 * tail))


def even_points(scene: Scene, name: str, count: int) -> np.ndarray:
    """Points in the unit cube that fill it more evenly than random ones, so that few of them give true moments."""
    if count * scene.waveform.tap_count > MAX_TAPS:
        limit = MAX_TAPS // scene.waveform.tap_count
        raise Unsuited(f"needs {count} scatterers, over this site's limit of {limit}; make it smaller")
    # The golden ratio keeps the first two axes even however unequally they are stretched, as a layer's are.
    steps = np.array([1 / count, (math.sqrt(5) - 1) / 2, math.sqrt(2) - 1])
    return (scene.random("places", name).random(3) + np.arange(count)[:, None] * steps) % 1


def _whole_deviations(count: int, variance: float) -> np.ndarray:
    """Whole numbers, as near to Gaussian as they can be, that have this variance after their rounding."""
    normal = to_gaussian((np.arange(count) + 0.5) / count)
    low, high = 0.0, 2 * math.sqrt(variance) + 1
    for _ in range(16):
        scale = (low + high) / 2
        low, high = (scale, high) if np.mean(np.rint(scale * normal) ** 2) < variance else (low, scale)
    return np.rint(low * normal).astype(np.int64)


class Cloud:
    """Scatterers of equal mean power, each with its own place and mean Doppler shift, and one spread about it."""

    def __init__(
        self,
        scene: Scene,
        name: str,
        centre_m: np.ndarray,
        positions_m: np.ndarray,
        dopplers_hz: np.ndarray,
        spread_hz: float,
        snr_db: float,
    ) -> None:
        self._scene = scene
        self._positions_m = positions_m
        geometry, response = scene.geometry, scene.response
        self._centre_hz = float(dopplers_hz.mean())
        # Doppler shifts are rounded to the lines of a transform as long as a generation.
        self._line_hz = scene.site.sample_rate_hz / (2 * scene.frame_samples)
        self._mean_lines = np.rint((dopplers_hz - self._centre_hz) / self._line_hz).astype(np.int64)
        # The sine window adds a sigma of half a line.
        self._deviations_lines = _whole_deviations(dopplers_hz.size, max(0, (spread_hz / self._line_hz) ** 2 - 0.5**2))
        self._last_line = int(np.abs(self._mean_lines).max() + self._deviations_lines[-1]) + 1

        delays_samples = geometry.delay_samples(geometry.path_m(positions_m))
        self._channel = Channel(scene, self._lags(delays_samples), self._last_line * self._line_hz)
        frequencies_hz, shares = self._spectrum()
        width_hz = math.sqrt((shares * (frequencies_hz - self._centre_hz) ** 2).sum())
        self.appearance = self._describe(name, centre_m, width_hz)
        self.delay_samples = round(self.appearance.path_km / scene.site.gate_km)

        peak_hz = response.nearest_bin_hz(self._centre_hz)
        doppler_gain = float((shares * response.doppler_gain(frequencies_hz, peak_hz)).sum())
        range_gain = response.peak_range_gain(delays_samples, decoded_only=False)
        # As for a point, the loss past the last Doppler bin is not made up for.
        in_band = min(1.0, response.block_gain(self._centre_hz) / response.in_band_block_gain(self._centre_hz))
        total_snr = 10 ** (snr_db / 10) * in_band / max(doppler_gain * range_gain, 1e-30)
        self._amplitude = math.sqrt(total_snr * response.unit_power / len(positions_m))
        self._peak_snr = total_snr * doppler_gain * response.peak_range_gain(delays_samples, decoded_only=True)

        self._paths = functools.cache(self._trace_paths)
        self._births = functools.lru_cache(2)(self._draw_births)
        self._generation = functools.lru_cache(2 * scene.site.antenna_count)(self._sum_generation)

    def add_to(self, frame: np.ndarray, first_sample: int, antennas: Sequence[int], on: Span) -> None:
        scene, hops = self._scene, self._channel.hops
        part = on.shifted(self.delay_samples - first_sample).within(Span(0, scene.frame_samples))
        # The mean shift is applied last, so that the taps need only follow the spread about it.
        tone = oscillation(self._centre_hz, scene.site.sample_rate_hz, first_sample + part.start, part.length)
        number = first_sample // scene.frame_samples
        for voltages, antenna in zip(frame, antennas, strict=True):
            taps = self._generation(number - 1, antenna)[hops:] + self._generation(number, antenna)[: hops + 1]
            voltages[part.start : part.stop] += self._channel.convolve(taps)[part.start : part.stop] * tone

    def snr(self, integration: Span, on: Span) -> float:
        return self._peak_snr * on.within(integration).length / integration.length

    def _lags(self, delays_samples: np.ndarray) -> range:
        """Every lag that a scatterer can reach at any antenna of the site."""
        array_radius_m = np.linalg.norm(self._scene.site.array.positions_m, axis=1).max()
        margin = self._scene.geometry.delay_samples(array_radius_m) + 1e-6
        lags, _ = self._scene.waveform.taps(np.array([delays_samples.min() - margin, delays_samples.max() + margin]))
        return range(lags.min(), lags.max() + 1)

    def _draw_lines(self, random: np.random.Generator) -> np.ndarray:
        return self._mean_lines + random.permutation(self._deviations_lines)

    def _spectrum(self) -> tuple[np.ndarray, np.ndarray]:
        """Frequencies, and the share of the power at each. The sine window splits each line in two."""
        lines, counts = np.unique(self._draw_lines(self._scene.random("spectrum")), return_counts=True)
        frequencies_hz = self._centre_hz + np.concatenate([lines - 0.5, lines + 0.5]) * self._line_hz
        return frequencies_hz, np.tile(counts, 2) / (2 * counts.sum())

    def _describe(self, name: str, centre_m: np.ndarray, width_hz: float) -> Appearance:
        geometry = self._scene.geometry
        azimuths_deg, elevations_deg = geometry.look_angles_deg(self._positions_m)
        return Appearance(
            name,
            "aurora",
            centre_m,
            path_km=float(geometry.path_m(centre_m)) / 1000,
            doppler_hz=self._centre_hz,
            doppler_width_hz=width_hz,
            path_extent_km=float(geometry.path_m(self._positions_m).std()) / 1000,
            azimuth_extent_deg=float(((azimuths_deg - geometry.look_angles_deg(centre_m)[0] + 180) % 360).std()),
            elevation_extent_deg=float(elevations_deg.std()),
        )

    def _trace_paths(self, antenna: int) -> tuple[np.ndarray, np.ndarray]:
        """The taps that each scatterer feeds at one antenna, and its complex weight in each: (taps, scatterers)."""
        geometry = self._scene.geometry
        paths_m = geometry.path_m(self._positions_m, geometry.antennas_m[antenna])
        lags, heights = self._scene.waveform.taps(geometry.delay_samples(paths_m))
        weights = self._amplitude * geometry.phasor(paths_m) * heights.T
        return np.ascontiguousarray(lags.T - self._channel.lags.start), weights.astype(np.complex64, order="C")

    def _draw_births(self, generation: int) -> tuple[np.ndarray, np.ndarray]:
        """Each scatterer's Doppler line and complex amplitude, which all antennas share."""
        # Each link scatters from waves of another direction, which fade independently.
        link = [self._scene.link] if self._scene.link else []
        random = self._scene.random("births", self.appearance.name, generation, *link)
        lines = self._draw_lines(random)
        amplitudes = random.standard_normal(2 * lines.size, np.float32).view(np.complex64)
        # Interpolating between knots dims the faster lines, so brighten them first.
        turns_per_hop = np.clip(lines / (2 * self._channel.hops), -0.5, 0.5).astype(np.float32)
        droop = np.sinc(turns_per_hop) ** 2 if self._channel.hop_samples > 1 else 1
        return lines % (2 * self._channel.hops), (amplitudes / (math.sqrt(2) * droop)).astype(np.complex64)

    def _sum_generation(self, generation: int, antenna: int) -> np.ndarray:
        """The taps of one generation at the knots of its two frames: (knots, lags)."""
        lines, amplitudes = self._births(generation)
        lags, weights = self._paths(antenna)
        hops, lag_count = 2 * self._channel.hops, len(self._channel.lags)
        spectra = np.zeros(hops * lag_count, np.complex64)
        np.add.at(spectra, (lags + lines * lag_count).ravel(), (weights * amplitudes).ravel())
        cycle = scipy.fft.ifft(spectra.reshape(hops, lag_count), axis=0, norm="forward", overwrite_x=True)
        taps = np.zeros((hops + 1, lag_count), np.complex64)
        taps[:-1] = cycle * np.sin(np.pi * np.arange(hops) / hops).astype(np.float32)[:, None]
        return taps
