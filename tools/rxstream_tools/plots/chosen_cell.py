"""Finds the Level 1 cell that a user describes."""

import dataclasses
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.imaging.recalibrate import with_correction_in_force
from rxstream.products import Cells
from rxstream.storage.level1 import Level1File
from rxstream.storage.series import ALL_TIME_S, Series
from rxstream.timebase import to_sample


def choose_cell(
    path: Path, site: Site, time: datetime | None, range_km: float | None, doppler_hz: float | None
) -> Cells:
    """The strongest cell, alone in its integration: at that time, and nearest that range and Doppler, where given."""
    span_s = ALL_TIME_S
    if time is not None:
        after = to_sample(time, site.sample_rate_hz) + 1
        span_s = (after - site.integration_samples) / site.sample_rate_hz, after / site.sample_rate_hz

    def with_cells(file: Level1File) -> Iterator[Cells]:
        file.check_against(site)
        return filter(len, file.integrations())

    best: tuple[tuple[float, float], Cells, int] | None = None
    for cells in Series(Level1File, [path], span_s, mixes_links=True).read(with_cells):
        # In gates and bins, and rounded, so that equally near cells are ranked by their SNR.
        distance = np.zeros(len(cells))
        if range_km is not None:
            distance += np.rint(np.abs(cells.rf_distance - range_km) / site.range_resolution_km)
        if doppler_hz is not None:
            distance += np.rint(np.abs(cells.doppler_shift - doppler_hz) * site.scan_samples / site.sample_rate_hz)
        cell = int(np.lexsort((-cells.snr_db, distance))[0])
        if best is None or (distance[cell], -cells.snr_db[cell]) < best[0]:
            best = ((distance[cell], -cells.snr_db[cell]), cells, cell)
    if best is None:
        raise UserError(f"{path}: has no Level 1 cell{' at that --time' if time else ''}; check the path and the time")
    _, cells, cell = best
    rows = {name: getattr(cells, name)[[cell]] for name, spec in Cells.specs().items() if "cell" in spec.dims}
    return with_correction_in_force(site, dataclasses.replace(cells, **rows))
