"""WGS84, written out here so that the simulator shares no geodesy with the receiver."""

import numpy as np
from numpy.typing import ArrayLike

EQUATORIAL_RADIUS_M = 6_378_137.0
FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = FLATTENING * (2 - FLATTENING)


def to_ecef(latitude_deg: ArrayLike, longitude_deg: ArrayLike, altitude_m: ArrayLike) -> np.ndarray:
    """Earth-centred positions in metres, with x, y and z on the last axis."""
    latitude, longitude, height_m = np.radians(latitude_deg), np.radians(longitude_deg), np.asarray(altitude_m)
    normal_m = _normal_radius_m(latitude)
    from_axis_m = (normal_m + height_m) * np.cos(latitude)
    z_m = (normal_m * (1 - _ECCENTRICITY_SQUARED) + height_m) * np.sin(latitude)
    return np.stack([from_axis_m * np.cos(longitude), from_axis_m * np.sin(longitude), z_m], axis=-1)


def to_geodetic(position_m: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Latitude and longitude in degrees, and altitude in metres."""
    x_m, y_m, z_m = np.moveaxis(position_m, -1, 0)
    from_axis_m = np.hypot(x_m, y_m)
    latitude = np.arctan2(z_m, from_axis_m * (1 - _ECCENTRICITY_SQUARED))
    for _ in range(4):  # Each pass gains over two digits.
        latitude = np.arctan2(z_m + _ECCENTRICITY_SQUARED * _normal_radius_m(latitude) * np.sin(latitude), from_axis_m)
    # This form holds at the poles too.
    surface_m = EQUATORIAL_RADIUS_M**2 / _normal_radius_m(latitude)
    altitude_m = from_axis_m * np.cos(latitude) + z_m * np.sin(latitude) - surface_m
    return np.degrees(latitude), np.degrees(np.arctan2(y_m, x_m)), altitude_m


def local_axes(latitude_deg: float, longitude_deg: float, heading_deg: float = 0) -> np.ndarray:
    """Unit vectors as rows: right of the heading, along it, and up. At heading 0 they are east, north and up."""
    latitude, longitude, heading = np.radians([latitude_deg, longitude_deg, heading_deg])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    north = np.array([-np.sin(latitude) * np.cos(longitude), -np.sin(latitude) * np.sin(longitude), np.cos(latitude)])
    up = np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)])
    cos, sin = np.cos(heading), np.sin(heading)
    return np.array([cos * east - sin * north, sin * east + cos * north, up])


def from_local(components: ArrayLike, axes: np.ndarray) -> np.ndarray:
    """Earth-centred vectors from their components on local axes."""
    # Not a matrix product: BLAS may round differently with another number of threads.
    return np.einsum("...i,ij->...j", np.asarray(components, float), axes)


def from_compass(components: tuple[float, float, float], positions_m: np.ndarray) -> np.ndarray:
    """Earth-centred vectors that have the same components east, north and up at each position."""
    latitude, longitude = np.radians(to_geodetic(positions_m)[:2])
    east = np.stack([-np.sin(longitude), np.cos(longitude), np.zeros_like(longitude)], axis=-1)
    up = np.stack([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)], -1)
    return components[0] * east + components[1] * np.cross(up, east) + components[2] * up


def around(
    latitude_deg: float, longitude_deg: float, altitude_m: float, offsets_m: np.ndarray, heading_deg: float = 0
) -> np.ndarray:
    """Positions at local offsets from a centre, bent so that level offsets keep their altitude."""
    level_m = from_local(offsets_m * [1, 1, 0], local_axes(latitude_deg, longitude_deg, heading_deg))
    latitudes_deg, longitudes_deg, _ = to_geodetic(to_ecef(latitude_deg, longitude_deg, altitude_m) + level_m)
    return to_ecef(latitudes_deg, longitudes_deg, altitude_m + offsets_m[..., 2])


def _normal_radius_m(latitude: np.ndarray) -> np.ndarray:
    return EQUATORIAL_RADIUS_M / np.sqrt(1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2)
