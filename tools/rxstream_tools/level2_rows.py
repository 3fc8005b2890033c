"""The rows of any number of Level 2 files, cut down, a batch at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.level2_reader import Level2File, Rows, first_time_s
from rxstream.storage.series import Series, span_of


@dataclass(frozen=True)
class Cuts:
    """``region`` is south, north, west and east. ``allowed_flags`` of None lets every row through."""

    start: datetime | None = None
    stop: datetime | None = None
    min_snr_db: float | None = None
    region: tuple[float, float, float, float] | None = None
    altitude_km: tuple[float, float] | None = None
    allowed_flags: int | None = 0

    def keep(self, rows: Rows) -> Rows:
        start_s, stop_s = span_of(self.start, self.stop)
        kept = (rows["time"] >= start_s) & (rows["time"] < stop_s)
        if self.min_snr_db is not None:
            kept &= rows["snr_db"] >= self.min_snr_db
        if self.region:
            south, north, west, east = self.region
            width = east - west if 0 <= east - west <= 360 else (east - west) % 360
            kept &= (
                (south <= rows["latitude"]) & (rows["latitude"] <= north) & ((rows["longitude"] - west) % 360 <= width)
            )
        if self.altitude_km:
            kept &= (self.altitude_km[0] <= rows["altitude"]) & (rows["altitude"] <= self.altitude_km[1])
        if self.allowed_flags is not None:
            kept &= (rows["flags"].astype(int) & ~self.allowed_flags == 0) if "flags" in rows else rows["valid"] == 1
        return {name: values[kept] for name, values in rows.items()}


def level2_series(paths: Sequence[Path], start: datetime | None, stop: datetime | None) -> Series[Level2File]:
    """Refuses paths that hold no files at all."""
    series = Series(Level2File, paths, span_of(start, stop))
    if not series.files:
        raise UserError(f"{paths[0]}: holds no Level 2 files (*.h5); check the path")
    return series


class Source:
    """The rows of several files in time order, under the columns that they all have.

    ``sites`` has the site of each file that is read, and ``site`` is the last of them. ``files`` also has those that
    are not needed, and ``damaged`` names what was passed over.
    """

    def __init__(self, paths: Sequence[Path], cuts: Cuts) -> None:
        self.series = level2_series(paths, cuts.start, cuts.stop)
        self.files, self.damaged = self.series.files, self.series.damaged
        self.count, self._cuts = 0, cuts
        self.sites: dict[Path, Site] = {}
        types_by_layout: dict[str, dict[str, np.dtype]] = {}

        def look_at(file: Level2File) -> Iterator[Site]:
            if file.layout not in types_by_layout:
                types_by_layout[file.layout] = {name: values.dtype for name, values in next(file.batches()).items()}
            yield file.site

        for share in self.series.shares():
            if site := next(self.series.read_share(share, look_at), None):
                self.sites[share.path] = self.site = site
        self.series.require_some()
        first, *others = types_by_layout.values()
        self.types = {name: dtype for name, dtype in first.items() if all(name in other for other in others)}

    def batches(self) -> Iterator[Rows]:
        for rows in map(self._cuts.keep, self.series.read(Level2File.batches, first_time_s)):
            self.count += len(rows["time"])
            blank = np.full(len(rows["time"]), np.nan)
            yield {name: rows.get(name, blank).astype(dtype, copy=False) for name, dtype in self.types.items()}
