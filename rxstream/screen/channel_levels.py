"""Each channel's level and spectrum, for the operator to look at."""

from typing import Any

import numpy as np

from rxstream.products import ChannelLevels, Window

_BINS = 64
_MOST_SEGMENTS = 128
_FULL_SCALE = 32767


def channel_levels(window: Window) -> ChannelLevels:
    """From short segments spread over the window. Floats are taken to have a full scale of one."""
    length = window.present.shape[1]
    starts = np.linspace(0, length - _BINS, min(_MOST_SEGMENTS, length // _BINS)).astype(int)
    picks = starts[:, None] + np.arange(_BINS)
    voltages: np.ndarray = np.ascontiguousarray(window.samples[:, picks], np.float32).view(np.complex64)[..., 0]
    whole: Any = window.present[:, picks].all(axis=2) & np.isfinite(voltages).all(axis=2)
    voltages = np.where(whole[..., None], voltages, 0) / (_FULL_SCALE if window.samples.dtype == np.int16 else 1)
    taper = np.hanning(_BINS + 1)[:-1]
    spectra = (np.abs(np.fft.fft(voltages * taper)) ** 2).sum(axis=1) / (taper**2).sum()
    counts = np.count_nonzero(whole, axis=1)[:, None]
    power = spectra / np.where(counts, counts, np.nan)
    power = np.maximum(np.fft.fftshift(power, axes=1), 1e-15)
    return ChannelLevels(window.start_sample, 10 * np.log10(power.mean(axis=1)), 10 * np.log10(power))
