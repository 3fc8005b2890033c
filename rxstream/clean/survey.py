"""One quick pass over all samples, which gives the offsets, and enough to tell whether to look for anything else."""

from typing import NamedTuple

import numpy as np

from rxstream.jit import compiled
from rxstream.lanes import WIDTH, lane_sum, load, load_complex, splat, store

#: Power is measured, and bursts are blanked, in slots of this many samples.
SLOT_SAMPLES = WIDTH


class Survey(NamedTuple):
    """Everything counts only the slots that are wholly valid."""

    #: For each antenna, in its own counts.
    mean: np.ndarray
    power: np.ndarray
    #: For each slot, the corrected power averaged over the antennas; 0 where it is not valid.
    slot_power: np.ndarray
    #: (frame, sample): the sum of the antennas, with new signs in each frame so that no direction stays in a null.
    mixture: np.ndarray


def survey(samples: list[np.ndarray], weights: np.ndarray, valid_slots: np.ndarray, frame_samples: int) -> Survey:
    """``samples`` has one array (sample, 2) for each antenna, and ``weights`` corrects their powers."""
    frames = -(-len(valid_slots) * SLOT_SAMPLES // frame_samples)
    # PCG64's raw stream is the same in every version of NumPy.
    signs = 1 - 2.0 * (np.random.PCG64(0).random_raw((len(samples), frames)) & 1)
    amplitudes = (signs * np.sqrt(weights / len(samples))[:, None]).astype(np.float32)
    slot_power, sums = np.zeros(len(valid_slots), np.float32), np.zeros((len(samples), 3))
    parts = np.zeros((2, frames, frame_samples), np.float32)
    for antenna, pairs in enumerate(samples):
        _add_antenna(pairs, valid_slots, amplitudes[antenna], slot_power, parts, sums[antenna])
    sums /= max(int(np.count_nonzero(valid_slots)), 1) * SLOT_SAMPLES
    mixture = np.empty(parts.shape[1:], np.complex64)
    mixture.real, mixture.imag = parts
    return Survey(sums[:, 0] + 1j * sums[:, 1], sums[:, 2], slot_power, mixture)


@compiled
def _add_antenna(
    pairs: np.ndarray,
    valid_slots: np.ndarray,
    amplitudes: np.ndarray,
    slot_power: np.ndarray,
    parts: np.ndarray,
    sums: np.ndarray,
) -> None:
    frame_slots, imaginary_at = parts.shape[2] // SLOT_SAMPLES, parts.size // 2
    for frame in range(len(amplitudes)):
        amplitude, weight = splat(amplitudes[frame]), amplitudes[frame] ** 2 / np.float32(SLOT_SAMPLES)
        real_sum = imaginary_sum = splat(0)
        power_sum = np.float32(0)
        for slot in range(np.uint64(frame * frame_slots), np.uint64(min((frame + 1) * frame_slots, len(valid_slots)))):
            if valid_slots[slot]:
                at = np.int64(slot) * SLOT_SAMPLES
                real, imaginary = load_complex(pairs, 2 * at)
                power = lane_sum(real * real + imaginary * imaginary)
                real_sum, imaginary_sum, power_sum = real_sum + real, imaginary_sum + imaginary, power_sum + power
                slot_power[slot] += weight * power
                store(parts, at, load(parts, at) + amplitude * real)
                store(parts, imaginary_at + at, load(parts, imaginary_at + at) + amplitude * imaginary)
        sums[0] += lane_sum(real_sum)
        sums[1] += lane_sum(imaginary_sum)
        sums[2] += power_sum
