"""Places each capture of a SigMF recording in its dataset and in time. Raises ``ValueError``, naming the field."""

import re
from datetime import datetime
from fractions import Fraction
from typing import Any, NamedTuple

from rxstream.timebase import to_sample

_FRACTION = re.compile(r"(?<=:\d\d)[.,](\d+)")
#: A time with fewer decimals than these is taken as exact, and one with more has usually been through a float.
_FEWEST_DECIMALS, _MOST_DECIMALS = 3, 6
_YEAR_9999_S = 253_370_764_800


class Capture(NamedTuple):
    """An unbroken run of samples, counted from the Unix epoch. ``frequency_hz`` is 0 if none has been stated."""

    start_sample: int
    stop_sample: int
    first_byte: int
    frequency_hz: float


def count_in(table: dict[str, Any], key: str, default: int | None = None) -> int:
    """A field that must be a whole number, 0 or more. Raises ``KeyError`` if it is missing and has no default."""
    value = table[key] if default is None else table.get(key, default)
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not re.fullmatch(r"\d{1,20}", str(value)):
        raise ValueError(f"{key} is {value!r:.30}, which is not a whole number of 0 or more")
    return int(value)


def number_in(table: dict[str, Any], key: str) -> Fraction:
    try:
        return Fraction(float(table[key]))
    except (ValueError, TypeError, OverflowError):
        raise ValueError(f"{key} is {table[key]!r:.30}, which is not a number") from None


def place_captures(
    segments: list[dict[str, Any]], offset: int, rate_hz: Fraction, row_bytes: int, size_bytes: int
) -> list[Capture]:
    """The captures that have samples, in order.

    ``segments`` is the ``captures`` array, ``offset`` is ``core:offset``, and ``size_bytes`` leaves out the trailing
    bytes.
    """
    first, *later = segments or [{}]
    # SDRangel leaves out the first capture's start.
    segments = [{"core:sample_start": offset} | first, *later]
    rows = [count_in(segment, "core:sample_start") - offset for segment in segments]
    if rows != sorted(rows):
        raise ValueError("the captures are not in the order of their core:sample_start")
    if rows[0] < 0:
        raise ValueError(
            "core:sample_start is less than core:offset, so the time of the file's first sample is unclear"
        )
    captures: list[Capture] = []
    header_bytes, frequency_hz = 0, 0.0
    for index, (segment, start) in enumerate(zip(segments, _start_samples(segments, rows, rate_hz), strict=True)):
        header_bytes += count_in(segment, "core:header_bytes", 0)
        # The standard carries nothing over, but a capture that says nothing has hardly been tuned back.
        if segment.get("core:frequency") is not None:
            frequency_hz = float(number_in(segment, "core:frequency"))
        stop_row = min([(size_bytes - header_bytes) // row_bytes, *rows[index + 1 : index + 2]])
        if stop_row <= rows[index]:
            continue
        if captures and start < captures[-1].stop_sample:
            raise ValueError(
                f"core:datetime or core:global_index puts capture {index} before the end of the one before"
            )
        if not 0 <= start <= _YEAR_9999_S * rate_hz - stop_row:
            raise ValueError(f"core:datetime or core:global_index puts capture {index} outside the years 1970 to 9998")
        first_byte = header_bytes + rows[index] * row_bytes
        captures.append(Capture(start, start + stop_row - rows[index], first_byte, frequency_hz))
    return captures


def _start_samples(segments: list[dict[str, Any]], rows: list[int], rate_hz: Fraction) -> list[int]:
    """A capture lies where its global index says, or else follows on, unless its time says otherwise.

    Counts are exact and times are rounded, so a time counts only where it differs by more than its rounding.
    """
    times = {
        index: _parse_time(segment["core:datetime"])
        for index, segment in enumerate(segments)
        if segment.get("core:datetime") is not None
    }
    if not times:
        raise KeyError("core:datetime")
    decimals = min(max(_FEWEST_DECIMALS, *(decimals for _, decimals in times.values())), _MOST_DECIMALS)
    rounding_samples = max(rate_hz / 10**decimals, Fraction(1, 2))
    # The exact place of the first capture, in samples, is known once a time has been met.
    origin: Fraction | None = None
    places: list[int] = []
    place_of_index_0 = -count_in(segments[0], "core:global_index", int(segments[0]["core:sample_start"]))
    for index, segment in enumerate(segments):
        if is_counted := "core:global_index" in segment:
            place = place_of_index_0 + count_in(segment, "core:global_index")
        else:
            place = places[-1] + rows[index] - rows[index - 1] if index else 0
        if index in times:
            stated = times[index][0] * rate_hz
            origin = stated - place if origin is None else origin
            if abs(late_samples := stated - origin - place) >= rounding_samples:
                if is_counted:
                    raise ValueError(
                        f"core:datetime and core:global_index of capture {index} disagree by "
                        f"{float(late_samples / rate_hz):.6g} s, and only one of them can be kept"
                    )
                place += round(late_samples)
        places.append(place)
    return [round(origin or 0) + place for place in places]


def _parse_time(text: object) -> tuple[Fraction, int]:
    """Unix seconds, exactly, since a datetime would lose the nanoseconds; and how many decimals were written."""
    fraction = _FRACTION.search(str(text))
    digits = fraction[1][:18] if fraction else "0"
    try:
        whole = datetime.fromisoformat(_FRACTION.sub("", str(text)).strip().upper())
    except ValueError as error:
        raise ValueError(f"core:datetime is {text!r:.50}, which is not a time ({error!s:.40})") from None
    return to_sample(whole, 1) + Fraction(f"0.{digits}"), len(digits)
