"""Level 2 files, in ICEBEAR's flat layout: one column for each field, rows in time order."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.products import Echoes
from rxstream.products.fields import FieldSpec
from rxstream.storage.checked_datasets import append_rows, create_column, create_group, read_checked, read_columns
from rxstream.storage.layout import DECODE_TABLES, Layout
from rxstream.storage.level2_reader import Level2File
from rxstream.storage.metadata import write_site_datasets
from rxstream.storage.small_datasets import GroupWriter

#: Rows held in memory between reads or writes.
_BATCH_ROWS = 20_000
#: What one damaged byte costs. Smaller chunks make a storm slow to write.
_CHUNK_ROWS, _CHUNK_INTEGRATIONS = 1024, 64

#: The datasets of a file: the fields, and the count that splits the rows into integrations.
DATASETS = Echoes.specs() | {
    "row_count": FieldSpec(np.dtype("<i8"), (), "", "Rows of this integration", "integrations")
}


def _starts(path: Path) -> list[int]:
    with Level2File(path) as file, file.explained():
        return read_checked(file.hdf5["integrations/start_sample"]).tolist()


def _read_file(path: Path, wanted: set[int] | None) -> Iterator[Echoes]:
    with Level2File(path) as file, file.explained():
        # A field that the file lacks gets its default, if it has one.
        present = {
            name: file.hdf5[spec.group][name]
            for name, spec in DATASETS.items()
            if spec.default is None or name in file.hdf5.get(spec.group, ())
        }
        columns = {name: dataset for name, dataset in present.items() if DATASETS[name].dims}
        edges = np.concatenate([[0], np.cumsum(read_checked(present["row_count"]), dtype=np.int64)]).tolist()
        scalars = read_columns({name: present[name] for name in present.keys() - columns.keys()}, range(len(edges) - 1))
        file.note_damage(scalars.problem)
        held, batch = range(0), read_columns(columns, range(0))
        for index in np.flatnonzero(scalars.whole).tolist():
            if wanted is not None and scalars.values["start_sample"][index] not in wanted:
                continue
            start, stop = edges[index : index + 2]
            if stop > held.stop:
                held = range(start, min(max(stop, start + _BATCH_ROWS), edges[-1]))
                batch = read_columns(columns, held)
            own = slice(start - held.start, stop - held.start)
            if not batch.whole[own].all():
                file.note_damage(batch.problem)
                continue
            rows = {name: column[own] for name, column in batch.values.items()}
            yield Echoes.from_arrays(rows | {name: values[index] for name, values in scalars.values.items()})


def _write_file(file: h5py.File, site: Site, hour: datetime, integrations: Iterable[Echoes]) -> None:
    groups = {name: create_group(file, name) for name in ("info", "data", "dev", "integrations")}
    write_site_datasets(groups["info"], site, hour)
    methods = {"image_method": site.imaging.method, "elevation_model": site.geolocation.elevation_model}
    GroupWriter(groups["info"]).add_datasets({name: np.array(text.encode()) for name, text in methods.items()})
    # In the order of the alphabet, in which h5py lists the columns of older files.
    for name, spec in sorted(DATASETS.items()):
        dataset = create_column(groups[spec.group], name, spec.dtype, _CHUNK_ROWS if spec.dims else _CHUNK_INTEGRATIONS)
        dataset.attrs.update(units=spec.unit, description=spec.meaning)
    batch: list[dict[str, np.ndarray]] = []
    rows = 0
    for echoes in integrations:
        batch.append(echoes.to_arrays() | {"row_count": np.array(len(echoes))})
        # An integration's own small arrays cost about as much memory as twenty rows.
        rows += len(echoes) + 20
        if rows >= _BATCH_ROWS:
            _extend(file, batch)
            batch, rows = [], 0
    _extend(file, batch)


def _extend(file: h5py.File, batch: list[dict[str, np.ndarray]]) -> None:
    for name, spec in DATASETS.items() if batch else ():
        append_rows(file[spec.group][name], np.hstack([arrays[name] for arrays in batch]))


LEVEL2 = Layout(
    "level2",
    Echoes,
    (*DECODE_TABLES, "receiver", "transmitter", "imaging", "geolocation"),
    lambda site: site.imaging.method,
    _starts,
    _read_file,
    _write_file,
)
