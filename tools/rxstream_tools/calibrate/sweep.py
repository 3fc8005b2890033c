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


class _Headings:
    """Names each column by what it holds, and remembers the heading, which has its unit."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._words: dict[str, set[str]] = {}

    def name_of(self, heading: str) -> str:
        words = set(plain_name(heading.replace("°", " deg ")).split("_"))
        if "loss" in words or any(re.fullmatch(r"s\d\d", word) for word in words - {"s21"}):
            return ""
        name = next((name for name, known in _WORDS.items() if words & known), "")
        self._words[name] = words
        return name

    def factor(self, column: str) -> float:
        factors = {factor for unit, factor in _UNITS[column].items() if unit in self._words[column]}
        if len(factors) != 1:
            raise UserError(f"{self._path}: {column}: its heading must give one unit; add {_EXAMPLES[column]}")
        return factors.pop()


def read_csv_sweep(path: Path) -> Sweep:
    """Frequency, with magnitude and phase or with real and imaginary parts. Other S-parameters are passed over."""
    headings = _Headings(path)
    rows = [row for row in _rows(path, headings) if not re.match(r"!|end$", row.text("frequency").lower())]
    if not rows:
        raise UserError(f"{path}: has no rows below its headings; export the trace again")

    def column(name: str) -> np.ndarray:
        return np.array([row.number(name) for row in rows])

    frequency_hz = column("frequency") * headings.factor("frequency")
    if not {"magnitude", "phase"} <= rows[0].cells.keys():
        return Sweep(path, frequency_hz, column("real") + 1j * column("imaginary"))
    magnitude = column("magnitude") if headings.factor("magnitude") else from_decibels(column("magnitude"))
    if magnitude.min() < 0:
        raise rows[magnitude.argmin()].refusal("magnitude", "a linear one cannot be negative; is it in dB?")
    return Sweep(path, frequency_hz, magnitude * np.exp(1j * column("phase") * headings.factor("phase")))


def _rows(path: Path, headings: _Headings) -> list[Row]:
    for parts in (("magnitude", "phase"), ("real", "imaginary")):
        try:
            return read_sheet(path, ("frequency", *parts), headings.name_of)
        except UserError as error:
            if "has no line of headings" not in str(error):
                raise
    raise UserError(f"{path}: has no headings for S21; add a line such as: Frequency (Hz), S21 (dB), S21 (deg)")
