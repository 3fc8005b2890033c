"""Virtual heights. In a level ionosphere the wave normal stays vertical, so each is one integral of the group index."""

import logging
from collections.abc import Iterable
from datetime import date

import numpy as np
import pymap3d
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

from rxstream_tools.magnetic import exact_field_t
from rxstream_tools.science.rays.medium import local_axes
from rxstream_tools.science.rays.plasma import GYRO_HZ_T, MODE_SIGNS, PLASMA_HZ2_M3, group_index
from rxstream_tools.science.rays.profile import Profile

logger = logging.getLogger(__name__)

#: Panels shrink towards each place where the group index is sharp, down to a millimetre.
_GRADES_M = 1e-3 * 2.0 ** np.arange(30)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
#: Near the dip pole much of O's delay comes from an ever thinner sheet under X = 1. The sum has a limit, so the field
#: is leant this far from the vertical to keep the sheet wider than rounding.
_LEAST_ACROSS = np.sin(np.radians(0.2)) ** 2
_MOST_GRADED_PEAKS = 20
#: Within this of its cut-off at a peak, a wave's delay has no bound.
_CRITICAL = 1e-10


class Sounder:
    """A vertical sounder at sea level. Without a day there is no field."""

    def __init__(self, profile: Profile, latitude_deg: float = 0, longitude_deg: float = 0, day: date | None = None):
        self._profile = profile
        peaks_m = profile.peaks_m()
        peaks_m = peaks_m[np.argsort(-profile.density_m3(peaks_m))[:_MOST_GRADED_PEAKS]]
        self._grid_m = np.union1d(np.r_[0, profile.pieces.x], _around(peaks_m))
        self._grid_m = self._grid_m[(self._grid_m >= 0) & (self._grid_m <= profile.pieces.x[-1])]
        self._grid_m3 = profile.density_m3(self._grid_m)
        altitude_m = np.geomspace(6e6, 6e6 + max(self._grid_m[-1], 100e3), 40) - 6e6
        field_t = np.zeros((3, len(altitude_m)))
        if day:
            points_m = np.array(pymap3d.geodetic2ecef(latitude_deg, longitude_deg, altitude_m))
            field_t = local_axes(latitude_deg, longitude_deg) @ exact_field_t(points_m, day)
        self._field_hz = CubicSpline(altitude_m, GYRO_HZ_T * field_t, axis=1)
        self._grid_gyro_hz = self._gyro_hz(self._grid_m)

    def top_hz(self) -> float:
        """The highest frequency that comes back, which is X's."""
        gyro_hz = self._grid_gyro_hz
        return float(np.max(gyro_hz + np.sqrt(gyro_hz**2 + 4 * PLASMA_HZ2_M3 * self._grid_m3)) / 2)

    def virtual_heights_km(self, frequencies_hz: Iterable[float], mode: str, warn: bool = True) -> np.ndarray:
        """Of mode O or X; NaN where no echo comes back."""
        return np.array([self._height_m(hz, MODE_SIGNS[mode], warn) for hz in frequencies_hz]) / 1000

    def _gyro_hz(self, altitude_m: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self._field_hz(altitude_m), axis=0)

    def _height_m(self, hz: float, sign: float, warn: bool) -> float:
        grid_m, x_per_m3 = self._grid_m, PLASMA_HZ2_M3 / hz**2
        x, y = x_per_m3 * self._grid_m3, self._grid_gyro_hz / hz
        entry = max(int(np.argmax(x > 1e-6)) - 1, 0)
        # O reflects at X = 1. X reflects at 1 - Y, or below the gyrofrequency at 1 + Y.
        side = 0 if sign > 0 else 1 if y[entry] < 1 else -1
        margin = np.where(np.arange(len(x)) >= entry, x + side * y - 1, -1)
        if margin.max() <= _CRITICAL:
            return np.nan
        past = int(np.argmax(margin > _CRITICAL))
        last = int(np.flatnonzero(margin[:past] < -_CRITICAL).max(initial=-1))
        if last < entry:
            return float(grid_m[entry])
        if margin[:last].max(initial=-1) > -_CRITICAL:
            return np.nan

        def crossing_m(below: int, above: int, y_share: int) -> float:
            def excess(at_m: np.ndarray) -> float:
                return float(x_per_m3 * self._profile.density_m3(at_m) + y_share * self._gyro_hz(at_m) / hz - 1)

            return brentq(excess, grid_m[below], grid_m[above], xtol=1e-11)

        top_m = crossing_m(last, past, side)
        if side < 0 and self._gyro_hz(np.array(top_m)) <= hz:
            if warn:
                logger.warning("%g MHz: X meets the gyrofrequency in the plasma, and is absorbed", hz / 1e6)
            return np.nan
        edges_m = np.r_[grid_m, top_m - _GRADES_M]
        if side < 0 and (first := int(np.argmax(x > 1))):
            edges_m = np.r_[edges_m, _around(np.array([crossing_m(first - 1, first, 0)]))]
        base_m = grid_m[entry]
        edges_m = np.r_[top_m, base_m, edges_m[(edges_m > base_m) & (edges_m < top_m - _GRADES_M[0] / 2)]]
        # The group index grows as one over the root of the depth, so that root is the variable.
        roots = np.unique(np.sqrt(top_m - edges_m))
        half = np.diff(roots)[:, None] / 2
        root = roots[:-1, None] + half * (1 + _NODES)
        altitude_m = top_m - root**2
        field2 = (self._field_hz(altitude_m) / hz) ** 2
        y2 = field2.sum(axis=0)
        across2 = np.maximum(y2 - field2[2], _LEAST_ACROSS * y2)
        index = group_index(x_per_m3 * self._profile.density_m3(altitude_m), y2 - across2, across2, sign)
        return float(base_m + (2 * root * index * half * _WEIGHTS).sum())


def _around(altitudes_m: np.ndarray) -> np.ndarray:
    return (altitudes_m[:, None] + np.r_[-_GRADES_M, 0, _GRADES_M]).ravel()
