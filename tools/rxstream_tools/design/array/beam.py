"""The dirty beam, |mean of exp(j k r·(s - s0))|², of a point source at s0. Positions are in wavelengths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import minimize

from rxstream_tools.output import decibels

_PIXELS_A_FRINGE = 4
_COARSEST_STEP_DEG = 0.5
#: Two directions whose phases differ by less than this variance over the antennas, in rad², share a lobe.
_SAME_LOBE_RAD2 = 1.0
#: The grid misses a peak by a few tenths of a decibel, so more are refined than are asked for.
_SPARE_LOBES = 10


def direction(azimuth_deg: Any, elevation_deg: Any) -> np.ndarray:
    """Unit vectors in the array's axes, along a last axis."""
    azimuth, elevation = np.broadcast_arrays(np.radians(azimuth_deg), np.radians(elevation_deg))
    return np.stack([np.sin(azimuth) * np.cos(elevation), np.cos(azimuth) * np.cos(elevation), np.sin(elevation)], -1)


@dataclass(frozen=True)
class Field:
    """The part of the sky that is searched, and the test source in it."""

    azimuth_deg: tuple[float, float]
    elevation_deg: tuple[float, float]
    source_deg: tuple[float, float]

    def grid_deg(self, extent_wavelengths: float) -> tuple[np.ndarray, np.ndarray]:
        step_deg = min(_COARSEST_STEP_DEG, np.degrees(1 / (_PIXELS_A_FRINGE * max(extent_wavelengths, 1))))
        azimuths_deg, elevations_deg = (
            np.linspace(low, high, int(np.ceil((high - low) / step_deg)) + 1)
            for low, high in (self.azimuth_deg, self.elevation_deg)
        )
        return azimuths_deg, elevations_deg

    def offsets(self, azimuth_deg: Any, elevation_deg: Any) -> np.ndarray:
        """s - s0."""
        return direction(azimuth_deg, elevation_deg) - direction(*self.source_deg)

    def grid_offsets(self, grid_deg: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """(elevation, azimuth, 3), in single precision, whose sines are several times faster."""
        return self.offsets(grid_deg[0].astype(np.float32), grid_deg[1].astype(np.float32)[:, None]).astype(np.float32)


def phasor(position: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """One antenna's part of the beam: real and imaginary along a first axis."""
    phase = offsets @ (2 * np.pi * position).astype(offsets.dtype)
    return np.stack([np.cos(phase), np.sin(phase)])


def dirty_beam(positions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    total = sum(phasor(position, offsets) for position in positions - positions.mean(axis=0))
    return np.square(total).sum(axis=0) / len(positions) ** 2


def phase_variance_rad2(positions: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Over the antennas. Near the source, the beam is about exp(-this)."""
    covariance = np.cov(2 * np.pi * positions.T, bias=True).astype(offsets.dtype)
    return np.einsum("...i,...i->...", offsets @ covariance, offsets)


@dataclass(frozen=True)
class Sidelobe:
    azimuth_deg: float
    elevation_deg: float
    level_db: float


def highest_sidelobes(
    positions: np.ndarray, field: Field, grid_deg: tuple[np.ndarray, np.ndarray], beam: np.ndarray, count: int
) -> list[Sidelobe]:
    """Highest first. A lobe that the edge of the field cuts counts with its height at that edge."""
    rows, columns = np.nonzero(beam == maximum_filter(beam, 3, mode="nearest"))
    peaks_deg = np.column_stack([grid_deg[0][columns], grid_deg[1][rows]])[np.argsort(-beam[rows, columns])]

    def loss(angles_deg: np.ndarray) -> float:
        return -(abs(np.exp(2j * np.pi * positions @ field.offsets(*angles_deg)).mean()) ** 2)

    step_deg, limits_deg = grid_deg[0][1] - grid_deg[0][0], np.array([field.azimuth_deg, field.elevation_deg])
    refined = []
    for peak_deg in _distinct(positions, field, peaks_deg, count + _SPARE_LOBES):
        # A lobe near the horizon is a long, slanting ridge, whose top may be many pixels from the highest one.
        reach_deg = np.clip(peak_deg[:, None] + 4 * step_deg * np.array([-1, 1]), limits_deg[:, :1], limits_deg[:, 1:])
        refined.append(minimize(loss, peak_deg, method="L-BFGS-B", bounds=reach_deg).x)
    best_deg = _distinct(positions, field, np.reshape(sorted(refined, key=loss), (-1, 2)), count)
    return [Sidelobe(angles_deg[0], angles_deg[1], decibels(-loss(angles_deg))) for angles_deg in best_deg]


def _distinct(positions: np.ndarray, field: Field, peaks_deg: np.ndarray, count: int) -> list[np.ndarray]:
    """The first peak of each lobe but the main one."""
    offsets, taken = field.offsets(*peaks_deg.T), list[np.ndarray]()
    left = phase_variance_rad2(positions, offsets) > _SAME_LOBE_RAD2
    while left.any() and len(taken) < count:
        taken.append(peaks_deg[left.argmax()])
        left &= phase_variance_rad2(positions, offsets - offsets[left.argmax()]) > _SAME_LOBE_RAD2
    return taken


def beamwidths_deg(positions: np.ndarray, field: Field) -> list[float | None]:
    """At half power, in azimuth and in elevation, ending at the horizon. None if the beam never falls that far."""
    away_deg, (azimuth_deg, elevation_deg) = np.geomspace(1e-4, 90, 5000), field.source_deg

    def reach_deg(offsets: np.ndarray, limit_deg: float | None = None) -> float | None:
        fallen = away_deg[dirty_beam(positions, offsets) < 0.5]
        return min((reach for reach in (*fallen[:1], limit_deg) if reach is not None), default=None)

    left, right = (reach_deg(field.offsets(azimuth_deg + sign * away_deg, elevation_deg)) for sign in (-1, 1))
    down = reach_deg(field.offsets(azimuth_deg, elevation_deg - away_deg), elevation_deg)
    up = reach_deg(field.offsets(azimuth_deg, elevation_deg + away_deg))
    return [None if one is None or other is None else one + other for one, other in ((left, right), (down, up))]


def phase_tolerances_deg(positions: np.ndarray, field: Field, pointing_deg: float) -> np.ndarray:
    """(antenna, 2): the phase error that moves a least-squares fit by ``pointing_deg`` in azimuth, and in elevation.

    NaN where the array cannot measure that angle, or where no phase error moves it so far.
    """
    azimuth_deg, elevation_deg = field.source_deg
    by_azimuth = direction(azimuth_deg + 90, 0) * np.cos(np.radians(elevation_deg))
    by_elevation = direction(azimuth_deg, elevation_deg + 90)
    # The phase common to all antennas is unknown, which centring the array takes out.
    slopes = np.round(2 * np.pi * (positions - positions.mean(axis=0)) @ np.column_stack([by_azimuth, by_elevation]), 9)
    shifts = np.linalg.pinv(slopes, 1e-8)
    measurable = np.isclose(np.diag(shifts @ slopes), 1)
    tolerances_deg = pointing_deg / np.maximum(np.abs(shifts.T), 1e-12)
    return np.where(measurable & (tolerances_deg <= 180), tolerances_deg, np.nan)
