"""Finds and notches out carriers, in short overlapping spectra, so that a drifting or keyed one costs little band."""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from rxstream.clean.lines import divide_by_floor, has_line, mark_lines
from rxstream.clean.sighting import Sighting
from rxstream.jit import compiled
from rxstream.products import InterfererKind

_FRAME_S = 0.01
_SHORTEST_FRAME = 256
#: Lines this close, in bins, belong to one carrier. One that shows in fewer frames than this is not reported.
_SAME_CARRIER_BINS, _FEWEST_FRAMES = 8, 3
_MOST_CARRIERS = 8


class Notches(NamedTuple):
    """``mask`` is (frame, frequency bin), true where the spectrum was set to zero."""

    mask: np.ndarray
    sightings: list[Sighting]


class CarrierNotch:
    """For windows of one length and rate."""

    def __init__(self, sample_rate_hz: int, window_samples: int) -> None:
        wanted = min(_FRAME_S * sample_rate_hz, window_samples / 8)
        self.frame_samples = max(_SHORTEST_FRAME, 2 ** round(math.log2(wanted)))
        self.bin_hz = sample_rate_hz / self.frame_samples
        # The squares of two overlapping tapers add up to one, and a line's skirt falls by 18 dB an octave.
        rise = np.sin(np.pi * (np.arange(self.frame_samples) + 0.5) / self.frame_samples) ** 2
        self._taper = np.sin(np.pi / 2 * rise).astype(np.float32)

    def suspects(self, mixture: np.ndarray) -> bool:
        """Whether a ``Survey``'s mixture shows any line."""
        spectra = scipy.fft.fft(mixture * self._taper, overwrite_x=True)
        power = np.zeros(spectra.shape, np.float32)
        _add_power(spectra.view(np.float32), np.float32(1), power)
        return has_line(power, *divide_by_floor(power))

    def remove(self, voltages: np.ndarray, factors: np.ndarray) -> Notches | None:
        """Notch ``voltages`` (antenna, sample) in place. ``factors`` are the feed corrections."""
        size, hop = self.frame_samples, self.frame_samples // 2
        frames = -(-voltages.shape[1] // hop) + 1
        spectra, power = [], np.zeros((frames, size), np.float32)
        for row, factor in zip(voltages, factors, strict=True):
            spectra.append(scipy.fft.fft(_tapered_frames(row, self._taper, frames), overwrite_x=True))
            _add_power(spectra[-1].view(np.float32), np.float32(abs(factor) ** 2 / len(voltages)), power)
        ratio = power.copy()
        mask, lines = mark_lines(ratio, power, divide_by_floor(ratio)[1])
        if not len(lines):
            return None
        sightings = self._sightings(lines, spectra, factors)
        for row, spectrum in zip(voltages, spectra, strict=True):
            _keep_only(spectrum, mask)
            _subtract_frames(scipy.fft.ifft(spectrum, overwrite_x=True), self._taper, row)
        return Notches(mask, sightings)

    def _sightings(self, lines: np.ndarray, spectra: list[np.ndarray], factors: np.ndarray) -> list[Sighting]:
        """``lines`` is as ``mark_lines`` gives it."""
        size = self.frame_samples
        lines = lines[np.argsort(lines[:, 2], kind="stable")]
        groups = np.split(lines, 1 + np.flatnonzero(np.diff(lines[:, 2]) > _SAME_CARRIER_BINS))
        lasting = [group for group in groups if len(np.unique(group[:, 0])) >= _FEWEST_FRAMES]
        sightings = []
        for group in sorted(lasting, key=lambda group: -group[:, 3].sum())[:_MOST_CARRIERS]:
            frames, peaks, centres, energies = group.T
            heard = np.array([spectrum[frames.astype(int), peaks.astype(int)] for spectrum in spectra])
            heard = heard * factors[:, None]
            # Weighted by energy, so that the frames in which a keyed carrier is off do not count.
            power = np.average(energies, weights=energies) / (size * size / 2)
            offset_hz = np.average(centres, weights=energies) * self.bin_hz
            sightings.append(Sighting(InterfererKind.CARRIER, power, heard @ heard.conj().T, offset_hz))
        return sightings


@compiled
def _tapered_frames(row: np.ndarray, taper: np.ndarray, frames: int) -> np.ndarray:
    """Frame f is centred on sample f times half a frame, so that two frames cover every sample."""
    size = len(taper)
    out = np.zeros((frames, size), np.complex64)
    for frame in range(frames):
        start = (frame - 1) * size // 2
        first, last = max(0, -start), min(size, len(row) - start)
        source, target, weights = (
            row[start + first :].view(np.float32),
            out[frame, first:].view(np.float32),
            taper[first:],
        )
        for index in range(last - first):
            target[2 * index] = source[2 * index] * weights[index]
            target[2 * index + 1] = source[2 * index + 1] * weights[index]
    return out


@compiled
def _subtract_frames(frames: np.ndarray, taper: np.ndarray, row: np.ndarray) -> None:
    size = len(taper)
    for frame in range(len(frames)):
        start = (frame - 1) * size // 2
        first, last = max(0, -start), min(size, len(row) - start)
        source, target = frames[frame, first:].view(np.float32), row[start + first :].view(np.float32)
        weights = taper[first:]
        for index in range(last - first):
            target[2 * index] -= source[2 * index] * weights[index]
            target[2 * index + 1] -= source[2 * index + 1] * weights[index]


@compiled
def _keep_only(spectra: np.ndarray, mask: np.ndarray) -> None:
    words, kept = spectra.reshape(-1).view(np.int64), mask.reshape(-1)
    for index in range(len(words)):
        words[index] = words[index] if kept[index] else 0


@compiled
def _add_power(parts: np.ndarray, weight: np.float32, power: np.ndarray) -> None:
    flat, total = parts.reshape(-1), power.reshape(-1)
    for index in range(len(total)):
        total[index] += weight * (flat[2 * index] * flat[2 * index] + flat[2 * index + 1] * flat[2 * index + 1])
