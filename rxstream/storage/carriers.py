"""A beacon station's hourly files: one dataset for each field, with the seconds on its first axis."""

from collections.abc import Iterable, Iterator
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.products import Carriers
from rxstream.storage.checked_datasets import append_rows, create_column, create_group
from rxstream.storage.layout import Layout
from rxstream.storage.metadata import Unreadable
from rxstream.storage.overlap import Origin
from rxstream.storage.stored_file import StoredFile
from rxstream.timebase import SECONDS_PER_HOUR

_MOST_VALUES = 1000 * SECONDS_PER_HOUR
#: What one damaged byte costs.
_CHUNK_SECONDS = 16


class BeaconFile(StoredFile):
    """An open beacon file. ``site`` is the station that it was made at."""

    kind = "beacon"

    def _read_header(self) -> None:
        site = self.stored_site() if "carriers" in self.hdf5 else None
        if site is None:
            raise Unreadable(
                f"{self.path}: is not a beacon file; make one with rxstream process and a site with [beacon]"
            )
        self.site = site

    def seconds(self) -> Iterator[Carriers]:
        """Each selected second that is whole, in time order."""
        with self.explained():
            columns = self.columns(Carriers.specs())
            kept = self.selection.keeps(
                columns["start_sample"] / self.site.sample_rate_hz, self.site.integration_seconds
            )
            for index in np.flatnonzero(kept):
                yield Carriers.from_arrays({name: values[index] for name, values in columns.items()})

    def columns(self, names: Iterable[str]) -> dict[str, np.ndarray]:
        """These fields of every second that is whole in all of them."""
        with self.explained():
            group, specs = self.hdf5["carriers"], Carriers.specs()
            datasets = {name: group[name] for name in names if name in group or specs[name].default is None}
            if any(dataset.size > _MOST_VALUES for dataset in datasets.values()):
                raise ValueError("it claims more than an hour")
            return self._whole_rows(datasets)

    def _times_s(self) -> tuple[np.ndarray, float]:
        return self.columns(["start_sample"])["start_sample"] / self.site.sample_rate_hz, self.site.integration_seconds

    def _origin(self) -> Origin:
        receiver, bands = self.site.receiver, self.site.require_beacon().band
        return Origin(
            (receiver.name,), (receiver.latitude_deg, receiver.longitude_deg), tuple(band.carrier_hz for band in bands)
        )


def site_of(path: Path) -> Site:
    """The station that a file was made at."""
    with BeaconFile(path) as file:
        return file.site


def _starts(path: Path) -> list[int]:
    with BeaconFile(path) as file:
        return file.columns(["start_sample"])["start_sample"].tolist()


def _read_file(path: Path, wanted: set[int] | None) -> Iterator[Carriers]:
    with BeaconFile(path) as file:
        yield from (second for second in file.seconds() if wanted is None or second.start_sample in wanted)


def _write_file(file: h5py.File, _site: Site, _hour: datetime, seconds: Iterable[Carriers]) -> None:
    arrays, group = [carriers.to_arrays() for carriers in seconds], create_group(file, "carriers")
    for name, spec in sorted(Carriers.specs().items()):
        values = np.array([second[name] for second in arrays], spec.dtype)
        dataset = create_column(group, name, spec.dtype, _CHUNK_SECONDS, values.shape[1:])
        dataset.attrs.update(units=spec.unit, description=spec.meaning)
        append_rows(dataset, values)


CARRIERS = Layout(
    "beacon", Carriers, ("radar", "receiver", "array", "beacon"), lambda _: "carriers", _starts, _read_file, _write_file
)
