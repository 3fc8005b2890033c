"""The rows of any number of Level 2 files, cut down, a batch at a time."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.errors import UserError
from rxstream.storage.layout import find_series
from rxstream.storage.level2_reader import Level2File, Rows

logger = logging.getLogger(__name__)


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
        kept = (rows["time"] >= (self.start.timestamp() if self.start else -math.inf)) & (
            rows["time"] < (self.stop.timestamp() if self.stop else math.inf)
        )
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


class Repeats:
    """Drops the rows of times that an earlier file of the same link has given, as a file and its own export would."""

    def __init__(self) -> None:
        self._given: dict[tuple[float, ...], list[np.ndarray]] = {}

    def new_batches(self, file: Level2File) -> Iterator[Rows]:
        ends = file.site.receiver, file.site.transmitter
        link = tuple(round(angle % 360, 1) for end in ends for angle in (end.latitude_deg, end.longitude_deg))
        earlier, own, is_told = self._given.setdefault(link, []), [], False
        for rows in file.batches():
            times = np.unique(rows["time"][np.isfinite(rows["time"])])
            near = [given for given in earlier if len(times) and given[0] <= times[-1] and times[0] <= given[-1]]
            if near and (repeated := np.isin(rows["time"], np.concatenate(near))).any():
                if not is_told:
                    logger.warning("%s: some of its times are in an earlier input too, which is used", file.path)
                rows, is_told = {name: values[~repeated] for name, values in rows.items()}, True
            own += [times] if len(times) else []
            yield rows
        earlier += [np.unique(np.concatenate(own))] if own else []


class Source:
    """The rows of several files, under the columns that they all have. ``damaged`` names the files passed over."""

    def __init__(self, paths: Sequence[Path], cuts: Cuts) -> None:
        self.files = list(dict.fromkeys(file for path in paths for file in find_series(path, "level2")))
        if not self.files:
            raise UserError(f"{paths[0]}: holds no Level 2 files (*.h5); check the path")
        self.count, self._cuts = 0, cuts
        types_by_layout, first_times_s = {}, {}
        self.damaged: list[str] = []
        for path in self.files:
            try:
                with Level2File(path) as file:
                    self.site, rows = file.site, next(file.batches())
            except UserError as error:
                self.damaged.append(str(error))
                continue
            types_by_layout[file.layout] = {name: values.dtype for name, values in rows.items()}
            first_times_s[path] = rows["time"][0] if len(rows["time"]) else 0
        if not first_times_s:
            raise UserError(self.damaged[0])
        for problem in self.damaged:
            logger.error("skipped %s", problem)
        self.files = sorted(first_times_s, key=first_times_s.__getitem__)
        first, *others = types_by_layout.values()
        self.types = {name: dtype for name, dtype in first.items() if all(name in other for other in others)}

    def batches(self) -> Iterator[Rows]:
        repeats = Repeats()
        for path in self.files:
            with Level2File(path) as file:
                for rows in map(self._cuts.keep, repeats.new_batches(file)):
                    self.count += len(rows["time"])
                    blank = np.full(len(rows["time"]), np.nan)
                    yield {name: rows.get(name, blank).astype(dtype, copy=False) for name, dtype in self.types.items()}
