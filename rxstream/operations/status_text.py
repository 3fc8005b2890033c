"""The daemons' statuses in words, for a terminal."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from rxstream.operations.status import DaemonStatus, days_of_room, number
from rxstream.operations.status_interference import READINGS, interference_lines
from rxstream.products.faults import antenna_words
from rxstream.stream.plain import shortened

#: Counters and readings are sorted by their names, so that one added to a daemon needs no change here.
_LOSS = re.compile(r"lost|loss|late_|malformed|dropped|bad_|not_stored|overflow|gap|timeout|jump|time_steps|outage")
_LOCK = re.compile(r"timing|(?<![bc])lock|gps")
_SHOWN_ELSEWHERE = ("sample", "recent_faults", "days_of_room", *READINGS)
_MOST_FAULTS = 10
_MOST_CHARACTERS = 600


def printable(value: Any) -> str:
    """One line, with nothing in it that a terminal would act on."""
    text = shortened(" ".join(str(value).split()), _MOST_CHARACTERS)
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def status_lines(statuses: Mapping[str, DaemonStatus]) -> list[str]:
    """A line for each daemon, then what is wrong, then the verdict."""
    unwell = [name for name, status in statuses.items() if not status.healthy]
    sections = {
        "Alarms": [line for name, status in statuses.items() for line in alarm_lines(name, status)],
        "Warnings": [f"{name}: {words}" for name, status in statuses.items() for words in status.warnings.values()],
        "Interference": interference_lines(statuses),
        "Recent faults": recent_faults(statuses),
    }
    lines = _columns([["DAEMON", "STATE", "LAG", "LOCK", "LOSSES", ""], *(_row(*item) for item in statuses.items())])
    for heading, entries in sections.items():
        if entries:
            lines += ["", f"{heading}:", *(f"  {printable(entry)}" for entry in entries)]
    if room := room_line(statuses):
        lines += ["", room]
    return [*lines, "", f"Not healthy: {', '.join(unwell)}" if unwell else "Healthy"]


def room_line(statuses: Mapping[str, DaemonStatus]) -> str | None:
    """``days_of_room`` in words."""
    days = days_of_room(statuses)
    return None if days is None else f"Disk: room for {days:.{1 if days < 10 else 0}f} more days at the present rate"


def _row(name: str, status: DaemonStatus) -> list[str]:
    values = status.counters | status.readings
    losses = {key: count for key, count in values.items() if _LOSS.search(key)}
    locks = {key: value for key, value in status.readings.items() if _LOCK.search(key)}
    others = {key: value for key, value in values.items() if key not in losses | locks}
    return [
        name,
        printable(status.state) + (", ALARM" if status.alarms else ""),
        "-" if status.lag_s is None else f"{status.lag_s:.1f} s",
        _listed(locks) or "-",
        _listed({key: count for key, count in losses.items() if count}) or ("none" if status.answered else "-"),
        _listed({key: value for key, value in others.items() if key not in _SHOWN_ELSEWHERE}),
    ]


def _listed(values: Mapping[str, Any]) -> str:
    """Tables and lists are left to --json."""
    simple = {key: value for key, value in values.items() if isinstance(value, str | int | float)}
    return ", ".join(printable(f"{key.replace('_', ' ')} {_shown(value)}") for key, value in simple.items())


def _shown(value: str | float) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return str(round(value, 3) if isinstance(value, float) else value)


def _columns(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def alarm_lines(name: str, status: DaemonStatus) -> Iterator[str]:
    if not status.answered:
        keys = ", and that both hosts have the same keys" if status.curve else ""
        yield f"{name}: does not answer at {status.address}; check that it runs with this site file{keys}"
    elif not status.healthy and not status.alarms:
        yield f"{name}: is not healthy while {status.state}; wait for it, and read its log if that lasts"
    for words in status.alarms.values():
        yield f"{name}: {words}"


def recent_faults(statuses: Mapping[str, DaemonStatus]) -> list[str]:
    """The latest, once each: the recorder and the decoder both see a gap."""
    lists = [status.readings.get("recent_faults") for status in statuses.values()]
    faults = [fault for listed in lists if isinstance(listed, list) for fault in listed if isinstance(fault, dict)]
    # Those that go on come last, so that no later one can push them out.
    ordered = sorted({(bool(fault.get("ongoing")), _fault(fault)) for fault in faults})
    return [f"{words}, and going on" if is_ongoing else words for is_ongoing, words in ordered[-_MOST_FAULTS:]]


def _fault(fault: Mapping[str, Any]) -> str:
    words = f"{fault.get('time', 'at an unknown time')}: {str(fault.get('cause', 'fault')).replace('_', ' ')}"
    if detail := fault.get("detail"):
        words += f" ({detail})"
    if length := number(fault.get("length_samples")):
        words += f", {length} samples"
    if isinstance(antennas := fault.get("antennas"), list) and antennas:
        words += f" on {antenna_words(antennas)}"
    return words
