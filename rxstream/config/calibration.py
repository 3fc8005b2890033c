"""Dated feed corrections: the ``[calibration]`` table of a site file, and the CSV table that holds them."""

import csv
import io
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

from rxstream.config.schema import RelativePath, Table, UtcTime
from rxstream.config.sheet import read_sheet
from rxstream.errors import UserError
from rxstream.timebase import EPOCH, as_utc

#: One a day for 27 years. All of them are stored in every data file.
MAX_ENTRIES = 10_000
COLUMNS = ("valid_from", "antenna", "magnitude", "phase_deg", "range_offset_km", "method")


class Correction(Table):
    """Feeds, a range offset or both, each valid until the next entry that has it."""

    valid_from: UtcTime = EPOCH
    magnitude: tuple[Annotated[float, Field(ge=0, le=1e9)], ...] = ()
    phase_deg: tuple[float, ...] = ()
    range_offset_km: float | None = None
    method: str = ""

    @property
    def factors(self) -> np.ndarray:
        """What each antenna's voltage is multiplied by."""
        return feed_factors(np.array(self.magnitude), np.array(self.phase_deg))


class Calibration(Table):
    """The ``[calibration]`` table."""

    table: RelativePath | None = Field(
        None, description="Dated corrections; by default NAME.calibration.csv, if it exists"
    )
    as_of: UtcTime | None = Field(None, description="Use the correction in force then, whatever the data's own time")
    measured_at: UtcTime | None = Field(None, description="When the corrections in `[array]` were measured")
    tolerance_deg: float = Field(14.86, gt=0, le=180, description="Drift of one antenna that raises an alarm")
    entries: tuple[Correction, ...] = Field((), max_length=MAX_ENTRIES, description="Filled in from `table`")

    @field_validator("entries")
    @classmethod
    def _in_order(cls, entries: tuple[Correction, ...]) -> tuple[Correction, ...]:
        return tuple(sorted(entries, key=lambda entry: entry.valid_from))

    def latest_first(self, time: datetime) -> list[Correction]:
        """The entries that have begun by this time, or by ``as_of``."""
        return [entry for entry in reversed(self.entries) if entry.valid_from <= (self.as_of or as_utc(time))]


def feed_factors(magnitude: np.ndarray, phase_deg: np.ndarray) -> np.ndarray:
    """exp(+j phase) / magnitude. A masked antenna may have a magnitude of zero."""
    return np.exp(1j * np.radians(phase_deg)) / np.where(magnitude > 0, magnitude, 1)


def read_corrections(path: Path, antenna_count: int) -> list[dict[str, Any]]:
    """The entries of a table. A date has one row for each antenna, or a row with only a range offset."""
    feeds: dict[datetime, dict[int, tuple[float, float]]] = {}
    entries: dict[datetime, dict[str, Any]] = {}
    for row in read_sheet(path, required=COLUMNS[:4], optional=["range_offset_km"]):
        date = row.time("valid_from")
        entry = entries.setdefault(date, {"valid_from": date, "method": row.text("method").removeprefix("'")})
        if row.text("range_offset_km"):
            offset_km = row.number("range_offset_km")
            if entry.setdefault("range_offset_km", offset_km) != offset_km:
                raise row.refusal("range_offset_km", "it differs from another row of this date; give one value")
            if not any(map(row.text, COLUMNS[1:4])):
                continue
        antenna, magnitude = row.number("antenna"), row.number("magnitude")
        if antenna not in range(antenna_count):
            raise row.refusal("antenna", f"give a number from 0 to {antenna_count - 1}")
        if antenna in feeds.setdefault(date, {}):
            raise row.refusal("antenna", "it already has a row for this date; keep one")
        if not 1e-9 <= magnitude <= 1e9:
            raise row.refusal("magnitude", "give a ratio of voltages above zero, not decibels")
        feeds[date][int(antenna)] = (magnitude, row.number("phase_deg"))
    if len(entries) > MAX_ENTRIES:
        raise UserError(f"{path}: has over {MAX_ENTRIES} dates; move the oldest to another table")
    for date, rows in feeds.items():
        if missing := sorted(set(range(antenna_count)) - set(rows)):
            raise UserError(f"{path}: antenna: {date:%Y-%m-%d %H:%M:%S} has no row for antenna {missing[0]}; add one")
        entries[date]["magnitude"], entries[date]["phase_deg"] = zip(*map(rows.__getitem__, sorted(rows)), strict=True)
    return list(entries.values())


def format_corrections(entries: list[Correction]) -> str:
    """The text of a table."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(COLUMNS)
    for entry in entries:
        date = entry.valid_from.isoformat().replace("+00:00", "Z")
        # So that a spreadsheet takes it as text, and not as a formula.
        method = f"'{entry.method}" if entry.method.startswith(("=", "+", "-", "@")) else entry.method
        feeds: list[tuple] = [
            (antenna, size or 1, entry.phase_deg[antenna]) for antenna, size in enumerate(entry.magnitude)
        ]
        writer.writerows([date, *feed, entry.range_offset_km, method] for feed in feeds or [("", "", "")])
    return text.getvalue()
