"""A beacon station's hourly files: one dataset for each field, with the seconds on its first axis."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.products import Carriers
from rxstream.storage.layout import Layout
from rxstream.storage.metadata import open_hdf5
from rxstream.timebase import SECONDS_PER_HOUR

_MOST_VALUES = 1000 * SECONDS_PER_HOUR


def site_of(path: Path) -> Site:
    """The station that a file was made at."""
    with open_hdf5(path) as file:
        if "carriers" not in file or "site" not in file.attrs:
            raise UserError(f"{path}: is not a beacon file; make one with rxstream process and a site with [beacon]")
        return stored_site(file.attrs["site"], path)


def _columns(path: Path, names: Iterable[str]) -> dict[str, np.ndarray]:
    with open_hdf5(path) as file:
        try:
            group, specs = file["carriers"], Carriers.specs()
            datasets = {name: group[name] for name in names if name in group or specs[name].default is None}
            if any(dataset.size > _MOST_VALUES for dataset in datasets.values()):
                raise ValueError("it claims more than an hour")
            return {name: dataset[()] for name, dataset in datasets.items()}
        except (KeyError, ValueError, OSError, RuntimeError) as error:
            raise UserError(f"{path}: {error}; is it a whole beacon file?") from None


def _starts(path: Path) -> list[int]:
    return _columns(path, ["start_sample"])["start_sample"].tolist()


def _read_file(path: Path, wanted: set[int] | None) -> Iterator[Carriers]:
    columns = _columns(path, Carriers.specs())
    for index, start in enumerate(columns["start_sample"].tolist()):
        if wanted is None or start in wanted:
            yield Carriers.from_arrays({name: values[index] for name, values in columns.items()})


def _write_file(file: h5py.File, _site: Site, _hour: datetime, seconds: Iterable[Carriers]) -> None:
    arrays = [carriers.to_arrays() for carriers in seconds]
    for name, spec in Carriers.specs().items():
        dataset = file.create_dataset(
            f"carriers/{name}", data=np.array([second[name] for second in arrays], spec.dtype)
        )
        dataset.attrs.update(units=spec.unit, description=spec.meaning)


CARRIERS = Layout(
    "beacon", Carriers, ("radar", "receiver", "array", "beacon"), lambda _: "carriers", _starts, _read_file, _write_file
)
