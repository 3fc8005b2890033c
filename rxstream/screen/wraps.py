"""Finds stretches in which a strong signal wrapped round in the radio's down-converter (DDC), and did not clip.

The filters after the wrap smooth its jumps, and can leave as little as a tenth of full scale. The driver's mixer then
turns the samples. So neither test looks for a jump, or depends on where the axes of I and Q lie.
"""

import functools
import itertools

import numpy as np

from rxstream.screen.stretches import Stretch

DDC_WRAP = "ddc wrap"
_FULL_SCALE_COUNTS = 32_767
#: UHD's floats have a full scale of one, give or take the remainder of the DDC's gain.
_LARGEST_UNIT_FLOAT = 1.01
#: Shares of full scale. A piece with a peak over the first is tested; one over the second is suspect beside a wrap.
_TESTED_PEAK, _SUSPECT_PEAK = 1 / 4, 1 / 8
#: With this many samples over full scale, the signal is taken to have wrapped for as long as it was strong.
_SUSTAINED_SAMPLES = 8
_SEGMENT_S = 0.1
#: The mixer turns by up to half a step of a 24-bit tuning word, 6 Hz. Four times that is within these bins of 0 Hz.
_TURNING_BINS = 3
#: The fourfold line must reach this share of its greatest possible size. A third harmonic at -46 dB gives as much.
_FOURFOLD_SHARE = 0.02
#: It must also be this many times the other lines; or the second many times, if white noise might have made it.
_FOURFOLD_RATIO, _CLEAR_FOURFOLD_RATIO = 3, 10
_WHITE_NOISE_SIGMAS = 4
#: A steady signal far over full scale can come out as a clean one that is this weak, but hardly weaker.
_LOUD_DBFS = -18
#: I and Q both at full scale. Floats that are louder have some other scale.
_LOUDEST_DBFS = 3.1


def loud_antennas(level_dbfs: np.ndarray) -> np.ndarray:
    """Marks the antennas whose mean power is high enough to come from a wrap that no test can find."""
    return (level_dbfs > _LOUD_DBFS) & ~(level_dbfs > _LOUDEST_DBFS).any()


def wrapped_stretches(
    samples: np.ndarray, edges: np.ndarray, peaks: np.ndarray, is_clipped: np.ndarray, sample_rate_hz: int
) -> list[tuple[int, Stretch]]:
    """Pairs of an antenna and a stretch. A wrap on one antenna counts for all on which the signal is strong.

    ``peaks`` (antenna, piece) has the largest size of I or Q. It is 0 where a piece has lost samples.
    """
    is_unit = samples.dtype != np.int16 and peaks.max() <= _LARGEST_UNIT_FLOAT
    full_scale = 1 if is_unit else _FULL_SCALE_COUNTS
    # Floats beyond the range of int16 have some other scale, which is not known.
    if not _TESTED_PEAK * full_scale < peaks.max() <= _FULL_SCALE_COUNTS + 1:
        return []
    over, fourfold = _evidence(samples, edges, peaks, is_clipped, full_scale, sample_rate_hz)
    suspect, wrapped = peaks > _SUSPECT_PEAK * full_scale, over > 0
    for first, stop in _runs(np.asarray(suspect.any(axis=0))):
        wrapped[first:stop] |= fourfold[first:stop].any() or over[first:stop].sum() >= _SUSTAINED_SAMPLES
    found = []
    for first, stop in _runs(wrapped):
        # The stretch runs from the first strong sample of its first piece to the last of its last.
        head, tail = (
            np.abs(samples[suspect[:, piece], edges[piece] : edges[piece + 1]].astype(np.float32)).max(axis=(0, 2))
            > _SUSPECT_PEAK * full_scale
            for piece in (first, stop - 1)
        )
        stretch = Stretch(int(edges[first] + head.argmax()), int(edges[stop] - tail[::-1].argmax()), DDC_WRAP)
        # The overshoot of a wrap can clip, so clipping casts doubt on the other antennas. It is not named twice.
        antennas = np.flatnonzero((suspect & ~is_clipped)[:, first:stop].any(axis=1))
        found += [(antenna, stretch) for antenna in antennas.tolist()]
    return found


def _evidence(
    samples: np.ndarray, edges: np.ndarray, peaks: np.ndarray, is_clipped: np.ndarray, full_scale: int, rate_hz: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each piece, how many samples are over full scale, and whether it is the loudest of a fourfold segment."""
    over, fourfold = np.zeros(len(edges) - 1, int), np.zeros(len(edges) - 1, bool)
    segment_count = min(max(1, round(edges[-1] / (_SEGMENT_S * rate_hz))), len(over))
    for first, stop in itertools.pairwise(np.linspace(0, len(over), segment_count + 1).astype(int)):
        starts = edges[first : stop + 1] - edges[first]
        for antenna in np.flatnonzero(peaks[:, first:stop].max(axis=1) > _TESTED_PEAK * full_scale):
            voltages = samples[antenna, edges[first] : edges[stop]].astype(np.float32).view(np.complex64)[:, 0]
            voltages[np.repeat(peaks[antenna, first:stop] == 0, np.diff(starts))] = 0
            # A magnitude over full scale is beyond I or Q at some phase, even if this sample's phase was a lucky one.
            over[first:stop] += np.add.reduceat(np.abs(voltages) >= full_scale, starts[:-1], dtype=int)
            loudest = first + peaks[antenna, first:stop].argmax()
            # Clipping is fourfold too, and has a cause of its own.
            if not (fourfold[loudest] or is_clipped[antenna, first:stop].any()):
                fourfold[loudest] = _is_fourfold(voltages * np.float32(1 / full_scale))
    return over, fourfold


def _is_fourfold(voltages: np.ndarray) -> bool:
    """Whether one antenna's power favours four phases a right angle apart, as it does when I and Q wrap separately.

    That gives the fourth power of the samples a line at 0 Hz. So does a carrier or a binary code at any multiple of a
    quarter of the sample rate, but those favour one or two phases as well.
    """
    squares, sizes = voltages * voltages, np.abs(voltages)
    powers = sizes * sizes
    twofold = squares * powers
    alternating = twofold.copy()
    alternating[1::2] *= -1
    taper, bins = _near_zero_hz(len(voltages))
    series = (squares * squares, voltages * (sizes * powers), twofold, alternating)
    fourfold, *others = (np.abs(bins @ values).max() for values in series)
    weights = powers * powers * taper
    ratio = _FOURFOLD_RATIO if fourfold > _WHITE_NOISE_SIGMAS * np.sqrt(weights @ weights) else _CLEAR_FOURFOLD_RATIO
    return bool(fourfold > max(ratio * max(others), _FOURFOLD_SHARE * weights.sum()))


@functools.lru_cache(4)
def _near_zero_hz(length: int) -> tuple[np.ndarray, np.ndarray]:
    """A taper, and the (bin, sample) matrix that gives the tapered spectrum around 0 Hz."""
    taper = np.hanning(length)
    turns = np.outer(np.arange(-_TURNING_BINS, _TURNING_BINS + 1), np.arange(length) / length)
    return taper.astype(np.float32), (taper * np.exp(-2j * np.pi * turns)).astype(np.complex64)


def _runs(marked: np.ndarray) -> list[list[int]]:
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2).tolist()
