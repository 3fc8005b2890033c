"""Level 2, cut down and written as ICEBEAR's daily file, CSV or Parquet, a batch at a time."""

import itertools
import json
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Echoes
from rxstream.storage.checked_datasets import append_rows, create_column, create_group
from rxstream.storage.files import replacing
from rxstream.storage.level2_reader import COMMON_COLUMNS, Rows
from rxstream.storage.metadata import write_site_datasets
from rxstream_tools.level2_rows import Source

_SECONDS_PER_DAY = 86_400
_CHUNK_ROWS = 4096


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
        # Nobody else knows the temporary name, and HDF5's lock fails on some network file systems.
        with replacing(path) as temporary, h5py.File(temporary, "w", locking=False) as file:
            _write_day(file, source.site, midnight, (rows for _, rows in batches))
        written.append(path)
    return written


def _write_day(file: h5py.File, site: Site, midnight: datetime, batches: Iterator[Rows]) -> None:
    groups = {name: create_group(file, name) for name in ("info", "data", "dev")}
    write_site_datasets(groups["info"], site, midnight)
    specs = Echoes.specs()
    for rows in batches:
        for name, values in sorted(rows.items()):
            group = groups["data" if name in COMMON_COLUMNS else "dev"]
            if name not in group:
                column = create_column(group, name, np.dtype(float), _CHUNK_ROWS)
                column.attrs["units"] = specs[name].unit if name in specs else ""
            append_rows(group[name], values)
