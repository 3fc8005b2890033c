"""The ionosphere and the field at one frequency, packed for the compiled tracer."""

import functools
from datetime import date
from typing import NamedTuple

import numpy as np
import pymap3d
from pydantic import Field
from scipy.ndimage import spline_filter1d

from rxstream.config.schema import Table
from rxstream.errors import UserError
from rxstream_tools.magnetic import exact_field_t
from rxstream_tools.science.rays.plasma import GYRO_HZ_T, PLASMA_HZ2_M3
from rxstream_tools.science.rays.profile import Profile

#: Above the gyrofrequency everywhere on Earth, so that no ray from the ground meets a resonance.
MIN_CARRIER_HZ = 2e6
MAX_CARRIER_HZ = 1e10
#: The tracer halts at each, so noise in a table would make it crawl.
MAX_PEAKS = 100
WGS84 = pymap3d.Ellipsoid.from_name("wgs84")
#: Between the field's nodes, in stereographic units: 5.7° at the centre.
FIELD_SPACING = 0.05
FIELD_POWERS = 5
#: How far past the horizon of the profile's top a ray may be bent.
_BEYOND_HORIZON_DEG = 25
#: Electron-ion collisions a second, for one ion in a cubic metre at 1 K, with a Coulomb logarithm of 15.
_ION_COLLISIONS = 5.4e-5


class Collisions(Table):
    """With neutrals they fall exponentially with altitude; with ions they follow the density."""

    at_80_km_per_s: float = Field(1.5e6, ge=0, le=1e9)
    scale_height_km: float = Field(6.5, ge=1, le=1e6)
    electron_temperature_k: float = Field(1500, ge=100, le=1e9)


class Medium(NamedTuple):
    """Made by ``make_medium``."""

    carrier_hz: float
    radius_m: float
    #: The ellipsoid's second eccentricity, squared.
    oblateness: float
    knots_m: np.ndarray
    #: X in each piece, as (piece, falling power).
    cubics: np.ndarray
    landmarks_m: np.ndarray
    #: East, north and up at the centre of the field's grid, as rows.
    axes: np.ndarray
    #: Y (r / radius)³: cubic B-splines in two stereographic coordinates, by falling powers of radius / r.
    #: As (east, north, component, power), and empty without a field.
    field: np.ndarray
    neutral_collisions_per_s: float
    collision_scale_m: float
    #: At X = 1.
    ion_collisions_per_s: float


def local_axes(latitude_deg: float, longitude_deg: float) -> np.ndarray:
    """East, north and up as rows."""
    return np.ascontiguousarray(np.transpose(pymap3d.enu2uvw(*np.eye(3), latitude_deg, longitude_deg)))


def make_medium(
    profile: Profile,
    carrier_hz: float,
    latitude_deg: float,
    longitude_deg: float,
    day: date | None,
    collisions: Collisions | None = None,
    sphere_radius_m: float | None = None,
) -> Medium:
    """For rays that start near this place. Without a day there is no field; without a radius the Earth is WGS84."""
    if not MIN_CARRIER_HZ <= carrier_hz <= MAX_CARRIER_HZ:
        raise UserError(
            f"carrier_hz is {carrier_hz:g}; give from {MIN_CARRIER_HZ:g} to {MAX_CARRIER_HZ:g} to trace rays"
        )
    if (peaks := len(profile.peaks_m())) > MAX_PEAKS:
        raise UserError(f"{profile.source}: electron_density_m3 has {peaks} peaks; smooth it to {MAX_PEAKS} or fewer")
    collisions, x_per_m3 = collisions or Collisions(), PLASMA_HZ2_M3 / carrier_hz**2
    radius_m = float(sphere_radius_m or WGS84.semimajor_axis)
    field_t = np.zeros((0, 0, 3, FIELD_POWERS))
    if day:
        field_t = _field_grid_t(latitude_deg, longitude_deg, day, radius_m, max(profile.pieces.x[-1], 500e3))
    return Medium(
        carrier_hz=float(carrier_hz),
        radius_m=radius_m,
        oblateness=0.0 if sphere_radius_m else (WGS84.semimajor_axis / WGS84.semiminor_axis) ** 2 - 1,
        knots_m=np.array(profile.pieces.x),
        cubics=np.ascontiguousarray(x_per_m3 * profile.pieces.c.T),
        landmarks_m=profile.landmarks_m(),
        axes=local_axes(latitude_deg, longitude_deg),
        field=np.ascontiguousarray(field_t * (GYRO_HZ_T / carrier_hz)),
        neutral_collisions_per_s=float(collisions.at_80_km_per_s),
        collision_scale_m=1000.0 * collisions.scale_height_km,
        ion_collisions_per_s=_ION_COLLISIONS * collisions.electron_temperature_k**-1.5 / x_per_m3,
    )


@functools.lru_cache(maxsize=4)
def _field_grid_t(latitude_deg: float, longitude_deg: float, day: date, radius_m: float, top_m: float) -> np.ndarray:
    """The tracer needs a field with a smooth gradient, at a fraction of a microsecond a point."""
    least = radius_m / (radius_m + top_m)
    reach = np.tan((np.arccos(least) + np.radians(_BEYOND_HORIZON_DEG)) / 2)
    half = int(reach / FIELD_SPACING) + 3
    east, north = FIELD_SPACING * np.mgrid[-half : half + 1, -half : half + 1]
    square = east**2 + north**2
    local = np.array([2 * east, 2 * north, 1 - square]) / (1 + square)
    directions = np.tensordot(local_axes(latitude_deg, longitude_deg).T, local, 1)
    nearness = least + (1 - least) * (1 + np.polynomial.chebyshev.chebpts1(FIELD_POWERS)) / 2
    values = exact_field_t(directions[..., None] * radius_m / nearness, day) / nearness**3
    powers = np.moveaxis(values, 0, 2) @ np.linalg.inv(np.vander(nearness)).T
    return spline_filter1d(spline_filter1d(powers, axis=0), axis=1)
