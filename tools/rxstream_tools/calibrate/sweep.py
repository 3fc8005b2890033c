"""A feed's transmission against frequency, as a network analyser's CSV file gives it."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rxstream.config.sheet import Row, plain_name, read_sheet
from rxstream.errors import UserError

HERTZ = {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9}

_WORDS = {
    "frequency": {"freq", "frequency", "stimulus", *HERTZ},
    "real": {"re", "real"},
    "imaginary": {"im", "imag", "imaginary"},
    "phase": {"phase", "ang", "angle", "deg", "degree", "degrees", "rad", "radian", "radians"},
    "magnitude": {"mag", "magnitude", "logmag", "linmag", "amplitude", "gain", "db", "lin", "linear"},
}
_UNITS: dict[str, dict[str, float]] = {
    "frequency": HERTZ,
    "phase": dict.fromkeys(("deg", "degree", "degrees"), np.pi / 180) | dict.fromkeys(("rad", "radian", "radians"), 1),
    # Zero stands for decibels, which no factor converts.
    "magnitude": {"db": 0, "lin": 1, "linear": 1, "linmag": 1},
}
_EXAMPLES = {"frequency": "(Hz) or (MHz)", "phase": "(deg) or (rad)", "magnitude": "(dB) or (linear)"}


class Sweep(NamedTuple):
    """S21, in the order of the file."""

    path: Path
    frequency_hz: np.ndarray
    transmission: np.ndarray


def from_decibels(level_db: np.ndarray) -> np.ndarray:
    return 10 ** (np.clip(level_db, -1000, 1000) / 20)


def _name_of(heading: str) -> str:
    """Names a column by what it holds."""
    words = set(plain_name(heading).split("_"))
    if "loss" in words or any(re.fullmatch(r"s\d\d", word) for word in words - {"s21"}):
        return ""
    return next((name for name, known in _WORDS.items() if words & known), "")


def _measured(rows: list[Row], column: str) -> tuple[np.ndarray, float]:
    """A column's numbers, and the factor of the one unit that its heading, row of units and cells state."""
    values, stated = zip(*(row.quantity(column) for row in rows), strict=True)
    known = _UNITS[column]
    in_heading = known.keys() & plain_name(rows[0].headings[column]).split("_")
    factors = {known.get(unit) for unit in {*stated, *in_heading} - {""}}
    if len(factors) != 1 or (factor := factors.pop()) is None:
        raise UserError(f"{rows[0].path}: {column}: its heading must give one unit; add {_EXAMPLES[column]}")
    return np.array(values), factor


def read_csv_sweep(path: Path) -> Sweep:
    """Frequency, with magnitude and phase or with real and imaginary parts. Other S-parameters are passed over."""
    rows = [row for row in _rows(path) if not re.match(r"!|end$", row.text("frequency").lower())]
    if not rows:
        raise UserError(f"{path}: has no rows below its headings; export the trace again")

    frequency, hertz = _measured(rows, "frequency")
    if not {"magnitude", "phase"} <= rows[0].cells.keys():
        parts = [complex(row.number("real"), row.number("imaginary")) for row in rows]
        return Sweep(path, frequency * hertz, np.array(parts))
    (magnitude, is_linear), (phase, radians) = _measured(rows, "magnitude"), _measured(rows, "phase")
    magnitude = magnitude if is_linear else from_decibels(magnitude)
    if magnitude.min() < 0:
        raise rows[magnitude.argmin()].refusal("magnitude", "a linear one cannot be negative; is it in dB?")
    return Sweep(path, frequency * hertz, magnitude * np.exp(1j * phase * radians))


def _rows(path: Path) -> list[Row]:
    for parts in (("magnitude", "phase"), ("real", "imaginary")):
        try:
            return read_sheet(path, ("frequency", *parts), _name_of)
        except UserError as error:
            if "has no line of headings" not in str(error):
                raise
    raise UserError(f"{path}: has no headings for S21; add a line such as: Frequency (Hz), S21 (dB), S21 (deg)")
