"""Measured powers, and the CSV file that holds them."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from rxstream.config.sheet import read_sheet
from rxstream.errors import UserError

_REQUIRED = ("time_s", "delay_us", "power")


@dataclass(frozen=True, eq=False)
class Measurements:
    """One entry for each sample of each integration.

    ``time_s`` is the integration's start on the track's clock, and ``delay_us`` counts from the direct pulse to the
    middle of the sample. ``power`` is linear, in any unit, with the noise taken off.
    """

    time_s: np.ndarray
    delay_us: np.ndarray
    power: np.ndarray
    power_error: np.ndarray | None = None
    source: str = "the measurements"

    def as_csv(self) -> bytes:
        rows = zip(self.time_s, self.delay_us, self.power, strict=True)
        lines = [f"{time_s:.15g},{delay_us:.10g},{power:.7g}" for time_s, delay_us, power in rows]
        return "\n".join([",".join(_REQUIRED), *lines, ""]).encode()


def read_measurements(path: str | os.PathLike[str]) -> Measurements:
    """Read a CSV file with ``time_s``, ``delay_us``, ``power`` and perhaps ``power_error``. Raises ``UserError``."""
    path = Path(path)
    rows = read_sheet(path, _REQUIRED, optional=["power_error"])
    if not rows:
        raise UserError(f"{path}: has no rows below its headings; add the measurements")
    time_s, delay_us, power = (np.array([row.number(column) for row in rows]) for column in _REQUIRED)
    errors = None
    if any(row.text("power_error") for row in rows):
        errors = np.array([row.number("power_error") for row in rows])
        if errors.min() <= 0:
            raise rows[errors.argmin()].refusal("power_error", "give a standard error above 0, or drop the column")
    if np.abs(delay_us).max() > 1e6:
        raise rows[np.abs(delay_us).argmax()].refusal("delay_us", "give microseconds after the direct pulse, up to 1e6")
    return Measurements(time_s, delay_us, power, errors, str(path))
