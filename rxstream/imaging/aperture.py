"""The antennas in use, the layout of their covariances, and the part of the sky to search."""

import functools
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class SkyRegion:
    """Ranges of azimuth, clockwise from boresight, and of elevation."""

    azimuth_deg: tuple[float, float]
    elevation_deg: tuple[float, float]

    def contains(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        (left, right), (low, high) = self.azimuth_deg, self.elevation_deg
        return ((azimuth_deg - left) % 360 <= right - left) & (low <= elevation_deg) & (elevation_deg <= high)


WHOLE_SKY = SkyRegion((-180, 180), (0, 90))


def unit_vectors(azimuth_rad: np.ndarray, elevation_rad: np.ndarray) -> np.ndarray:
    """Directions in the array's frame, on a new last axis."""
    level = np.cos(elevation_rad)
    parts = np.broadcast_arrays(np.sin(azimuth_rad) * level, np.cos(azimuth_rad) * level, np.sin(elevation_rad))
    return np.stack(parts, axis=-1)


class Aperture:
    """A covariance of N antennas is packed as N^2 real numbers: the diagonal, then each baseline's real and
    imaginary part. The trace of a product of two such matrices is then a weighted dot product.
    """

    def __init__(self, positions_m: np.ndarray, wavelength_m: float) -> None:
        #: Phase in radians is this times the unit vector to the source.
        self.positions_rad = np.ascontiguousarray(2 * np.pi / wavelength_m * (positions_m - positions_m.mean(axis=0)))
        self.size = len(positions_m)
        self.first, self.second = np.triu_indices(self.size, 1)
        self.baselines_rad = self.positions_rad[self.first] - self.positions_rad[self.second]
        #: tr(A B) = sum(pack(A) * pack(B) * trace_weights)
        self.trace_weights = np.where(np.arange(self.size**2) < self.size, 1, 2).astype(np.float32)

    def pack(self, spectra: np.ndarray, xspectra: np.ndarray) -> np.ndarray:
        """From (..., antenna) and (..., baseline)."""
        cross = np.ascontiguousarray(xspectra, np.complex64).view(np.float32)
        return np.concatenate([spectra.real.astype(np.float32), cross], axis=-1)

    def pack_matrices(self, matrices: np.ndarray) -> np.ndarray:
        return self.pack(np.diagonal(matrices, axis1=-2, axis2=-1), matrices[..., self.first, self.second])

    def cross(self, packed: np.ndarray) -> np.ndarray:
        """The baselines of packed covariances, as complex numbers."""
        return np.ascontiguousarray(packed[..., self.size :], np.float32).view(np.complex64)

    def matrices(self, packed: np.ndarray) -> np.ndarray:
        """The reverse of ``pack_matrices``."""
        cross = self.cross(packed)
        entries = np.concatenate([packed[..., : self.size], cross, cross.conj()], axis=-1, dtype=np.complex64)
        return np.take(entries, self._entry_of_element, axis=-1)

    def transformed(self, packed: np.ndarray, matrix: np.ndarray) -> np.ndarray:
        """Packed matrix @ C @ matrix^H for each packed C."""
        # For many cells it is quicker to transform the unit covariances, and combine those in one real product.
        by_basis = len(packed) > 2 * self.size**2
        units = np.eye(self.size**2, dtype=np.float32) if by_basis else packed
        narrow = matrix.astype(np.complex64)
        transformed = self.pack_matrices(narrow @ self.matrices(units) @ narrow.conj().T)
        return packed @ transformed if by_basis else transformed

    def steering(self, azimuth_rad: np.ndarray, elevation_rad: np.ndarray) -> np.ndarray:
        """The phase factor of each antenna, on a new last axis."""
        return np.exp(1j * (unit_vectors(azimuth_rad, elevation_rad) @ self.positions_rad.T)).astype(np.complex64)

    def phase_spreads(self, sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variance over the antennas of the phase's slope by azimuth, and by elevation. The last axis of
        ``sources`` begins with those two angles.
        """
        azimuth, elevation = sources[..., 0].astype(np.float32), sources[..., 1].astype(np.float32)
        by_azimuth = unit_vectors(azimuth + np.pi / 2, 0 * elevation) * np.cos(elevation)[..., None]
        by_elevation = unit_vectors(azimuth, elevation + np.pi / 2)
        covariance = self.positions_rad.T @ self.positions_rad / self.size
        return tuple(np.einsum("...i,...i->...", slope @ covariance, slope) for slope in (by_azimuth, by_elevation))  # type: ignore[return-value]

    @functools.cached_property
    def _entry_of_element(self) -> np.ndarray:
        entries = np.diag(np.arange(self.size))
        entries[self.first, self.second] = self.size + np.arange(len(self.first))
        entries[self.second, self.first] = self.size + len(self.first) + np.arange(len(self.first))
        return entries
