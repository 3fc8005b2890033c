"""Reads a table of columns as a spreadsheet, an instrument or a model saved it.

A column's name ends in its unit. A number in another unit is converted or refused, wherever that unit is stated.
"""

import csv
import io
import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

from rxstream.config.headings import SPACES, Headings, find_headings, plain_name
from rxstream.config.numerals import DecimalMarks, split_numeral
from rxstream.config.textfile import SPREADSHEET_ERROR, read_text
from rxstream.config.units import conversion_factor, is_unit, plain_unit, split_unit
from rxstream.errors import UserError
from rxstream.timebase import parse_time

__all__ = ["Row", "plain_name", "read_sheet"]


@dataclass(frozen=True)
class Row:
    """One line's cells, by column. ``units`` holds what the headings or the row under them state."""

    path: Path
    line: int
    cells: dict[str, str]
    units: dict[str, str] = field(default_factory=dict)
    marks: DecimalMarks | None = None
    #: Each column's heading, as it was typed.
    headings: dict[str, str] = field(default_factory=dict)

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        """The cell's number, in the unit that ends the column's name."""
        value, stated = self.quantity(column)
        if not stated and column not in self.units:
            return value
        wanted = split_unit(column)[1]
        if (factor := conversion_factor(stated, wanted)) is None:
            problem = f"its unit is {stated[:20]!r}" if stated else "its heading has no unit"
            cure = f"give the column in {wanted}, as {column}" if wanted else "give a plain number, on a linear scale"
            raise self.refusal(column, f"{problem}; {cure}")
        if not math.isfinite(value * factor):
            raise self.refusal(column, "give a smaller number")
        return value * factor

    def quantity(self, column: str) -> tuple[float, str]:
        """The cell's number as it is written, and the unit that the cell or else the table states for it."""
        numeral = split_numeral(self.text(column))
        if numeral is None or (numeral.unit and not plain_unit(numeral.unit)[:1].isalpha()):
            raise self.refusal(column, "give a number, such as -12.5")
        mark: str | None = numeral.doubtful_mark
        if mark and self.marks:
            mark = self.marks.decimal_mark(column, mark)
        if mark is None:
            thousands = numeral.digits.replace(numeral.doubtful_mark, "")
            cure = f"its mark may be decimal or may group thousands; write {numeral.digits}0 or {thousands}"
            raise self.refusal(column, cure)
        try:
            value = numeral.value(mark)
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.refusal(column, "give a number, such as -12.5")
        return value, plain_unit(numeral.unit) if numeral.unit else self.units.get(column, "")

    def time(self, column: str) -> datetime:
        if (zone := self.units.get(column, "")) not in ("", "utc", "s") and not zone.startswith(("iso", "yyyy")):
            raise self.refusal(column, f"its unit is {zone[:20]!r}; give UTC, or put the zone in each time")
        try:
            return parse_time(self.text(column).removeprefix("'"))
        except UserError:
            raise self.refusal(column, "give the date year first, such as 2020-12-13 or 2020-12-13T05:00:00Z") from None

    def refusal(self, column: str, cure: str) -> UserError:
        return UserError(f"{self.path}: line {self.line}: {column} is {self.text(column)[:40]!r}; {cure}")


def read_sheet(
    path: Path, required: Collection[str], name_of: Callable[[str], str] = plain_name, optional: Collection[str] = ()
) -> list[Row]:
    """The rows below the first headings that, through ``name_of``, name the required columns."""
    lines = read_text(path).split("\n")
    headings = find_headings(path, lines, required, optional, name_of)
    rows, units = dict(_cells_by_line(path, lines, headings)), headings.units
    if rows and _holds_units(rows[min(rows)]):
        units = _with_row_of_units(headings, rows.pop(min(rows)))
    marks = DecimalMarks(
        {name: [cells.get(name, "") for cells in rows.values()] for name in headings.names}, headings.separator
    )
    typed = dict(zip(headings.names, headings.texts, strict=True))
    return [Row(path, line, cells, units, marks, typed) for line, cells in rows.items()]


def _cells_by_line(path: Path, lines: list[str], headings: Headings) -> Iterator[tuple[int, dict[str, str]]]:
    """The lines that are not empty, a comment or the headings again."""
    first, names, is_spaced = headings.lines_above_rows, headings.names, headings.separator == SPACES
    body = [" ".join(line.split()) for line in lines[first:]] if is_spaced else lines[first:]
    reader = csv.reader(io.StringIO("\n".join(body)), delimiter=headings.separator, skipinitialspace=True)
    plain_headings = list(map(plain_name, headings.texts))
    try:
        for fields in reader:
            cells, line = [text.strip() for text in fields], first + reader.line_num
            if not any(cells) or (cells[0].startswith("#") and not SPREADSHEET_ERROR.match(cells[0])):
                continue
            if plain_name(cells[0]) == plain_headings[0] and list(map(plain_name, cells)) == plain_headings:
                continue
            if is_spaced and len(cells) != len(names):
                raise UserError(
                    f"{path}: line {line}: has {len(cells)} cells under {len(names)} headings; separate them by commas"
                )
            if any(cells[len(names) :]):
                raise UserError(
                    f"{path}: line {line}: has more cells than there are headings; "
                    "with decimal commas, separate the cells by semicolons"
                )
            yield line, dict(zip(names, cells, strict=False))
    except csv.Error as error:
        raise UserError(f"{path}: line {first + reader.line_num}: {error}; check its quotes") from None


def _holds_units(cells: dict[str, str]) -> bool:
    """A row of dashes, or one with a unit and no plain number but the 1 that stands for no unit."""
    if not "".join(cells.values()).strip("-"):
        return True
    numerals = [split_numeral(text) for text in cells.values() if text != "1"]
    has_number = any(numeral and not numeral.unit for numeral in numerals)
    return not has_number and any(is_unit(plain_unit(text)) for text in cells.values())


def _with_row_of_units(headings: Headings, cells: dict[str, str]) -> dict[str, str]:
    """Where a heading and the row disagree, the unit names both, so that the column is refused if it is used."""
    units = dict(headings.units)
    for column, heading in zip(headings.names, headings.texts, strict=True):
        above = headings.units.get(column) or split_unit(plain_name(heading))[1]
        if below := plain_unit(cells.get(column, "")):
            units[column] = below if above in ("", below) else f"{above} or {below}"
    return units
