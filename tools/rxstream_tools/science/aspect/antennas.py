"""Power patterns, relative to their peak, and rays that are spread to integrate them."""

from typing import Protocol

import numpy as np
from scipy.special import diric

from rxstream_tools.science.aspect.case import ArrayTable, GroundStation
from rxstream_tools.science.aspect.geometry import direction, dot

#: Rays are as dense as this power of the gain. Under 1, it leaves enough for the sidelobes.
_CROWDING = 0.75
_TABLE_STEPS = 40_000


class Antenna(Protocol):
    axis: np.ndarray
    #: The main lobe lies within this angle of the axis.
    lobe_rad: float

    def gain(self, directions: np.ndarray) -> np.ndarray:
        """Towards unit vectors (3, ...)."""

    def rays(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For (2, n) numbers spread evenly over 0 to 1: unit vectors, and the solid angle that each stands for."""


def antenna_of(station: GroundStation, wavelength_m: float) -> Antenna:
    if station.array:
        return PhasedArray(station, station.array, wavelength_m)
    if beam := station.beam:
        return GaussianBeam(station, beam.azimuth_deg, beam.elevation_deg, beam.beamwidth_deg)
    return GaussianBeam(station, 0, 90, np.inf)


class PhasedArray:
    """A rectangle of short crossed dipoles, fed equally, that radiates only forwards."""

    def __init__(self, station: GroundStation, table: ArrayTable, wavelength_m: float) -> None:
        self.axis = direction(station, table.azimuth_deg, table.elevation_deg)
        self._frame = _frame(station, station.heading_deg, 90 - table.tilt_deg)
        self._steer = self._frame @ self.axis
        self._counts, self._phase_step = (table.columns, table.rows), 2 * np.pi * table.spacing_m / wavelength_m
        self.lobe_rad = wavelength_m / (table.spacing_m * min(self._counts) * self._steer[2])

    def gain(self, directions: np.ndarray) -> np.ndarray:
        across, along, forward = np.tensordot(self._frame, directions, 1)
        element = (forward > 0) * (1 + forward**2) / (1 + self._steer[2] ** 2)
        return element * self._factor(0, across) * self._factor(1, along)

    def rays(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = np.linspace(-1, 1, _TABLE_STEPS + 1)
        (across, across_step), (along, along_step) = (
            _spread(edges, self._factor(side, _middles(edges)) ** _CROWDING, shares[side]) for side in (0, 1)
        )
        forward = np.sqrt(np.maximum(1 - across**2 - along**2, 0))
        # A direction cosine's step is a boundless angle in the array's own plane.
        solid_angle = (forward > 0) * across_step * along_step / np.maximum(forward, 0.05)
        directions = self._frame.T @ np.array([across, along, forward])
        return directions / np.linalg.norm(directions, axis=0), solid_angle / shares.shape[1]

    def _factor(self, side: int, cosine: np.ndarray) -> np.ndarray:
        return diric(self._phase_step * (cosine - self._steer[side]), self._counts[side]) ** 2


class GaussianBeam:
    def __init__(self, station: GroundStation, azimuth_deg: float, elevation_deg: float, beamwidth_deg: float) -> None:
        self._frame, self._width = _frame(station, azimuth_deg, elevation_deg), np.radians(beamwidth_deg)
        self.axis, self.lobe_rad = self._frame[2], 3 * self._width

    def gain(self, directions: np.ndarray) -> np.ndarray:
        return self._gain_at(np.arccos(dot(self.axis, directions).clip(-1, 1)))

    def rays(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        edges = np.linspace(0, min(np.pi, self.lobe_rad), _TABLE_STEPS + 1)
        middles = _middles(edges)
        off_axis, step = _spread(edges, np.sin(middles) * self._gain_at(middles) ** _CROWDING, shares[0])
        turn, sine = 2 * np.pi * shares[1], np.sin(off_axis)
        directions = self._frame.T @ np.array([sine * np.cos(turn), sine * np.sin(turn), np.cos(off_axis)])
        return directions, 2 * np.pi * sine * step / shares.shape[1]

    def _gain_at(self, off_axis: np.ndarray) -> np.ndarray:
        return np.exp2(-((2 * off_axis / self._width) ** 2))


def _frame(station: GroundStation, azimuth_deg: float, elevation_deg: float) -> np.ndarray:
    """Rows: level and to the right, square to that, and forward."""
    right, forward = direction(station, azimuth_deg + 90, 0), direction(station, azimuth_deg, elevation_deg)
    return np.array([right, np.cross(forward, right), forward])


def _middles(edges: np.ndarray) -> np.ndarray:
    return (edges[1:] + edges[:-1]) / 2


def _spread(edges: np.ndarray, density: np.ndarray, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values with that density between the edges, and the slope of each value against its share."""
    below = np.append(0, np.cumsum(density)) / density.sum()
    cell = np.searchsorted(below, shares) - 1
    return np.interp(shares, below, edges), (edges[1] - edges[0]) * density.sum() / density[cell]
