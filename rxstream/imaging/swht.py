"""The spherical wave harmonic transform, by the addition theorem: no harmonics, and no file of coefficients.

The brightness at degree L is the mean autospectrum plus 2 Re sum_b V_b K_L(b, s), with
K_L = sum_{l <= L} (2l + 1) (-j)^l j_l(k |b|) P_l(cos of the angle between b and s).
"""

import numpy as np
from scipy.special import spherical_jn

from rxstream.imaging.aperture import Aperture
from rxstream.jit import compiled
from rxstream.lanes import WIDTH, load, splat, store

#: Directions done side by side. Legendre's recurrence is a chain, and four chains keep the processor busy.
_GROUP = 4 * WIDTH


class Swht:
    """The transform of one aperture at some ascending degrees. It takes packed covariances."""

    def __init__(self, aperture: Aperture, degrees: list[int]) -> None:
        self._aperture = aperture
        self.degrees = np.array(degrees)
        lengths = np.linalg.norm(aperture.baselines_rad, axis=1, keepdims=True)
        self._axes = (aperture.baselines_rad / np.maximum(lengths, 1e-30)).astype(np.float32)
        orders = np.arange(degrees[-1] + 1)
        #: (baseline, l)
        self._weights = (2 * orders + 1) * np.array([1, -1j, -1, 1j])[orders % 4] * spherical_jn(orders, lengths)

    def kernels(self, directions: np.ndarray) -> np.ndarray:
        """K_L as (degree, direction, baseline), for unit vectors (direction, 3)."""
        cosines = directions @ self._axes.T.astype(float)
        previous, legendre = np.zeros_like(cosines), np.ones_like(cosines)
        # Even orders are real and odd ones imaginary.
        parts, kernels = np.zeros((2, *cosines.shape)), []
        for order, weights in enumerate(self._weights.T):
            parts[order % 2] += (weights.real + weights.imag) * legendre
            if order in self.degrees:
                kernels.append((parts[0] + 1j * parts[1]).astype(np.complex64))
            previous, legendre = legendre, ((2 * order + 1) * cosines * legendre - order * previous) / (order + 1)
        return np.array(kernels)

    def matrix(self, directions: np.ndarray) -> np.ndarray:
        """What takes packed covariances to their brightness, flattened from (degree, direction)."""
        size, kernels = self._aperture.size, self.kernels(directions)
        return (
            self._aperture.pack(np.full((*kernels.shape[:2], size), 1 / size), 2 * kernels.conj())
            .reshape(-1, size**2)
            .T
        )

    def brightness(self, covariance: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """(degree, direction) for one covariance. It needs no memory beyond its result."""
        coefficients = 2 * (self._aperture.cross(covariance)[:, None] * self._weights).real
        padded = np.zeros((3, -(-len(directions) // _GROUP) * _GROUP), np.float32)
        padded[:, : len(directions)] = directions.T
        bands = np.zeros((len(self.degrees), padded.shape[1]), np.float32)
        _sum_bands(self._axes, coefficients.astype(np.float32), self.degrees, padded, bands)
        return covariance[: self._aperture.size].mean() + np.cumsum(bands[:, : len(directions)], axis=0)


def combined(brightness: np.ndarray, axis: int = 0) -> np.ndarray:
    """One degree's map as it is, or the size of the product of several, as its geometric mean lest it overflow."""
    if brightness.shape[axis] == 1:
        return brightness.squeeze(axis)
    return np.exp(np.log(np.abs(brightness) + np.float32(1e-30)).mean(axis=axis))


@compiled
def _sum_bands(
    axes: np.ndarray, coefficients: np.ndarray, degrees: np.ndarray, directions: np.ndarray, bands: np.ndarray
) -> None:
    """Add to ``bands`` the terms between each degree and the one before."""
    count = directions.shape[1]
    orders = np.arange(coefficients.shape[1])
    rises, falls = ((2 * orders + 1) / (orders + 1)).astype(np.float32), (orders / (orders + 1)).astype(np.float32)
    cosines = np.empty(_GROUP, np.float32)
    for first in range(0, count, _GROUP):
        for baseline in range(len(axes)):
            for lane in range(0, _GROUP, WIDTH):
                cosine = splat(0)
                for axis in range(3):
                    cosine += axes[baseline, axis] * load(directions, axis * count + first + lane)
                store(cosines, lane, cosine)
            x0, x1, x2, x3 = load(cosines, 0), load(cosines, WIDTH), load(cosines, 2 * WIDTH), load(cosines, 3 * WIDTH)
            now0 = now1 = now2 = now3 = splat(1)
            was0 = was1 = was2 = was3 = splat(0)
            for band in range(len(degrees)):
                sum0 = sum1 = sum2 = sum3 = splat(0)
                for order in range(degrees[band - 1] + 1 if band else 0, degrees[band] + 1):
                    weight, rise, fall = coefficients[baseline, order], rises[order], falls[order]
                    sum0, was0, now0 = sum0 + weight * now0, now0, rise * x0 * now0 - fall * was0
                    sum1, was1, now1 = sum1 + weight * now1, now1, rise * x1 * now1 - fall * was1
                    sum2, was2, now2 = sum2 + weight * now2, now2, rise * x2 * now2 - fall * was2
                    sum3, was3, now3 = sum3 + weight * now3, now3, rise * x3 * now3 - fall * was3
                at = band * count + first
                for total in (sum0, sum1, sum2, sum3):
                    store(bands, at, load(bands, at) + total)
                    at += WIDTH
