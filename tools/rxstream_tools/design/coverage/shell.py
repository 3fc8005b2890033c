"""The gain of both ends of a link over a shell of one altitude above WGS84."""

from dataclasses import dataclass

import numpy as np
import pymap3d

from rxstream.config.places import Place
from rxstream.errors import UserError
from rxstream_tools.design.coverage.patterns import Pattern

#: Only lays out the pixels. Each then has a latitude and a longitude, and its angles are exact on the ellipsoid.
_GRID_RADIUS_KM = 6371.0
_DEFAULT_PIXELS_TO_HORIZON = 250
MAX_PIXELS_TO_HORIZON = 1000


@dataclass(frozen=True)
class Station:
    place: Place
    pattern: Pattern
    horizon_deg: float

    @property
    def geodetic(self) -> tuple[float, float, float]:
        return self.place.latitude_deg, self.place.longitude_deg, self.place.altitude_m

    def gain_dbi(self, latitude_deg: np.ndarray, longitude_deg: np.ndarray, altitude_km: float) -> np.ndarray:
        """NaN below the horizon."""
        bearing_deg, elevation_deg, _ = pymap3d.geodetic2aer(
            latitude_deg, longitude_deg, 1000 * altitude_km, *self.geodetic
        )
        gain_dbi = self.pattern.gain_dbi(bearing_deg - self.place.heading_deg, elevation_deg)
        return np.where(elevation_deg >= self.horizon_deg, gain_dbi, np.nan)


@dataclass(frozen=True, eq=False)
class GainMap:
    """The maps are (north, east), in an azimuthal equidistant projection about the receiver."""

    transmitter: Station
    receiver: Station
    altitude_km: float
    axis_km: np.ndarray
    latitude_deg: np.ndarray
    longitude_deg: np.ndarray
    ground_area_km2: np.ndarray
    transmit_dbi: np.ndarray
    receive_dbi: np.ndarray

    @property
    def link_db(self) -> np.ndarray:
        return self.transmit_dbi + self.receive_dbi

    @property
    def seen(self) -> np.ndarray:
        return np.isfinite(self.link_db)

    @property
    def transmitter_km(self) -> tuple[float, float]:
        """East and north on the map."""
        east_m, north_m, up_m = pymap3d.geodetic2enu(*self.transmitter.geodetic, *self.receiver.geodetic)
        ground_km = _GRID_RADIUS_KM * np.arctan2(np.hypot(east_m, north_m), 1000 * _GRID_RADIUS_KM + up_m)
        bearing = np.arctan2(east_m, north_m)
        return ground_km * np.sin(bearing), ground_km * np.cos(bearing)


def gain_map(transmitter: Station, receiver: Station, altitude_km: float, resolution_km: float | None) -> GainMap:
    # The margin covers the flattening, and a receiver below the ellipsoid.
    reach_km = 1.02 * _GRID_RADIUS_KM * np.arccos(_GRID_RADIUS_KM / (_GRID_RADIUS_KM + altitude_km + 0.5))
    resolution_km = resolution_km or reach_km / _DEFAULT_PIXELS_TO_HORIZON
    half = int(np.ceil(reach_km / resolution_km))
    if half > MAX_PIXELS_TO_HORIZON:
        raise UserError(
            f"--resolution-km: makes over {MAX_PIXELS_TO_HORIZON} pixels from the receiver to its horizon; "
            f"give {reach_km / MAX_PIXELS_TO_HORIZON + 0.005:.2f} or more"
        )
    axis_km = resolution_km * np.arange(-half, half + 1)
    east_km, north_km = np.meshgrid(axis_km, axis_km)
    arc = np.hypot(east_km, north_km) / _GRID_RADIUS_KM
    shrink = np.sinc(arc / np.pi)
    latitude_deg, longitude_deg, _ = pymap3d.enu2geodetic(
        1000 * east_km * shrink,
        1000 * north_km * shrink,
        1000 * _GRID_RADIUS_KM * (np.cos(arc) - 1),
        *receiver.geodetic,
    )
    return GainMap(
        transmitter,
        receiver,
        altitude_km,
        axis_km,
        latitude_deg,
        longitude_deg,
        ground_area_km2=resolution_km**2 * shrink,
        transmit_dbi=transmitter.gain_dbi(latitude_deg, longitude_deg, altitude_km),
        receive_dbi=receiver.gain_dbi(latitude_deg, longitude_deg, altitude_km),
    )
