"""Finds the Level 1 cell that a user describes."""

import dataclasses
from datetime import datetime
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.imaging.recalibrate import with_correction_in_force
from rxstream.products import Cells
from rxstream.storage.layout import find_files
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.timebase import to_sample


def choose_cell(
    path: Path, site: Site, time: datetime | None, range_km: float | None, doppler_hz: float | None
) -> Cells:
    """The strongest cell, alone in its integration: at that time, and nearest that range and Doppler, where given."""
    wanted = None if time is None else to_sample(time, site.sample_rate_hz)
    best: tuple[tuple[float, float], Cells, int] | None = None
    for file_path in find_files(path, LEVEL1.folder):
        with Level1File(file_path) as file:
            file.check_against(site)
            starts = [
                start for start in file.starts if wanted is None or 0 <= wanted - start < site.integration_samples
            ]
            for cells in filter(len, map(file.read, starts)):
                # In gates and bins, and rounded, so that equally near cells are ranked by their SNR.
                distance = np.zeros(len(cells))
                if range_km is not None:
                    distance += np.rint(np.abs(cells.rf_distance - range_km) / site.range_resolution_km)
                if doppler_hz is not None:
                    distance += np.rint(
                        np.abs(cells.doppler_shift - doppler_hz) * site.scan_samples / site.sample_rate_hz
                    )
                cell = int(np.lexsort((-cells.snr_db, distance))[0])
                if best is None or (distance[cell], -cells.snr_db[cell]) < best[0]:
                    best = ((distance[cell], -cells.snr_db[cell]), cells, cell)
    if best is None:
        raise UserError(f"{path}: has no Level 1 cell{' at that --time' if time else ''}; check the path and the time")
    _, cells, cell = best
    rows = {name: getattr(cells, name)[[cell]] for name, spec in Cells.specs().items() if "cell" in spec.dims}
    return with_correction_in_force(site, dataclasses.replace(cells, **rows))
