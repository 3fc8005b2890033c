"""A wave from a source so far away that it has the same direction at every antenna."""

import math

import numpy as np
import scipy.fft

from rxstream_sim.sky.scene import Scene


def white_noise(scene: Scene, power: float, *purpose: str | int) -> np.ndarray:
    """One frame of complex64 noise, or its spectrum. ``power`` is a multiple of one antenna's own noise."""
    parts = scene.random(*purpose).standard_normal(2 * scene.frame_samples, dtype=np.float32)
    return parts.view(np.complex64) * (scene.sky.noise.rms_counts * math.sqrt(power / 2))


class PlaneWave:
    """``direction`` is an Earth-centred unit vector towards the source."""

    def __init__(self, scene: Scene, direction: np.ndarray) -> None:
        geometry = scene.geometry
        # The wave reaches the antennas that are nearer the source first.
        paths_m = -((geometry.antennas_m - geometry.receiver_m) * direction).sum(axis=-1)
        self._phasors = geometry.phasor(paths_m).astype(np.complex64)
        self._delays_samples = geometry.delay_samples(paths_m)
        self._radians_per_sample = (2 * np.pi * scipy.fft.fftfreq(scene.frame_samples)).astype(np.float32)

    def tone_at(self, antenna: int, tone: np.ndarray, radians_per_sample: float | np.ndarray) -> np.ndarray:
        """What an antenna hears of a tone that has these samples, and this frequency, at the array's origin."""
        return tone * (self._phasors[antenna] * self._delay(antenna, np.asarray(radians_per_sample, np.float32)))

    def noise_at(self, antenna: int, spectrum: np.ndarray) -> np.ndarray:
        """What an antenna hears of a frame with this spectrum at the array's origin. The delay is circular."""
        delayed = spectrum * self._delay(antenna, self._radians_per_sample)
        return self._phasors[antenna] * scipy.fft.ifft(delayed, norm="ortho")

    def _delay(self, antenna: int, radians_per_sample: np.ndarray) -> np.ndarray:
        lag = radians_per_sample * np.float32(self._delays_samples[antenna])
        return np.cos(lag) - 1j * np.sin(lag)
