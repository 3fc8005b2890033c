"""Reads the numbers of a table, with either decimal mark and perhaps grouped thousands.

``1.000`` is one in some countries and a thousand in others. The table's other numbers decide, or else it is refused.
"""

import functools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

_OTHER_MARK = {".": ",", ",": "."}
#: Digits, then an exponent (Fortran writes it with D), then a unit. Spaces and apostrophes only ever group thousands.
_CELL = re.compile(r"'?([-+]?(?:[1-9]\d{0,2}(?:[ '\u2019\u2009]\d{3})+(?!\d))?[\d.,]*)(?:[eEdD]([-+]?\d+))?(.*)", re.S)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")


@dataclass(frozen=True)
class Numeral:
    """A cell that starts with a number, in its parts."""

    digits: str
    exponent: str
    unit: str

    @functools.cached_property
    def doubtful_mark(self) -> str:
        """The point or comma of a number such as ``1.000``, and otherwise empty."""
        found = _EITHER_WAY.fullmatch(self.digits)
        return found[1] if found and not self.exponent else ""

    @functools.cached_property
    def grouping_mark(self) -> str:
        """The mark that can only be grouping thousands, as in ``1.000.000`` or ``1.000,5``."""
        found = _GROUPED.fullmatch(self.digits)
        return found[1] if found and not _EITHER_WAY.fullmatch(self.digits) else ""

    @functools.cached_property
    def decimal_mark(self) -> str:
        """The decimal mark, if this number alone proves it."""
        if self.grouping_mark:
            return _OTHER_MARK[self.grouping_mark]
        marks = re.findall("[.,]", self.digits)
        return marks[0] if len(marks) == 1 and not self.doubtful_mark else ""

    def value(self, decimal_mark: str) -> float:
        """Raises ``ValueError`` if the digits are no number. ``decimal_mark`` settles only a doubtful mark."""
        digits = self.digits
        if self.grouping_mark or self.doubtful_mark not in ("", decimal_mark):
            digits = digits.replace(self.grouping_mark or self.doubtful_mark, "")
        return float(f"{digits.replace(',', '.')}e{self.exponent or 0}")


@functools.lru_cache(4096)
def split_numeral(cell: str) -> Numeral | None:
    """The parts of a cell, or None if it does not start with a number."""
    found = _CELL.fullmatch(cell)
    if not found or not re.search(r"\d", found[1]):
        return None
    return Numeral(re.sub(r"[^-+\d.,]", "", found[1]), found[2] or "", found[3].strip())


class DecimalMarks:
    """What the numbers of a whole table tell about the doubtful ones. ``columns`` holds each column's cells."""

    def __init__(self, columns: Mapping[str, Iterable[str]], separator: str) -> None:
        self._separator = separator
        self._proven: dict[str, set[str]] = {}
        self._grouped: set[str] = set()
        self._reaches_hundreds: set[str] = set()
        for column, cells in columns.items():
            # A date or a remark may start with digits too, but then more digits or words follow.
            numerals = [found for cell in set(cells) if (found := split_numeral(cell)) and _is_bare(found)]
            self._proven[column] = {numeral.decimal_mark for numeral in numerals} - {""}
            if any(numeral.grouping_mark for numeral in numerals):
                self._grouped.add(column)
            lengths = {len(own) for numeral in numerals if (own := numeral.digits.lstrip("+-")).isdigit()}
            if max(lengths, default=0) == 3:
                self._reaches_hundreds.add(column)

    def decimal_mark(self, column: str, doubtful_mark: str) -> str | None:
        """The decimal mark for a doubtful number in this column, or None if the table does not settle it."""
        other_mark = _OTHER_MARK[doubtful_mark]
        in_table: set[str] = set().union(*self._proven.values())
        if in_table == {other_mark} and column in self._grouped | self._reaches_hundreds:
            return other_mark
        if other_mark in in_table:
            return None
        # Whole numbers that stop short of a thousand, and then 1.000: that is how grouping looks.
        if column in self._reaches_hundreds and not self._proven[column]:
            return None
        return doubtful_mark if in_table or (self._separator, doubtful_mark) == (",", ".") else None


def _is_bare(numeral: Numeral) -> bool:
    return not re.match(r"[-:/]\d|\S+\s+\S", numeral.unit)
