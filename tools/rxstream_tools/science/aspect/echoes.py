"""The aspect angle of each Level 2 echo."""

import os
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pymap3d

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.level2_reader import Level2File, Rows
from rxstream_tools.level2_rows import Cuts, level2_series
from rxstream_tools.science.aspect import geometry

#: The column of Level 2 behind each of ours.
_COPIED = {
    "time_s": "time",
    "latitude_deg": "latitude",
    "longitude_deg": "longitude",
    "altitude_km": "altitude",
    "snr_db": "snr_db",
    "doppler_hz": "doppler_shift",
}
COLUMNS = (*_COPIED, "aspect_deg", "aspect_error_deg")
_ALTITUDES_KM = (0, 5000)
_NUDGE_DEG = 0.01
_DAY_S = 86_400


def echo_aspects(*paths: str | os.PathLike[str], cuts: Cuts | None = None) -> Iterator[Rows]:
    """Batches of ``COLUMNS``, for the echoes above the ground in Level 2 files or folders; by default the valid ones.

    ``aspect_error_deg`` follows from the errors of azimuth and elevation, and is NaN for a file without them.
    """
    cuts = cuts or Cuts()
    series = level2_series([Path(path) for path in paths], cuts.start, cuts.stop)
    yield from series.read(lambda file: _aspects_in(file, cuts))


def _aspects_in(file: Level2File, cuts: Cuts) -> Iterator[Rows]:
    for rows in map(cuts.keep, file.batches()):
        placed = np.isfinite(rows["latitude"] + rows["longitude"])
        placed &= (_ALTITUDES_KM[0] <= rows["altitude"]) & (rows["altitude"] <= _ALTITUDES_KM[1])
        days = rows["time"] // _DAY_S
        for day in np.unique(days[placed]):
            chosen = {name: values[placed & (days == day)] for name, values in rows.items()}
            try:
                yield _with_aspect(chosen, file.site, date(1970, 1, 1) + timedelta(days=float(day)))
            except OverflowError:
                raise UserError(f"{file.path}: data/time: {day * _DAY_S:g} is not a date; give Unix time") from None
            except UserError as error:
                raise UserError(f"{file.path}: data/time: {error}") from None


def _with_aspect(rows: Rows, site: Site, day: date) -> Rows:
    """It works from the echo's place, which every layout has, where only some have the Bragg vector."""
    columns = {ours: rows[theirs].astype(float) for ours, theirs in _COPIED.items()}
    place = columns["latitude_deg"], columns["longitude_deg"], 1000 * columns["altitude_km"]
    points_m, receiver = np.array(pymap3d.geodetic2ecef(*place)), site.receiver
    stations_m = transmitter_m, receiver_m = geometry.position_m(site.transmitter), geometry.position_m(receiver)
    aspect_deg = geometry.aspect_angle_deg(points_m, *stations_m, day)
    if "azimuth_error" not in rows or "elevation_error" not in rows:
        return columns | {"aspect_deg": aspect_deg, "aspect_error_deg": np.full(len(aspect_deg), np.nan)}
    azimuth_deg, elevation_deg, range_m = pymap3d.ecef2aer(
        *points_m, receiver.latitude_deg, receiver.longitude_deg, receiver.altitude_m
    )
    path_m = range_m + np.linalg.norm(geometry.towards(points_m, transmitter_m), axis=0)

    def slope(turn_deg: float, rise_deg: float) -> np.ndarray:
        """An error of direction moves the echo along the ellipsoid of its path."""
        directions = geometry.direction(receiver, azimuth_deg + turn_deg, elevation_deg + rise_deg)
        moved_m = directions * geometry.range_on_path_m(path_m, transmitter_m - receiver_m, directions)
        return (geometry.aspect_angle_deg(receiver_m[:, None] + moved_m, *stations_m, day) - aspect_deg) / _NUDGE_DEG

    error_deg = np.hypot(slope(_NUDGE_DEG, 0) * rows["azimuth_error"], slope(0, _NUDGE_DEG) * rows["elevation_error"])
    return columns | {"aspect_deg": aspect_deg, "aspect_error_deg": error_deg}
