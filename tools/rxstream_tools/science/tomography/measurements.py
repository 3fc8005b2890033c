"""Reads one pass of slant TEC from stations' tables."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pymap3d

from rxstream.config.sheet import Row, plain_name, read_sheet
from rxstream.errors import UserError
from rxstream.timebase import as_utc
from rxstream_tools.output import iso_time

MOST_FILES = 100
MOST_RAYS = 20_000
#: A low orbit takes 90 minutes or more, and is over a chain of stations for less than 40.
_LONGEST_GAP_S = 600
_LONGEST_PASS_S = 2400
_UNKNOWN = ("", "nan", "na", "n/a", "#n/a", "null")

_RANGES = {
    "station_latitude_deg": (-90, 90),
    "station_longitude_deg": (-360, 360),
    "station_altitude_km": (-0.5, 9),
    "satellite_latitude_deg": (-90, 90),
    "satellite_longitude_deg": (-360, 360),
    "satellite_altitude_km": (200, 2000),
    "slant_tec_tecu": (-500, 2000),
    "slant_tec_error_tecu": (0, 2000),
}
_OPTIONAL = {"station_altitude_km": 0.0, "slant_tec_error_tecu": math.nan}
_REQUIRED = ("station", "time", *(name for name in _RANGES if name not in _OPTIONAL))


class Station(NamedTuple):
    name: str
    latitude_deg: float
    longitude_deg: float
    altitude_km: float


@dataclass(frozen=True, eq=False)
class Measurements:
    """Each array has an entry for each ray. ``error_tecu`` is NaN where the table gave none."""

    stations: list[Station]
    station: np.ndarray
    unix_s: np.ndarray
    #: Latitude and longitude in degrees and altitude in km, as (3, ray).
    satellite: np.ndarray
    tecu: np.ndarray
    error_tecu: np.ndarray
    left_out: dict[str, int]

    @property
    def ground(self) -> np.ndarray:
        """The lower ends, in the form of ``satellite``."""
        return np.array([station[1:] for station in self.stations])[self.station].T


def read_pass(
    paths: Sequence[Path], start: datetime | None, stop: datetime | None, min_elevation_deg: float
) -> Measurements:
    if not 1 <= len(paths) <= MOST_FILES:
        raise UserError(f"{len(paths)} tables of TEC were given; give from 1 to {MOST_FILES}")
    where = f"{paths[0]}{' and the other files' * (len(paths) > 1)}"
    left_out = {"no_tec": 0, "repeated": 0, "low_elevation": 0}
    rays: dict[tuple, tuple[Station, list[float]]] = {}
    altitudes_km: dict[tuple, float] = {}
    names: dict[tuple, str] = {}
    for row, unix_s in _rows_between(paths, start, stop, left_out):
        values = [_number(row, column) for column in _RANGES]
        station = Station(row.text("station").removeprefix("'"), *values[:3])
        if not station.name:
            raise row.refusal("station", "name the station on every line")
        # Each station gets its own offset, so another spelling must not make another station.
        station = station._replace(name=names.setdefault((plain_name(station.name), *station[1:3]), station.name))
        if altitudes_km.setdefault(station[:3], station.altitude_km) != station.altitude_km:
            raise row.refusal("station_altitude_km", "an earlier line differs; give a station one altitude throughout")
        key = (station, unix_s, *values[3:6])
        if key in rays and rays[key][1][4] != values[6]:
            raise row.refusal("slant_tec_tecu", "an earlier line has another value for this station and time; keep one")
        left_out["repeated"] += key in rays
        rays[key] = station, [unix_s, *values[3:]]
        if len(rays) > MOST_RAYS:
            _check_one_pass(np.array([key[1] for key in rays]), where)
            raise UserError(f"{where}: more than {MOST_RAYS} rows have TEC; thin them, or narrow --start and --stop")
    if not rays:
        raise UserError(f"{where}: no row has a slant_tec_tecu{_span_advice(start, stop)}")
    owners, numbers = [station for station, _ in rays.values()], np.array([row for _, row in rays.values()]).T
    ground = np.array([station[1:] for station in owners]).T
    elevation_deg = pymap3d.geodetic2aer(*numbers[1:3], 1000 * numbers[3], *ground[:2], 1000 * ground[2])[1]
    high = np.atleast_1d(elevation_deg) >= min_elevation_deg
    left_out["low_elevation"] = int(np.sum(~high))
    if not high.any():
        raise UserError(
            f"{where}: the satellite is never {min_elevation_deg:g}° above a station's horizon; "
            "check the latitudes and longitudes, or lower --min-elevation-deg"
        )
    owners, numbers = list(itertools.compress(owners, high)), numbers[:, high]
    _check_one_pass(numbers[0], where)
    stations = sorted(set(owners), key=lambda station: (station.latitude_deg, station))
    if len({station.latitude_deg for station in stations}) < 2:
        raise UserError(f"{where}: all TEC is from one station_latitude_deg; add a station to the north or south")
    if len(stations) > MOST_FILES:
        raise UserError(f"{where}: has more than {MOST_FILES} stations; give each station one name and one position")
    index = np.array([stations.index(owner) for owner in owners])
    return Measurements(stations, index, numbers[0], numbers[1:4], numbers[4], numbers[5], left_out)


def _rows_between(
    paths: Sequence[Path], start: datetime | None, stop: datetime | None, left_out: dict[str, int]
) -> Iterator[tuple[Row, float]]:
    first_s, last_s = (
        unbounded if time is None else as_utc(time).timestamp()
        for time, unbounded in ((start, -math.inf), (stop, math.inf))
    )
    for path in paths:
        for row in read_sheet(path, _REQUIRED, optional=_OPTIONAL):
            if first_s <= (unix_s := row.time("time").timestamp()) < last_s:
                if row.text("slant_tec_tecu").lower() in _UNKNOWN:
                    left_out["no_tec"] += 1
                else:
                    yield row, unix_s


def _span_advice(start: datetime | None, stop: datetime | None) -> str:
    return " between --start and --stop; widen them" if start or stop else "; give a pass whose TEC is known"


def _number(row: Row, column: str) -> float:
    if column in _OPTIONAL and row.text(column).lower() in _UNKNOWN:
        return _OPTIONAL[column]
    value, (low, high) = row.number(column), _RANGES[column]
    if not low <= value <= high:
        raise row.refusal(column, f"give a number from {low} to {high}, in the unit of the heading")
    return value


def _check_one_pass(unix_s: np.ndarray, where: str) -> None:
    times = np.unique(unix_s)
    passes = np.split(times, np.flatnonzero(np.diff(times) > _LONGEST_GAP_S) + 1)
    if len(passes) > 1:
        spans = [f"--start {iso_time(math.floor(own[0]))} --stop {iso_time(math.floor(own[-1]) + 1)}" for own in passes]
        raise UserError(
            f"{where}: time holds {len(passes)} passes; choose one with {', or '.join(spans[:3])}"
            + ", and so on" * (len(spans) > 3)
        )
    if times[-1] - times[0] > _LONGEST_PASS_S:
        raise UserError(
            f"{where}: time runs from {iso_time(times[0])} to {iso_time(times[-1])}, longer than a pass; "
            f"choose at most {_LONGEST_PASS_S // 60} minutes with --start and --stop"
        )
