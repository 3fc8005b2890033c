"""What the two modes do along a satellite's pass."""

import logging
from dataclasses import dataclass

import numpy as np
import pymap3d
from scipy.constants import c

from rxstream_tools.magnetic import field_t
from rxstream_tools.science.rays.case import Case
from rxstream_tools.science.rays.homing import Rays, home
from rxstream_tools.science.rays.medium import Medium, make_medium
from rxstream_tools.science.rays.plasma import GYRO_HZ_T, MODE_SIGNS, PLASMA_HZ2_M3, ellipticity_deg
from rxstream_tools.science.rays.profile import Profile
from rxstream_tools.science.rays.tracks import Track, track_of

logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class TracedPass:
    """One entry for each point of the track; NaN where a ray that it needs was not homed. The dicts are by mode."""

    medium: Medium
    origin_m: np.ndarray
    track: Track
    latitude_deg: np.ndarray
    longitude_deg: np.ndarray
    altitude_km: np.ndarray
    #: Of the straight line.
    elevation_deg: np.ndarray
    rays: dict[str, Rays]
    #: Between the wave normal and the field, at the target.
    field_angle_deg: dict[str, np.ndarray]
    ellipticity_deg: dict[str, np.ndarray]
    #: X's group delay less O's.
    mode_delay_ms: np.ndarray
    #: Half the phase by which the modes differ.
    faraday_rad: np.ndarray
    #: Nulls a second on a dipole: the difference of the modes' Doppler shifts.
    fade_rate_hz: np.ndarray


def trace_pass(case: Case) -> TracedPass:
    """Home both modes on each point of a case's overflight or orbit, or on its scatterer."""
    station, profile, track = case.station, case.ionosphere.profile(), track_of(case)
    place = station.latitude_deg, station.longitude_deg, station.altitude_m
    medium = make_medium(profile, station.carrier_hz, *place[:2], track.start, case.ionosphere.collisions)
    origin_m = np.array(pymap3d.geodetic2ecef(*place))
    latitude, longitude, altitude_m = np.reshape(pymap3d.ecef2geodetic(*track.position_m.T), (3, -1))
    warn_if_cut_short(profile, altitude_m.max())
    rays = {mode: home(medium, mode, origin_m, track.position_m, station.weakest_db) for mode in MODE_SIGNS}

    x = PLASMA_HZ2_M3 * profile.density_m3(altitude_m) / station.carrier_hz**2
    angles, ellipticities = {}, {}
    for mode, ray in rays.items():
        y = GYRO_HZ_T / station.carrier_hz * field_t(np.where(ray.homed, track.position_m.T, np.nan), track.start).T
        normal = ray.index / np.linalg.norm(ray.index, axis=1, keepdims=True)
        along, across = (normal * y).sum(axis=1), np.linalg.norm(np.cross(normal, y), axis=1)
        angles[mode] = np.degrees(np.arctan2(across, along))
        ellipticities[mode] = ellipticity_deg(x, along, across**2, MODE_SIGNS[mode])
    o_ray, x_ray, wavelength_m = rays["O"], rays["X"], c / station.carrier_hz
    return TracedPass(
        medium=medium,
        origin_m=origin_m,
        track=track,
        latitude_deg=latitude,
        longitude_deg=longitude,
        altitude_km=altitude_m / 1000,
        elevation_deg=np.atleast_1d(pymap3d.ecef2aer(*track.position_m.T, *place)[1]),
        rays=rays,
        field_angle_deg=angles,
        ellipticity_deg=ellipticities,
        mode_delay_ms=1000 * (x_ray.group_path_m - o_ray.group_path_m) / c,
        faraday_rad=np.pi * (o_ray.phase_path_m - x_ray.phase_path_m) / wavelength_m,
        fade_rate_hz=np.abs(((o_ray.index - x_ray.index) * track.velocity_m_s).sum(axis=1)) / wavelength_m,
    )


def warn_if_cut_short(profile: Profile, target_altitude_m: float) -> None:
    """A bottomside table would otherwise give a pass a third of its electrons, in silence."""
    top_m, rows_m3 = profile.pieces.x[-2], profile.pieces.c[3]
    if target_altitude_m > top_m and rows_m3[-1] > 0.05 * rows_m3.max():
        logger.warning(
            "%s: ends at %g km with %.0f %% of its peak, and is taken to be empty from there up to the target",
            *(profile.source, top_m / 1000, 100 * rows_m3[-1] / rows_m3.max()),
        )
