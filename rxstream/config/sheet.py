"""Reads a table of columns as a spreadsheet or an instrument saved it: any separator, either decimal mark, a title."""

import csv
import io
import math
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rxstream.config.textfile import SPREADSHEET_ERROR, read_text
from rxstream.errors import UserError
from rxstream.timebase import parse_time

_SEPARATORS = ",;\t|"
_MOST_TITLE_LINES = 50
_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")


@dataclass(frozen=True)
class Row:
    """One line's cells, by column."""

    path: Path
    line: int
    cells: dict[str, str]

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def number(self, column: str) -> float:
        """A comma is a decimal mark."""
        try:
            value = float(self.text(column).removeprefix("'").removesuffix("°").replace(",", "."))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.refusal(column, "give a number, such as -12.5")
        return value

    def time(self, column: str) -> datetime:
        try:
            return parse_time(self.text(column).removeprefix("'"))
        except UserError:
            raise self.refusal(column, "give the date year first, such as 2020-12-13 or 2020-12-13T05:00:00Z") from None

    def refusal(self, column: str, cure: str) -> UserError:
        return UserError(f"{self.path}: line {self.line}: {column} is {self.text(column)[:40]!r}; {cure}")


def plain_name(heading: str) -> str:
    """``Phase (deg)`` becomes ``phase_deg``."""
    return "_".join(re.findall(r"[^\W_]+", heading.lower()))


def read_sheet(path: Path, required: Collection[str], name_of: Callable[[str], str] = plain_name) -> list[Row]:
    """The rows below the first line whose headings, through ``name_of``, include the required ones."""
    lines = read_text(path).split("\n")
    for number, line in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            names = [name_of(heading) for heading in line.split(separator)]
            if set(required) <= set(names):
                if twice := [name for name in required if names.count(name) > 1]:
                    raise UserError(f"{path}: line {number + 1}: the column {twice[0]} is there twice; keep one")
                return _rows(path, lines, number + 1, separator, names, name_of)
    raise UserError(f"{path}: has no line of headings with {', '.join(required)}; add one")


def _rows(
    path: Path, lines: list[str], first: int, separator: str, names: list[str], name_of: Callable[[str], str]
) -> list[Row]:
    reader, rows = csv.reader(io.StringIO("\n".join(lines[first:])), delimiter=separator, skipinitialspace=True), []
    try:
        for fields in reader:
            cells, line = [field.strip() for field in fields], first + reader.line_num
            is_comment = any(cells) and cells[0].startswith("#") and not SPREADSHEET_ERROR.match(cells[0])
            if not any(cells) or is_comment or list(map(name_of, cells)) == names:
                continue
            if any(cells[len(names) :]):
                raise UserError(
                    f"{path}: line {line}: has more cells than there are headings; "
                    "with decimal commas, separate the cells by semicolons"
                )
            rows.append(Row(path, line, dict(zip(names, cells, strict=False))))
    except csv.Error as error:
        raise UserError(f"{path}: line {first + reader.line_num}: {error}; check its quotes") from None
    _check_one_decimal_mark(rows)
    return rows


def _check_one_decimal_mark(rows: list[Row]) -> None:
    """Where both marks are in use, one may group thousands, and 1,400 would be read as 1.4."""
    numbers = [(row, column) for row in rows for column, text in row.cells.items() if _NUMBER.fullmatch(text)]
    if all(any(mark in row.text(column) for row, column in numbers) for mark in ",."):
        for row, column in numbers:
            if re.fullmatch(r"-?[1-9]\d{0,2}[,.]\d{3}", row.text(column)):
                raise row.refusal(column, "the file mixes commas and points; use one, and group no thousands")
