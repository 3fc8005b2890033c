"""Gathers the links' echoes into bins, and solves each bin that two of them see well."""

import math
import os
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Flag
from rxstream.storage.level2_reader import Rows
from rxstream.storage.reading import AnyPath
from rxstream.timebase import as_utc
from rxstream_tools.science.flow.components import SUMS, BinKey, component, sums_by_bin
from rxstream_tools.science.flow.crosstalk import Crosstalk
from rxstream_tools.science.flow.grid import Grid, angles_deg
from rxstream_tools.science.flow.inputs import LinkFile, files_by_hour
from rxstream_tools.science.flow.solve import FlowBin, dilution, solve

#: Bins that hold an echo. That many take about 400 MB.
MAX_BINS = 500_000
#: The last second of the year 9999, after which there is no date.
_LAST_TIME_S = 253_402_300_799
_NEEDED = ("time", "snr_db", "doppler_shift", "latitude", "longitude", "altitude")


@dataclass(frozen=True)
class FlowSettings:
    """The options of ``rxstream flow``."""

    cell_km: float = 50
    seconds: float = 60
    min_altitude_km: float = 80
    max_altitude_km: float = 150
    min_integrations: int = 5
    max_dilution: float = 6
    start: datetime | None = None
    stop: datetime | None = None

    def __post_init__(self) -> None:
        for name, low, high in (("cell_km", 1, 2000), ("seconds", 1, 86_400), ("max_dilution", 0.1, 1000)):
            if not low <= getattr(self, name) <= high:
                raise UserError(f"{name} is {getattr(self, name)}; give from {low} to {high}")
        if not self.min_altitude_km < self.max_altitude_km:
            raise UserError("--min-altitude-km must be below --max-altitude-km")
        if self.start and self.stop and as_utc(self.stop) <= as_utc(self.start):
            raise UserError("--stop must be later than --start")


@dataclass(frozen=True)
class Flow:
    """``bins`` are in time order. The three dictionaries are by link, and ``left_out`` counts bins by reason."""

    bins: list[FlowBin]
    left_out: dict[str, int]
    sites: dict[str, Site]
    rows_used: dict[str, int]
    crosstalk_rows: dict[str, int]
    settings: FlowSettings


def measure_flow(paths: AnyPath | Iterable[AnyPath], settings: FlowSettings | None = None) -> Flow:
    """Horizontal velocities from an output folder with links, or from the Level 2 of two or more links.

    Raises ``UserError`` for fewer than two links. A sky that they do not share gives no bins.
    """
    settings = settings or FlowSettings()
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not given:
        raise UserError("no path is given; name an output folder, or Level 2 files")
    hours, grid = files_by_hour(given), Grid(settings.cell_km, settings.seconds)
    sites = {file.link: file.site for files in hours for file in files}
    used, leaked = dict.fromkeys(sites, 0), dict.fromkeys(sites, 0)
    sums: dict[BinKey, dict[str, np.ndarray]] = {}
    for files in hours:
        for file in files:
            crosstalk = Crosstalk(file, files)
            for rows in _whole_integrations(file):
                wanted, valid = _wanted(rows, settings), rows["valid"] == 1
                # Level 2 flags a flood of sidelobes as interference. They are counted here, where their cause is known.
                flooded = rows.get("flags", 0) == Flag.INTERFERENCE.value
                leaks = wanted & (valid | flooded) & crosstalk.explains(rows)
                kept = wanted & valid & ~leaks
                used[file.link] += int(kept.sum())
                leaked[file.link] += int(leaks.sum())
                if not kept.any():
                    continue
                for key, more in sums_by_bin({name: rows[name][kept] for name in rows}, file.site, grid).items():
                    by_link = sums.setdefault(key, {})
                    by_link[file.link] = by_link.get(file.link, 0) + more
                if len(sums) > MAX_BINS:
                    raise UserError(
                        f"{given[0]}: fills over {MAX_BINS} bins; raise --cell-km or --seconds, or give a shorter span"
                    )
    # The fringe of a wide cell adds to a bin, but is no sighting of it.
    seen = ((key, {link: own for link, own in sums[key].items() if own.view(SUMS)["cells"][0]}) for key in sorted(sums))
    outcomes = [_solved(key, by_link, settings) for key, by_link in seen if by_link]
    reasons = Counter(outcome for outcome in outcomes if isinstance(outcome, str))
    left_out = {reason: reasons[reason] for reason in ("one_link", "too_brief", "ill_conditioned")}
    return Flow([each for each in outcomes if isinstance(each, FlowBin)], left_out, sites, used, leaked, settings)


def _whole_integrations(file: LinkFile) -> Iterator[Rows]:
    """A batch's last integration may go on in the next, and would then count twice."""
    held: Rows = {}
    for batch in file.batches():
        rows = {name: np.concatenate([held[name], batch[name]]) for name in held} or batch
        is_last = rows["time"] == rows["time"][-1:]
        held = {name: column[is_last] for name, column in rows.items()}
        yield {name: column[~is_last] for name, column in rows.items()}
    if held:
        yield held


def _wanted(rows: Rows, settings: FlowSettings) -> np.ndarray:
    start_s = as_utc(settings.start).timestamp() if settings.start else 0
    stop_s = as_utc(settings.stop).timestamp() if settings.stop else math.inf
    return (
        np.all([np.isfinite(rows[name]) for name in _NEEDED], axis=0)
        & (start_s <= rows["time"])
        & (rows["time"] < min(stop_s, _LAST_TIME_S))
        & (settings.min_altitude_km <= rows["altitude"])
        & (rows["altitude"] <= settings.max_altitude_km)
    )


def _solved(key: BinKey, by_link: dict[str, np.ndarray], settings: FlowSettings) -> FlowBin | str:
    """The bin's velocity, or why it has none."""
    if len(by_link) < 2:
        return "one_link"
    found = (component(link, sums, settings.min_integrations) for link, sums in by_link.items())
    components = [part for part in found if part]
    if len(components) < 2:
        return "too_brief"
    if dilution(components) > settings.max_dilution:
        return "ill_conditioned"
    # Each link has the same say in the place, however loud it is.
    means = sum(by_link[part.link] / by_link[part.link].view(SUMS)["power"] for part in components) / len(components)
    mean = np.asarray(means).view(SUMS)[0]
    longitude_deg, latitude_deg = angles_deg(mean["place"])
    time = datetime.fromtimestamp(key[0] * settings.seconds, UTC)
    return solve(components, time, latitude_deg, longitude_deg, float(mean["altitude_km"]))
