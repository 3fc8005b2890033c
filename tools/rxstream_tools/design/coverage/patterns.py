"""Antenna patterns. Azimuth is clockwise from boresight, and elevation is above the horizon."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.interpolate import RegularGridInterpolator
from scipy.signal import find_peaks
from scipy.special import diric

from rxstream_tools.output import FLOOR_DB, decibels

DIPOLE_GAIN_DBI = 2.15
_HALF_POWER_DB = 10 * np.log10(2)
#: A weaker lobe counts as a sidelobe, and a shallower dip does not part two lobes.
_LOBE_RANGE_DB, _LOBE_DIP_DB = 10, 3


class Pattern(Protocol):
    def gain_dbi(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        """NaN where it is not known."""


@dataclass(frozen=True)
class YagiRow:
    """Horizontally polarised antennas with Gaussian beams, in a row across boresight, over perfect ground."""

    wavelength_m: float
    gain_dbd: float
    beamwidth_deg: float
    front_to_back_db: float
    height_m: float
    antennas: int
    spacing_wavelengths: float

    def gain_dbi(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        azimuth, elevation = np.radians(azimuth_deg), np.radians(elevation_deg)
        off_axis_deg = np.degrees(np.arccos(np.cos(azimuth) * np.cos(elevation)))
        fall_db = np.minimum(_HALF_POWER_DB * (2 * off_axis_deg / self.beamwidth_deg) ** 2, self.front_to_back_db)
        phase_step = 2 * np.pi * self.spacing_wavelengths * np.sin(azimuth) * np.cos(elevation)
        # The antennas share the power, so a row of n gains n and not n squared.
        factor = self.antennas * diric(phase_step, self.antennas) ** 2
        if self.height_m:
            factor = factor * (2 * np.sin(2 * np.pi * self.height_m / self.wavelength_m * np.sin(elevation))) ** 2
        return self.gain_dbd + DIPOLE_GAIN_DBI - fall_db + decibels(factor)


class TabulatedPattern:
    """Interpolates field strength, since decibels would spread a null over its neighbours."""

    def __init__(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, gain_dbi: np.ndarray) -> None:
        """Both axes rise, the azimuths span less than a turn, and the gain is (azimuth, elevation)."""
        gaps_deg = np.diff(azimuth_deg, append=azimuth_deg[0] + 360)
        order = np.roll(np.arange(azimuth_deg.size), -1 - gaps_deg.argmax())
        self._first_deg = azimuth_deg[order[0]]
        turned_deg = (azimuth_deg[order] - self._first_deg) % 360
        # One gap that is far wider than the others is where a table of part of the circle ends.
        if gaps_deg.max() <= 2 * np.sort(gaps_deg)[-2]:
            order, turned_deg = np.append(order, order[0]), np.append(turned_deg, 360)
        field = 10 ** (np.maximum(gain_dbi[order], FLOOR_DB) / 20)
        self._field = RegularGridInterpolator((turned_deg, elevation_deg), field, bounds_error=False)

    def gain_dbi(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        return decibels(self._field(((azimuth_deg - self._first_deg) % 360, elevation_deg)) ** 2)


@dataclass(frozen=True)
class Lobe:
    azimuth_deg: float
    elevation_deg: float
    gain_dbi: float


def main_lobes(pattern: Pattern, horizon_deg: float) -> list[Lobe]:
    """From left to right, at the elevation where the pattern is strongest."""

    def known_gain_dbi(azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> np.ndarray:
        return np.nan_to_num(pattern.gain_dbi(azimuth_deg, elevation_deg), nan=FLOOR_DB)

    elevations_deg = np.arange(horizon_deg, 90, 0.1)
    coarse_dbi = known_gain_dbi(np.arange(-180.0, 180, 2)[:, None], elevations_deg)
    elevation_deg = elevations_deg[coarse_dbi.max(axis=0).argmax()]
    azimuths_deg = np.arange(-3600, 3600) / 20
    cut_dbi = known_gain_dbi(azimuths_deg, elevation_deg)
    # Starting at the deepest null keeps a lobe from being cut in two.
    order = np.roll(np.arange(cut_dbi.size), -cut_dbi.argmin())
    peaks, _ = find_peaks(cut_dbi[order], height=cut_dbi.max() - _LOBE_RANGE_DB, prominence=_LOBE_DIP_DB)
    return [Lobe(float(azimuths_deg[peak]), elevation_deg, float(cut_dbi[peak])) for peak in np.sort(order[peaks])]
