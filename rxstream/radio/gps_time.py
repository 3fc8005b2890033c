"""Follows one GPS receiver's reports, and relates its UTC to the host's monotonic clock."""

import collections
import math
from dataclasses import dataclass
from typing import Protocol

from rxstream.config.gps import Gps
from rxstream.radio.clock import Clock
from rxstream.timebase import format_sample

#: A fix counts for this long after its report.
FRESH_S = 3.0
#: A GPSDO or an OctoClock first reports up to 4 s after the radio has been opened.
FIRST_REPORT_S = 5.0
#: 2020-01-01. A receiver with a week rollover or no almanac gives an earlier date, and may set the host to it too.
EARLIEST_SANE_S = 1_577_836_800
#: Leap seconds explain no more than this. A receiver that is further from the host has no vote, as if it had no fix.
_WRONG_DATE_S = 60.0
#: The promptest report of this long a time stands for the receiver, so that a few late ones do no harm.
REPORTS_COUNT_FOR_S = 5.0
#: A receiver may name one second several times, but not over as long a time as this.
_REPEATS_FOR_S = 0.9
#: A longer pause between two updates is the host's doing, and is not held against the receiver.
_LONGEST_PAUSE_S = 0.5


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
        self._updated_at_s = clock.monotonic()
        #: How long the receiver has been listened to. A slow call to the radio stops every thread, and this count.
        self._listened_s = 0.0
        self._awaited_until_s = FRESH_S
        self._fixed_at_s = self._fresh_until_s = -math.inf
        #: The latest second that was named, and when it was first heard, by ``_listened_s``.
        self._latest_utc_s = self._latest_listened_s = -math.inf
        self._has_stepped_back = False
        #: For each recent report: when it came, by ``_listened_s``, and its time minus the monotonic clock.
        self._recent: collections.deque[tuple[float, float]] = collections.deque()
        self._problem = ""

    def update(self) -> None:
        reports, now_s = self._source.reports(), self._clock.monotonic()
        pause_s, self._updated_at_s = min(now_s - self._updated_at_s, _LONGEST_PAUSE_S), now_s
        self._listened_s += pause_s
        for report in reports:
            if report.utc_s is None:
                self._problem = report.problem
                continue
            listened_s = self._listened_s - min(now_s - report.heard_at_s, pause_s)
            # Late reports keep their order. Only a receiver that has stepped back names a past second again.
            if (back_s := self._latest_utc_s - report.utc_s) >= 0:
                self._has_stepped_back |= back_s + listened_s - self._latest_listened_s > _REPEATS_FOR_S
            if report.utc_s != self._latest_utc_s:
                self._latest_utc_s, self._latest_listened_s = report.utc_s, listened_s
                self._take(report.utc_s, report.heard_at_s, listened_s)

    def await_fix(self, patience_s: float) -> None:
        """Call when the receiver has been connected afresh. Its silence means nothing for this long."""
        self._awaited_until_s = self._listened_s + patience_s

    def _take(self, utc_s: float, heard_at_s: float, listened_s: float) -> None:
        host_s = self._clock.time() - self._clock.monotonic() + heard_at_s
        is_near_host = abs(utc_s - host_s) <= max(_WRONG_DATE_S, self._settings.max_host_offset_seconds)
        # GPS that carries on from its earlier reports is still heard when the host's clock has been changed.
        carries_on = bool(self._recent) and abs(utc_s - heard_at_s - self.offset_s) <= _WRONG_DATE_S
        if utc_s < EARLIEST_SANE_S or not (is_near_host or carries_on):
            self._problem = dates_differ(utc_s, host_s)
            return
        if self._has_stepped_back:
            self._recent.clear()
            self._has_stepped_back = False
        self._recent.append((listened_s, utc_s - heard_at_s))
        while self._recent[0][0] <= listened_s - REPORTS_COUNT_FOR_S:
            self._recent.popleft()
        self._fixed_at_s, self._fresh_until_s, self._problem = heard_at_s, listened_s + FRESH_S, ""
        self._awaited_until_s = 0.0

    @property
    def offset_s(self) -> float:
        """UTC minus the monotonic clock, less the delay of the promptest recent report. It needs one fix."""
        return max(offset_s for _, offset_s in self._recent)

    @property
    def age_s(self) -> float:
        """Of the last fix; infinite if there has been none."""
        return self._clock.monotonic() - self._fixed_at_s

    @property
    def has_fix(self) -> bool:
        return self._listened_s <= self._fresh_until_s

    @property
    def is_usable(self) -> bool:
        """Whether there is a fix, or was one within the holdover limit."""
        return self.has_fix or self.age_s <= self._settings.holdover_seconds

    @property
    def is_awaited(self) -> bool:
        """Whether it is too soon to say that there is no fix."""
        return self._listened_s < self._awaited_until_s

    @property
    def problem(self) -> str | None:
        return None if self.has_fix else self._problem or "GPS is silent; check its receiver, its cable and any gpsd"

    @property
    def host_error_s(self) -> float | None:
        """How far the host's clock is ahead of GPS, with the delay of the reports."""
        return self._clock.time() - self._clock.monotonic() - self.offset_s if self.has_fix else None


def dates_differ(gps_s: float, host_s: float) -> str:
    """The problem of a GPS date that cannot be right, unless the host's is wrong."""
    gps, host = (format_sample(round(unix_s), 1) for unix_s in (gps_s, host_s))
    return f"GPS says {gps} and the host says {host}; correct whichever is wrong"
