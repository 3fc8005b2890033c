"""The units that a typed table may state, in a heading, in a row under the headings or after a number."""

import math
import re
import unicodedata

#: Each kind of quantity, with the size of each of its units. A column's name ends in one of them.
_KINDS: tuple[dict[str, float], ...] = (
    {"m": 1, "km": 1000, "cm": 0.01, "ft": 0.3048},
    {"m3": 1, "cm3": 1e6},
    {"deg": 1, "rad": 180 / math.pi},
    {"s": 1e6, "ms": 1000, "us": 1},
    {"hz": 1, "khz": 1e3, "mhz": 1e6, "ghz": 1e9},
    {"tecu": 1},
    {"dbi": 1},
    {"db": 1},
    {"utc": 1},
)
_SPELLINGS = {
    "m": "met(re|er)s?",
    "km": "kilomet(re|er)s?",
    "ft": "feet",
    "m3": "(1|e|el|electrons)?(per)?m3",
    "cm3": "(1|e|el|electrons)?(per)?(cm3|cc)",
    "deg": "degrees?",
    "rad": "radians?",
    "s": "sec(onds?)?",
    "utc": "ut|gmt",
    "": "none|1",
}
#: What a column with no unit may say of itself.
_PURE_NUMBER = ("", "lin", "linear", "ratio", "au")


def plain_unit(text: str) -> str:
    """One spelling for each unit: ``[m^-3]`` and ``1/m³`` become ``m3``, and a dash becomes empty."""
    text = unicodedata.normalize("NFKC", text.replace("°", "deg").replace("º", "deg")).replace("\u03bc", "u")
    word = re.sub(r"[\s_()\[\]{}^*/.\u2212\u2013-]", "", text.lower())
    return next((unit for unit, spelling in _SPELLINGS.items() if re.fullmatch(spelling, word)), word)


def is_unit(unit: str) -> bool:
    """Whether a result of ``plain_unit`` is a unit that is known here."""
    return any(unit in kind for kind in _KINDS)


def split_unit(column: str) -> tuple[str, str]:
    """A column's quantity and unit: ``altitude_km`` gives ``altitude`` and ``km``. The unit may be empty."""
    quantity, _, unit = column.rpartition("_")
    return (quantity, unit) if quantity and is_unit(unit) else (column, "")


def conversion_factor(stated: str, wanted: str) -> float | None:
    """What turns a number in the stated unit into the wanted one, or None if no factor does."""
    if not wanted:
        return 1 if stated in _PURE_NUMBER else None
    return next((kind[stated] / kind[wanted] for kind in _KINDS if stated in kind and wanted in kind), None)
