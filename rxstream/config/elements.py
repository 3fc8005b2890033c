"""Reads a file of two-line orbital elements."""

import re
from pathlib import Path

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from rxstream.config.textfile import read_text
from rxstream.errors import UserError

#: Past this, drag may have moved a low satellite by tens of kilometres.
STALE_DAYS = 14
_LINE_LENGTH = 69


def read_elements(path: Path, satellite: str = "") -> list[Satrec]:
    """Every set of one satellite. ``satellite`` is its name or number, and may be empty if there is no other."""
    lines = [(number, line.strip()) for number, line in enumerate(read_text(path).split("\n"), 1) if line.strip()]
    wanted, found = satellite.strip().casefold(), []
    for index, (number, line) in enumerate(lines):
        if not _is_line(line, 1):
            continue
        before = lines[index - 1][1] if index and not _is_line(lines[index - 1][1], 2) else ""
        is_named = wanted == before.removeprefix("0 ").casefold()
        if wanted and not is_named and wanted.lstrip("0") != line[2:7].lstrip(" 0").lower():
            continue
        if index + 1 == len(lines) or not _is_line(lines[index + 1][1], 2):
            raise UserError(f"{path}: line {number}: is not followed by line 2 of its set; copy the set whole")
        found.append(_parsed(path, lines[index : index + 2]))
    if not found:
        raise UserError(
            f"{path}: has no two-line elements{f' of {satellite!r}' if wanted else ''}; check it and the name"
        )
    if len({elements.satnum for elements in found}) > 1:
        raise UserError(f"{path}: holds several satellites; choose one by its name or number")
    return found


def _is_line(line: str, which: int) -> bool:
    return bool(re.match(rf"{which} [ \dA-Z][ \d]{{3}}\d[ UCS]", line))


def _parsed(path: Path, pair: list[tuple[int, str]]) -> Satrec:
    for number, line in pair:
        if len(line) != _LINE_LENGTH or not line.isascii() or line[-1] != str(compute_checksum(line)):
            raise UserError(
                f"{path}: line {number}: is not {_LINE_LENGTH} characters with the right checksum; "
                "copy it again, with all its spaces"
            )
    elements = Satrec.twoline2rv(pair[0][1], pair[1][1])
    if elements.error or not elements.no_kozai > 0 or pair[0][1][2:7] != pair[1][1][2:7]:
        raise UserError(f"{path}: line {pair[0][0]}: these two lines are no orbit; copy the set again")
    return elements
