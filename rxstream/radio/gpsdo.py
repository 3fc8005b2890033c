"""Reports from a GPS-disciplined oscillator (GPSDO), read through UHD's sensors and so without gpsd.

UHD's two obvious sensors are avoided, because no call to a radio lets another thread run. ``gps_time`` waits for the
next second, and names one even without a lock. ``gps_locked`` waits 3.9 s for a GPSDO that has fallen silent. The
sentences behind them come from UHD's cache at once, or fail after 0.2 s.
"""

import math
import re
from collections.abc import Callable
from datetime import UTC, datetime

from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.gps import parse_report
from rxstream.radio.gps_time import FRESH_S, Report

POLL_S = 0.1
#: A sentence follows its PPS edge by about 0.2 s. Heard more than this much later, it might be taken for the next.
LONGEST_DELAY_S = 0.5
#: The pause after a failed reading doubles up to this, since a silent GPSDO holds up each reading for 0.2 s.
_LONGEST_PAUSE_S = 2.0
SILENT = "is silent; check that it is seated and cabled, and then cycle the power"
_NOT_LOCKED = "is not locked to GPS; check its antenna, and allow it some minutes after power-up"
#: The time, the status and the date of an RMC sentence. UHD has checked the checksum.
_RMC = re.compile(r"\$GPRMC,(\d\d)(\d\d)(\d\d)(?:\.0*)?,A,(?:[^,]*,){6}(\d\d)(\d\d)(\d\d),", re.ASCII)
_VOID_RMC = re.compile(r"\$GPRMC,[^,]*,V,")
#: A GGA sentence whose quality is that of a fix. 0 is none, and 6 to 8 are estimated, entered by hand and simulated.
_GGA_WITH_FIX = re.compile(r"\$GPGGA(?:,[^,]*){5},[1-5],")


class GpsProblem(Exception):
    """Why a device names no second, and the remedy. The text follows the device's name."""


class Gpsdo:
    """The GPSDO inside a radio. It reports only while a radio is attached, and ``reports`` must be called often."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._poller: Poller | None = None

    def attach(self, board: BoardTime) -> None:
        """Call when the radio has been opened."""
        self._poller = Poller("its GPSDO", _BoardSensors(board).second, self._clock)

    def detach(self) -> None:
        """Call when the radio is to be closed. It stays claimed for as long as it is attached."""
        self._poller = None

    def reports(self) -> list[Report]:
        return self._poller.reports() if self._poller else []

    def close(self) -> None:
        self.detach()


class Poller:
    """Turns repeated readings of a GPSDO's latest second into one report for each second.

    UHD cannot say how old a sentence is: its cache dates each from when it was first asked for. So a second is
    reported only if a reading just before gave another, which shows that it arrived between the two.
    """

    def __init__(self, name: str, read_second: Callable[[], float | None], clock: Clock) -> None:
        self._name, self._read_second, self._clock = name, read_second, clock
        self._utc_s: float | None = None
        self._asked_at_s = self._due_at_s = -math.inf
        self._changed_at_s = self._reported_at_s = math.inf
        self._pause_s = POLL_S

    def reports(self) -> list[Report]:
        asked_at_s = self._clock.monotonic()
        if asked_at_s < self._due_at_s:
            return []
        try:
            utc_s = self._read_second()
        except GpsProblem as problem:
            self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            self._due_at_s = self._clock.monotonic() + self._pause_s
            self._asked_at_s, self._changed_at_s, self._reported_at_s = -math.inf, math.inf, math.inf
            return self._problem(str(problem))
        previous_asked_at_s, self._asked_at_s = self._asked_at_s, asked_at_s
        self._due_at_s, self._pause_s = asked_at_s + POLL_S, POLL_S
        return self._take(utc_s, previous_asked_at_s)

    def _take(self, utc_s: float | None, previous_asked_at_s: float) -> list[Report]:
        now_s = self._clock.monotonic()
        self._changed_at_s, self._reported_at_s = min(self._changed_at_s, now_s), min(self._reported_at_s, now_s)
        if utc_s == self._utc_s or utc_s is None:
            if now_s - self._changed_at_s <= FRESH_S:
                return []
            self._due_at_s = now_s + LONGEST_DELAY_S / 2
            return self._problem("has stopped giving the time; cycle the power")
        self._utc_s, self._changed_at_s = utc_s, now_s
        if now_s - previous_asked_at_s <= LONGEST_DELAY_S:
            self._reported_at_s = now_s
            return [Report(now_s, utc_s)]
        if now_s - self._reported_at_s > FRESH_S:
            return self._problem("is read too slowly to name the second; free some processor time, and check the link")
        return []

    def _problem(self, text: str) -> list[Report]:
        return [Report(self._clock.monotonic(), problem=f"{self._name} {text}")]


class NmeaSensors:
    """The sentences of the GPSDO in an X300, an N200, a B210 or an OctoClock-G."""

    def __init__(self, sensor_text: Callable[[str], str]) -> None:
        self._sensor_text = sensor_text
        self._locked_sentence = ""

    def second(self) -> float | None:
        """The latest second that was named. Raises ``GpsProblem`` without a lock, and passes on UHD's errors."""
        sentence = self._sensor_text("gps_gprmc")
        if sentence != self._locked_sentence:
            # The GGA sentence is the one that UHD's own ``gps_locked`` goes by.
            if _VOID_RMC.match(sentence) or not _GGA_WITH_FIX.match(self._sensor_text("gps_gpgga")):
                raise GpsProblem(_NOT_LOCKED)
            self._locked_sentence = sentence
        return parse_rmc(sentence)


def parse_rmc(sentence: str) -> float | None:
    """The Unix time of an RMC sentence. None if it is void, makes no sense, or names a leap second."""
    if not (fields := _RMC.match(sentence)):
        return None
    hour, minute, second, day, month, year = map(int, fields.groups())
    try:
        return datetime(2000 + year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    except ValueError:
        return None


class _BoardSensors:
    def __init__(self, board: BoardTime) -> None:
        self._board, self._nmea = board, NmeaSensors(board.sensor_text)
        self._names: list[str] = []

    def second(self) -> float | None:
        try:
            self._names = self._names or self._board.sensor_names()
            if "gps_gprmc" in self._names:
                return self._nmea.second()
            if "gps_tpv" in self._names:
                return self._second_from_tpv()
        except RuntimeError:
            raise GpsProblem(SILENT) from None
        # An X300 or N200 that has once found no GPSDO does not look again until its power is cycled.
        raise GpsProblem("is not found; fit one and cycle the radio's power, or take gpsdo out of the site file")

    def _second_from_tpv(self) -> float | None:
        """An N310 runs a gpsd of its own. Its lock is a pin, and is read first: without a fix, ``gps_tpv`` can wait."""
        if not self._board.sensor("gps_locked"):
            raise GpsProblem(_NOT_LOCKED)
        report = parse_report(self._board.sensor_text("gps_tpv").encode(), 0)
        if report and report.problem:
            raise GpsProblem(_NOT_LOCKED)
        return report.utc_s if report else None
