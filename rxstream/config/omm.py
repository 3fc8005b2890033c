"""Reads orbits in the CCSDS Orbit Mean-Elements Message (OMM): as CSV, JSON, XML or KVN."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from xml.etree import ElementTree

from sgp4 import omm
from sgp4.api import Satrec

from rxstream.config.sheet import Row, read_sheet
from rxstream.errors import UserError
from rxstream.timebase import parse_time

#: The elements, each with the only unit that the standard allows it, and its range.
_ELEMENTS = {
    "MEAN_MOTION": ("rev/day", 1e-3, 20),
    "ECCENTRICITY": ("", 0, 1),
    "INCLINATION": ("deg", 0, 180),
    "RA_OF_ASC_NODE": ("deg", -360, 360),
    "ARG_OF_PERICENTER": ("deg", -360, 360),
    "MEAN_ANOMALY": ("deg", -360, 360),
    "BSTAR": ("1/er", -1000, 1000),
}
#: Elements of another theory, frame or clock look the same, and give the wrong place in SGP4.
_CONVENTIONS = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "2"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
#: sgp4's reader wants these too, and no position depends on them.
_UNUSED = {"CLASSIFICATION_TYPE": "U", "OBJECT_ID": ""} | dict.fromkeys(
    ("EPHEMERIS_TYPE", "ELEMENT_SET_NO", "REV_AT_EPOCH", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"), "0"
)
#: Z9999, the last number that a ``Satrec`` can hold.
_LAST_ALPHA5 = 339_999


@dataclass(frozen=True)
class Message:
    """One set of elements. ``place`` names it in an error, and ``row`` is its line if it comes from a table."""

    place: str
    fields: dict[str, str]
    row: Row | None = None

    @property
    def name(self) -> str:
        return self.fields.get("OBJECT_NAME", "")

    @property
    def number(self) -> str:
        return self.fields.get("NORAD_CAT_ID", "")

    def elements(self) -> Satrec:
        """Checked, and ready for SGP4."""
        for key, allowed in _CONVENTIONS.items():
            if (self.fields.get(key) or allowed[0]).upper() not in allowed:
                raise self._refusal(key, f"only elements for SGP4 can be used, so give a set that has {allowed[0]}")
        number = int(self.number) if re.fullmatch(r"[0-9]{1,9}", self.number) else 0
        fields = {"EPOCH": f"{self._epoch():%Y-%m-%dT%H:%M:%S.%f}", "NORAD_CAT_ID": number * (number <= _LAST_ALPHA5)}
        elements = Satrec()
        omm.initialize(elements, _UNUSED | fields | {key: self._element(key) for key in _ELEMENTS})
        if elements.error:
            raise UserError(f"{self.place}: these elements are no orbit; copy the set again")
        return elements

    def _element(self, key: str) -> float:
        unit, low, high = _ELEMENTS[key]
        if self.row and self.fields.get(key):
            value, stated = self.row.quantity(key.lower())
        else:
            text, _, stated = self.fields.get(key, "").partition("[")
            try:
                value = float(text)
            except ValueError:
                value = math.nan
        if re.sub(r"\W", "", stated.lower()) not in ("", unit.replace("/", "")) or not low <= value <= high:
            raise self._refusal(key, f"give a number from {low} to {high} {unit}".strip())
        return value

    def _epoch(self) -> datetime:
        text = self.fields.get("EPOCH", "")
        try:
            # The standard also allows a day of the year.
            if found := re.fullmatch(r"(\d{4})-(\d{3})(T.*)", text):
                epoch = parse_time(f"{found[1]}-01-01{found[3]}") + timedelta(days=int(found[2]) - 1)
            else:
                epoch = parse_time(text)
        except (UserError, OverflowError):
            epoch = None
        # A spreadsheet that shows only the date has lost the time, and the satellite goes 7 km in a second.
        if epoch is None or epoch.year < 1957 or not re.search(r"\d:\d\d:\d\d", text):
            raise self._refusal("EPOCH", "give it to the second or better, as 2026-10-01T05:00:00.000000")
        return epoch

    def _refusal(self, key: str, cure: str) -> UserError:
        found = f"is {self.fields[key][:40]!r}" if self.fields.get(key) else "is missing"
        return UserError(f"{self.place}: {key} {found}; {cure}")


def is_omm(text: str) -> bool:
    """Whether a file's text is OMM, whatever the file is called."""
    return bool(re.search(r"MEAN[_ -]MOTION|CCSDS_OMM_VERS", text, re.IGNORECASE))


def read_messages(path: Path, text: str) -> list[Message]:
    """Every message in ``text``, which was read from ``path``."""
    if text.lstrip().startswith("<"):
        sets = _xml_sets(path, text)
    elif text.lstrip().startswith(("[", "{")):
        sets = _json_sets(path, text)
    elif re.search(r"^[ \t]*(EPOCH|MEAN_MOTION)[ \t]*=", text, re.IGNORECASE | re.MULTILINE):
        sets = _kvn_sets(text)
    else:
        rows = read_sheet(path, [key.lower() for key in ("EPOCH", *_ELEMENTS)])
        return [Message(f"{path}: line {row.line}", _tidied(row.cells), row) for row in rows]
    return [Message(f"{path}: set {count}", _tidied(fields)) for count, fields in enumerate(sets, start=1)]


def _tidied(fields: dict[str, str]) -> dict[str, str]:
    """A table that went through floats has 100123.0 for a whole number, so that ending is dropped."""
    return {key.strip().upper(): re.sub(r"^(\d+)[.,]0$", r"\1", value.strip()) for key, value in fields.items()}


def _json_sets(path: Path, text: str) -> Iterator[dict[str, str]]:
    try:
        values = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise UserError(f"{path}: is not valid JSON ({error}); download it again") from None
    for fields in values if isinstance(values, list) else [values]:
        if isinstance(fields, dict):
            yield {key: str(value) for key, value in fields.items() if value is not None}


def _xml_sets(path: Path, text: str) -> Iterator[dict[str, str]]:
    # Only a document type can declare entities, which could expand without end or name other files.
    if "<!DOCTYPE" in text:
        raise UserError(f"{path}: has a DOCTYPE, which no OMM has; download the elements again")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise UserError(f"{path}: is not valid XML ({error}); download it again") from None
    for segment in root.iterfind(".//{*}segment"):
        # As in KVN, a unit follows its value in brackets.
        yield {
            item.tag.rpartition("}")[2]: (item.text or "") + (f" [{item.get('units')}]" if item.get("units") else "")
            for item in (*segment.iterfind("{*}metadata/*"), *segment.iterfind("{*}data/*/*"))
        }


def _kvn_sets(text: str) -> Iterator[dict[str, str]]:
    """A message begins with its version. Where that line is left out, a key that comes again begins the next."""
    fields: dict[str, str] = {}
    for key, value in re.findall(r"^[ \t]*(\w+)[ \t]*=(.*)", text, re.MULTILINE):
        if key.upper() in fields or (fields and key.upper() == "CCSDS_OMM_VERS"):
            yield fields
            fields = {}
        fields[key.upper()] = value
    yield fields
