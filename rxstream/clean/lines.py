"""Finds spectral lines in a spectrogram of power (frame, frequency bin).

A strong echo repeats with the code, so in one long spectrum it too is a comb of lines. A short frame merges those
lines into a floor that is as rough as noise, and a line is sought above that floor.
"""

import numpy as np

from rxstream.jit import compiled

#: The floor is the median of this many neighbouring means, each of this many bins.
_FLOOR_MEANS, _MEAN_BINS = 9, 16
#: Over the floor: a line in one frame, a line in the mean of all frames, and where the skirt of either ends.
_LINE_RATIO, _STEADY_RATIO, _SKIRT_RATIO = 30.0, 5.0, 2.5
#: An aurora fades unevenly across the band, and so makes brief lines of its own. Under this ratio, a line must be
#: found in this many more frames.
_SURE_RATIO, _LASTING_FRAMES = 400.0, 3
#: The mean over fewer frames than this is too rough to show a weak, steady line.
_FEWEST_STEADY_FRAMES = 16


@compiled
def divide_by_floor(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """In place, frame by frame. Gives each frame's highest ratio, and which bins hold a steady line."""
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
    return peaks, (steady > _STEADY_RATIO * len(power)) & (len(power) >= _FEWEST_STEADY_FRAMES)


@compiled
def has_line(ratio: np.ndarray, peaks: np.ndarray, steady: np.ndarray) -> bool:
    """For frames that do not overlap, from what ``divide_by_floor`` made of them."""
    for frame in np.flatnonzero(peaks > _LINE_RATIO):
        for seed in np.flatnonzero(ratio[frame] > _LINE_RATIO):
            if _lasts(ratio, int(frame), int(seed), 1):
                return True
    return bool(steady.any())


@compiled
def mark_lines(ratio: np.ndarray, power: np.ndarray, steady: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mask of every line with its skirt, for frames that overlap by half, and a row for each line.

    A row holds the frame, the peak's bin, the signed centre in bins, and the energy.
    """
    frames, size = ratio.shape
    mask, lines = np.zeros(ratio.shape, np.bool_), [0.0 for _ in range(0)]
    for frame in range(frames):
        for seed in range(size):
            is_line = steady[seed] or (ratio[frame, seed] > _LINE_RATIO and _lasts(ratio, frame, seed, 2))
            if is_line and not mask[frame, seed]:
                low = high = seed
                while seed - low < size // 4 and ratio[frame, (low - 1) % size] > _SKIRT_RATIO:
                    low -= 1
                while high - seed < size // 4 and (
                    ratio[frame, (high + 1) % size] > _SKIRT_RATIO or steady[(high + 1) % size]
                ):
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
def _lasts(ratio: np.ndarray, frame: int, seed: int, stride: int) -> bool:
    """Whether a line is too strong to be chance, or is also there just before or just after.

    Frames that are ``stride`` apart share no samples. A drifting line may move two bins between them.
    """
    frames, size = ratio.shape
    for direction in (-1, 1):
        found = 0
        for step in range(1, _LASTING_FRAMES + 1):
            other, highest = frame + direction * stride * step, 0.0
            if 0 <= other < frames:
                for place in range(seed - 2 * step, seed + 2 * step + 1):
                    highest = max(highest, ratio[other, place % size])
            found += highest > _LINE_RATIO / 2
        if found == _LASTING_FRAMES:
            return True
    return ratio[frame, seed] > _SURE_RATIO
