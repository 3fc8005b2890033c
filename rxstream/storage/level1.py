"""Level 1 files, in ICEBEAR's layout: one group for each integration. The reader takes ICEBEAR's own files too."""

import contextlib
import itertools
import logging
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.config.clean import Clean
from rxstream.config.icebear_yaml import in_degrees
from rxstream.errors import UserError
from rxstream.products import Cells
from rxstream.storage.checked_datasets import HDF5_ERRORS
from rxstream.storage.icebear_level1 import OLD_STAMP_DELAY_S, completed, dataset_named, has_old_names, read_dataset
from rxstream.storage.layout import DECODE_TABLES, Layout, named_hour_s
from rxstream.storage.metadata import Unreadable, refuse_beacon_file, write_site_datasets
from rxstream.storage.overlap import Origin
from rxstream.storage.small_datasets import GroupWriter
from rxstream.storage.stored_file import StoredFile, problem_of
from rxstream.timebase import SECONDS_PER_HOUR, to_datetime, to_sample

logger = logging.getLogger(__name__)

#: Most integrations have nothing along these axes, and an empty dataset would cost as much as a small one.
_AXES_LEFT_OUT_IF_EMPTY = {"cell", "interferer"}


class Level1File(StoredFile):
    """An open Level 1 file, ours or ICEBEAR's."""

    kind = "Level 1"

    def _read_header(self) -> None:
        refuse_beacon_file(self.hdf5, self.path)
        if "info" in self.hdf5:
            raise self._not_level1()
        names = self._group_names()
        self.sample_rate_hz = int(self._required("rx_sample_rate").item())
        year, month, day = self._required("date").astype(int).ravel().tolist()[:3]
        self.is_old = "site" not in self.attributes and has_old_names(self.hdf5)
        midnight = datetime(year, month, day, tzinfo=UTC) - timedelta(seconds=OLD_STAMP_DELAY_S * self.is_old)
        self._names = {to_sample(midnight + _time_of_day(name), self.sample_rate_hz): name for name in sorted(names)}

    @property
    def cleaning(self) -> Clean:
        """The ``[clean]`` table that the file was made with. ICEBEAR's files were not cleaned."""
        site = self.stored_site()
        return Clean(enabled=False) if site is None else site.clean

    @property
    def starts(self) -> list[int]:
        """The start sample of each selected integration, in time order."""
        return list(itertools.compress(self._names, self.selection.keeps(*self._times_s())))

    def read(self, start_sample: int, range_resolution_km: float | None = None) -> Cells:
        """One integration, with ``rf_distance`` restated in another gate spacing if one is given."""
        with self.explained(f"data/{self._names[start_sample]}"):
            return self._cells(start_sample, range_resolution_km)

    def integrations(
        self, range_resolution_km: float | None = None, cell_counts: range | None = None, wanted: set[int] | None = None
    ) -> Iterator[Cells]:
        """Each selected integration that is whole. One outside ``cell_counts`` or ``wanted`` is not even read."""
        for start in self.starts if wanted is None else sorted(wanted.intersection(self.starts)):
            cells = None
            with self.sparing_the_rest(start):
                if cell_counts is None or self._cell_count(start) in cell_counts:
                    cells = self._cells(start, range_resolution_km)
            if cells is not None:
                yield cells

    def group(self, start_sample: int) -> h5py.Group:
        """The datasets of one integration, for a reader that needs only a few of them."""
        group = self.hdf5["data"][self._names[start_sample]]
        if not isinstance(group, h5py.Group):
            raise ValueError("it is no group")
        # The group's name has no checksum, and is cut to the millisecond.
        stated = read_dataset(group, "start_sample")
        if stated is not None and abs(stated.item() - start_sample) > self.sample_rate_hz / 1000 + 1:
            raise ValueError("its start_sample is of another time")
        return group

    @contextlib.contextmanager
    def sparing_the_rest(self, start_sample: int) -> Iterator[None]:
        """If this integration proves damaged, note that and leave the block."""
        with self.explained():
            try:
                yield
            except HDF5_ERRORS as error:
                self.note_damage(f"data/{self._names[start_sample]} ({problem_of(error)})")

    def check_against(self, site: Site) -> None:
        """Refuse a site that cannot be this file's, and warn of one that differs from it."""
        antennas = None
        with contextlib.suppress(StopIteration, *HDF5_ERRORS):
            noise = dataset_named(self.group(next(iter(self._names))), "spectra_noise")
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
        with self.explained(f"data/{self._names[start_sample]}"):
            return self._cell_count(start_sample)

    def _cell_count(self, start_sample: int) -> int:
        return len(dataset_named(self.hdf5["data"][self._names[start_sample]], "snr_db") or ())

    def _cells(self, start_sample: int, range_resolution_km: float | None) -> Cells:
        group, specs = self.group(start_sample), Cells.specs()
        arrays = {field: values for field in specs if (values := read_dataset(group, field)) is not None}
        # Some programs store a lone number as an array of one.
        arrays |= {field: values.reshape(()) for field, values in arrays.items() if not specs[field].dims}
        if "start_sample" not in arrays:
            arrays = completed(arrays, self.hdf5, start_sample)
        if "snr_db" not in arrays:
            if "doppler_shift" in arrays:
                raise KeyError("snr_db")
            arrays |= _no_cells(len(arrays["spectra_noise"]))
        stated_km = self.setting("range_resolution") if range_resolution_km else None
        if stated_km is not None and stated_km != range_resolution_km:
            arrays["rf_distance"] = arrays["rf_distance"] / stated_km * range_resolution_km
        return Cells.from_arrays(arrays)

    def _group_names(self) -> list[str]:
        """A name that is no time shows damage in a file of ours, and another kind of file elsewhere."""
        is_ours = "site" in self.attributes
        data = self.hdf5["data"] if is_ours else self.hdf5.get("data", {})
        try:
            names = list(data)
        except HDF5_ERRORS:
            self.note_damage("the list of its integrations")
            return self._names_by_trial(data)
        times = [name for name in names if isinstance(name, str) and re.fullmatch("[0-9]{9}", name)]
        if len(times) < len(names):
            if not is_ours or not times:
                raise self._not_level1()
            self.note_damage("the name of an integration")
        return times

    def _names_by_trial(self, data: h5py.Group) -> list[str]:
        """One damaged node stops HDF5 from listing a group, but it still finds the names in the other nodes."""
        site, hour_s = self.stored_site(), named_hour_s(self.path)
        if site is None or hour_s is None:
            raise ValueError("data cannot be listed")
        step, rate_hz, names = site.integration_samples, site.sample_rate_hz, []
        for start in range(-(-hour_s * rate_hz // step) * step, (hour_s + SECONDS_PER_HOUR) * rate_hz, step):
            name = _group_name(to_datetime(start, rate_hz))
            with contextlib.suppress(*HDF5_ERRORS):
                names += [name] if data.id.links.exists(name.encode()) else []
        return names

    def _not_level1(self) -> Unreadable:
        return Unreadable(f"{self.path}: is not a Level 1 file, whose groups are data/HHMMSSmmm; give one that is")

    def _times_s(self) -> tuple[np.ndarray, float]:
        times_s = np.array([start / self.sample_rate_hz for start in self._names])
        # ICEBEAR's files may lack this setting or mean the scan by it, and all of its integrations last a second.
        stated_s = self.setting("coherent_integration_time") if "site" in self.attributes else None
        return times_s, np.diff(times_s).min(initial=1.0) if stated_s is None else float(stated_s.item())

    def _origin(self) -> Origin:
        places: dict[str, tuple[float, float]] = {}
        for name in ("rx_site_lat_long", "tx_site_lat_long"):
            if (place := self.setting(name)) is None or place.size < 2:
                break
            places[name] = (float(place.flat[0]), float(place.flat[1]))
        carrier_hz = self.setting("center_freq")
        return Origin(
            self._link_names(),
            tuple(itertools.chain(*in_degrees(places, self.path).values())) if places else (),
            () if carrier_hz is None else (float(carrier_hz.item()),),
        )

    def _required(self, name: str) -> np.ndarray:
        value = self.setting(name)
        if value is None:
            raise KeyError(name)
        return value


def _agree(theirs: np.ndarray, ours: np.ndarray) -> bool:
    return theirs.shape == ours.shape and np.allclose(theirs, ours, atol=1e-3)


def _group_name(time: datetime) -> str:
    return f"{time:%H%M%S}{time.microsecond // 1000:03d}"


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
    problems: list[str] = []
    with Level1File(path, report=problems.append) as file:
        yield from file.integrations(wanted=wanted)
    if problems:
        raise Unreadable(problems[0])


def _write_file(file: h5py.File, site: Site, hour: datetime, integrations: Iterable[Cells]) -> None:
    write_site_datasets(file, site, hour)
    # The older kind of group, in which one damaged byte cannot hide hundreds of names.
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
        writer.add(_group_name(time), arrays)


def _name_middle(site: Site) -> str:
    return f"{round(site.decode.snr_cutoff_db):02d}dB_{round(1000 * site.integration_seconds):02d}ms"


LEVEL1 = Layout("level1", Cells, DECODE_TABLES, _name_middle, _starts, _read_file, _write_file)
