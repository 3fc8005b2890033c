"""Decides which GPS reports to believe, and relates UTC to the host's monotonic clock."""

import collections
import math
from dataclasses import dataclass
from typing import Protocol

from rxstream.config.gps import Gps
from rxstream.radio.clock import Clock
from rxstream.timebase import format_sample

#: A fix counts for this long after its report.
FRESH_S = 3.0
#: 2020-01-01. A receiver with a week rollover or no almanac gives an earlier date, and may set the host to it too.
EARLIEST_SANE_S = 1_577_836_800
_RECENT_REPORTS = 5


@dataclass(frozen=True)
class Report:
    """The time of a fix, or why there is none. ``heard_at_s`` is on the host's monotonic clock."""

    heard_at_s: float
    utc_s: float | None = None
    problem: str = ""


class GpsSource(Protocol):
    def reports(self) -> list[Report]:
        """Those that came since the last call. It never waits."""

    def close(self) -> None: ...


class GpsTime:
    """Call ``update`` often."""

    def __init__(self, source: GpsSource, settings: Gps, clock: Clock) -> None:
        self._source, self._settings, self._clock = source, settings, clock
        self._began_at_s = clock.monotonic()
        self._fixed_at_s = -math.inf
        self._latest_utc_s: float | None = None
        self._offsets_s: collections.deque[float] = collections.deque(maxlen=_RECENT_REPORTS)
        self._problem = ""

    def update(self) -> None:
        for report in self._source.reports():
            if report.utc_s is None:
                self._problem = report.problem
            elif report.utc_s != self._latest_utc_s:
                self._latest_utc_s = report.utc_s
                self._judge(report.utc_s, report.heard_at_s)

    def _judge(self, utc_s: float, heard_at_s: float) -> None:
        offset_s, host_s = utc_s - heard_at_s, self._clock.time() - self._clock.monotonic() + heard_at_s
        # GPS that carries on from a time already believed outvotes a host whose clock has been changed.
        carries_on = bool(self._offsets_s) and abs(offset_s - self.offset_s) < 1
        if utc_s >= EARLIEST_SANE_S and (carries_on or abs(utc_s - host_s) <= self._settings.max_host_offset_seconds):
            self._offsets_s.append(offset_s)
            self._fixed_at_s, self._problem = heard_at_s, ""
        else:
            self._problem = (
                f"GPS says {format_sample(round(utc_s), 1)} and the host says {format_sample(round(host_s), 1)}; "
                "correct whichever is wrong"
            )

    @property
    def offset_s(self) -> float:
        """UTC minus the monotonic clock, less the delay of the promptest recent report. It needs one fix."""
        return max(self._offsets_s)

    @property
    def age_s(self) -> float:
        """Of the last fix that was believed; infinite if there has been none."""
        return self._clock.monotonic() - self._fixed_at_s

    @property
    def has_fix(self) -> bool:
        return self.age_s <= FRESH_S

    @property
    def is_usable(self) -> bool:
        """Whether there is a fix, or holdover from one."""
        return self.has_fix or self.age_s <= self._settings.holdover_seconds

    @property
    def is_awaited(self) -> bool:
        """Whether it is too soon to say that there is no fix."""
        return not self._offsets_s and self._clock.monotonic() - self._began_at_s < FRESH_S

    @property
    def problem(self) -> str | None:
        return None if self.has_fix else self._problem or "GPS is silent; check gpsd, the receiver and its cable"

    @property
    def host_error_s(self) -> float | None:
        """How far the host's clock is ahead of GPS, with the delay of the reports."""
        return self._clock.time() - self._clock.monotonic() - self.offset_s if self.has_fix else None
