"""Reads any Level 2 file as the same columns: ours, and ICEBEAR's daily, hourly and early layouts."""

import contextlib
import math
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pymap3d

from rxstream.config import Site
from rxstream.config.icebear_yaml import in_degrees
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.geo.link import Link, compass_deg
from rxstream.products import Echoes
from rxstream.storage.icebear_level1 import read_dataset
from rxstream.storage.metadata import open_hdf5, refuse_beacon_file

Rows = dict[str, np.ndarray]

#: ICEBEAR's own columns, which every layout gives. One that a file lacks is NaN.
COMMON_COLUMNS = (
    *("time", "rf_distance", "snr_db", "doppler_shift", "latitude", "longitude", "altitude", "slant_range"),
    *("azimuth", "elevation", "velocity_azimuth", "velocity_elevation", "velocity_magnitude"),
)
#: A year of unbroken storm in one file.
MAX_ROWS = 2**38
_BATCH_ROWS = 200_000
_EARTH_RADIUS_KM = 6378


def layout_of(file: h5py.File) -> str | None:
    """One of "rxstream", "daily", "early" and "hourly"; None for a file that is not Level 2."""
    data = file.get("data")
    if not isinstance(data, h5py.Group):
        return None
    if isinstance(data.get("time"), h5py.Dataset):
        return "rxstream" if "integrations" in file else "early" if data["time"].ndim == 2 else "daily"
    if "image_method" in file or "imaging_method" in file:
        return "hourly" if not any("spectra_noise" in group for group in list(data.values())[:1]) else None
    return (
        "hourly"
        if any(isinstance(group, h5py.Group) and "azimuth" in group for group in list(data.values())[:1])
        else None
    )


class Level2File(contextlib.AbstractContextManager):
    """``site`` is the file's own description; for ICEBEAR's files, only its places and its sizes mean anything."""

    def __init__(self, path: Path) -> None:
        self.path, self._file = path, open_hdf5(path)
        with self._explained():
            refuse_beacon_file(self._file, path)
            layout = layout_of(self._file)
            if layout is None:
                raise UserError(f"{path}: is not a Level 2 file; make one with rxstream image")
            self.layout = layout
            self._settings = self._file.get("info", self._file)
            text = self._file.attrs.get("site")
            self.site = Site.from_values(self._described(), path) if text is None else stored_site(text, path)

    def __exit__(self, *_exception: object) -> None:
        self._file.close()

    def integrations(self) -> tuple[np.ndarray, np.ndarray] | None:
        """The time and the noise of every integration, empty ones too, if the layout keeps them."""
        if self.layout != "rxstream":
            return None
        with self._explained():
            starts, noise = (read_dataset(self._file["integrations"], name) for name in ("start_sample", "noise"))
            return np.asarray(starts) / self.site.sample_rate_hz, np.asarray(noise)

    def batches(self) -> Iterator[Rows]:
        """The common columns, ``valid``, and whatever else the file has. There is always one batch, if empty."""
        with self._explained():
            for rows in self._hourly_batches() if self.layout == "hourly" else self._flat_batches():
                blank = np.full(len(rows["time"]), np.nan)
                if self.layout == "rxstream":
                    rows |= {
                        name: spec.filled({"row": len(blank)})
                        for name, spec in Echoes.specs().items()
                        if spec.dims and spec.default is not None and name not in rows
                    }
                valid = (np.isfinite(rows.get("altitude", blank)) & (rows.get("valid", 1) > 0)).astype(np.int8)
                yield dict.fromkeys(COMMON_COLUMNS, blank) | rows | {"valid": valid}

    def _flat_batches(self) -> Iterator[Rows]:
        count = len(self._file["data/time"])
        if count > MAX_ROWS or (count and not self._file["data/time"].id.get_storage_size()):
            raise ValueError(f"data/time claims {count} rows that it does not hold")
        groups = (self._file.get(group, {}).items() for group in ("data", "dev"))
        columns = {
            name: column
            for items in groups
            for name, column in items
            if isinstance(column, h5py.Dataset) and column.shape[:1] == (count,)
        }
        for first in range(0, max(count, 1), _BATCH_ROWS):
            rows = {name: column[first : first + _BATCH_ROWS].real for name, column in columns.items()}
            yield self._from_early(rows) if self.layout == "early" else rows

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
        for count, (stamp, group) in enumerate(sorted(self._file["data"].items()), start=1):
            if "azimuth" in group:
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
        value = read_dataset(self._settings, name)
        if value is None or not value.size:
            if default is None:
                raise KeyError(name)
            return default
        listed = value.ravel()[0].item() if value.size == 1 and value.dtype != object else value.tolist()
        listed = listed[0] if isinstance(listed, list) and len(listed) == 1 else listed
        return listed.decode(errors="replace") or default if isinstance(listed, bytes) else listed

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

    @contextlib.contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (KeyError, ValueError, TypeError, IndexError, OSError, RuntimeError) as error:
            problem = f"{error} is missing" if isinstance(error, KeyError) else error
            raise UserError(f"{self.path}: {problem}; is it a whole Level 2 file?") from None
