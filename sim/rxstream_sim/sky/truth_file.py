"""The rows of ``truth.csv``."""

import csv
import os
from collections.abc import Iterable
from dataclasses import dataclass, fields
from pathlib import Path


@dataclass(frozen=True)
class TruthRow:
    """One source in one integration. Extents and widths are Gaussian sigmas."""

    start_sample: int
    #: Unix seconds of the integration's start.
    time: float
    name: str
    #: ``point``, ``meteor``, ``aurora`` or ``direct``.
    kind: str
    latitude_deg: float
    longitude_deg: float
    altitude_km: float
    #: From the transmitter, by way of the source, to the array's origin.
    path_km: float
    doppler_hz: float
    doppler_width_hz: float
    path_extent_km: float
    #: East of true north, in [0, 360).
    azimuth_deg: float
    elevation_deg: float
    azimuth_extent_deg: float
    elevation_extent_deg: float
    #: Expected in the peak cell, against the noise alone.
    snr_db: float


def write_truth(rows: Iterable[TruthRow], path: str | os.PathLike[str]) -> int:
    """Write rows as CSV as they come, and return their number."""
    columns = [field.name for field in fields(TruthRow)]
    count = 0
    with Path(path).open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(columns)
        for row in rows:
            writer.writerow(_cell(getattr(row, column)) for column in columns)
            count += 1
    return count


def _cell(value: str | int | float) -> str:
    if isinstance(value, str):
        # The apostrophe keeps a spreadsheet from running the name as a formula.
        return f"'{value}" if value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
    return f"{value:.6f}" if isinstance(value, float) else str(value)
