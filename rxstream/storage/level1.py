"""Level 1 files, in ICEBEAR's layout: one group for each integration. The reader takes ICEBEAR's own files too."""

import contextlib
import logging
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.clean import Clean
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.products import Cells
from rxstream.storage.icebear_level1 import OLD_STAMP_DELAY_S, completed, dataset_named, has_old_names, read_dataset
from rxstream.storage.layout import DECODE_TABLES, Layout
from rxstream.storage.metadata import open_hdf5, refuse_beacon_file, write_site_datasets
from rxstream.storage.small_datasets import GroupWriter
from rxstream.timebase import to_datetime, to_sample

logger = logging.getLogger(__name__)

#: Most integrations have nothing along these axes, and an empty dataset would cost as much as a small one.
_AXES_LEFT_OUT_IF_EMPTY = {"cell", "interferer"}


class Level1File(contextlib.AbstractContextManager):
    """An open Level 1 file. Whatever is wrong with it comes out as a ``UserError`` that names it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_hdf5(path)
        with self._explained("the root"):
            refuse_beacon_file(self._file, path)
            groups = self._file.get("data", {})
            if "info" in self._file or not all(name.isdigit() and len(name) == 9 for name in groups):
                raise UserError(f"{path}: is not a Level 1 file, whose groups are data/HHMMSSmmm; give one that is")
            self.sample_rate_hz = int(self._required("rx_sample_rate").item())
            year, month, day = self._required("date").astype(int).tolist()[:3]
            self.is_old = has_old_names(self._file)
            midnight = datetime(year, month, day, tzinfo=UTC) - timedelta(seconds=OLD_STAMP_DELAY_S * self.is_old)
            self._names = {
                to_sample(midnight + _time_of_day(name), self.sample_rate_hz): name for name in sorted(groups)
            }

    def __exit__(self, *_exception: object) -> None:
        self._file.close()

    def setting(self, name: str) -> np.ndarray | None:
        """A root dataset, if the file has it."""
        with self._explained(name):
            return read_dataset(self._file, name)

    @property
    def cleaning(self) -> Clean:
        """The ``[clean]`` table that the file was made with. ICEBEAR's files were not cleaned."""
        text = self._file.attrs.get("site")
        return Clean(enabled=False) if text is None else stored_site(text, self.path).clean

    @property
    def starts(self) -> list[int]:
        return list(self._names)

    def read(self, start_sample: int, range_resolution_km: float | None = None) -> Cells:
        """One integration, with ``rf_distance`` restated in another gate spacing if one is given."""
        name = f"data/{self._names[start_sample]}"
        with self._explained(name):
            group = self._file[name]
            # Listing the group once is quicker than looking up each optional field that it lacks.
            listed = set(group)
            fields = [field for field, spec in Cells.specs().items() if spec.default is None or field in listed]
            arrays = {field: values for field in fields if (values := read_dataset(group, field)) is not None}
            if "start_sample" not in arrays:
                arrays = completed(arrays, self._file, start_sample)
            if "snr_db" not in arrays:
                arrays |= _no_cells(len(arrays["spectra_noise"]))
            stated_km = self.setting("range_resolution")
            if range_resolution_km and stated_km is not None and stated_km != range_resolution_km:
                arrays["rf_distance"] = arrays["rf_distance"] / stated_km * range_resolution_km
            return Cells.from_arrays(arrays)

    def check_against(self, site: Site) -> None:
        """Refuse a site that cannot be this file's, and warn of one that differs from it."""
        first = self._file["data"][self._names[self.starts[0]]] if self.starts else None
        noise = dataset_named(first, "spectra_noise") if isinstance(first, h5py.Group) else None
        antennas = None if noise is None else noise.size
        for name, theirs, ours in (
            ("the number of antennas", antennas, site.antenna_count),
            ("rx_sample_rate", self.sample_rate_hz, site.sample_rate_hz),
            ("center_freq", self.setting("center_freq"), site.radar.carrier_hz),
        ):
            if theirs is not None and not np.allclose(theirs, ours, rtol=1e-6):
                raise UserError(
                    f"{self.path}: {name} is {theirs}, but {site.source} says {ours}; use its own site file"
                )
        geometry = {
            "rx_ant_coords": site.array.positions_m.T,
            "rx_heading": np.array(site.receiver.heading_deg),
            "rx_site_lat_long": np.array([site.receiver.latitude_deg, site.receiver.longitude_deg]),
            "tx_site_lat_long": np.array([site.transmitter.latitude_deg, site.transmitter.longitude_deg]),
        }
        for name, used in geometry.items():
            if (stated := self.setting(name)) is not None and not _agree(stated.squeeze(), used.squeeze()):
                logger.warning("%s: %s differs from %s, whose value is used", self.path, name, site.source)
        applied, own = self.setting("rx_feed_corr"), np.array([site.array.feed_magnitude, site.array.feed_phase_deg])
        if (
            applied is not None
            and not _agree(applied, own)
            and not (site.calibration.entries or site.calibration.as_of)
        ):
            logger.warning(
                "%s: rx_feed_corr differs from %s, and stays; --calibration latest would replace it",
                self.path,
                site.source,
            )

    def cell_count(self, start_sample: int) -> int:
        """Without reading the cells."""
        name = f"data/{self._names[start_sample]}"
        with self._explained(name):
            return len(dataset_named(self._file[name], "snr_db") or ())

    def _required(self, name: str) -> np.ndarray:
        value = self.setting(name)
        if value is None:
            raise KeyError(name)
        return value

    @contextlib.contextmanager
    def _explained(self, part: str) -> Iterator[None]:
        try:
            yield
        except (KeyError, ValueError, TypeError, OSError, RuntimeError) as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else error
            raise UserError(f"{self.path}: {part}: {problem}; is it a whole Level 1 file?") from None


def _agree(theirs: np.ndarray, ours: np.ndarray) -> bool:
    return theirs.shape == ours.shape and np.allclose(theirs, ours, atol=1e-3)


def _time_of_day(name: str) -> timedelta:
    return timedelta(hours=int(name[:2]), minutes=int(name[2:4]), milliseconds=int(name[4:]))


def _no_cells(antennas: int) -> dict[str, np.ndarray]:
    sizes = {"cell": 0, "antenna": antennas, "baseline": antennas * (antennas - 1) // 2}
    return {
        name: np.zeros([sizes[dim] for dim in spec.dims]) for name, spec in Cells.specs().items() if "cell" in spec.dims
    }


def _starts(path: Path) -> list[int]:
    with Level1File(path) as file:
        return file.starts


def _read_file(path: Path, wanted: set[int] | None) -> Iterator[Cells]:
    with Level1File(path) as file:
        yield from (file.read(start) for start in file.starts if wanted is None or start in wanted)


def _write_file(file: h5py.File, site: Site, hour: datetime, integrations: Iterable[Cells]) -> None:
    write_site_datasets(file, site, hour)
    data = file.create_group("data")
    # Once for the file: an attribute on each dataset of each second would outweigh a quiet sky's data.
    data.attrs.update({f"{name}_units": spec.unit for name, spec in Cells.specs().items() if spec.unit})
    writer = GroupWriter(data)
    optional = {name for name, spec in Cells.specs().items() if _AXES_LEFT_OUT_IF_EMPTY.intersection(spec.dims)}
    for cells in integrations:
        time = to_datetime(cells.start_sample, site.sample_rate_hz)
        milliseconds = 1000 * time.second + time.microsecond // 1000
        arrays = {"time": np.array([time.hour, time.minute, milliseconds]), "data_flag": np.array([len(cells) > 0])}
        arrays |= {name: array for name, array in cells.to_arrays().items() if name not in optional or len(array)}
        writer.add(f"{time:%H%M}{milliseconds:05d}", arrays)


def _name_middle(site: Site) -> str:
    return f"{round(site.decode.snr_cutoff_db):02d}dB_{round(1000 * site.integration_seconds):02d}ms"


LEVEL1 = Layout("level1", Cells, DECODE_TABLES, _name_middle, _starts, _read_file, _write_file)
