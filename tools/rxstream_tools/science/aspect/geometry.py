"""The aspect angle, and the vectors that it needs. Vectors are (3, ...), in Earth-centred axes."""

from datetime import date

import numpy as np
import pymap3d

from rxstream.config.places import Place
from rxstream_tools.magnetic import field_t

_WGS84 = pymap3d.Ellipsoid.from_name("wgs84")


def aspect_angle_deg(points_m: np.ndarray, transmitter_m: np.ndarray, receiver_m: np.ndarray, day: date) -> np.ndarray:
    """90° less the angle between the field and the Bragg vector, which points back between the two stations."""
    bragg = unit(towards(points_m, transmitter_m)) + unit(towards(points_m, receiver_m))
    return angle_from_normal_deg(bragg, field_t(points_m, day))


def angle_from_normal_deg(bragg: np.ndarray, field: np.ndarray) -> np.ndarray:
    sine = dot(bragg, field) / np.sqrt(dot(bragg, bragg) * dot(field, field))
    return np.degrees(np.arcsin(sine.clip(-1, 1)))


def dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("i...,i...->...", one, other)


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.sqrt(dot(vectors, vectors))


def towards(points_m: np.ndarray, place_m: np.ndarray) -> np.ndarray:
    """From each of many points to one place."""
    return (np.asarray(place_m) - np.asarray(points_m).T).T


def position_m(place: Place) -> np.ndarray:
    return np.array(pymap3d.geodetic2ecef(place.latitude_deg, place.longitude_deg, place.altitude_m))


def direction(place: Place, azimuth_deg: float | np.ndarray, elevation_deg: float | np.ndarray) -> np.ndarray:
    east, north, up = pymap3d.aer2enu(azimuth_deg, elevation_deg, 1.0)
    return np.array(pymap3d.enu2uvw(east, north, up, place.latitude_deg, place.longitude_deg))


def altitude_km(points_m: np.ndarray) -> np.ndarray:
    """Along the radius, which in the E region is within a metre of the geodetic height and far faster to find."""
    radius_m = np.sqrt(dot(points_m, points_m))
    stretch = (_WGS84.semimajor_axis / _WGS84.semiminor_axis) ** 2 - 1
    return (radius_m - _WGS84.semimajor_axis / np.sqrt(1 + stretch * (points_m[2] / radius_m) ** 2)) / 1000


def range_to_altitude_m(start_m: np.ndarray, directions: np.ndarray, height_km: float) -> np.ndarray:
    """How far rising rays go to reach a height above WGS84."""
    rise_m, radius_m = dot(start_m, directions), np.linalg.norm(start_m)
    shell_m = radius_m + 1000 * (height_km - altitude_km(start_m))
    # The second pass takes in the flattening between the start and the far end.
    for _ in range(2):
        range_m = np.sqrt(np.maximum(rise_m**2 + shell_m**2 - radius_m**2, 0)) - rise_m
        shell_m = shell_m + 1000 * (height_km - altitude_km(towards(-range_m * directions, start_m)))
    return range_m


def range_on_path_m(path_m: np.ndarray, baseline_m: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """How far from one station each ray meets the ellipsoid of a total path; the baseline leads to the other."""
    return (path_m**2 - dot(baseline_m, baseline_m)) / (2 * (path_m - dot(baseline_m, directions)))


def clears_earth(points_m: np.ndarray, directions: np.ndarray, lengths_m: np.ndarray) -> np.ndarray:
    """Whether the straight lines from these points stay above the ground."""
    lowest_m = np.clip(-dot(points_m, directions), 0, lengths_m)
    return altitude_km(points_m + lowest_m * directions) > 0
