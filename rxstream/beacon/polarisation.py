"""The field across the ray: level, to the right as one faces the satellite, and upward."""

import numpy as np

from rxstream.config import Site


def to_field(site: Site, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
    """For each look, the matrix that takes a pair's voltages to the field."""
    if site.beacon and site.beacon.mount == "tracking":
        return np.broadcast_to(np.eye(2), (len(azimuth_deg), 2, 2))
    bearing, rise = np.radians(azimuth_deg - site.receiver.heading_deg), np.sin(np.radians(elevation_deg.clip(1)))
    matrices = [[np.cos(bearing), -np.sin(bearing)], [-np.sin(bearing) / rise, -np.cos(bearing) / rise]]
    return np.moveaxis(np.array(matrices), -1, 0)


def stokes(field: np.ndarray, noise_covariance: np.ndarray) -> np.ndarray:
    """I, Q, U and V of (component, look). V is positive if the field turns from level towards up."""
    (level, cross), (_, upward) = field @ field.conj().T / field.shape[1] - noise_covariance
    return np.array([level + upward, level - upward, 2 * cross.real, 2 * cross.imag]).real


def angle_deg(parameters: np.ndarray) -> np.ndarray:
    """Of the ellipse's long axis, from Stokes parameters on the last axis."""
    return np.degrees(np.arctan2(parameters[..., 2], parameters[..., 1])) / 2
