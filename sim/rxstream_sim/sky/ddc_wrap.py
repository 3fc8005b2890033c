"""What an X300's down-converter makes of a signal over full scale, with an FPGA image that wraps and does not clip.

The converters clip I and Q, which leaves magnitudes of up to √2. The DDC then turns each sample, and keeps only the
low 16 bits of I and of Q (before UHD 4.9). The output of each half-band filter loses its top bits too (before 4.4).
Only the last scaling clips. The chain is that of 200 kS/s: a CIC filter that decimates by 125, and three half-bands.
"""

import functools

import numpy as np
from scipy import ndimage, signal

#: The input that is needed on each side of an output sample.
REACH_SAMPLES = 44
#: The CIC filter's output rate over the stream's. That filter is nearly flat in the stream's band, and is left out.
_OVERSAMPLING = 8
_INTERPOLATION_REACH, _HALF_BANDS_REACH = 16, 25
_HALF_BAND_TAPS = (47, 47, 63)
#: The CIC filter's gain is under 1 and is made up at the end, so the half-bands wrap at this much over full scale.
_HALF_BAND_CEILING = 2**28 / 125**4
#: Steps of the table in a right angle, and the phases at the converters that each of its values averages.
_TABLE_STEPS, _TABLE_PHASES = 90, 128


def wrapped(voltages: np.ndarray) -> np.ndarray:
    """One channel's output, in units of full scale. It is shorter than the input by ``REACH_SAMPLES`` at each end.

    Samples that no wrap reaches pass unchanged, since the sky is already as the filters leave it.
    """
    taps = _low_pass(2 * _INTERPOLATION_REACH * _OVERSAMPLING + 1, _OVERSAMPLING)
    parts = np.array([voltages.real, voltages.imag], np.float32)
    parts = signal.resample_poly(parts, _OVERSAMPLING, 1, axis=1, window=taps)
    is_over = (parts[0] ** 2 + parts[1] ** 2 > 1).reshape(-1, _OVERSAMPLING).any(axis=1)
    if not is_over.any():
        return voltages[REACH_SAMPLES:-REACH_SAMPLES]
    parts = _turned(parts)
    for length in _HALF_BAND_TAPS:
        parts = _wrap(signal.resample_poly(parts, 1, 2, axis=1, window=_low_pass(length, 2)), _HALF_BAND_CEILING)
    real, imaginary = np.clip(parts, -1, 1)
    is_reached = ndimage.maximum_filter1d(is_over, 2 * _HALF_BANDS_REACH + 1)
    return np.where(is_reached, real + 1j * imaginary, voltages)[REACH_SAMPLES:-REACH_SAMPLES]


def _turned(parts: np.ndarray) -> np.ndarray:
    """I and Q after the DDC's turn, averaged over the phase at the converters, which goes round far faster."""
    # A wrap between two of these samples shows in part, as it does after the CIC filter.
    wrapped_share = np.clip(0.5 + (np.abs(parts) - 1) / (np.abs(np.gradient(parts, axis=1)) + 1e-9), 0, 1)
    output = parts - 2 * np.sign(parts) * wrapped_share
    sizes = np.hypot(*parts)
    over = np.flatnonzero(sizes > 1)
    # The converters clip while their phase is within this angle of an axis.
    clipping_rad = np.arccos(1 / sizes[over])
    clipped_share = np.minimum(clipping_rad / (np.pi / 4), 1)
    places = np.array([clipping_rad, np.arctan2(parts[1, over], parts[0, over]) + np.pi]) * _TABLE_STEPS / (np.pi / 2)
    for row, table in zip(output, _clipped_table(), strict=True):
        clipped = ndimage.map_coordinates(table, places, order=1, mode="nearest")
        row[over] = clipped_share * clipped + (1 - clipped_share) * row[over]
    return output


@functools.cache
def _clipped_table() -> np.ndarray:
    """The mean I and Q while the converters clip, by the angle within which they do, and by the signal's phase."""
    signal_phasors = np.exp(1j * np.linspace(-np.pi, np.pi, 4 * _TABLE_STEPS + 1))
    rows = []
    for clipping_rad in np.linspace(0, np.pi / 2, _TABLE_STEPS + 1):
        phases_rad = min(clipping_rad, np.pi / 4) * ((2 * np.arange(_TABLE_PHASES) + 1) / _TABLE_PHASES - 1)
        converted = 1 + 1j * np.clip(np.sin(phases_rad) / np.cos(clipping_rad), -1, 1)
        turned = np.outer(signal_phasors, converted * np.exp(-1j * phases_rad))
        rows.append(_wrap(np.array([turned.real, turned.imag]), 1).mean(axis=2))
    return np.stack(rows, axis=1)


def _wrap(parts: np.ndarray, ceiling: float) -> np.ndarray:
    return parts - 2 * ceiling * np.rint(parts / (2 * ceiling))


@functools.cache
def _low_pass(length: int, decimation: int) -> np.ndarray:
    """About 65 dB down in its stop band, as the X300's half-bands are."""
    return signal.firwin(length, 1 / decimation, window=("kaiser", 6.2)).astype(np.float32)
