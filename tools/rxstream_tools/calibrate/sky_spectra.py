"""One integration's cross-spectra in sub-bands, less all that repeats with the code, bursts and narrow lines."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from rxstream.config import Site
from rxstream_tools.calibrate.voltages import Voltages

BANDS = 32
#: From the carrier, as shares of the sample rate.
BAND_CENTRES = scipy.fft.fftfreq(BANDS) + 0.5 / BANDS
#: With fewer scans than this, their mean holds too much of the star, and only the DC offset is taken off.
_FEWEST_SCANS = 4
_BURST_SAMPLES = 200
_LINE_BINS = 100
_OUTLIER_SIGMAS = 6
_SIGMAS_PER_MEDIAN_DEVIATION = 1.4826
#: Independent samples in each band below which its matrix is too rough to look for echoes in.
_FEWEST_LOOKS = 100


@dataclass(frozen=True, eq=False)
class BandSpectra:
    """Of the listed ``antennas``, with bands in the order of an FFT."""

    antennas: np.ndarray
    #: (band, antenna, antenna): the mean of V_i conj(V_j), in counts squared.
    products: np.ndarray
    #: Of each band, the share of all frequencies that was kept in it.
    shares: np.ndarray
    #: (antenna, antenna): the independent samples behind each pair, over all bands.
    looks: np.ndarray


def band_edges(bins: int) -> np.ndarray:
    return np.arange(BANDS + 1) * bins // BANDS


def band_spectra(site: Site, voltages: Voltages) -> BandSpectra | None:
    """None if too little is left. Every pair must overlap, so an antenna needs over half of the best one's samples."""
    counts = voltages.good.sum(axis=1)
    antennas = np.flatnonzero(2 * counts > counts.max())
    if len(antennas) < 2 or counts.max() < BANDS * _FEWEST_LOOKS:
        return None
    values, good = voltages.values[antennas], voltages.good[antennas]
    good &= ~_bursts(values, good)
    period = site.scan_samples if site.decode.scans >= _FEWEST_SCANS else 1
    by_scan, good = values.reshape(len(antennas), -1, period), good.reshape(len(antennas), -1, period)
    by_scan *= good
    by_scan -= by_scan.sum(axis=1, keepdims=True) / np.maximum(good.sum(axis=1, keepdims=True, dtype=np.float32), 1)
    by_scan *= good
    looks = _looks(good)
    if looks.min() < BANDS * _FEWEST_LOOKS or not values.any(axis=1).all():
        return None
    spectra = scipy.fft.fft(values, norm="ortho", overwrite_x=True)
    edges = band_edges(spectra.shape[1])
    bands = [_without_lines(band) for band in np.split(spectra, edges[1:-1], axis=1)]
    shares = np.array([band.shape[1] for band in bands]) / spectra.shape[1]
    products = np.array([band @ band.conj().T for band in bands], complex)
    return BandSpectra(antennas, products / (looks * shares[:, None, None]), shares, looks)


def _looks(good: np.ndarray) -> np.ndarray:
    """What unit white noise sums to in each pair's product, once each antenna's mean over its good scans is gone."""
    if good.all():
        return np.full((len(good), len(good)), (good.shape[1] - 1.0) * good.shape[2])
    # Faults are long stretches, so only a few patterns of good scans occur along the period.
    firsts = np.flatnonzero(np.append(True, (good[..., 1:] != good[..., :-1]).any(axis=(0, 1))))
    looks = np.zeros((len(good), len(good)))
    for first, length in zip(firsts, np.diff(firsts, append=good.shape[2]), strict=True):
        pattern = good[..., first].astype(float)
        shared = pattern @ pattern.T
        part = shared / np.maximum(shared.diagonal(), 1)
        looks += length * (shared - part - part.T + part * part.T)
    return looks


def _bursts(values: np.ndarray, good: np.ndarray) -> np.ndarray:
    """The samples in blocks, such as lightning makes, whose power stands out."""
    starts = np.arange(0, values.shape[1], _BURST_SAMPLES)
    counts = np.add.reduceat(good, starts, axis=1, dtype=int)
    sums = np.add.reduceat(values, starts, axis=1)
    # About the antenna's own mean, lest a large DC offset hide them.
    offsets = sums.sum(axis=1, keepdims=True) / counts.sum(axis=1, keepdims=True)
    energy = np.add.reduceat(np.abs(values - offsets.astype(np.complex64)) ** 2 * good, starts, axis=1)
    usual = np.array([np.median(row[count > 0] / count[count > 0]) for row, count in zip(energy, counts, strict=True)])
    totals = counts.sum(axis=0)
    sigmas = ((energy / np.maximum(usual, 1e-30)[:, None]).sum(axis=0) - totals) / np.sqrt(np.maximum(totals, 1))
    spread = max(1, _SIGMAS_PER_MEDIAN_DEVIATION * np.median(np.abs(sigmas[totals > 0])))
    return np.repeat(sigmas > _OUTLIER_SIGMAS * spread, _BURST_SAMPLES)[: values.shape[1]]


def _without_lines(band: np.ndarray) -> np.ndarray:
    """Less the narrow channels whose power stands out, as another station's carrier does."""
    starts = np.arange(0, band.shape[1], _LINE_BINS)
    widths = np.diff(starts, append=band.shape[1])
    power = np.add.reduceat(np.abs(band) ** 2, starts, axis=1) / widths
    excess = (power / np.maximum(np.median(power, axis=1, keepdims=True), 1e-30)).mean(axis=0) - 1
    # The floor spares the code's own ripple, which echoes show.
    is_line = excess > np.maximum(_OUTLIER_SIGMAS / np.sqrt(widths * len(band)), 0.5)
    return band[:, np.repeat(~is_line, widths)] if is_line.any() and not is_line.all() else band
