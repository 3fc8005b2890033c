"""The geometry of one transmitter and one receiver. The equations are in docs/maths.md."""

from dataclasses import dataclass

import numpy as np
import pymap3d

from rxstream.config import Site
from rxstream.geo.ellipsoid import Geodetic
from rxstream.products import Cells
from rxstream.timebase import to_datetime

#: The radius in ICEBEAR's rule.
_GEOCENTRAL_RADIUS_M = 6_378_000
#: Each pass cuts the error at least tenfold.
_GEOCENTRAL_PASSES = 6


@dataclass(frozen=True, eq=False)
class Positions:
    """One entry for each echo; NaN where the path is too short for there to be a position."""

    latitude_deg: np.ndarray
    longitude_deg: np.ndarray
    altitude_km: np.ndarray
    slant_range_km: np.ndarray
    elevation_deg: np.ndarray
    bragg_azimuth_deg: np.ndarray
    bragg_elevation_deg: np.ndarray
    speed_m_s: np.ndarray

    def columns(self) -> dict[str, np.ndarray]:
        """Under Level 2's names."""
        return {
            "latitude": self.latitude_deg,
            "longitude": self.longitude_deg,
            "altitude": self.altitude_km,
            "slant_range": self.slant_range_km,
            "elevation": self.elevation_deg,
            "velocity_azimuth": self.bragg_azimuth_deg,
            "velocity_elevation": self.bragg_elevation_deg,
            "velocity_magnitude": self.speed_m_s,
        }


class Link:
    """Works in metres, east, north and up from the receiver."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._origin, transmitter = (
            (place.latitude_deg, place.longitude_deg, place.altitude_m) for place in (site.receiver, site.transmitter)
        )
        self._transmitter_m = np.array(pymap3d.geodetic2enu(*transmitter, *self._origin))
        self.direct_path_km = float(np.linalg.norm(self._transmitter_m)) / 1000
        # The receiver and its axes, in Earth-centred coordinates.
        self._centre_m = np.array(pymap3d.geodetic2ecef(*self._origin))[:, None]
        self._to_centred = np.array(pymap3d.enu2uvw(*np.eye(3), *self._origin[:2]))

    def path_km(self, cells: Cells) -> np.ndarray:
        """The true total path of Level 1 cells."""
        site = self._site
        offset_km = site.range_offset_km_at(to_datetime(cells.start_sample, site.sample_rate_hz))
        return cells.rf_distance * (site.gate_km / site.range_resolution_km) + offset_km

    def beyond_direct(self, cells: Cells) -> np.ndarray:
        """How many chips each cell lies past the direct path."""
        return (self.path_km(cells) - self.direct_path_km) / (self._site.samples_per_chip * self._site.gate_km)

    def field_of_view(self, altitude_km: float) -> tuple[np.ndarray, np.ndarray]:
        """Latitudes and longitudes round the field of view, where straight rays reach this altitude."""
        site, radius_m = self._site, _GEOCENTRAL_RADIUS_M
        azimuths = site.receiver.heading_deg + np.linspace(*site.imaging.azimuth_deg, 40)
        low, high = site.imaging.elevation_deg
        azimuth, elevation = np.r_[azimuths, azimuths[::-1], azimuths[0]], np.repeat([low, high, low], [40, 40, 1])
        rise_m = radius_m * np.sin(np.radians(elevation))
        range_m = np.sqrt(rise_m**2 + (radius_m + 1000 * altitude_km) ** 2 - radius_m**2) - rise_m
        return pymap3d.aer2geodetic(azimuth, elevation, range_m, *self._origin)[:2]

    def locate(
        self, path_km: np.ndarray, azimuth_deg: np.ndarray, raw_elevation_deg: np.ndarray, doppler_hz: np.ndarray
    ) -> Positions:
        """Place echoes by their true total path, their azimuth from true north and the elevation that was measured."""
        path_m = np.where(path_km > self.direct_path_km, 1000 * path_km, np.nan)
        azimuth, raw_elevation = np.radians(azimuth_deg), np.radians(raw_elevation_deg)
        elevation = raw_elevation
        direction, range_m = self._along(path_m, azimuth, elevation)
        if self._site.geolocation.elevation_model == "geocentral":
            for _ in range(_GEOCENTRAL_PASSES):
                geocentral_angle = 1 / (_GEOCENTRAL_RADIUS_M / range_m + np.sin(raw_elevation) / 2)
                elevation = raw_elevation - np.nan_to_num(geocentral_angle)
                direction, range_m = self._along(path_m, azimuth, elevation)
        echo_m = direction * range_m
        place = Geodetic(self._centre_m + self._to_centred @ echo_m)
        bragg = (self._transmitter_m[:, None] - echo_m) / (path_m - range_m) - direction
        east, north, up = place.east_north_up(self._to_centred @ bragg)
        return Positions(
            latitude_deg=place.latitude_deg,
            longitude_deg=place.longitude_deg,
            altitude_km=place.altitude_m / 1000,
            slant_range_km=range_m / 1000,
            elevation_deg=raw_elevation_deg + np.degrees(elevation - raw_elevation),
            bragg_azimuth_deg=compass_deg(np.degrees(np.arctan2(east, north))),
            bragg_elevation_deg=np.degrees(np.arctan2(up, np.hypot(east, north))),
            speed_m_s=doppler_hz * self._site.wavelength_m / np.linalg.norm(bragg, axis=0),
        )

    def _along(self, path_m: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit vectors (3, echo), and how far along each the ellipsoid of that path lies."""
        level = np.cos(elevation)
        direction = np.array([np.sin(azimuth) * level, np.cos(azimuth) * level, np.sin(elevation)])
        direct_m = 1000 * self.direct_path_km
        return direction, (path_m**2 - direct_m**2) / (2 * (path_m - self._transmitter_m @ direction))


def compass_deg(angle_deg: np.ndarray) -> np.ndarray:
    """An angle in [0, 360). One modulo alone would round a tiny negative angle up to 360."""
    return angle_deg % 360 % 360
