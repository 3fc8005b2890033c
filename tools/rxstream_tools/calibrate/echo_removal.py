"""Tells a star from the radar's echoes by their spectra: a star's is as flat as the noise, and an echo's is the code's.

Echoes with a Doppler shift survive the mean over scans, and aurora may be far stronger than the star. Fitting
"flat plus the code's spectrum" to every baseline removes them, but nearly doubles the variance. So that fit is used
only towards the directions (eigenvectors) in which it finds echoes.
"""

import numpy as np
import scipy.fft

from rxstream.config import Site
from rxstream_tools.calibrate.sky_spectra import BANDS, BandSpectra, band_edges

#: Times the largest eigenvalue that noise alone gives.
_ECHO_THRESHOLD = 1.1
#: Past this many such thresholds, an error of a few per cent in the assumed spectrum would show.
_STRONG_ECHO = 4
_PASSES = 4


class EchoRemover:
    def __init__(self, site: Site) -> None:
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
        usual, flexible = (_fit_weights(self._shapes[:, :terms], shares) for terms in (2, 4))
        usual_cost, flexible_cost = ((weights[0] ** 2 / shares).sum() for weights in (usual, flexible))
        threshold = _ECHO_THRESHOLD * 2 * np.sqrt((usual[1] ** 2 / shares).sum() * variance.sum(axis=1).max())
        clear, strong = np.eye(count), np.zeros((count, count))
        for _ in range(_PASSES):
            # The receiver's passband, from the directions that hold no echo.
            levels = np.einsum("ij,kji->k", clear, products).real / clear.trace().real
            levelled = products / levels[:, None, None]
            powers, directions = np.linalg.eigh(np.tensordot(usual[1], levelled, 1))
            if self.works:
                clear = np.eye(count) - _projector(directions[:, 1:][:, powers[1:] > threshold])
                strong = _projector(directions[:, 1:][:, powers[1:] > _STRONG_ECHO * threshold])
        mean, fitted, safe = (np.tensordot(weights, levelled, 1) for weights in (shares, usual[0], flexible[0]))
        flat = fitted + clear @ (mean - fitted) @ clear + strong @ (safe - fitted) @ strong
        cost = usual_cost + (1 - usual_cost) * _outer(clear.diagonal().real)
        cost += (flexible_cost - usual_cost) * _outer(strong.diagonal().real)
        return flat * _outer(rms) * (shares @ levels), variance * cost


def _fit_weights(shapes: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """(shape, band): the sums over bands that give each shape's amount by least squares."""
    return np.linalg.pinv(shapes * np.sqrt(shares)[:, None]) * np.sqrt(shares)


def _outer(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., :, None] * vectors[..., None, :].conj()


def _projector(directions: np.ndarray) -> np.ndarray:
    return directions @ directions.conj().T
