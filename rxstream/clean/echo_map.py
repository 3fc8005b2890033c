"""Reads a map of power for the cells that hold echoes, and not merely the sidelobes of echoes."""

import functools
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from rxstream.decode.detection import floor_ceiling

#: A gate is lit if its mean over the Doppler bins stands this many scatters above the floor.
_GATE_SCATTERS = 5.0
#: In a lit gate, so is a cell whose three by three neighbourhood stands this many of its own scatters high.
_CELL_SCATTERS = 2.5
#: That neighbourhood holds about this many independent cells, since neighbouring gates share samples.
_NEIGHBOURHOOD_CELLS = 5
#: Leakage is counted from beyond this many bins, and this many times over, since it scatters as it fades.
_NEAR_BINS, _LEAKAGE_MARGIN = 2, 1.5
#: A band of gates is moved if echoes would raise its mean by this share.
_MOST_BAND_RISE = 0.01


class EchoMap(NamedTuple):
    """``snr`` is (Doppler bin, gate): the power above ``floor``, over it, in the cells that hold echoes; else 0."""

    floor: float
    snr: np.ndarray


def find_echoes(power: np.ndarray, looks: int) -> EchoMap:
    """Sidelobes scatter far more than noise does, so each bar is set by the scatter that the map's own floor shows."""
    gate_means, snr = power.mean(axis=0), np.zeros_like(power)
    floor, scatter = _quiet_level(gate_means)
    if not floor > 0:
        return EchoMap(0.0, snr)
    scatter = max(scatter, floor / np.sqrt(looks * len(power)))
    gate_peaks = power.max(axis=0) / floor
    ceiling = floor_ceiling(gate_peaks, len(power), looks)[0]
    lit = np.flatnonzero((gate_means > floor + _GATE_SCATTERS * scatter) | (gate_peaks > ceiling))
    above = power[:, lit] - np.float32(floor)
    beside = (
        power[:, np.maximum(lit - 1, 0)] + power[:, np.minimum(lit + 1, power.shape[1] - 1)] - np.float32(2 * floor)
    )
    nearby = scipy.ndimage.uniform_filter1d(above + beside, 3, axis=0, mode="wrap") / 3
    bar = _CELL_SCATTERS * scatter * np.sqrt(len(power) / _NEIGHBOURHOOD_CELLS)
    snr[:, lit] = np.where((nearby > bar) | (above > (ceiling - 1) * floor), np.maximum(above / floor, 0), 0)
    return EchoMap(floor, snr)


def without_leakage(snr: np.ndarray) -> np.ndarray:
    """``snr`` less what the Doppler transform spills into far bins, since a scan cuts each echo off at its ends."""
    lit, own = np.flatnonzero(snr.any(axis=0)), np.zeros_like(snr)
    own[:, lit] = np.maximum(
        snr[:, lit] - scipy.fft.irfft(scipy.fft.rfft(snr[:, lit], axis=0) * _leakage(len(snr)), len(snr), axis=0), 0
    )
    return np.minimum(own, snr)


@functools.cache
def _leakage(bins: int) -> np.ndarray:
    """The transform of the share that a tone, anywhere between two bins, spills into each bin that is not near it."""
    apart = np.abs(np.fft.fftfreq(bins, 1 / bins))
    shares = np.where(apart > _NEAR_BINS, 0.5 / (bins * np.sin(np.pi * np.maximum(apart, 1) / bins)) ** 2, 0)
    return scipy.fft.rfft(_LEAKAGE_MARGIN * shares).real.astype(np.float32)[:, None]


def quiet_band(usual: range, echoes: EchoMap, cancelled_gates: np.ndarray) -> range:
    """The usual band if it is free of echoes, or else the nearest of the quietest. ``cancelled_gates`` is boolean."""
    # Cancelling takes the noise out of a gate along with its echo.
    by_gate = echoes.snr.mean(axis=0, dtype=float) + cancelled_gates
    totals = np.concatenate([[0], np.cumsum(by_gate)])
    shares = (totals[len(usual) :] - totals[: -len(usual)]) / len(usual)
    if shares[usual.start] < _MOST_BAND_RISE:
        return usual
    quietest = np.flatnonzero(shares <= shares.min() + _MOST_BAND_RISE / 10)
    start = int(quietest[np.abs(quietest - usual.start).argmin()])
    return range(start, start + len(usual))


def _quiet_level(values: np.ndarray) -> tuple[float, float]:
    """The mean and the scatter of the lowest cluster of values, which may be as little as a tenth of them."""
    ranked = np.sort(values).astype(float)
    count = max(len(ranked) // 10, min(len(ranked), 8))
    for _ in range(12):
        quiet = ranked[:count]
        # Four scatters of a cut-off cluster reach past its cut, so it grows until it is whole.
        wider = int(np.searchsorted(ranked, quiet[(count - 1) // 2] + 3.5 * quiet.std(), side="right"))
        if wider <= count:
            break
        count = wider
    return float(ranked[:count].mean()), float(ranked[:count].std())
