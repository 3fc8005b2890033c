"""Finds sparks and lightning: short stretches of high power that do not carry a transmitter's code."""

from collections.abc import Sequence

import numpy as np
import scipy.fft

from rxstream.clean.survey import SLOT_SAMPLES

#: A burst has at least this many times the median power.
_LEAST_RATIO = 2.0
#: Power fluctuates more when all antennas hear the same noise. The median over the 16th percentile measures that,
#: and its power to this exponent is passed by chance about once in a hundred million slots.
_SPREAD_EXPONENT = 4.6
#: A stretch shorter than this is too short to be tested for the code, and too short to be an echo.
_SHORTEST_ECHO_CHIPS = 64
#: Noise matches n chips of the code with a squared correlation of about 10 / n at its luckiest delay.
_ECHO_MATCH_CHIPS = 20
_MOST_TESTS = 32


def loud_stretches(slot_power: np.ndarray, valid_slots: np.ndarray) -> np.ndarray:
    """(stretch, 2): the first slot of each stretch that stands out, and one past its last."""
    # Every fifth slot is plenty for two percentiles.
    powers = slot_power[::5][valid_slots[::5]]
    if len(powers) < 8:
        return np.zeros((0, 2), int)
    ranks = [len(powers) * 16 // 100, len(powers) // 2]
    low, median = np.partition(powers, ranks)[ranks].tolist()
    ratio = max(_LEAST_RATIO, min(median / max(low, 1e-30), 100) ** _SPREAD_EXPONENT)
    if slot_power.max() <= ratio * median:
        return np.zeros((0, 2), int)
    # A stretch goes on for as long as it stays above a lower bar, which takes in its tails.
    stretches = np.flatnonzero(np.diff(slot_power > ratio**0.5 * median, prepend=False, append=False)).reshape(-1, 2)
    return stretches[np.maximum.reduceat(slot_power, stretches[:, 0]) > ratio * median]


class EchoTest:
    """Tells a bright meteor from lightning by the code that it carries. ``codes`` are sampled, one period each."""

    def __init__(self, codes: Sequence[np.ndarray], samples_per_chip: int, block_samples: int) -> None:
        self._spectra = [scipy.fft.fft(code.astype(np.complex64)).conj() for code in codes]
        self._samples_per_chip = samples_per_chip
        # No longer than a block, over which the fastest echo's phase is steady enough.
        self._piece_samples = min(max(block_samples, _SHORTEST_ECHO_CHIPS * samples_per_chip), len(codes[0]))

    def bursts_among(self, stretches: np.ndarray, samples: list[np.ndarray]) -> np.ndarray:
        """The stretches that are no echo. ``samples`` has one array (sample, 2) for each antenna."""
        lengths = SLOT_SAMPLES * (stretches[:, 1] - stretches[:, 0])
        is_burst = np.ones(len(stretches), bool)
        for index in np.argsort(-lengths, kind="stable")[:_MOST_TESTS]:
            if lengths[index] >= _SHORTEST_ECHO_CHIPS * self._samples_per_chip:
                size = min(lengths[index], self._piece_samples)
                # A spark may fall on one of the pieces.
                starts = SLOT_SAMPLES * stretches[index, 0] + np.unique((lengths[index] - size) * np.arange(3) // 3)
                is_burst[index] = not any(self._has_code(samples, start, size) for start in starts)
        return stretches[is_burst]

    def _has_code(self, samples: list[np.ndarray], start: int, size: int) -> bool:
        piece = np.array([pairs[start : start + size] for pairs in samples], np.float32).view(np.complex64)[..., 0]
        beam = np.linalg.eigh(piece @ piece.conj().T)[1][:, -1].conj() @ piece
        spectrum = scipy.fft.fft(beam, len(self._spectra[0]))
        peak = max(np.abs(scipy.fft.ifft(spectrum * code)).max() for code in self._spectra)
        return peak**2 > _ECHO_MATCH_CHIPS * self._samples_per_chip * np.vdot(beam, beam).real
