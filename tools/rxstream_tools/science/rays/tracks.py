"""Where a case's target is, and how it moves."""

import logging
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pymap3d

from rxstream.config.elements import STALE_DAYS, read_elements
from rxstream.errors import UserError
from rxstream.geo.orbit import Orbit
from rxstream_tools.science.rays.case import Case, OrbitPass, Overflight

logger = logging.getLogger(__name__)

#: WGS84's.
_EARTH_GM_M3_S2 = 3.986004418e14


@dataclass(frozen=True, eq=False)
class Track:
    """Times count from ``start``. Vectors are Earth-centred and Earth-fixed, as (point, 3)."""

    start: datetime
    time_s: np.ndarray
    position_m: np.ndarray
    velocity_m_s: np.ndarray


def track_of(case: Case) -> Track:
    if case.orbit:
        return _of_orbit(case.orbit, case.source)
    if case.overflight:
        return _of_overflight(case.overflight, case.station.longitude_deg)
    assert case.scatterer
    place = case.scatterer
    position_m = pymap3d.geodetic2ecef(place.latitude_deg, place.longitude_deg, 1000 * place.altitude_km)
    return Track(place.date, np.zeros(1), np.array([position_m]), np.zeros((1, 3)))


def _of_overflight(table: Overflight, station_longitude_deg: float) -> Track:
    latitude = np.linspace(table.first_latitude_deg, table.last_latitude_deg, table.points)
    longitude = np.full(table.points, station_longitude_deg if table.longitude_deg is None else table.longitude_deg)
    position_m = np.transpose(pymap3d.geodetic2ecef(latitude, longitude, 1000 * table.altitude_km))
    radius_m = np.linalg.norm(position_m, axis=1).mean()
    speed_m_s = np.sqrt(_EARTH_GM_M3_S2 / radius_m)
    chords_m = np.linalg.norm(np.diff(position_m, axis=0), axis=1)
    flown_m = np.r_[0, np.cumsum(2 * radius_m * np.arcsin((chords_m / (2 * radius_m)).clip(max=1)))]
    north_m_s = np.sign(latitude[-1] - latitude[0]) * speed_m_s
    velocity_m_s = np.transpose(pymap3d.enu2uvw(0, north_m_s, 0, latitude, longitude))
    return Track(table.date, flown_m / speed_m_s, position_m, velocity_m_s)


def _of_orbit(table: OrbitPass, source: str) -> Track:
    orbit = Orbit(read_elements(table.tle_file, table.satellite))
    whole_s = int(table.start.timestamp())
    time_s = np.linspace(0, (table.stop - table.start).total_seconds(), table.points)
    offset_s = time_s + (table.start.timestamp() - whole_s)
    before_m, position_m, after_m = (orbit.positions_m(whole_s, offset_s + lag_s) for lag_s in (-0.5, 0, 0.5))
    if not np.isfinite(before_m + position_m + after_m).all():
        raise UserError(f"{source}: orbit.start: the orbit has decayed by then; give elements from near that date")
    if (age_days := abs(whole_s - orbit.epoch_s(whole_s)) / 86_400) > STALE_DAYS:
        logger.warning("%s: the elements are %.0f days from the pass, so positions are rough", table.tle_file, age_days)
    return Track(table.start, time_s, position_m, after_m - before_m)
