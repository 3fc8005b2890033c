"""Reports from the GPSDO of an OctoClock-G, read over Ethernet.

Its firmware keeps the GPSDO's last 256 bytes, and gives a copy to whoever asks. Nothing is claimed or used up, so each
acquisition daemon reads the one OctoClock for itself.
"""

import collections
import contextlib
import functools
import math
import threading
import time
from collections.abc import Callable
from typing import Any, Protocol

from rxstream.radio.clock import Clock
from rxstream.radio.gps_time import GpsSource, Report
from rxstream.radio.gpsdo import POLL_S, GpsProblem, NmeaSensors, Poller
from rxstream.radio.usrp_clock import UsrpClock, load_libuhd

_STATE_INTERVAL_S = 1.0
#: One lost packet fails one reading. More may need a new opening, which also sets up a GPSDO that has restarted.
_FAILURES_BEFORE_REOPENING = 3
#: UHD waits 2 s for each answer, and a reading that fails has asked three times.
_LONGEST_READING_S = 7.0
_KEPT_REPORTS = 64
_CHECK_THE_LINK = "check its power, its network cable and gps.octoclock"


class ClockSensors(Protocol):
    """An open OctoClock. It is closed when the last reference to it is gone."""

    def sensor_text(self, name: str) -> str: ...


class OctoClock:
    """Opens the OctoClock, for ever if need be, and polls it. ``reports`` can wait for seconds on a real one."""

    def __init__(self, address: str, open_device: Callable[[str], ClockSensors], clock: Clock) -> None:
        self._address, self._open_device, self._clock = address, open_device, clock
        self._device: ClockSensors | None = None
        self._failures = 0
        self._state_checked_at_s = -math.inf
        self._poller = Poller(f"the OctoClock at {address}", self._second, clock)

    def reports(self) -> list[Report]:
        return self._poller.reports()

    def close(self) -> None:
        self._device = None

    def _second(self) -> float | None:
        if self._device is None:
            self._open()
        try:
            if self._clock.monotonic() - self._state_checked_at_s >= _STATE_INTERVAL_S:
                self._check_state()
            with contextlib.suppress(RuntimeError):
                utc_s, self._failures = self._nmea.second(), 0
                return utc_s
            # UHD's error is the same for a silent GPSDO and a pulled cable. Only the first leaves the state readable.
            self._check_state()
            problem = "hears nothing from its GPSDO; cycle its power"
        except RuntimeError:
            problem = f"has stopped answering; {_CHECK_THE_LINK}"
        self._failures += 1
        if self._failures >= _FAILURES_BEFORE_REOPENING:
            self.close()
        raise GpsProblem(problem)

    def _open(self) -> None:
        try:
            self._device = self._open_device(self._address)
        except RuntimeError as error:
            if "No devices found" in str(error):
                raise GpsProblem(f"is not found on the network; {_CHECK_THE_LINK}") from None
            raise GpsProblem(
                f"cannot be opened (UHD: {error}); cycle its power, or load its firmware with uhd_image_loader"
            ) from None
        self._nmea, self._failures = NmeaSensors(self._sensor_text), 0

    def _check_state(self) -> None:
        self._state_checked_at_s = -math.inf
        # In this order, since only the first asks the OctoClock. The second is answered from the same reply.
        reference = self._sensor_text("using_ref")
        if self._sensor_text("gps_detected") != "true":
            raise GpsProblem("has no GPSDO; only an OctoClock-G can name the second, so choose another of gps.sources")
        if reference != "internal":
            raise GpsProblem(
                "passes on its external input, for which its GPSDO cannot vouch; set its switch to INTERNAL"
            )
        self._state_checked_at_s = self._clock.monotonic()

    def _sensor_text(self, name: str) -> str:
        assert self._device
        return self._device.sensor_text(name)


class InBackground:
    """Polls a source in a thread, so that its waits hold up no samples."""

    def __init__(self, source: GpsSource) -> None:
        self._reports: collections.deque[Report] = collections.deque(maxlen=_KEPT_REPORTS)
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._poll_until_closed, args=(source,), name="octoclock", daemon=True)
        self._thread.start()

    def reports(self) -> list[Report]:
        return [self._reports.popleft() for _ in range(len(self._reports))]

    def close(self) -> None:
        """Waits for the thread, since libuhd can crash if the process exits during a call."""
        self._closed.set()
        self._thread.join(_LONGEST_READING_S)

    def _poll_until_closed(self, source: GpsSource) -> None:
        while not self._closed.wait(POLL_S):
            self._reports.extend(source.reports())
        source.close()


def open_octoclock(address: str, uhd: Any) -> GpsSource:
    """The real OctoClock-G at this address, as a source that never waits. ``uhd`` is UHD's Python module."""
    return InBackground(OctoClock(address, functools.partial(UsrpClock, load_libuhd(uhd)), time))
