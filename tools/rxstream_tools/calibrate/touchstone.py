"""Reads S21 from a two-port Touchstone file, of version 1 or 2."""

import math
from pathlib import Path

import numpy as np

from rxstream.config.textfile import MAX_TEXT_BYTES, read_bytes, read_text
from rxstream.errors import UserError
from rxstream_tools.calibrate.sweep import HERTZ, Sweep, from_decibels

_FORMATS = {"db", "ma", "ri"}
_NOISE_NUMBERS = 5


def read_touchstone(path: Path) -> Sweep:
    """The standard's default units are not applied: a file that lost its option line would pass unnoticed."""
    options: list[str] | None = None
    keywords: dict[str, str] = {}
    points: list[list[float]] = []
    for number, line in enumerate(_text(path).lower().split("\n"), start=1):
        line = line.partition("!")[0].strip()
        if line.startswith("#"):
            options = options or line[1:].split()
        elif line.startswith("["):
            name, _, value = line[1:].partition("]")
            if name in ("noise data", "end"):
                break
            keywords[name] = value.strip()
            _require_two_ports(path, keywords)
        elif line and (not keywords or "network data" in keywords):
            values = _numbers(path, number, line)
            if points and len(points[-1]) < _width(keywords):
                points[-1] += values
            elif points and len(values) == _NOISE_NUMBERS and values[0] <= points[-1][0]:
                break
            else:
                points.append(values)
            # Only version 2 may continue a point on the next line.
            if len(points[-1]) > _width(keywords) or (not keywords and len(values) < _width(keywords)):
                raise UserError(
                    f"{path}: line {number}: has {len(values)} numbers, and a two-port point has {_width(keywords)}; "
                    "save the sweep as .s2p"
                )
    if not points or len(points[-1]) < _width(keywords):
        raise UserError(f"{path}: holds no points, or ends within one; save the sweep again")
    hertz, form = _units(path, options or [])
    table, column = np.array(points), _s21_column(path, keywords)
    first, second = table[:, column], table[:, column + 1]
    if form == "ri":
        return Sweep(path, table[:, 0] * hertz, first + 1j * second)
    if form == "ma" and first.min() < 0:
        raise UserError(f"{path}: the option line says MA, but a magnitude is negative; if they are in dB, write DB")
    magnitude = from_decibels(first) if form == "db" else first
    return Sweep(path, table[:, 0] * hertz, magnitude * np.exp(1j * np.radians(second)))


def _text(path: Path) -> str:
    try:
        return read_text(path)
    except UserError:
        # Instruments write their comments in legacy code pages, and all else is ASCII.
        return read_bytes(path, MAX_TEXT_BYTES).decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")


def _numbers(path: Path, number: int, line: str) -> list[float]:
    try:
        # Some analysers follow their computer's decimal comma.
        values = [float(word.replace(",", ".")) for word in line.split()]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise UserError(f"{path}: line {number}: {line[:40]!r} is not numbers between spaces; begin a comment with !")
    return values


def _require_two_ports(path: Path, keywords: dict[str, str]) -> None:
    if keywords.get("number of ports", "2") != "2" or "mixed-mode order" in keywords:
        raise UserError(f"{path}: [Number of Ports]: must be 2, single-ended; save each feed as its own .s2p")


def _width(keywords: dict[str, str]) -> int:
    return 9 if keywords.get("matrix format", "full") == "full" else 7


def _s21_column(path: Path, keywords: dict[str, str]) -> int:
    order = keywords.get("two-port data order") if keywords else "21_12"
    if order not in ("21_12", "12_21"):
        raise UserError(f"{path}: [Two-Port Data Order]: is missing or unknown; give 21_12 or 12_21")
    return 5 if order == "12_21" and _width(keywords) == 9 else 3


def _units(path: Path, options: list[str]) -> tuple[float, str]:
    units, forms = HERTZ.keys() & options, _FORMATS.intersection(options)
    if len(units) != 1 or len(forms) != 1:
        raise UserError(f"{path}: the option line must give the units; write one such as '# MHz S DB R 50'")
    if {"y", "z", "g", "h"}.intersection(options):
        raise UserError(f"{path}: the option line names no S-parameters; save the sweep as S-parameters")
    return HERTZ[units.pop()], forms.pop()
