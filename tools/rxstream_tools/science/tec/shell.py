"""Where each ray crosses a thin shell, and what the field is there."""

from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pymap3d
from scipy import constants

from rxstream_tools.magnetic import field_t
from rxstream_tools.science.tec.tracks import Track

TECU_M2 = 1e16
#: The refractive index is 1 less this, times the density, over the frequency squared: 40.3 in SI units.
REFRACTION = constants.e**2 / (8 * np.pi**2 * constants.epsilon_0 * constants.m_e)
_FARADAY = constants.e**3 / (8 * np.pi**2 * constants.epsilon_0 * constants.m_e**2 * constants.c)


class Crossing(NamedTuple):
    """One entry for each ray. ``radians_of_tecu`` is the two bands' difference in rotation, and is signed."""

    latitude_deg: np.ndarray
    longitude_deg: np.ndarray
    vertical_of_slant: np.ndarray
    field_cosine: np.ndarray
    radians_of_tecu: np.ndarray


def crossing(track: Track, satellite_m: np.ndarray, shell_km: float) -> Crossing:
    """``satellite_m`` is (3, ray)."""
    place, (low, high) = track.site.receiver, track.site.require_beacon().band
    station_m = np.array(pymap3d.geodetic2ecef(place.latitude_deg, place.longitude_deg, place.altitude_m))[:, None]
    outward = (satellite_m - station_m) / np.linalg.norm(satellite_m - station_m, axis=0)
    range_m = np.full(outward.shape[1], 1000.0 * shell_km)
    for _ in range(8):
        latitude_deg, longitude_deg, altitude_m = pymap3d.ecef2geodetic(*(station_m + outward * range_m))
        rise = pymap3d.uvw2enu(*outward, latitude_deg, longitude_deg)[2]
        range_m += (1000 * shell_km - altitude_m) / np.maximum(rise, 0.2)
    field = field_t(station_m + outward * range_m, datetime.fromtimestamp(track.start_s, UTC))
    along_t = -(field * outward).sum(axis=0)
    radians_of_tecu = _FARADAY * TECU_M2 * along_t * (low.carrier_hz**-2 - high.carrier_hz**-2)
    return Crossing(latitude_deg, longitude_deg, rise, along_t / np.linalg.norm(field, axis=0), radians_of_tecu)
