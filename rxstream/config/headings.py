"""Finds a table's headings, and the unit that each one states."""

import csv
import re
import unicodedata
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from pathlib import Path

from rxstream.config.units import is_unit, plain_unit, split_unit
from rxstream.errors import UserError

#: Stands for any run of spaces and tabs. Any other separator is preferred, since cells may hold spaces.
SPACES = " "
_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 100
_COLUMN_COMMENT = re.compile(r"\W*col(?:umn)?\.?\s*(\d{1,3})\s*[:=]\s*(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Headings:
    """``units`` holds the unit that a column's heading states, which is empty if the heading leaves it open."""

    lines_above_rows: int
    separator: str
    texts: list[str]
    names: list[str]
    units: dict[str, str]


def plain_name(heading: str) -> str:
    """``Phase (deg)`` and ``Phase (°)`` become ``phase_deg``."""
    heading = unicodedata.normalize("NFKC", heading.replace("°", " deg ")).replace("\u03bc", "u")
    return "_".join(re.findall(r"[^\W_]+", heading.lower()))


def find_headings(
    path: Path, lines: list[str], required: Collection[str], optional: Collection[str], name_of: Callable[[str], str]
) -> Headings:
    """The headings that name all the required columns, in any unit."""
    candidates = []
    for line_count, separator, texts in _candidates(lines):
        names, units = [name_of(text) for text in texts], dict[str, str]()
        for column in (*required, *optional):
            others = [name for name in names if name not in (*required, *optional)]
            if column not in names and (found := _in_another_unit(column, others, any_word=column in optional)):
                names = [column if name == found[0] else name for name in names]
                units[column] = found[1]
        if set(required) <= set(names):
            candidates.append(Headings(line_count, separator, texts, names, units))
    if not candidates:
        raise UserError(f"{path}: has no line of headings with {', '.join(required)}; add one")
    # A title may name the quantities too, but as a sentence or without their units.
    best = min(candidates, key=lambda own: (own.separator == SPACES, "" in map(own.units.get, required)))
    if twice := [name for name in (*required, *optional) if best.names.count(name) > 1]:
        raise UserError(f"{path}: line {best.lines_above_rows}: the column {twice[0]} is there twice; keep one")
    return best


def _in_another_unit(column: str, names: list[str], any_word: bool) -> tuple[str, str] | None:
    """The name that has the column's quantity, and its unit.

    An optional column takes any word as its unit, so that an unknown unit is refused and not passed over.
    """
    quantity = split_unit(column)[0]
    endings = {name: name.removeprefix(quantity) for name in names if f"{name}_".startswith(f"{quantity}_")}
    for name, ending in sorted(endings.items(), key=lambda item: not is_unit(plain_unit(item[1]))):
        if is_unit(plain_unit(ending)) or ending.count("_") <= any_word:
            return name, plain_unit(ending)
    return None


def _candidates(lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
    """Each way to read headings: the lines that they take up, the separator and the texts."""
    top = [line[: csv.field_size_limit()] for line in lines[:_MOST_TITLE_LINES]]
    for count, line in enumerate(top, start=1):
        for separator in _SEPARATORS:
            yield count, separator, next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        yield count, SPACES, re.split(r"\s+(?![\s(\[])", line.strip().lstrip("#%! \t"))
    # Some programs name one column in each comment: "# Column 1: altitude (km)".
    comments = {count: found for count, line in enumerate(top, start=1) if (found := _COLUMN_COMMENT.match(line))}
    if comments:
        texts = {int(found[1]): found[2] for found in comments.values()}
        first_row = next((line for line in lines[max(comments) :] if re.match(r"\s*[^#\s]", line)), "")
        # The comma comes last, since beside another separator it is a decimal mark.
        separator = next((mark for mark in ";\t|," if mark in first_row), SPACES)
        yield max(comments), separator, [texts.get(number, "") for number in range(min(1, *texts), max(texts) + 1)]
