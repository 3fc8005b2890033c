"""Sidelobes, ambiguity function and spectrum. The code repeats without a pause, so all of them are periodic."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from rxstream.errors import UserError
from rxstream_tools.design.code.sources import from_seed
from rxstream_tools.design.code.waveform import Waveform

#: Seeds times chips: 200,000 codes of ICEBEAR's length.
MAX_SEARCH_CHIPS = 2 * 10**9
#: Doppler bins times chips: 400 times ICEBEAR's.
MAX_AMBIGUITY_CELLS = 2 * 10**8
_NEAR_CHIPS = 50


def autocorrelation(chips: np.ndarray) -> np.ndarray:
    """At each lag from 0, over its peak."""
    power = np.abs(scipy.fft.rfft(chips.astype(float))) ** 2
    return np.rint(scipy.fft.irfft(power, chips.size)) / chips.size


def best_seed(seeds: range, length: int) -> int:
    """The first of those whose peak sidelobe is lowest."""
    if len(seeds) * length > MAX_SEARCH_CHIPS:
        raise UserError(f"--search: is too many for {length} chips; give at most {MAX_SEARCH_CHIPS // length}")
    return min(seeds, key=lambda seed: np.abs(autocorrelation(from_seed(seed, length).chips)[1:]).max())


@dataclass(frozen=True, eq=False)
class Ambiguity:
    """Power over the peak's. A Doppler bin is one cycle in a period of the code."""

    #: (Doppler bin, lag), with the peak in the middle.
    near_peak: np.ndarray
    #: Over every lag, and not only the near ones.
    peak_sidelobe: float


def ambiguity(chips: np.ndarray, doppler_bins: int) -> Ambiguity:
    doppler_bins = min(doppler_bins, chips.size // 2)
    if doppler_bins * chips.size > MAX_AMBIGUITY_CELLS:
        raise UserError(
            f"--doppler-bins: is too many for {chips.size} chips; give at most {MAX_AMBIGUITY_CELLS // chips.size}"
        )
    reach = min(_NEAR_CHIPS, chips.size // 2)
    spectrum, rows, peak_sidelobe = scipy.fft.fft(chips.astype(float)), [], 0.0
    for shift in range(doppler_bins + 1):
        power = np.abs(scipy.fft.ifft(np.roll(spectrum, shift) * spectrum.conj()) / chips.size) ** 2
        rows.append(power[np.arange(-reach, reach + 1)])
        peak_sidelobe = max(peak_sidelobe, power[0 if shift else 1 :].max())
    # The function is symmetric through its peak.
    return Ambiguity(np.vstack([np.flip(rows[1:]), rows]), peak_sidelobe)


class Spectrum:
    """The lines of the repeating waveform. It is real, so each line and its mirror image are kept as one."""

    def __init__(self, waveform: Waveform) -> None:
        count = waveform.levels.size
        self.offset_hz = np.arange(count // 2 + 1) * waveform.rate_hz / count
        power = np.abs(scipy.fft.rfft(waveform.levels)).astype(float) ** 2
        power[1 : (count + 1) // 2] *= 2
        self.share = power / power.sum()

    def occupied_hz(self, share: float) -> float:
        """The width about the carrier that holds this share of the power."""
        return 2 * float(self.offset_hz[np.searchsorted(np.cumsum(self.share), share)])

    def share_outside(self, band_hz: float) -> float:
        return float(self.share[self.offset_hz > band_hz / 2].sum())
