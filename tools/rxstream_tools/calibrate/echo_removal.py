"""Tells a star from the radar's echoes by their spectra: a star's is as flat as the noise, and an echo's is the code's.

Echoes with a Doppler shift survive the mean over scans, and aurora may be far stronger than the star. Fitting
"flat plus the code's spectrum" to every baseline removes them, but nearly doubles the variance. So that fit is used
only towards the directions (eigenvectors) in which it finds echoes.
"""

import numpy as np
import scipy.fft

from rxstream.config import Site
from rxstream_tools.calibrate.sky_spectra import BAND_CENTRES, BANDS, BandSpectra, band_edges

#: Eigenvalues, over the largest that noise alone gives. Aurora is wide, so one echo makes fainter ones likely.
_FIRST_ECHO, _FURTHER_ECHO = 1.1, 0.5
#: Past this, an error of a few per cent in the assumed spectrum would outweigh the noise, so its shape is fitted too.
_STRONG_ECHO = 15
_PASSES = 3
#: The share of the band over which a radio's filter is taken to be level.
_LEVEL_PASSBAND = 0.75


class EchoRemover:
    def __init__(self, site: Site) -> None:
        site.require_code()
        #: With one sample a chip, the code fills the band as the star does.
        self.works = site.samples_per_chip > 1
        impulses = np.zeros(site.scan_samples)
        impulses[:: site.samples_per_chip] = site.chips
        frequency = scipy.fft.fftfreq(site.scan_samples)
        chip_shape = np.sinc(frequency * site.samples_per_chip) ** 2
        # Square chips give the first power of that shape, and smoothed ones about the second.
        shapes = np.abs(scipy.fft.fft(impulses)) ** 2 * chip_shape ** np.array([[2], [1], [3]])
        # A short code has fewer lines than there are bands.
        spread = np.repeat(shapes, -(-BANDS // site.scan_samples), axis=1)
        edges = band_edges(spread.shape[1])
        banded = np.add.reduceat(spread, edges[:-1], axis=1) / np.diff(edges)
        self._shapes = np.vstack([np.ones(BANDS), banded / banded.mean(axis=1, keepdims=True)]).T

    def flat_part(self, spectra: BandSpectra, turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The products of all that has the noise's spectrum, and the variance of each one as a correlation.

        ``turns`` (band, antenna) multiplies the voltages, to take out the star's delays.
        """
        shares, count = spectra.shares / spectra.shares.sum(), len(spectra.antennas)
        variance = 1 / (spectra.looks * spectra.shares.sum())
        # The weakest band of an antenna would be the filter's edge, and the strongest an echo.
        rms = np.sqrt(np.median(np.einsum("kii->ki", spectra.products).real, axis=0))
        products = spectra.products * _outer(turns / rms)
        slope_weights = (np.linalg.pinv(self._shapes[:, :2] * np.sqrt(shares)[:, None]) * np.sqrt(shares))[1]
        # The largest eigenvalue that noise alone gives.
        edge = 2 * np.sqrt((slope_weights**2 / shares).sum() * variance.sum(axis=1).max())
        powers, directions = np.zeros(count), np.eye(count)
        for _ in range(_PASSES):
            levels = self._passband(products, directions[:, : max(1, (powers == 0).sum())])
            levelled = products / levels[:, None, None]
            powers, directions = np.linalg.eigh(np.tensordot(slope_weights, levelled, 1))
            has_echoes = self.works and powers[-1] > _FIRST_ECHO * edge
            powers = np.where(has_echoes & (powers > _FURTHER_ECHO * edge), powers, 0)
        weights, costs = self._flat_weights(shares, powers, powers > _STRONG_ECHO * edge)
        flat = np.einsum("abk,kab->ab", weights, directions.conj().T @ levelled @ directions)
        flat, parts = directions @ flat @ directions.conj().T, np.abs(directions) ** 2
        noise = flat.diagonal().real.mean()
        return flat * _outer(rms) * (shares @ levels), variance * (parts @ costs @ parts.T) / noise**2

    def _passband(self, products: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """The receiver's: level in the middle, and at its edges as the directions with the least echo show it."""
        levels = np.einsum("ij,kji->k", clear @ clear.conj().T, products).real / clear.shape[1]
        middle, echo = np.abs(BAND_CENTRES) < _LEVEL_PASSBAND / 2, self._shapes[:, 1]
        slope, level = np.polyfit(echo[middle], levels[middle], 1, w=1 / levels[middle])
        level = max(level, levels[middle].min() / 2)
        return np.where(middle, level, levels / (1 + max(slope, 0) / level * echo))

    def _flat_weights(
        self, shares: np.ndarray, powers: np.ndarray, strong: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """For each pair of directions, the best sum over bands, and its variance over that of the plain mean."""
        # An echo adds to the noise of the bands that it fills.
        loudness = 1 + powers[:, None] * self._shapes[:, 1]
        scales = np.sqrt(shares / (loudness[:, None] * loudness[None]))
        terms = np.where(np.outer(strong, strong), self._shapes.shape[1], 1 + (np.add.outer(powers, powers) > 0))
        shapes = self._shapes * (np.arange(self._shapes.shape[1]) < terms[..., None, None])
        scaled_weights = np.linalg.pinv(shapes * scales[..., None])[:, :, 0]
        return scaled_weights * scales, (scaled_weights**2).sum(axis=-1)


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :].conj()
