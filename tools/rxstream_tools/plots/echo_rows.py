"""The Level 2 rows that a plot is of, read in batches so that a day of storms needs no more memory than a second."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.errors import UserError
from rxstream.storage.layout import find_series
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File, Rows
from rxstream_tools.level2_rows import Repeats

COLUMNS = ("time", "rf_distance", "doppler_shift", "snr_db", "latitude", "longitude", "altitude", "velocity_magnitude")
_MOST_INTEGRATIONS = 40_000_000


class EchoRows:
    """``times`` and ``noise`` have an entry for each integration, so that no data and no echo can be told apart."""

    def __init__(
        self,
        paths: Sequence[Path],
        start: datetime | None = None,
        stop: datetime | None = None,
        min_snr_db: float | None = None,
        flagged: bool = False,
    ) -> None:
        self._limits_s = (start.timestamp() if start else -math.inf, stop.timestamp() if stop else math.inf)
        self._min_snr_db, self._flagged = -math.inf if min_snr_db is None else min_snr_db, flagged
        self._files: list[Path] = []
        times, noise = [], []
        for path in dict.fromkeys(file for given in paths for file in find_series(given, LEVEL2.folder)):
            with Level2File(path) as file:
                if not (integrations := file.integrations()):
                    # ICEBEAR's files keep no empty integrations, so the radar is taken to have run all the while.
                    found_s = np.concatenate([np.unique(rows["time"]) for rows in file.batches()])
                    found_s, step_s = found_s[np.isfinite(found_s)], file.site.integration_seconds
                    if len(found_s) and np.ptp(found_s) > _MOST_INTEGRATIONS * step_s:
                        raise UserError(f"{path}: data/time spans over {_MOST_INTEGRATIONS} integrations; correct it")
                    starts_s = np.arange(found_s.min(), found_s.max() + step_s / 2, step_s) if len(found_s) else found_s
                    integrations = starts_s, np.full(len(starts_s), np.nan)
            if (wanted := self._in_span(integrations[0])).any():
                self._files.append(path)
                self.site = file.site
                times.append(integrations[0][wanted])
                noise.append(integrations[1][wanted])
        if not self._files:
            span = " in that span" if start or stop else ""
            raise UserError(f"{paths[0]}: has no finished Level 2 data{span}; check the path and the times")
        self.times, self.noise = np.concatenate(times), np.concatenate(noise)
        self.start_s, self.stop_s = self.times.min(), self.times.max() + self.site.integration_seconds

    def batches(self) -> Iterator[Rows]:
        """Longitudes are kept near the receiver's, so that the date line cuts nothing."""
        repeats = Repeats()
        for path in self._files:
            with Level2File(path) as file:
                yield from map(self._cut, repeats.new_batches(file))

    def unwrapped(self, longitude_deg: np.ndarray | float) -> np.ndarray:
        centre_deg = (self.site.receiver.longitude_deg + 180) % 360 - 180
        return (np.asarray(longitude_deg) - centre_deg + 180) % 360 - 180 + centre_deg

    def _cut(self, rows: Rows) -> Rows:
        kept = (
            self._in_span(rows["time"]) & (rows["snr_db"] >= self._min_snr_db) & (self._flagged | (rows["valid"] == 1))
        )
        return {name: rows[name][kept] for name in COLUMNS} | {"longitude": self.unwrapped(rows["longitude"][kept])}

    def _in_span(self, times_s: np.ndarray) -> np.ndarray:
        return (self._limits_s[0] <= times_s) & (times_s < self._limits_s[1])
