"""How far refraction moves a radar's echoes, since the receiver places them along straight lines."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pymap3d
from scipy.optimize import newton

from rxstream.config import Site
from rxstream.geo.link import Link
from rxstream_tools.science.rays.homing import home
from rxstream_tools.science.rays.medium import make_medium
from rxstream_tools.science.rays.passes import warn_if_cut_short
from rxstream_tools.science.rays.plasma import MODE_SIGNS
from rxstream_tools.science.rays.profile import Profile


@dataclass(frozen=True, eq=False)
class Refraction:
    """One entry for each scatterer. Errors are measured less true, by mode, and NaN unless both legs were homed."""

    altitude_km: float
    azimuth_deg: float
    elevation_deg: np.ndarray
    slant_range_km: np.ndarray
    elevation_error_deg: dict[str, np.ndarray]
    altitude_error_km: dict[str, np.ndarray]
    path_error_km: dict[str, np.ndarray]


def radar_refraction(
    site: Site, profile: Profile, day: date, altitude_km: float, azimuth_deg: float, elevation_deg: np.ndarray
) -> Refraction:
    """For scatterers at one altitude, at these true elevations from the receiver. Both legs are in the same mode."""
    receiver, transmitter = (
        (place.latitude_deg, place.longitude_deg, place.altitude_m) for place in (site.receiver, site.transmitter)
    )
    elevation_deg = np.asarray(elevation_deg, float)
    azimuths_deg = np.full(len(elevation_deg), azimuth_deg)

    def above_m(range_m: np.ndarray) -> np.ndarray:
        return pymap3d.aer2geodetic(azimuths_deg, elevation_deg, range_m, *receiver)[2] - 1000 * altitude_km

    # From beyond the root, the secant method cannot overshoot to a negative range.
    range_m = newton(above_m, np.full(len(elevation_deg), 5e6), tol=1e-2)
    targets_m = np.transpose(pymap3d.aer2ecef(azimuths_deg, elevation_deg, range_m, *receiver))
    ends_m = [np.array(pymap3d.geodetic2ecef(*place)) for place in (receiver, transmitter)]
    straight_m = sum(np.linalg.norm(targets_m - end_m, axis=1) for end_m in ends_m)
    warn_if_cut_short(profile, 1000 * altitude_km)
    medium = make_medium(profile, site.radar.carrier_hz, *receiver[:2], day)
    link = Link(site.with_changes(geolocation={"elevation_model": "geometric"}))
    found = Refraction(altitude_km, azimuth_deg % 360, elevation_deg, np.atleast_1d(range_m) / 1000, {}, {}, {})
    for mode in MODE_SIGNS:
        back, out = (home(medium, mode, end_m, targets_m) for end_m in ends_m)
        path_m = back.group_path_m + out.group_path_m
        placed = link.locate(path_m / 1000, back.azimuth_deg, back.elevation_deg, np.zeros(len(path_m)))
        found.elevation_error_deg[mode] = np.where(out.homed, back.elevation_deg - elevation_deg, np.nan)
        found.altitude_error_km[mode] = placed.altitude_km - altitude_km
        found.path_error_km[mode] = (path_m - straight_m) / 1000
    return found
