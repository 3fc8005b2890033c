"""Where, on a shell of one altitude, a link looks across the field and so can see aurora."""

from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pymap3d

from rxstream.config import Site
from rxstream.config.places import Place
from rxstream.config.schema import validate
from rxstream.errors import UserError
from rxstream_tools.science.aspect import geometry
from rxstream_tools.science.aspect.case import Case
from rxstream_tools.science.aspect.ends import GroundEnd, ends_of, middle_or_checked_s

MAX_PIXELS = 1000
#: Only lays out the pixels. Each then has a latitude and a longitude, and its angles are exact on the ellipsoid.
_GRID_RADIUS_KM = 6371.0


@dataclass(frozen=True, eq=False)
class AspectMap:
    """The maps are (north, east), azimuthal equidistant about the transmitter, and NaN where an end cannot see.

    ``gain`` is the product of the two antennas' patterns, each 1 at its peak. ``marks_km`` has the stations and the
    middle of each beam, and ``beam_aspects_deg`` the angle at those middles.
    """

    altitude_km: float
    time_s: float
    axis_km: np.ndarray
    latitude_deg: np.ndarray
    longitude_deg: np.ndarray
    ground_area_km2: np.ndarray
    aspect_deg: np.ndarray
    gain: np.ndarray
    marks_km: dict[str, tuple[float, float]]
    beam_aspects_deg: dict[str, float]

    def area_km2(self, limit_deg: float) -> float:
        """Of the ground under the points that are within that angle of perpendicular."""
        return float(self.ground_area_km2[np.abs(self.aspect_deg) <= limit_deg].sum())


def case_of_site(site: Site, when: datetime) -> Case:
    """A site's link, with isotropic antennas."""
    radar = {"date": when.isoformat(), "carrier_hz": max(site.radar.carrier_hz, 1e6), "sample_rate_hz": 1e3}
    places = {
        end: getattr(site, end).model_dump(include=set(Place.model_fields)) for end in ("transmitter", "receiver")
    }
    case = validate(Case, {"radar": radar} | places, site.source, {"radar.date": "--date"})
    case._source = str(site.source)
    return case


def aspect_map(case: Case, altitude_km: float = 105, time_s: float | None = None, pixels: int = 400) -> AspectMap:
    """Out to the transmitter's horizon. A satellite is where it is at ``time_s``: by default, mid-track."""
    if not 10 <= pixels <= MAX_PIXELS:
        raise UserError(f"pixels: is {pixels}; give 10 to {MAX_PIXELS}")
    time_s, ends, centre = middle_or_checked_s(case, time_s), ends_of(case), case.transmitter
    stations_m = [end.position_m(np.array(time_s)) for end in ends]
    # The margin covers the flattening.
    reach_km = 1.02 * _GRID_RADIUS_KM * np.arccos(_GRID_RADIUS_KM / (_GRID_RADIUS_KM + altitude_km + 0.5))
    axis_km, step_km = np.linspace(-reach_km, reach_km, pixels, retstep=True)
    east_km, north_km = np.meshgrid(axis_km, axis_km)
    arc = np.hypot(east_km, north_km) / _GRID_RADIUS_KM
    normal = geometry.direction(centre, np.degrees(np.arctan2(east_km, north_km)), 90 - np.degrees(arc))
    latitude_deg = np.degrees(np.arcsin(normal[2].clip(-1, 1)))
    longitude_deg = np.degrees(np.arctan2(normal[1], normal[0]))
    points_m = np.array(pymap3d.geodetic2ecef(latitude_deg, longitude_deg, 1000 * altitude_km))
    gain = np.ones_like(arc)
    for end, station_m in zip(ends, stations_m, strict=True):
        lines_m = geometry.towards(points_m, station_m)
        lengths_m = np.linalg.norm(lines_m, axis=0)
        gain *= np.where(end.sees(points_m, lines_m / lengths_m, lengths_m), end.gain(lines_m / lengths_m), np.nan)
    if not (seen := np.isfinite(gain)).any():
        raise case.refusal(
            "transmitter", f"sees no point at {altitude_km:g} km that the receiver sees; check both places"
        )
    aspect_deg = np.full_like(arc, np.nan)
    aspect_deg[seen] = geometry.aspect_angle_deg(points_m[:, seen], stations_m[0], stations_m[1], case.radar.date)
    marks_m, beam_aspects_deg = {"Transmitter": stations_m[0], "Receiver": stations_m[1]}, {}
    for name, end, station in zip(("transmitter", "receiver"), ends, (case.transmitter, case.receiver), strict=True):
        if isinstance(end, GroundEnd) and station and (station.array or station.beam):
            axis = end.antenna.axis
            point_m = end.place_m + axis * geometry.range_to_altitude_m(end.place_m, axis, altitude_km)
            marks_m[f"{name.capitalize()}'s beam"] = point_m
            angle_deg = geometry.aspect_angle_deg(point_m, stations_m[0], stations_m[1], case.radar.date)
            beam_aspects_deg[name] = float(angle_deg)
    return AspectMap(
        altitude_km,
        time_s,
        axis_km,
        latitude_deg,
        longitude_deg,
        ground_area_km2=step_km**2 * np.sinc(arc / np.pi),
        aspect_deg=aspect_deg,
        gain=gain,
        marks_km={name: _on_map_km(point_m, centre) for name, point_m in marks_m.items()},
        beam_aspects_deg=beam_aspects_deg,
    )


def _on_map_km(point_m: np.ndarray, centre: Place) -> tuple[float, float]:
    normal = pymap3d.enu2uvw(0, 0, 1, *pymap3d.ecef2geodetic(*point_m)[:2])
    east, north, up = pymap3d.uvw2enu(*normal, centre.latitude_deg, centre.longitude_deg)
    ground_km, bearing = _GRID_RADIUS_KM * np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)
    return float(ground_km * np.sin(bearing)), float(ground_km * np.cos(bearing))
