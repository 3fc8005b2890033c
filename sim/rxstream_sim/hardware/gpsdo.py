"""A simulated GPSDO: what it writes on its serial line, and the sensors that UHD makes of that."""

import functools
import json
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime

from rxstream.config import Site
from rxstream.radio.octoclock import OctoClock
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.types import SensorValue

#: How long after its PPS edge a second's sentences have arrived. UHD's manual allows 0.2 s.
SENTENCE_DELAY_S = 0.15
#: Older sentences are of no use to a reader, and an X300 or an OctoClock has overwritten them.
_KEPT_SECONDS = 4
_IDENTITY = b"Jackson-Labs, FireFly , Firmware Rev 0.929\r\n"
_WAIT_STEP_S = 0.01
_NMEA_SENSORS = ("gps_gpgga", "gps_gprmc", "gps_time", "gps_locked", "gps_servo")
_N310_SENSORS = ("gps_gpgga", "gps_tpv", "gps_time", "gps_locked")


def has_gpsdo(site: Site) -> bool:
    """A simulated radio is fitted with a GPSDO if the site file counts on one."""
    return "gpsdo" in (site.acquisition.clock_source, site.acquisition.time_source, *site.gps.sources)


@dataclass(frozen=True)
class Fix:
    """What a GPSDO says of one second. Without a lock it goes on counting, and still names a time."""

    time: datetime
    is_locked: bool


class SimulatedGpsdo:
    """The receiver itself. ``receive`` and ``send`` are the far end of its serial line."""

    def __init__(self, rack: Rack) -> None:
        self._rack = rack
        self._next_second = math.floor(rack.clock.time()) - _KEPT_SECONDS
        self._command = self._replies = b""

    def fixes(self) -> list[Fix]:
        """Those announced since the last call. Each follows the GPSDO's own PPS edge, even if that is late."""
        rack, now_s = self._rack, self._rack.clock.time()
        fixes: list[Fix] = []
        self._next_second = max(self._next_second, math.floor(now_s) - _KEPT_SECONDS)
        while True:
            second, tick = self._next_second, self._next_second * rack.tick_rate_hz
            late, wrong = rack.active("pps_late", tick), rack.active("gpsdo_wrong_date", tick)
            if second + (late.amount if late else 0) + SENTENCE_DELAY_S > now_s:
                return fixes
            self._next_second += 1
            if not rack.active("gpsdo_silent", tick):
                time = datetime.fromtimestamp(second + (round(wrong.amount) if wrong else 0), UTC)
                fixes.append(Fix(time, not rack.active("gpsdo_no_fix", tick)))

    def sentences(self, fix: Fix) -> dict[str, str]:
        """The lines of one second, by the name of the sensor that gives each."""
        receiver, time = self._rack.site.receiver, f"{fix.time:%H%M%S}.00"
        place = f"{_angle(receiver.latitude_deg, 2, 'NS')},{_angle(receiver.longitude_deg, 3, 'EW')}"
        quality, status, lock_state = ("1,09", "A", 6) if fix.is_locked else ("0,00", "V", 1)
        return {
            "gps_gpgga": _with_checksum(f"GPGGA,{time},{place},{quality},0.9,500.0,M,-20.0,M,,"),
            "gps_gprmc": _with_checksum(f"GPRMC,{time},{status},{place},0.0,0.0,{fix.time:%d%m%y},,"),
            "gps_servo": f"{fix.time:%y-%m-%d} 86400 60000 -1.50 2.00E-12 12 9 {lock_state} 0x0",
        }

    def receive(self) -> bytes:
        """The bytes that the GPSDO has written since the last call."""
        lines = "".join(f"{line}\r\n" for fix in self.fixes() for line in self.sentences(fix).values())
        replies, self._replies = self._replies, b""
        return replies + lines.encode()

    def send(self, text: bytes) -> None:
        """Of UHD's commands, only the question of what it is gets an answer."""
        *commands, unfinished = (self._command + text).split(b"\n")
        self._command = unfinished[-len(_IDENTITY) :]
        if not self._rack.active("gpsdo_silent") and b"*IDN?" in map(bytes.strip, commands):
            self._replies = _IDENTITY


def _angle(degrees: float, digits: int, hemispheres: str) -> str:
    whole, minutes = divmod(round(abs(degrees) * 60, 4), 60)
    return f"{whole:0{digits}.0f}{minutes:07.4f},{hemispheres[degrees < 0]}"


def _with_checksum(body: str) -> str:
    return f"${body}*{functools.reduce(operator.xor, body.encode()):02X}"


class TextSensorValue(SensorValue):
    """A sensor's value that is a text or a number."""

    def __init__(self, name: str, value: str, unit: str = "") -> None:
        self.name, self.value, self.unit = name, value, unit

    def to_int(self) -> int:
        return int(self.value)


class GpsdoSensors:
    """UHD's ``gps_*`` sensors, with their waits. Its cache dates a sentence from when it was first asked for."""

    def __init__(self, rack: Rack, sleep: Callable[[float], None], is_fitted: bool, is_n310: bool = False) -> None:
        self._rack, self._sleep, self._is_n310 = rack, sleep, is_n310
        self._gpsdo = SimulatedGpsdo(rack)
        self._latest: Fix | None = None
        self._cached_at_s = -math.inf
        # UHD looks for a GPSDO only as it opens the device. Every N310 has one.
        is_found = is_fitted and not rack.active("gpsdo_silent")
        self.names = _N310_SENSORS if is_n310 else _NMEA_SENSORS if is_found else ()

    def read(self, name: str) -> SensorValue:
        if name not in self.names:
            raise RuntimeError(f"LookupError: Path not found in tree: /mboards/0/sensors/{name}")
        if name == "gps_locked":
            locked = not self._rack.active("gpsdo_no_fix") if self._is_n310 else self._fix(name, 2.5, 3.9).is_locked
            return SensorValue("GPS lock status", locked, "locked", "unlocked")
        if name == "gps_time":
            self._update_cache()
            self._cached_at_s = -math.inf
            return TextSensorValue("GPS epoch time", f"{self._fix(name, 1, 2.6).time.timestamp():.0f}", "seconds")
        # An N310's own gpsd repeats its last fix for as long as it hears no other.
        fix = self._fix(name, math.inf, 2) if self._is_n310 else self._fix(name, 1, 0.2)
        if name == "gps_tpv":
            report = {"class": "TPV", "mode": 3 if fix.is_locked else 1, "time": f"{fix.time:%Y-%m-%dT%H:%M:%S}.000Z"}
            return TextSensorValue(name, json.dumps(report))
        return TextSensorValue(name.upper(), self._gpsdo.sentences(fix)[name])

    def _fix(self, name: str, oldest_s: float, wait_s: float) -> Fix:
        for _ in range(round(wait_s / _WAIT_STEP_S)):
            self._update_cache()
            if self._latest and self._rack.clock.monotonic() - self._cached_at_s < oldest_s:
                return self._latest
            self._sleep(_WAIT_STEP_S)
        raise RuntimeError(f"ValueError: gps ctrl: No {name.removeprefix('gps_').upper()} message found")

    def _update_cache(self) -> None:
        if fixes := self._gpsdo.fixes():
            self._latest, self._cached_at_s = fixes[-1], self._rack.clock.monotonic()


@dataclass
class OctoClockPanel:
    """How a simulated OctoClock is fitted and set."""

    has_gpsdo: bool = True
    #: Whether its switch is at EXTERNAL, with a reference on that input.
    uses_external: bool = False


class SimulatedUsrpClock:
    """Stands in for ``UsrpClock``. Its waits take no time, as those of the real one pass in a thread of their own."""

    def __init__(self, rack: Rack, panel: OctoClockPanel, address: str) -> None:
        self._panel, self._sensors = panel, GpsdoSensors(rack, lambda seconds: None, panel.has_gpsdo)

    def sensor_text(self, name: str) -> str:
        if name == "gps_detected":
            return str(self._panel.has_gpsdo).lower()
        if name == "using_ref":
            return "external" if self._panel.uses_external else "internal" if self._panel.has_gpsdo else "none"
        return self._sensors.read(name).value


def simulated_octoclock(rack: Rack, address: str = "192.168.10.3", panel: OctoClockPanel | None = None) -> OctoClock:
    """The driver's own source, on a simulated OctoClock-G. It needs no thread, and so runs in virtual time too."""
    return OctoClock(address, functools.partial(SimulatedUsrpClock, rack, panel or OctoClockPanel()), rack.clock)
