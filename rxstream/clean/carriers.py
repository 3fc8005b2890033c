"""Finds and notches out carriers, in short overlapping spectra, so that a drifting or keyed one costs little band.

A strong echo repeats with the code, so in one long spectrum it too is a comb of lines. A short frame merges those
lines into a floor that is as rough as noise, and a carrier is sought above that floor.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from rxstream.clean.sighting import Sighting
from rxstream.jit import compiled
from rxstream.products import InterfererKind

_FRAME_S = 0.01
#: The floor is the median of this many neighbouring means, each of this many bins.
_FLOOR_MEANS, _MEAN_BINS = 9, 16
_SHORTEST_FRAME = 256
#: Over the floor: a line in one frame, a line in the mean of all frames, and where the skirt of either ends.
_LINE_RATIO, _STEADY_RATIO, _SKIRT_RATIO = 30.0, 5.0, 2.5
#: An aurora fades unevenly across the band, and so makes brief lines of its own. Under this ratio, a line must be
#: found in this many more frames.
_SURE_RATIO, _LASTING_FRAMES = 400.0, 3
#: The mean over fewer frames than this is too rough to show a weak, steady line.
_FEWEST_STEADY_FRAMES = 16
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

    def suspects(self, mixture: np.ndarray, least_share: float) -> bool:
        """Whether a ``Survey``'s mixture shows a steady line, or lines in more than this share of its frames."""
        spectra = scipy.fft.fft(mixture * self._taper, overwrite_x=True)
        power = np.zeros(spectra.shape, np.float32)
        _add_power(spectra.view(np.float32), np.float32(1), power)
        peaks, steady = _divide_by_floor(power)
        return bool(np.mean(peaks > _LINE_RATIO) > least_share) or bool(self._steady_lines(steady, len(power)).any())

    def remove(self, voltages: np.ndarray, factors: np.ndarray) -> Notches | None:
        """Notch ``voltages`` (antenna, sample) in place. ``factors`` are the feed corrections."""
        size, hop = self.frame_samples, self.frame_samples // 2
        frames = -(-voltages.shape[1] // hop) + 1
        spectra, power = [], np.zeros((frames, size), np.float32)
        for row, factor in zip(voltages, factors, strict=True):
            spectra.append(scipy.fft.fft(_tapered_frames(row, self._taper, frames), overwrite_x=True))
            _add_power(spectra[-1].view(np.float32), np.float32(abs(factor) ** 2 / len(voltages)), power)
        ratio = power.copy()
        steady = self._steady_lines(_divide_by_floor(ratio)[1], frames)
        mask, lines = _mark_lines(ratio, power, steady)
        if not len(lines):
            return None
        sightings = self._sightings(lines, spectra, factors)
        for row, spectrum in zip(voltages, spectra, strict=True):
            _keep_only(spectrum, mask)
            _subtract_frames(scipy.fft.ifft(spectrum, overwrite_x=True), self._taper, row)
        return Notches(mask, sightings)

    @staticmethod
    def _steady_lines(mean_ratio: np.ndarray, frames: int) -> np.ndarray:
        return (mean_ratio > _STEADY_RATIO) & (frames >= _FEWEST_STEADY_FRAMES)

    def _sightings(self, lines: np.ndarray, spectra: list[np.ndarray], factors: np.ndarray) -> list[Sighting]:
        """``lines`` is as ``_mark_lines`` gives it."""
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
        source, target, weights = row[start + first :].view(np.float32), out[frame, first:].view(np.float32), taper[first:]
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


@compiled
def _divide_by_floor(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place, frame by frame. Gives each frame's highest ratio, and each bin's mean ratio over the frames."""
    count, reach = power.shape[1] // _MEAN_BINS, _FLOOR_MEANS // 2
    means, ranked = np.empty(count + 2 * reach, np.float32), np.empty((_FLOOR_MEANS, count), np.float32)
    peaks, steady = np.zeros(len(power), np.float32), np.zeros(power.shape[1], np.float32)
    for frame in range(len(power)):
        row = power[frame].reshape(count, _MEAN_BINS)
        for group in range(count):
            total = np.float32(0)
            for member in range(_MEAN_BINS):
                total += row[group, member]
            means[reach + group] = total / np.float32(_MEAN_BINS)
        for edge in range(reach):
            means[edge], means[reach + count + edge] = means[count + edge], means[reach + edge]
        # An insertion sort of all the neighbourhoods side by side.
        for shift in range(_FLOOR_MEANS):
            new, shifted = ranked[shift], means[shift:]
            for group in range(count):
                new[group] = shifted[group]
            for place in range(shift):
                old = ranked[place]
                for group in range(count):
                    old[group], new[group] = min(old[group], new[group]), max(old[group], new[group])
        for group in range(count):
            inverse = np.float32(1) / max(ranked[reach, group], np.float32(1e-30))
            for member in range(_MEAN_BINS):
                row[group, member] *= inverse
        ratios, peak_bits = power[frame], np.int32(0)
        for index in range(len(ratios)):
            # Positive floats keep their order as bits, and then the loop vectorises.
            peak_bits = max(peak_bits, np.float32(ratios[index]).view(np.int32))
            # Capped, so that one loud frame makes no steady line.
            steady[index] += min(ratios[index], np.float32(_LINE_RATIO))
        peaks[frame] = np.int32(peak_bits).view(np.float32)
    return peaks, steady / np.float32(len(power))


@compiled
def _mark_lines(ratio: np.ndarray, power: np.ndarray, steady: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mask of each line with its skirt, and a row for each: frame, peak bin, signed centre in bins, and energy."""
    frames, size = ratio.shape
    mask, lines = np.zeros(ratio.shape, np.bool_), [0.0 for _ in range(0)]
    for frame in range(frames):
        for seed in range(size):
            is_line = steady[seed] or (ratio[frame, seed] > _LINE_RATIO and _lasts(ratio, frame, seed))
            if is_line and not mask[frame, seed]:
                low = high = seed
                while seed - low < size // 4 and ratio[frame, (low - 1) % size] > _SKIRT_RATIO:
                    low -= 1
                while high - seed < size // 4 and (ratio[frame, (high + 1) % size] > _SKIRT_RATIO or steady[(high + 1) % size]):
                    high += 1
                peak, energy, moment = seed, 1e-30, 0.0
                for place in range(low - 1, high + 2):
                    index = place % size
                    mask[frame, index] = True
                    excess = power[frame, index] * max(0.0, 1 - 1 / max(ratio[frame, index], 1e-30))
                    energy, moment = energy + excess, moment + excess * (place - seed)
                    peak = index if power[frame, index] > power[frame, peak] else peak
                centre = (seed + moment / energy + size / 2) % size - size / 2
                lines.extend([float(frame), float(peak), centre, energy])
    return mask, np.array(lines).reshape(-1, 4)


@compiled
def _lasts(ratio: np.ndarray, frame: int, seed: int) -> bool:
    """Whether a line is too strong to be chance, or is also there in the frames just before it or just after."""
    frames, size = ratio.shape
    for direction in (-1, 1):
        found = 0
        # Every other frame, since neighbours share samples. A drifting line may move a bin a frame.
        for step in range(2, 2 * _LASTING_FRAMES + 1, 2):
            other, highest = frame + direction * step, 0.0
            for place in range(seed - step, seed + step + 1 if 0 <= other < frames else seed - step):
                highest = max(highest, ratio[other, place % size])
            found += highest > _LINE_RATIO / 2
        if found == _LASTING_FRAMES:
            return True
    return ratio[frame, seed] > _SURE_RATIO
