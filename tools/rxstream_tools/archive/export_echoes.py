"""Level 2, cut down and written as ICEBEAR's daily file, CSV or Parquet, a batch at a time."""

import itertools
import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Echoes
from rxstream.storage.files import replacing
from rxstream.storage.layout import find_series
from rxstream.storage.level2_reader import COMMON_COLUMNS, Level2File, Rows
from rxstream.storage.metadata import write_site_datasets

_SECONDS_PER_DAY = 86_400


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


class Source:
    """The rows of several files, under the columns that they all have."""

    def __init__(self, paths: Sequence[Path], cuts: Cuts) -> None:
        self.files = list(dict.fromkeys(file for path in paths for file in find_series(path, "level2")))
        if not self.files:
            raise UserError(f"{paths[0]}: holds no Level 2 files (*.h5); check the path")
        self.count, self._cuts = 0, cuts
        types_by_layout, first_times_s = {}, {}
        for path in self.files:
            with Level2File(path) as file:
                self.site, rows = file.site, next(file.batches())
            types_by_layout[file.layout] = {name: values.dtype for name, values in rows.items()}
            first_times_s[path] = rows["time"][0] if len(rows["time"]) else 0
        self.files.sort(key=first_times_s.__getitem__)
        first, *others = types_by_layout.values()
        self.types = {name: dtype for name, dtype in first.items() if all(name in other for other in others)}

    def batches(self) -> Iterator[Rows]:
        for path in self.files:
            with Level2File(path) as file:
                for rows in map(self._cuts.keep, file.batches()):
                    self.count += len(rows["time"])
                    blank = np.full(len(rows["time"]), np.nan)
                    yield {name: rows.get(name, blank).astype(dtype, copy=False) for name, dtype in self.types.items()}


def write_table(source: Source, path: Path, as_csv: bool) -> None:
    """Parquet's columns carry their units."""
    import pyarrow
    import pyarrow.csv
    import pyarrow.parquet

    units = {name: spec.unit for name, spec in Echoes.specs().items()}
    fields = [
        pyarrow.field(name, pyarrow.from_numpy_dtype(dtype), metadata={"units": units.get(name, "")})
        for name, dtype in source.types.items()
    ]
    schema = pyarrow.schema(fields, metadata={"site": json.dumps(source.site.resolved())})
    make_writer = pyarrow.csv.CSVWriter if as_csv else pyarrow.parquet.ParquetWriter
    with replacing(path) as temporary, make_writer(str(temporary), schema) as writer:
        for rows in source.batches():
            writer.write_table(
                pyarrow.table([pyarrow.array(values, from_pandas=True) for values in rows.values()], schema=schema)
            )


def write_daily(source: Source, path_for: Callable[[datetime], Path]) -> list[Path]:
    """One file for each UTC day that has rows."""

    def by_day() -> Iterator[tuple[int, Rows]]:
        for rows in source.batches():
            days = (rows["time"] // _SECONDS_PER_DAY).astype(int)
            yield from (
                (day, {name: values[days == day] for name, values in rows.items()}) for day in np.unique(days).tolist()
            )

    written: list[Path] = []
    for day, batches in itertools.groupby(by_day(), key=lambda item: item[0]):
        midnight = datetime.fromtimestamp(day * _SECONDS_PER_DAY, UTC)
        if (path := path_for(midnight)) in written:
            raise UserError(
                f"{path}: can take only one day's rows, in one run; give --out a folder, or --start and --stop"
            )
        with replacing(path) as temporary, h5py.File(temporary, "w") as file:
            _write_day(file, source.site, midnight, (rows for _, rows in batches))
        written.append(path)
    return written


def _write_day(file: h5py.File, site: Site, midnight: datetime, batches: Iterator[Rows]) -> None:
    write_site_datasets(file.create_group("info"), site, midnight)
    specs = Echoes.specs()
    for rows in batches:
        for name, values in rows.items():
            place = f"{'data' if name in COMMON_COLUMNS else 'dev'}/{name}"
            if place not in file:
                file.create_dataset(place, (0,), float, maxshape=(None,), chunks=(4096,)).attrs["units"] = (
                    specs[name].unit if name in specs else ""
                )
            file[place].resize((len(file[place]) + len(values),))
            file[place][-len(values) :] = values
