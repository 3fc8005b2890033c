"""Reports from gpsd. gpsd-py3 parses them, but its own connection has no timeout and repeats a stale fix."""

import collections
import contextlib
import json
import re
import socket
import threading
import time
from datetime import UTC

import gpsd

from rxstream.config.gps import Gps
from rxstream.radio.gps_time import FRESH_S, GpsTime, Report, dates_differ

_WATCH = b'?WATCH={"enable":true,"json":true,"nmea":true}\n'
#: The status of an RMC sentence, or the quality of a GGA.
_VALIDITY = re.compile(rb"\$..(?:RMC,[^,]*,([AV])|GGA(?:,[^,]*){5},(\d)),")
_NO_FIX = "GPS has no fix; check its antenna"
_RECONNECT_S = 1.0
_LONGEST_LINE_BYTES = 2**16
_KEPT_REPORTS = 64


class Gpsd:
    """A thread listens, so that each report is stamped as it arrives. It reconnects for ever."""

    def __init__(self, settings: Gps) -> None:
        self._address = (settings.host, settings.port)
        self._reports: collections.deque[Report] = collections.deque(maxlen=_KEPT_REPORTS)
        self._closed = threading.Event()
        threading.Thread(target=self._listen_until_closed, name="gpsd", daemon=True).start()

    def reports(self) -> list[Report]:
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def close(self) -> None:
        self._closed.set()

    def _listen_until_closed(self) -> None:
        while not self._closed.is_set():
            try:
                self._listen()
                problem = "closed the connection; check that it runs"
            except TimeoutError:
                problem = "is silent; check the GPS receiver and its cable"
            except (OSError, UnicodeError) as error:
                problem = f"cannot be reached ({getattr(error, 'strerror', None) or error}); check that it runs"
            host, port = self._address
            self._reports.append(Report(time.monotonic(), problem=f"gpsd at {host}:{port} {problem}"))
            self._closed.wait(_RECONNECT_S)

    def _listen(self) -> None:
        with socket.create_connection(self._address, FRESH_S) as connection, connection.makefile("rb") as lines:
            connection.sendall(_WATCH)
            is_void = False
            while not self._closed.is_set() and (line := lines.readline(_LONGEST_LINE_BYTES)):
                # gpsd 3.22 goes on reporting a 3D fix if a receiver that has lost it repeats its last position.
                if validity := _VALIDITY.match(line):
                    is_void = (validity[1] or validity[2]) in (b"V", b"0")
                report = Report(time.monotonic(), problem=_NO_FIX) if is_void else parse_report(line, time.monotonic())
                if report:
                    self._reports.append(report)


def parse_report(line: bytes, heard_at_s: float) -> Report | None:
    """None for a line that says nothing about time, or makes no sense."""
    with contextlib.suppress(ValueError, LookupError, TypeError):
        message = json.loads(line)
        if message["class"] == "TPV":
            response = gpsd.GpsResponse.from_json({"active": 1, "tpv": [message], "sky": [{}]})
            if response.mode < 2:
                return Report(heard_at_s, problem=_NO_FIX)
            return Report(heard_at_s, response.get_time().replace(tzinfo=UTC).timestamp())
    return None


def probe(settings: Gps) -> str | None:
    """None if gpsd gives a fresh fix with a sane date within a few seconds; otherwise the problem."""
    with contextlib.closing(Gpsd(settings)) as source:
        gps, deadline_s = GpsTime(source, settings, time), time.monotonic() + FRESH_S + 1
        while not gps.has_fix and time.monotonic() < deadline_s:
            time.sleep(0.05)
            gps.update()
        if abs(error_s := gps.host_error_s or 0) > settings.max_host_offset_seconds:
            return dates_differ(time.time() - error_s, time.time())
        return gps.problem
