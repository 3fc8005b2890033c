"""Path lengths from the transmitter, by way of a scatterer, to each antenna. All positions are Earth-centred."""

import numpy as np
from numpy.typing import ArrayLike

from rxstream.config import Site
from rxstream_sim.sky import earth


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))


class Geometry:
    """Where a site's transmitter and antennas are."""

    def __init__(self, site: Site) -> None:
        receiver, transmitter = site.receiver, site.transmitter
        self.receiver_m = earth.to_ecef(receiver.latitude_deg, receiver.longitude_deg, receiver.altitude_m)
        self.transmitter_m = earth.to_ecef(transmitter.latitude_deg, transmitter.longitude_deg, transmitter.altitude_m)
        self.baseline_m = float(_length(self.transmitter_m - self.receiver_m))
        self._compass_axes = earth.local_axes(receiver.latitude_deg, receiver.longitude_deg)
        self._array_axes = earth.local_axes(receiver.latitude_deg, receiver.longitude_deg, receiver.heading_deg)
        self.antennas_m = self.receiver_m + earth.from_local(site.array.positions_m, self._array_axes)
        self._wavelength_m = site.wavelength_m
        self._gate_m = site.gate_km * 1000

    def path_m(self, position_m: np.ndarray, end_m: np.ndarray | None = None) -> np.ndarray:
        """The total path to ``end_m``, which is the array's origin if left out."""
        end_m = self.receiver_m if end_m is None else end_m
        return _length(position_m - self.transmitter_m) + _length(position_m - end_m)

    def delay_samples(self, path_m: np.ndarray) -> np.ndarray:
        return path_m / self._gate_m

    def phasor(self, path_m: np.ndarray) -> np.ndarray:
        """exp(-j k path): the one place that a sign enters the simulator."""
        return np.exp(-2j * np.pi * (path_m / self._wavelength_m % 1))

    def doppler_hz(self, position_m: np.ndarray, velocity_m_s: np.ndarray) -> float:
        """The rate at which ``phasor`` turns for a scatterer with an Earth-centred velocity."""
        path_rate_m_s = (self._path_gradient(position_m) * velocity_m_s).sum()
        return float(-path_rate_m_s / self._wavelength_m)

    def dopplers_hz(self, positions_m: np.ndarray, velocities_m_s: np.ndarray) -> np.ndarray:
        """``doppler_hz`` for many scatterers."""
        return -(self._path_gradient(positions_m) * velocities_m_s).sum(axis=-1) / self._wavelength_m

    def velocity_m_s(self, positions_m: np.ndarray, dopplers_hz: ArrayLike) -> np.ndarray:
        """The Earth-centred velocities along the Bragg vector that have these Doppler shifts."""
        gradient = self._path_gradient(positions_m)
        path_rate_m_s = -np.asarray(dopplers_hz) * self._wavelength_m
        return gradient * (path_rate_m_s / np.maximum(_length(gradient), 1e-9) ** 2)[..., None]

    def hz_per_m_s(self, position_m: np.ndarray) -> float:
        """The Doppler shift of unit speed along the Bragg vector, towards the radar."""
        return float(_length(self._path_gradient(position_m)) / self._wavelength_m)

    def look_angles_deg(self, position_m: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Azimuth east of true north in [0, 360), and geometric elevation."""
        east, north, up = np.einsum("...j,ij->i...", position_m - self.receiver_m, self._compass_axes)
        # The first remainder of a tiny negative angle rounds to 360.
        return np.degrees(np.arctan2(east, north)) % 360 % 360, np.degrees(np.arctan2(up, np.hypot(east, north)))

    def direction(self, bearing_deg: float, elevation_deg: float) -> np.ndarray:
        """The unit vector from the receiver along a bearing east of true north."""
        bearing, elevation = np.radians([bearing_deg, elevation_deg])
        local = [np.sin(bearing) * np.cos(elevation), np.cos(bearing) * np.cos(elevation), np.sin(elevation)]
        return earth.from_local(local, self._compass_axes)

    def position_m(self, path_m: ArrayLike, azimuth_deg: ArrayLike, elevation_deg: ArrayLike) -> np.ndarray:
        """The point with a total path (longer than the baseline) in a direction counted from boresight."""
        path, azimuth, elevation = np.broadcast_arrays(path_m, np.radians(azimuth_deg), np.radians(elevation_deg))
        local = [np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)]
        direction = earth.from_local(np.stack(local, axis=-1), self._array_axes)
        towards_transmitter_m = (direction * (self.transmitter_m - self.receiver_m)).sum(axis=-1)
        slant_m = (path**2 - self.baseline_m**2) / (2 * (path - towards_transmitter_m))
        return self.receiver_m + slant_m[..., None] * direction

    def elevation_at_deg(
        self, path_m: ArrayLike, azimuth_deg: ArrayLike, altitude_m: ArrayLike, limits_deg: tuple[float, float]
    ) -> np.ndarray:
        """The elevation, within limits, at which ``position_m`` comes nearest to an altitude."""
        elevation_deg, step_deg = np.asarray(sum(limits_deg) / 2), (limits_deg[1] - limits_deg[0]) / 4
        for _ in range(18):  # To within a few metres at any likely range.
            reached_m = earth.to_geodetic(self.position_m(path_m, azimuth_deg, elevation_deg))[2]
            elevation_deg = elevation_deg + np.where(reached_m < np.asarray(altitude_m), step_deg, -step_deg)
            step_deg /= 2
        return elevation_deg

    def _path_gradient(self, position_m: np.ndarray) -> np.ndarray:
        legs_m = position_m[..., None, :] - np.array([self.transmitter_m, self.receiver_m])
        return (legs_m / np.maximum(_length(legs_m), 1e-9)[..., None]).sum(axis=-2)
