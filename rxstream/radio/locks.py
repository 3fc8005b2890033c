"""Follows the reference, the PPS and GPS, and sums them up as the timing quality."""

import math

from rxstream.config import Site
from rxstream.products import Timing
from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.gps_time import GpsTime
from rxstream.radio.health import Health
from rxstream.radio.time_watch import TimeWatch
from rxstream.radio.trouble import DeviceTrouble

#: Each reading is a request to the radio's firmware, which shares the link with the samples.
_SENSOR_INTERVAL_S = 0.5


class Locks:
    """Without ``gps``, the radio runs on its own PPS and the quality is unknown."""

    def __init__(self, site: Site, gps: GpsTime | None, clock: Clock, health: Health) -> None:
        self.reference_locked = False
        self._site, self._gps, self._clock, self._health = site, gps, clock, health
        self._gps_quality = self._radio_quality = Timing.UNLOCKED
        self._sensed_at_s = self._gpsdo_locked_at_s = -math.inf
        self._gpsdo_locked = True
        self._was_unlocked = False

    @property
    def quality(self) -> Timing:
        return max(self._gps_quality, self._radio_quality)

    @property
    def gps_fix(self) -> bool:
        return self._gps is not None and self._gps.has_fix

    def follow_gps(self) -> None:
        gps = self._gps
        if gps is None:
            self._gps_quality = Timing.UNKNOWN
        else:
            gps.update()
            if not gps.is_awaited:
                self._gps_quality = self._hold_over("gps", gps.problem, gps.age_s)
            error_s = gps.host_error_s or 0
            is_out = abs(error_s) > self._site.gps.max_host_offset_seconds
            self._health.warnings["host_clock"] = (
                f"the host's clock is {error_s:+.0f} s from GPS; correct it before the next start" if is_out else None
            )
        # A radio that is not open says nothing of its locks, so its 10 MHz must not get the blame.
        is_open = self._sensed_at_s > -math.inf
        self._health.readings.update(
            gps_fix=self.gps_fix,
            reference_locked=self.reference_locked if is_open else None,
            timing_quality=self.quality.name.lower() if is_open else None,
        )

    def follow_radio(self, board: BoardTime, watch: TimeWatch) -> None:
        now_s = self._clock.monotonic()
        if now_s - self._sensed_at_s >= _SENSOR_INTERVAL_S:
            self._sensed_at_s = now_s
            self._read_sensors(board)
        if not watch.has_pps:
            quality = self._hold_over("pps", "no PPS arrives; check its cable", watch.pps_age_s)
        else:
            problem = None if self._gpsdo_locked else "its GPSDO is not locked; check that antenna"
            quality = self._hold_over("pps", problem, now_s - self._gpsdo_locked_at_s)
        # A new fix improves the quality only here, after the radio's second has been compared with it.
        is_sound = self.reference_locked and not watch.disputed_by_gps
        self._radio_quality = max(quality, self._gps_quality) if is_sound else Timing.UNLOCKED

    def forget_radio(self) -> None:
        """Call when the radio is closed."""
        self.reference_locked = self._was_unlocked = False
        self._radio_quality, self._sensed_at_s = Timing.UNLOCKED, -math.inf

    def _read_sensors(self, board: BoardTime) -> None:
        settings = self._site.acquisition
        locked = board.sensor("ref_locked")
        self._health.alarms["reference"] = None if locked else "its 10 MHz reference is unlocked; check that cable"
        if locked and self._was_unlocked:
            raise DeviceTrouble("its reference is back, but its clock ran free meanwhile", "check the calibration")
        self.reference_locked, self._was_unlocked = locked, not locked
        if "gpsdo" in (settings.clock_source, settings.time_source):
            self._gpsdo_locked = board.sensor("gps_locked")
            if self._gpsdo_locked:
                self._gpsdo_locked_at_s = self._sensed_at_s

    def _hold_over(self, key: str, problem: str | None, lost_for_s: float) -> Timing:
        """A loss is a warning during the holdover, and an alarm after it."""
        self._health.alarms[key] = self._health.warnings[key] = None
        if problem is None:
            return Timing.LOCKED
        if lost_for_s <= self._site.gps.holdover_seconds:
            self._health.warnings[key] = f"in holdover: {problem}"
            return Timing.HOLDOVER
        self._health.alarms[key] = f"time is unlocked: {problem}"
        return Timing.UNLOCKED
