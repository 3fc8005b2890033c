"""The recent sky, cut down to what a screen can show. Its size is fixed, however many echoes or viewers there are."""

import collections
import math
import threading
from typing import Any

import numpy as np

from rxstream.config import Site
from rxstream.geo import Link
from rxstream.products import ChannelLevels, Echoes, RangeDopplerMap

ECHO_SECONDS = 60
HISTORY_SECONDS = 3600
COLUMN_SECONDS = 10
_ECHOES_A_SECOND = 40
_MAP_ROWS, _MAP_COLUMNS = 125, 100
_HISTORY_ROWS = 80
#: Below this the map is noise, which would not compress.
_MAP_FLOOR_DB = 2
_OUTLINE_ALTITUDE_KM = 105


def _merged(values: np.ndarray, most: int, axis: int) -> np.ndarray:
    """Neighbours merged by their maximum, so that a one-cell echo still shows."""
    return np.maximum.reduceat(values, np.arange(0, values.shape[axis], -(-values.shape[axis] // most)), axis=axis)


def _listed(values: np.ndarray, digits: int) -> list:
    rounded = np.nan_to_num(values.astype(float), posinf=0, neginf=0).round(digits)
    return (rounded if digits else rounded.astype(int)).tolist()


class RecentSky:
    """Every item has a serial number, so a viewer asks only for what is newer than the last that it saw."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._lock = threading.Lock()
        self._serial = 0
        self._latest: dict[str, tuple[int, dict[str, Any]]] = {}
        self._heard_at_s: dict[str, float] = {}
        self._echoes: collections.deque[tuple[int, dict[str, Any]]] = collections.deque(
            maxlen=math.ceil(ECHO_SECONDS / site.integration_seconds)
        )
        self._columns: dict[int, tuple[int, np.ndarray]] = {}
        self._newest_s = 0.0
        self._path_km = site.range_resolution_km * (np.array([0, site.decode.gates]) - site.decode.lead_gates)

    def add_map(self, latest: RangeDopplerMap, now_s: float) -> None:
        if latest.power_db.size:
            power_db = _merged(_merged(latest.power_db, _MAP_COLUMNS, 0), _MAP_ROWS, 1)
            axes = {
                name: _listed(values[[0, -1]], 1)
                for name, values in (("doppler_hz", latest.doppler_shift), ("path_km", latest.rf_distance))
            }
            self._keep(
                "map",
                latest.start_sample,
                axes | {"power_db": _listed(np.where(power_db < _MAP_FLOOR_DB, 0, power_db).T, 0)},
                now_s,
            )

    def add_levels(self, levels: ChannelLevels, now_s: float) -> None:
        heard = np.isfinite(levels.level_dbfs)
        channels = [
            {"level_dbfs": round(float(level), 1), "spectrum_db": _listed(spectrum, 1)} if is_heard else None
            for is_heard, level, spectrum in zip(heard, levels.level_dbfs, levels.spectrum_db, strict=True)
        ]
        self._keep("levels", levels.start_sample, {"channels": channels}, now_s)

    def add_echoes(self, echoes: Echoes, now_s: float) -> None:
        time_s, valid = echoes.start_sample / self._site.sample_rate_hz, np.flatnonzero(echoes.valid == 1)
        # Evenly through the rows, so that a storm keeps its shape; and the strongest, so that a meteor in it shows.
        most = max(2, round(_ECHOES_A_SECOND * min(self._site.integration_seconds, ECHO_SECONDS)))
        shown = (
            valid
            if len(valid) <= most
            else np.append(
                np.random.default_rng(echoes.start_sample).choice(valid, most - 1, replace=False),
                valid[echoes.snr_db[valid].argmax()],
            )
        )
        columns = {"latitude": 2, "longitude": 2, "altitude": 1, "velocity_magnitude": 0}
        item = {"time": time_s, "cells": len(echoes)} | {
            name: _listed(getattr(echoes, name)[shown], digits) for name, digits in columns.items()
        }
        rows = np.interp(np.nan_to_num(echoes.rf_distance[valid]), self._path_km, [0, _HISTORY_ROWS - 1e-6]).astype(int)
        with self._lock:
            self._serial += 1
            # Time that has gone back by more than the imager ever catches up is a new replay.
            is_live = time_s > self._newest_s or time_s < self._newest_s - 3 * 86_400
            if is_live:
                self._newest_s, self._heard_at_s["echoes"] = time_s, now_s
                self._echoes.append((self._serial, item))
            start_s = int(time_s // COLUMN_SECONDS * COLUMN_SECONDS)
            column = self._columns.get(start_s, (0, np.zeros(_HISTORY_ROWS)))[1]
            np.fmax.at(column, rows, echoes.snr_db[valid])
            self._columns[start_s] = self._serial, column
            self._columns = {
                start: kept for start, kept in self._columns.items() if 0 <= self._newest_s - start < HISTORY_SECONDS
            }

    def since(self, serial: int, now_s: float) -> dict[str, Any]:
        with self._lock:
            return {
                "serial": self._serial,
                "age_s": {name: round(now_s - at_s, 1) for name, at_s in self._heard_at_s.items()},
                "echoes": [item for number, item in self._echoes if number > serial],
                "history": {
                    start: _listed(column, 0) for start, (number, column) in self._columns.items() if number > serial
                },
            } | {name: item for name, (number, item) in self._latest.items() if number > serial}

    def layout(self) -> dict[str, Any]:
        """What never changes while the monitor runs."""
        site = self._site
        return {
            "is_radar": site.beacon is None,
            "title": f"{site.radar.name}: {site.transmitter.name} to {site.receiver.name}",
            "receiver": [site.receiver.latitude_deg, (site.receiver.longitude_deg + 180) % 360 - 180],
            "transmitter": [site.transmitter.latitude_deg, (site.transmitter.longitude_deg + 180) % 360 - 180],
            "outline": [_listed(values, 2) for values in Link(site).field_of_view(_OUTLINE_ALTITUDE_KM)],
            "outline_altitude_km": _OUTLINE_ALTITUDE_KM,
            "path_km": self._path_km.tolist(),
            "sample_rate_hz": site.sample_rate_hz,
            "antennas_in_use": site.array.mask,
            "stale_after_s": 2 * site.integration_seconds + 3,
            "echo_seconds": ECHO_SECONDS,
            "history_seconds": HISTORY_SECONDS,
            "column_seconds": COLUMN_SECONDS,
        }

    def _keep(self, name: str, start_sample: int, item: dict[str, Any], now_s: float) -> None:
        with self._lock:
            self._serial += 1
            self._latest[name] = self._serial, item | {"time": start_sample / self._site.sample_rate_hz}
            self._heard_at_s[name] = now_s
