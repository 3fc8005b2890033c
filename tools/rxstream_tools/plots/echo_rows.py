"""The Level 2 rows that a plot is of, read in batches so that a day of storms needs no more memory than a second."""

import json
import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import h5py
import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.layout import find_series
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.metadata import open_hdf5

Rows = dict[str, np.ndarray]

COLUMNS = ("time", "rf_distance", "doppler_shift", "snr_db", "latitude", "longitude", "altitude", "velocity_magnitude")
_BATCH_ROWS = 500_000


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
            with open_hdf5(path) as file:
                if "integrations" not in file or "site" not in file.attrs:
                    raise UserError(f"{path}: is not a Level 2 file of rxstream; make one with rxstream image")
                starts_s = file["integrations/start_sample"][()] / file["info/rx_sample_rate"][()]
                if (wanted := self._in_span(starts_s)).any():
                    self._files.append(path)
                    description = file.attrs["site"]
                    times.append(starts_s[wanted])
                    noise.append(file["integrations/noise"][()][wanted])
        if not self._files:
            span = " between --start and --stop" if start or stop else ""
            raise UserError(f"{paths[0]}: has no finished Level 2 data{span}; check the path and the times")
        self.site = Site.from_values(json.loads(description), self._files[-1])
        self.times, self.noise = np.concatenate(times), np.concatenate(noise)
        self.start_s, self.stop_s = self.times.min(), self.times.max() + self.site.integration_seconds

    def batches(self) -> Iterator[Rows]:
        """Longitudes are kept near the receiver's, so that the date line cuts nothing."""
        for path in self._files:
            with open_hdf5(path) as file:
                for first in range(0, len(file["data/time"]), _BATCH_ROWS):
                    yield self._batch(file, slice(first, first + _BATCH_ROWS))

    def unwrapped(self, longitude_deg: np.ndarray | float) -> np.ndarray:
        centre_deg = (self.site.receiver.longitude_deg + 180) % 360 - 180
        return (np.asarray(longitude_deg) - centre_deg + 180) % 360 - 180 + centre_deg

    def _batch(self, file: h5py.File, part: slice) -> Rows:
        rows = {name: file["data"][name][part] for name in COLUMNS}
        kept = (
            self._in_span(rows["time"])
            & (rows["snr_db"] >= self._min_snr_db)
            & (self._flagged | (file["dev/valid"][part] == 1))
        )
        rows["longitude"] = self.unwrapped(rows["longitude"])
        return {name: values[kept] for name, values in rows.items()}

    def _in_span(self, times_s: np.ndarray) -> np.ndarray:
        return (self._limits_s[0] <= times_s) & (times_s < self._limits_s[1])
