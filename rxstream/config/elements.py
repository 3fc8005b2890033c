"""Reads a file of orbital elements: two-line sets, with or without a name above each, or OMM."""

import re
from dataclasses import dataclass
from pathlib import Path

from sgp4.alpha5 import from_alpha5
from sgp4.api import Satrec
from sgp4.io import compute_checksum

from rxstream.config.omm import Message, is_omm, read_messages
from rxstream.config.textfile import read_text
from rxstream.errors import UserError

#: Past this, drag may have moved a low satellite by tens of kilometres.
STALE_DAYS = 14
_LINE_LENGTH = 69
#: The ephemeris type of SGP4-XP, whose drag terms mean something else.
_TYPE_COLUMN, _XP_TYPE = 62, "4"


def read_elements(path: Path, satellite: str = "") -> list[Satrec]:
    """Every set of one satellite. ``satellite`` is its name or number, and may be empty if there is no other."""
    text, wanted = read_text(path), satellite.strip()
    sets: list[Message] | list[_TwoLines] = _two_line_sets(path, text)
    if not sets and is_omm(text):
        sets = read_messages(path, text)
    found = [
        own
        for own in sets
        if not wanted or wanted.casefold() == own.name.casefold() or _plain_number(wanted) == _plain_number(own.number)
    ]
    if not found:
        raise UserError(
            f"{path}: has no two-line elements{f' of {satellite!r}' if wanted else ''}, and no such OMM; "
            "check it and the name"
        )
    elements = [own.elements() for own in found]
    if len({_plain_number(own.number) or own.name for own in found}) > 1:
        raise UserError(f"{path}: holds several satellites; choose one by its name or number")
    return elements


@dataclass(frozen=True)
class _TwoLines:
    """``lines`` holds line 1 and the line after it, each with its number in the file."""

    path: Path
    name: str
    lines: list[tuple[int, str]]

    @property
    def number(self) -> str:
        return self.lines[0][1][2:7]

    def elements(self) -> Satrec:
        place = f"{self.path}: line {self.lines[0][0]}"
        if len(self.lines) < 2 or not _is_line(self.lines[1][1], 2):
            raise UserError(f"{place}: is not followed by line 2 of its set; copy the set whole")
        for number, line in self.lines:
            if len(line) != _LINE_LENGTH or not line.isascii() or line[-1] != str(compute_checksum(line)):
                raise UserError(
                    f"{self.path}: line {number}: is not {_LINE_LENGTH} characters with the right checksum; "
                    "copy it again, with all its spaces"
                )
        (_, first), (_, second) = self.lines
        if first[_TYPE_COLUMN] == _XP_TYPE:
            raise UserError(f"{place}: is a set for SGP4-XP; give one for SGP4, whose ephemeris type is 0")
        elements = Satrec.twoline2rv(first, second)
        if elements.error or not elements.no_kozai > 0 or first[2:7] != second[2:7]:
            raise UserError(f"{place}: these two lines are no orbit; copy the set again")
        return elements


def _two_line_sets(path: Path, text: str) -> list[_TwoLines]:
    lines = [(number, line.strip()) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    sets = []
    for index, (_, line) in enumerate(lines):
        if _is_line(line, 1):
            before = lines[index - 1][1] if index and not _is_line(lines[index - 1][1], 2) else ""
            sets.append(_TwoLines(path, before.removeprefix("0 "), lines[index : index + 2]))
    return sets


def _is_line(line: str, which: int) -> bool:
    return bool(re.match(rf"{which} [ \dA-Z][ \d]{{3}}\d[ UCS]", line))


def _plain_number(text: str) -> str:
    """A catalogue number in digits. Two-line sets write 100123 as A0123, which is called Alpha-5."""
    text = text.strip().upper()
    return str(from_alpha5(text)) if re.fullmatch(r"[A-Z][0-9]{4}", text) else text.lstrip("0") or text[:1]
