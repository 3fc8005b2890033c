"""The Level 2 rows that a plot is of, read in batches so that a day of storms needs no more memory than a second."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.storage.level2_reader import Level2File, Rows
from rxstream.storage.series import Series, span_of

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
        self._min_snr_db, self._flagged = -math.inf if min_snr_db is None else min_snr_db, flagged
        self._series = Series(Level2File, paths, span_of(start, stop))
        #: A line for each file that was left out in whole or in part.
        self.damaged = self._series.damaged
        times, noise = [], []
        for site, times_s, own_noise in self._series.read(_integrations):
            self.site = site
            times.append(times_s)
            noise.append(own_noise)
        if not times:
            span = " in that span" if start or stop else ""
            raise UserError(f"{paths[0]}: has no Level 2 data{span}; check the path and the times")
        self.times, self.noise = np.concatenate(times), np.concatenate(noise)
        self.start_s, self.stop_s = self.times.min(), self.times.max() + self.site.integration_seconds

    def batches(self) -> Iterator[Rows]:
        """Longitudes are kept near the receiver's, so that the date line cuts nothing."""
        return map(self._cut, self._series.read(Level2File.batches))

    def unwrapped(self, longitude_deg: np.ndarray | float) -> np.ndarray:
        centre_deg = (self.site.receiver.longitude_deg + 180) % 360 - 180
        return (np.asarray(longitude_deg) - centre_deg + 180) % 360 - 180 + centre_deg

    def _cut(self, rows: Rows) -> Rows:
        # An hour that is being written may have grown since its times were read.
        kept = rows["time"] < self.stop_s
        kept &= (rows["snr_db"] >= self._min_snr_db) & (self._flagged | (rows["valid"] == 1))
        return {name: rows[name][kept] for name in COLUMNS} | {"longitude": self.unwrapped(rows["longitude"][kept])}


def _integrations(file: Level2File) -> Iterator[tuple[Site, np.ndarray, np.ndarray]]:
    """The file's site with the time and the noise of each selected integration, if it has any."""
    if not (integrations := file.integrations()):
        # ICEBEAR's files keep no empty integrations, so the radar is taken to have run all the while.
        found_s, step_s = file.holding().times_s, file.site.integration_seconds
        if len(found_s) and np.ptp(found_s) > _MOST_INTEGRATIONS * step_s:
            raise UserError(f"{file.path}: data/time spans over {_MOST_INTEGRATIONS} integrations; correct it")
        starts_s = np.arange(found_s[0], found_s[-1] + step_s / 2, step_s) if len(found_s) else found_s
        starts_s = starts_s[file.selection.keeps(starts_s, step_s)]
        integrations = starts_s, np.full(len(starts_s), np.nan)
    if len(integrations[0]):
        yield file.site, *integrations
