"""The two ends of a link: where each is, and how well it sees a point."""

import numpy as np
import pymap3d
from scipy.constants import speed_of_light
from scipy.interpolate import CubicSpline

from rxstream_tools.science.aspect import geometry
from rxstream_tools.science.aspect.antennas import antenna_of
from rxstream_tools.science.aspect.case import Case, GroundStation, Satellite


class GroundEnd:
    def __init__(self, station: GroundStation, wavelength_m: float) -> None:
        self.name, self.antenna = station.name, antenna_of(station, wavelength_m)
        self.place_m, self.up = geometry.position_m(station), geometry.direction(station, 0, 90)

    def position_m(self, times_s: np.ndarray) -> np.ndarray:
        return np.multiply.outer(self.place_m, np.ones_like(times_s, float))

    def sees(self, _points_m: np.ndarray, arriving: np.ndarray, _lengths_m: np.ndarray) -> np.ndarray:
        """``arriving`` has the unit vectors from the points to this end, and ``lengths_m`` the distances."""
        return geometry.dot(self.up, arriving) < 0

    def gain(self, arriving: np.ndarray) -> np.ndarray | float:
        return self.antenna.gain(-arriving)


class SatelliteEnd:
    def __init__(self, satellite: Satellite) -> None:
        self.name = satellite.name
        times_s, latitude_deg, longitude_deg, altitude_km = np.array(
            [(point.time_s, point.latitude_deg, point.longitude_deg, point.altitude_km) for point in satellite.track]
        ).T
        points_m = np.array(pymap3d.geodetic2ecef(latitude_deg, longitude_deg, 1000 * altitude_km))
        # The radius has its own spline, so that two points give an arc and not a chord.
        self._spline = CubicSpline(times_s, np.vstack([points_m, np.linalg.norm(points_m, axis=0)]), axis=1)

    def position_m(self, times_s: np.ndarray) -> np.ndarray:
        values_m = self._spline(times_s)
        return geometry.unit(values_m[:3]) * values_m[3]

    def sees(self, points_m: np.ndarray, arriving: np.ndarray, lengths_m: np.ndarray) -> np.ndarray:
        return geometry.clears_earth(points_m, arriving, lengths_m)

    def gain(self, _arriving: np.ndarray) -> np.ndarray | float:
        return 1.0


End = GroundEnd | SatelliteEnd


def ends_of(case: Case) -> tuple[GroundEnd, End]:
    """The transmitter and the receiver."""
    wavelength_m = speed_of_light / case.radar.carrier_hz
    transmitter = GroundEnd(case.transmitter, wavelength_m)
    if case.satellite:
        return transmitter, SatelliteEnd(case.satellite)
    assert case.receiver
    return transmitter, GroundEnd(case.receiver, wavelength_m)


def middle_or_checked_s(case: Case, time_s: float | None) -> float:
    """The start of an integration that the user chose, or else of the one in the middle of the track."""
    first_s, last_s = case.span_s
    if time_s is None or case.satellite is None:
        return (first_s + last_s) / 2
    if not first_s <= time_s <= last_s:
        raise case.refusal("satellite.track", f"has no integration at {time_s:g} s; give {first_s:g} to {last_s:g}")
    return time_s
