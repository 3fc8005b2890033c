"""Level 2 files, in ICEBEAR's flat layout: one column for each field, rows in time order."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.products import Echoes
from rxstream.products.fields import FieldSpec
from rxstream.storage.layout import DECODE_TABLES, Layout
from rxstream.storage.metadata import open_hdf5, write_site_datasets

#: Rows held in memory between reads or writes.
_BATCH_ROWS = 20_000
_CHUNK_ROWS = 4096

#: The datasets of a file: the fields, and the count that splits the rows into integrations.
DATASETS = Echoes.specs() | {
    "row_count": FieldSpec(np.dtype("<i8"), (), "", "Rows of this integration", "integrations")
}


def _starts(path: Path) -> list[int]:
    with open_hdf5(path) as file:
        return file["integrations/start_sample"][()].tolist()


def _read_file(path: Path, wanted: set[int] | None) -> Iterator[Echoes]:
    with open_hdf5(path) as file:
        # A field that the file lacks gets its default, if it has one.
        present = {
            name: file[spec.group][name]
            for name, spec in DATASETS.items()
            if spec.default is None or name in file.get(spec.group, ())
        }
        scalars = {name: dataset[()] for name, dataset in present.items() if not DATASETS[name].dims}
        datasets = {name: dataset for name, dataset in present.items() if DATASETS[name].dims}
        edges = np.concatenate([[0], np.cumsum(scalars["row_count"])])
        batch: dict[str, np.ndarray] = {}
        batch_start = batch_stop = -1
        for index, start_sample in enumerate(scalars["start_sample"].tolist()):
            if wanted is not None and start_sample not in wanted:
                continue
            start, stop = edges[index : index + 2]
            if stop > batch_stop:
                batch_start, batch_stop = start, max(stop, start + _BATCH_ROWS)
                batch = {name: dataset[batch_start:batch_stop] for name, dataset in datasets.items()}
            rows = {name: column[start - batch_start : stop - batch_start] for name, column in batch.items()}
            yield Echoes.from_arrays(rows | {name: values[index] for name, values in scalars.items()})


def _write_file(file: h5py.File, site: Site, hour: datetime, integrations: Iterable[Echoes]) -> None:
    write_site_datasets(file.create_group("info"), site, hour)
    file["info/image_method"] = np.bytes_(site.imaging.method)
    file["info/elevation_model"] = np.bytes_(site.geolocation.elevation_model)
    for name, spec in DATASETS.items():
        chunk = _CHUNK_ROWS if spec.dims else 256
        dataset = file.create_dataset(f"{spec.group}/{name}", (0,), spec.dtype, maxshape=(None,), chunks=(chunk,))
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
        values = np.hstack([arrays[name] for arrays in batch])
        dataset = file[spec.group][name]
        dataset.resize((len(dataset) + len(values),))
        dataset[len(dataset) - len(values) :] = values


LEVEL2 = Layout(
    "level2",
    Echoes,
    (*DECODE_TABLES, "receiver", "transmitter", "imaging", "geolocation"),
    lambda site: site.imaging.method,
    _starts,
    _read_file,
    _write_file,
)
