"""What is known of one event."""

from dataclasses import dataclass

import numpy as np

KINDS = ("meteor", "aircraft", "interference", "I", "II", "III", "IV", "unknown")


@dataclass(frozen=True, eq=False, slots=True)
class Event:
    """Widths and extents are Gaussian sigmas, errors are standard errors, and what cannot be known is NaN."""

    kind: str
    #: Unix seconds of its first integration's start.
    time: float
    duration_s: float
    cells: int
    peak_snr_db: float
    path_km: float
    path_extent_km: float
    azimuth_deg: float
    latitude_deg: float
    longitude_deg: float
    altitude_km: float
    #: The unit Bragg vector at the echo: east, north and up.
    bragg: tuple[float, float, float]
    doppler_hz: float
    speed_m_s: float
    speed_error_m_s: float
    width_m_s: float
    width_error_m_s: float
    cross_section_db: float
    cross_section_error_db: float
    spectrum_doppler_hz: np.ndarray
    #: Summed over its gates and averaged over its integrations.
    spectrum_snr_db: np.ndarray


@dataclass(frozen=True)
class Transmission:
    """What turns a relative cross-section into square metres. ``gain_dbi`` is the sum of both antennas' gains."""

    power_w: float
    gain_dbi: float
    noise_temperature_k: float
