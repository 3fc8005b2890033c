"""What a status says of interference and its removal. Nothing about its shape is taken on trust."""

from collections.abc import Mapping
from typing import Any

from rxstream.operations.status import DaemonStatus, number
from rxstream.products.faults import antenna_words

#: Each reading, its factor for display, and its words.
_REMOVED = (
    ("blanked_share", 100, "{:.1f} % of the samples blanked"),
    ("notched_share", 100, "{:.1f} % of the band notched"),
    ("clutter_removed_db", 1, "{:.1f} dB of self-clutter cancelled"),
    ("floor_db", 1, "the floor is {:.1f} dB over the noise"),
)
READINGS = ("interferers", *(key for key, _, _ in _REMOVED))
_MOST_LISTED = 12


def interferers(status: DaemonStatus) -> list[dict[str, Any]]:
    """The interferers that a daemon has heard lately, strongest first."""
    listed = status.readings.get("interferers")
    entries = [entry for entry in listed if isinstance(entry, dict)] if isinstance(listed, list) else []
    return sorted(entries, key=lambda entry: -(number(entry.get("power_db")) or 0))


def interference_lines(statuses: Mapping[str, DaemonStatus]) -> list[str]:
    """A line for each of the strongest interferers, then one for what was removed. A clean sky gives none."""
    lines: list[str] = []
    for status in statuses.values():
        found = interferers(status)
        lines += map(interferer_line, found[:_MOST_LISTED])
        if len(found) > _MOST_LISTED:
            lines.append(f"and {len(found) - _MOST_LISTED} weaker ones, which rxstream status --json lists")
        amounts = ((factor * (number(status.readings.get(key)) or 0), words) for key, factor, words in _REMOVED)
        if removed := [words.format(amount) for amount, words in amounts if round(amount, 1) > 0]:
            lines.append(f"last integration: {', '.join(removed)}")
    return lines


def interferer_line(entry: Mapping[str, Any]) -> str:
    """One entry of ``interferers`` in words."""
    antennas = entry.get("antennas")
    where = f" on {antenna_words(antennas)}" if isinstance(antennas, list) and len(antennas) == 1 else ""
    return f"{entry.get('kind', 'interferer')}{where}: {entry.get('detail', '')}"
