"""Finds a carrier near 0 Hz in one second of a crossed pair, and averages it into looks."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

#: Over the noise in 1 Hz. Noise alone passes it in about one bin in 1e11.
_LEAST_PEAK = 30


class Carrier(NamedTuple):
    """``looks`` is (antenna, look), and ``noise`` each antenna's variance in one look."""

    residual_hz: float
    looks: np.ndarray
    noise: np.ndarray


def find_carrier(voltages: np.ndarray, valid: np.ndarray, search_hz: float) -> Carrier | None:
    """``voltages`` is (antenna, look, sample), and is zeroed where ``valid`` is false. None if there is no carrier."""
    antennas, look_count, look_samples = voltages.shape
    voltages[:, ~valid] = 0
    power = np.abs(scipy.fft.fft(voltages.reshape(antennas, -1))) ** 2
    # Bins are 1 Hz apart. Those far from 0 Hz may lie on the skirt of the radio's filter.
    near = np.arange(-math.ceil(search_hz), math.ceil(search_hz) + 1)
    floor = np.median(power[:, np.arange(-len(power.T) // 16, len(power.T) // 16)], axis=1) / math.log(2)
    if not (floor > 0).all():
        return None
    strength = (power[:, near] / floor[:, None]).sum(axis=0)
    if strength.max() < _LEAST_PEAK:
        return None
    look_times_s = (np.arange(look_count) + 0.5) / look_count - 0.5
    residual_hz = float(near[strength.argmax()])
    within = turns(-residual_hz * (np.arange(look_samples) - (look_samples - 1) / 2) / (look_count * look_samples))
    sums = voltages @ within / look_samples
    # Lost looks spoil interpolation between bins, so the peak is searched for.
    trials_hz = residual_hz + np.linspace(-1, 1, 41)
    fits = np.abs(sums @ turns(-np.outer(look_times_s, trials_hz))) ** 2
    residual_hz = float(trials_hz[(fits / floor[:, None]).sum(axis=0).argmax()])
    # The carrier leaks through the edges of lost looks into every bin, so noise is measured inside the looks.
    leftover = voltages[:, valid] - sums[:, valid, None] * within.conj()
    noise = np.mean(np.abs(leftover) ** 2, axis=(1, 2)) / (look_samples - 1)
    return Carrier(residual_hz, sums * turns(-residual_hz * look_times_s), noise)


def turns(cycles: np.ndarray) -> np.ndarray:
    """exp(2πj cycles) in single precision, however many whole cycles there are."""
    radians = (2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)
    return np.cos(radians) + 1j * np.sin(radians)
