"""From the links' components in one bin to a horizontal velocity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from rxstream_tools.science.flow.components import Component

#: No cell is quite Gaussian, so a bin's power lies this far from where it is put. Empirical, from simulated arcs.
_MISPLACED_EXTENTS = 0.2


@dataclass(frozen=True)
class FlowBin:
    """One velocity. ``time`` is the period's start, the place is that of the echoes, and errors are one sigma."""

    time: datetime
    latitude_deg: float
    longitude_deg: float
    altitude_km: float
    east_m_s: float
    north_m_s: float
    east_error_m_s: float
    north_error_m_s: float
    #: Between the errors east and north.
    correlation: float
    speed_m_s: float
    speed_error_m_s: float
    #: Where the flow goes, east of north.
    bearing_deg: float
    bearing_error_deg: float
    dilution: float
    components: tuple[Component, ...]


def dilution(components: Sequence[Component]) -> float:
    """The error in the worst direction, for an error of 1 in each link's speed."""
    least = np.linalg.svd([part.bragg[:2] for part in components], compute_uv=False)[-1]
    return 1 / max(float(least), 1e-12)


def solve(
    components: Sequence[Component], time: datetime, latitude_deg: float, longitude_deg: float, altitude_km: float
) -> FlowBin:
    """Weighted least squares, with no vertical motion."""
    errors_m_s = np.array([part.error_m_s for part in components])
    design = np.array([part.bragg[:2] for part in components]) / errors_m_s[:, None]
    measured = np.array([part.speed_m_s for part in components]) / errors_m_s
    inverse = np.linalg.pinv(design)
    velocity_m_s, covariance = inverse @ measured, inverse @ inverse.T
    if spare := len(components) - 2:
        # Links that disagree by more than their errors widen the result's.
        covariance *= max(1, ((design @ velocity_m_s - measured) ** 2).sum() / spare)
    speed_m_s, bearing = math.hypot(*velocity_m_s), math.atan2(*velocity_m_s)
    along, across = np.array([[math.sin(bearing), math.cos(bearing)], [math.cos(bearing), -math.sin(bearing)]])
    # Misplacing the power in azimuth turns all the Bragg vectors together, and the velocity with them.
    turn = math.radians(_MISPLACED_EXTENTS * max(part.extent_deg for part in components))
    covariance += (speed_m_s * turn) ** 2 * np.outer(across, across)
    east_error_m_s, north_error_m_s = np.sqrt(np.diag(covariance)).tolist()
    return FlowBin(
        time=time,
        latitude_deg=latitude_deg,
        longitude_deg=longitude_deg,
        altitude_km=altitude_km,
        east_m_s=float(velocity_m_s[0]),
        north_m_s=float(velocity_m_s[1]),
        east_error_m_s=east_error_m_s,
        north_error_m_s=north_error_m_s,
        correlation=float(covariance[0, 1]) / (east_error_m_s * north_error_m_s),
        speed_m_s=speed_m_s,
        speed_error_m_s=math.sqrt(along @ covariance @ along),
        bearing_deg=math.degrees(bearing) % 360 % 360,
        bearing_error_deg=math.degrees(math.atan2(math.sqrt(across @ covariance @ across), speed_m_s)),
        dilution=dilution(components),
        components=tuple(components),
    )
