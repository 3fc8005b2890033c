"""What the daemons last said, judged for the page, the health check and the metrics."""

from dataclasses import dataclass
from typing import Any

from rxstream.config import Site
from rxstream.operations.status import DaemonStatus, days_of_room, read_status
from rxstream.operations.status_interference import interference_lines
from rxstream.operations.status_text import alarm_lines, printable, recent_faults, room_line
from rxstream.stream.endpoints import daemon_names

#: Daemons report twice a second.
SILENT_AFTER_S = 3.0
_SHOWN_READINGS = ("timing_quality", "gps_fix", "reference_locked", "outage_s", "disk_free_gb", "ring_gb", "backlog")


@dataclass(frozen=True)
class Health:
    """A silent daemon counts as not having answered, whatever it said before."""

    statuses: dict[str, DaemonStatus]

    @property
    def healthy(self) -> bool:
        return all(status.healthy for status in self.statuses.values())

    @property
    def alarms(self) -> list[str]:
        return [printable(line) for name, status in self.statuses.items() for line in alarm_lines(name, status)]

    def summary(self) -> dict[str, Any]:
        warnings = [f"{name}: {words}" for name, status in self.statuses.items() for words in status.warnings.values()]
        daemons = [
            {"name": name, "state": printable(status.state), "healthy": status.healthy, "lag_s": status.lag_s}
            | {key: status.readings[key] for key in _SHOWN_READINGS if status.readings.get(key) is not None}
            for name, status in self.statuses.items()
        ]
        return {
            "healthy": self.healthy,
            "alarms": self.alarms,
            "warnings": list(map(printable, warnings)),
            "faults": list(map(printable, reversed(recent_faults(self.statuses)))),
            "interference": list(map(printable, interference_lines(self.statuses))),
            "is_cleaning": any("interferers" in status.readings for status in self.statuses.values()),
            "days_of_room": days_of_room(self.statuses),
            "room": room_line(self.statuses),
            "daemons": daemons,
        }


class Reports:
    """One thread adds, and any may read."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._silent = {name: read_status(site, name, None) for name in daemon_names(site)}
        self._latest: dict[str, tuple[float, DaemonStatus]] = {}

    def add(self, daemon: str, body: dict[str, Any], now_s: float) -> None:
        self._latest[daemon] = now_s, read_status(self._site, daemon, body)

    def health(self, now_s: float) -> Health:
        latest = dict(self._latest)
        return Health(
            self._silent | {name: status for name, (at_s, status) in latest.items() if now_s - at_s < SILENT_AFTER_S}
        )
