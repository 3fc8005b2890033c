"""Gathers the minutes of many files, holding one file's integrations at a time."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxstream.errors import UserError
from rxstream.storage.kinds import series_by_kind
from rxstream.storage.layout import find_hours
from rxstream_tools.science.riometer.minutes import MINUTE, to_minutes
from rxstream_tools.science.riometer.noise_files import Levels, Setup, Station, joined, levels_of

DAY_S = 86_400
#: One curve cannot follow the seasons' change in the ground and the feeds.
MAX_DAYS = 93
_LAST_TIME_S = datetime(2200, 1, 1, tzinfo=UTC).timestamp()


class Series(NamedTuple):
    """``minutes`` are in time order, and their ``setup`` is an index into ``setups``."""

    station: Station
    minutes: np.ndarray
    setups: list[Setup]
    damaged: list[str]


def read_series(
    paths: Sequence[Path],
    span_s: tuple[float, float],
    max_clutter_error_db: float,
    level1_every: int,
    progress: Callable[[int, int], None] | None,
) -> Series:
    files = _files_in_span(paths, span_s)
    station, parts, damaged, numbers = None, [np.zeros(0, MINUTE)], list[str](), dict[Setup, int]()
    for done, (file, levels) in enumerate(_levels_by_file(files, level1_every, damaged), start=1):
        station = station or levels.station
        if not np.allclose(levels.station, station, rtol=1e-4, atol=0.1):
            raise UserError(f"{file}: center_freq or the receiver's place differs from earlier files; give one radar's")
        setup_numbers = np.array([numbers.setdefault(setup, len(numbers)) for setup in levels.setups], int)
        minutes = to_minutes(levels, setup_numbers, max_clutter_error_db)
        parts.append(minutes[(span_s[0] <= minutes["time_s"]) & (minutes["time_s"] < span_s[1])])
        if progress:
            progress(done, len(files))
    minutes = np.concatenate(parts)
    if not len(minutes) and damaged:
        raise UserError(damaged[0])
    if station is None or not len(minutes):
        where = "" if np.isinf(span_s).all() else " in that span"
        raise UserError(f"{paths[0]}: has no Level 1 or 2 with a noise{where}; check the path and the times")
    _check_length(paths[0], minutes["time_s"])
    # A minute in which the setup or the file changed is told by its larger part.
    order = np.lexsort((-minutes["read"], minutes["time_s"]))
    firsts = np.unique(minutes["time_s"][order], return_index=True)[1]
    return Series(station, minutes[order[firsts]], list(numbers), damaged)


def _levels_by_file(files: list[Path], level1_every: int, damaged: list[str]) -> Iterator[tuple[Path, Levels]]:
    for series in series_by_kind(files, damaged):
        for share in series.shares():
            if not (pieces := list(series.read_share(share, lambda file: [levels_of(file, level1_every)]))):
                continue
            levels = joined(pieces)
            times_s = levels.time_s[np.isfinite(levels.noise)]
            if len(times_s) and not 0 < times_s.min() <= times_s.max() < _LAST_TIME_S:
                damaged.append(f"{share.path}: its times are not between 1970 and 2200; restore it or make it again")
            else:
                yield share.path, levels
        damaged += series.damaged


def _files_in_span(paths: Sequence[Path], span_s: tuple[float, float]) -> list[Path]:
    """It goes by the hours in the names, so that a folder of years is cut down, or refused, without being read."""
    hours_s: dict[Path, float] = {}
    for path in paths:
        if (path / "beacon").is_dir():
            raise UserError(f"{path}: is a beacon station's output, with no radar noise; use rxstream tec")
        has_level2 = (path / "level2").is_dir() and find_hours(path, "level2")
        if not has_level2 and (path / "level0").is_dir() and not (path / "level1").is_dir():
            raise UserError(f"{path}: has only Level 0; make the others with rxstream process")
        found = has_level2 or find_hours(path, "level1" if (path / "level1").is_dir() else "any")
        hours_s |= {file: _named_hour_s(file) for file in found}
    files = [file for file, hour_s in hours_s.items() if not (hour_s + DAY_S <= span_s[0] or hour_s >= span_s[1])]
    _check_length(paths[0], np.clip([hours_s[file] for file in files if math.isfinite(hours_s[file])], *span_s))
    return files


def _named_hour_s(file: Path) -> float:
    found = re.search(r"_\d{4}(_\d\d){3}_", file.name)
    try:
        return datetime.strptime(found[0], "_%Y_%m_%d_%H_").replace(tzinfo=UTC).timestamp() if found else math.nan
    except ValueError:
        return math.nan


def _check_length(path: Path, times_s: np.ndarray) -> None:
    if len(times_s) and (days := np.ptp(times_s) / DAY_S) > MAX_DAYS:
        raise UserError(f"{path}: the data span {days:.0f} days, over the limit of {MAX_DAYS}; give --start and --stop")
