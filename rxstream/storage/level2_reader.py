"""Reads any Level 2 file as the same columns: ours, and ICEBEAR's daily, hourly and early layouts."""

import contextlib
import functools
import itertools
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import Any

import h5py
import numpy as np
import pymap3d

from rxstream.config import Site
from rxstream.config.icebear_yaml import in_degrees
from rxstream.errors import UserError
from rxstream.geo.link import Link, compass_deg
from rxstream.products import Echoes
from rxstream.storage.attributes import as_text
from rxstream.storage.checked_datasets import HDF5_ERRORS, read_checked, read_columns
from rxstream.storage.icebear_level1 import read_dataset
from rxstream.storage.metadata import Unreadable, refuse_beacon_file
from rxstream.storage.overlap import Origin
from rxstream.storage.stored_file import StoredFile

Rows = dict[str, np.ndarray]

#: ICEBEAR's own columns, which every layout gives. One that a file lacks is NaN.
COMMON_COLUMNS = (
    *("time", "rf_distance", "snr_db", "doppler_shift", "latitude", "longitude", "altitude", "slant_range"),
    *("azimuth", "elevation", "velocity_azimuth", "velocity_elevation", "velocity_magnitude"),
)
#: A year of unbroken storm in one file.
MAX_ROWS = 2**38
_BATCH_ROWS = 200_000
_MOST_COMPRESSION = 1000
_EARTH_RADIUS_KM = 6378


def layout_of(file: h5py.File) -> str | None:
    """One of "rxstream", "daily", "early" and "hourly"; None for a file that is not Level 2."""
    data = file.get("data")
    if not isinstance(data, h5py.Group):
        return None
    if isinstance(data.get("time"), h5py.Dataset):
        return "rxstream" if "integrations" in file else "early" if data["time"].ndim == 2 else "daily"
    first = next(iter(data.values()), None)
    names = set(first) if isinstance(first, h5py.Group) else set()
    if "image_method" in file or "imaging_method" in file:
        return None if "spectra_noise" in names else "hourly"
    return "hourly" if "azimuth" in names else None


class Level2File(StoredFile):
    """An open Level 2 file, ours or ICEBEAR's."""

    kind = "Level 2"

    def _read_header(self) -> None:
        refuse_beacon_file(self.hdf5, self.path)
        layout = layout_of(self.hdf5)
        if layout is None:
            raise Unreadable(f"{self.path}: is not a Level 2 file; make one with rxstream image")
        self.layout = layout

    @functools.cached_property
    def site(self) -> Site:
        """The file's own description; for ICEBEAR's files, only its places and its sizes mean anything."""
        try:
            with self.explained():
                return self.stored_site() or Site.from_values(self._described(), self.path)
        except UserError as error:
            raise Unreadable(str(error)) from None

    def integrations(self, field: str = "noise") -> tuple[np.ndarray, np.ndarray] | None:
        """The time and one field of every selected integration, empty ones too, if the file keeps them."""
        if self.layout != "rxstream":
            return None
        with self.explained():
            group = self.hdf5["integrations"]
            if field not in group:
                return None
            found = self._whole_rows({name: group[name] for name in ("start_sample", field)})
            times_s = found["start_sample"] / self.site.sample_rate_hz
        kept = self.selection.keeps(times_s, self.site.integration_seconds)
        return times_s[kept], found[field][kept]

    def batches(self) -> Iterator[Rows]:
        """The common columns, ``valid``, and whatever else the file has. There is always one batch, if empty.

        A batch ends wherever another file's integration belongs, so that files can be merged in time order.
        """
        with self.explained():
            for rows in self._hourly_batches() if self.layout == "hourly" else self._flat_batches():
                blank = np.full(len(rows["time"]), np.nan)
                if self.layout == "rxstream":
                    rows |= _as_declared(rows)
                valid = (np.isfinite(rows.get("altitude", blank)) & (rows.get("valid", 1) > 0)).astype(np.int8)
                rows = dict.fromkeys(COMMON_COLUMNS, blank) | rows | {"valid": valid}
                if not (kept := self.selection.keeps(rows["time"], self.site.integration_seconds)).all():
                    rows = {name: column[kept] for name, column in rows.items()}
                edges = [0, *self.selection.breaks(rows["time"]), len(rows["time"])]
                for first, stop in itertools.pairwise(edges):
                    yield {name: column[first:stop] for name, column in rows.items()}

    def _flat_batches(self) -> Iterator[Rows]:
        count = self._row_count()
        names = ("data", "dev") if self.layout == "rxstream" or "dev" in self.hdf5 else ("data",)
        # By name, since `items` gives None for a column whose header is damaged.
        members = {name: group[name] for group in map(self.hdf5.__getitem__, names) for name in sorted(group)}
        columns = {
            name: column
            for name, column in members.items()
            if isinstance(column, h5py.Dataset) and column.shape[:1] == (count,)
        }
        for first in range(0, max(count, 1), _BATCH_ROWS):
            found = read_columns(columns, range(first, min(first + _BATCH_ROWS, count)))
            self.note_damage(found.problem)
            rows = {name: column.real for name, column in found.whole_rows().items()}
            yield self._from_early(rows) if self.layout == "early" else rows

    def _row_count(self) -> int:
        times = self.hdf5["data/time"]
        if times.fletcher32:
            # Each chunk is looked for as it is read, so that damage to their index costs only some.
            is_there = times.nbytes < _MOST_COMPRESSION * self.hdf5.id.get_filesize()
        else:
            is_there = not len(times) or times.id.get_storage_size() > 0
        if len(times) > MAX_ROWS or not is_there:
            raise ValueError(f"data/time claims {len(times)} rows that it does not hold")
        return len(times)

    def _times_s(self) -> tuple[np.ndarray, float]:
        if self.layout == "rxstream":
            # If this column is damaged, the rows still tell their own times.
            with contextlib.suppress(*HDF5_ERRORS):
                starts = read_checked(self.hdf5["integrations/start_sample"])
                return starts / self.site.sample_rate_hz, self.site.integration_seconds
        batches = self._hourly_batches() if self.layout == "hourly" else self._flat_batches()
        return np.concatenate([np.unique(rows["time"]) for rows in batches]), self.site.integration_seconds

    def _origin(self) -> Origin:
        ends = self.site.receiver, self.site.transmitter
        return Origin(
            self._link_names(),
            tuple(angle for end in ends for angle in (end.latitude_deg, end.longitude_deg)),
            () if self.setting("center_freq") is None else (self.site.radar.carrier_hz,),
        )

    def _from_early(self, rows: Rows) -> Rows:
        """It has a slant range, an azimuth from boresight and a tilted altitude. The place is put at that altitude."""
        year, month, day, hour, minute, millisecond = rows["time"].astype(np.int64).T
        days = (
            (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[D]").astype(np.int64) + day - 1
        )
        range_km, altitude_km, site = rows.pop("range"), rows["altitude"], self.site
        sine = ((_EARTH_RADIUS_KM + altitude_km) ** 2 - _EARTH_RADIUS_KM**2 - range_km**2) / (
            2 * _EARTH_RADIUS_KM * range_km
        )
        azimuth_deg, elevation_deg = (
            compass_deg(rows["azimuth"] + site.receiver.heading_deg),
            np.degrees(np.arcsin(sine.clip(-1, 1))),
        )
        echo_m = np.array(
            pymap3d.aer2ecef(
                azimuth_deg, elevation_deg, 1000 * range_km, site.receiver.latitude_deg, site.receiver.longitude_deg, 0
            )
        )
        transmitter_m = np.array(
            pymap3d.geodetic2ecef(site.transmitter.latitude_deg, site.transmitter.longitude_deg, 0)
        )
        path_km = range_km + np.linalg.norm(echo_m.T - transmitter_m, axis=1) / 1000
        time_s = 86_400.0 * days + 3600 * hour + 60 * minute + millisecond / 1000
        placed = self._placed(path_km, azimuth_deg, elevation_deg, rows["doppler_shift"])
        return (
            rows
            | placed
            | {"time": time_s, "rf_distance": path_km, "altitude": altitude_km, "elevation": rows["elevation"]}
        )

    def _hourly_batches(self) -> Iterator[Rows]:
        """It has directions only, so the echoes are placed here, by ICEBEAR's own elevation rule."""
        year, month, day = self._setting("date")[:3]
        midnight_s = datetime(int(year), int(month), int(day), tzinfo=UTC).timestamp()
        names = ("doppler_shift", "snr_db", "rf_distance", "azimuth", "elevation")
        gathered = [dict.fromkeys((*names, "time", "valid"), np.zeros(0))]
        for count, (stamp, group) in enumerate(sorted(self.hdf5["data"].items()), start=1):
            if group is None:
                self.note_damage(f"data/{stamp}")
            elif "azimuth" in group:
                rows = {name: np.asarray(read_dataset(group, name)).real.astype(float) for name in names}
                time_s = midnight_s + 3600 * int(stamp[:2]) + 60 * int(stamp[2:4]) + int(stamp[4:]) / 1000
                # Its own `valid` compares coordinates that do not match, so it is passed over.
                gathered.append(
                    rows | {"time": np.full(len(rows["snr_db"]), time_s), "valid": np.ones(len(rows["snr_db"]))}
                )
            if count % 20 == 0:
                yield self._from_hourly(gathered)
                del gathered[1:]
        yield self._from_hourly(gathered)

    def _from_hourly(self, seconds: list[Rows]) -> Rows:
        rows, site = {name: np.concatenate([second[name] for second in seconds]) for name in seconds[0]}, self.site
        path_km = rows["rf_distance"] * site.gate_km / site.range_resolution_km
        placed = self._placed(
            path_km, compass_deg(rows["azimuth"] + site.receiver.heading_deg), rows["elevation"], rows["doppler_shift"]
        )
        return rows | placed | {"raw_elevation": rows["elevation"], "valid": placed["elevation"] > 0}

    def _placed(
        self, path_km: np.ndarray, azimuth_deg: np.ndarray, elevation_deg: np.ndarray, doppler_hz: np.ndarray
    ) -> Rows:
        return {"azimuth": azimuth_deg} | Link(self.site).locate(
            path_km, azimuth_deg, elevation_deg, doppler_hz
        ).columns()

    def _setting(self, name: str, default: Any = None) -> Any:
        value = self.setting(name)
        if value is None or not value.size:
            if default is None:
                raise KeyError(name)
            return default
        if isinstance(default, str):
            return as_text(value) or default
        listed = value.item() if value.size == 1 else value.tolist()
        return listed[0] if isinstance(listed, list) and len(listed) == 1 else listed

    def _described(self) -> dict[str, Any]:
        """ICEBEAR's files hold no code, and the older ones few sizes; what is missing is made up, to fit the rate."""
        rate_hz, coordinates = self._setting("rx_sample_rate", 200_000), self._setting("rx_ant_coords", [[0], [0], [0]])
        period = self._setting("code_length", round(rate_hz / 10))
        values = {
            "radar": {
                "name": self._setting("radar_config", "radar"),
                "experiment": self._setting("experiment_name", "normal"),
                "carrier_hz": self._setting("center_freq", 49.5e6),
                "sample_rate_hz": rate_hz,
            },
            "array": dict(zip(("x_m", "y_m", "z_m"), coordinates, strict=False)),
            "code": {"seed": 0, "length": period // 2, "chip_rate_hz": rate_hz / 2},
            "decode": {
                "decimation": self._setting("decimation_rate", math.gcd(period, 200)),
                "scans": self._setting("incoherent_averages", 10),
                "gates": self._setting("number_ranges", period // 10),
                "range_resolution_km": self._setting("range_resolution", 3e5 / rate_hz),
                "clutter_gates": 2,
                "noise_gates": 2,
            },
            "geolocation": {"elevation_model": "geocentral" if self.layout == "hourly" else "geometric"},
            "clean": {"enabled": False},
        }
        places = {"receiver": self._setting("rx_site_lat_long"), "transmitter": self._setting("tx_site_lat_long")}
        for (table, place), prefix in zip(in_degrees(places, self.path).items(), ("rx", "tx"), strict=True):
            name, heading_deg = self._setting(f"{prefix}_site_name", table), self._setting(f"{prefix}_heading", 0.0)
            values[table] = {
                "name": name,
                "latitude_deg": place[0],
                "longitude_deg": place[1],
                "heading_deg": heading_deg,
            }
        return values


def first_time_s(rows: Rows, _file: Level2File) -> float:
    """What puts batches in time order, for ``Series.read``."""
    return float(rows["time"][0]) if len(rows["time"]) and np.isfinite(rows["time"][0]) else -math.inf


def _as_declared(rows: Rows) -> Rows:
    """Our own columns in their declared types, whatever widths they are stored in. A missing one gets its default."""
    return {
        name: rows[name].astype(spec.dtype, copy=False) if name in rows else spec.filled({"row": len(rows["time"])})
        for name, spec in Echoes.specs().items()
        if spec.dims and (name in rows or spec.default is not None)
    }
