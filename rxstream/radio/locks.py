"""Follows the reference, the PPS and the sources of time, and sums them up as the timing quality and its notices."""

import math

from rxstream.config import Site
from rxstream.products import Timing
from rxstream.radio.agreement import Backing, Offset, Verdict
from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.health import Health
from rxstream.radio.time_sources import TimeSources
from rxstream.radio.time_watch import TimeWatch
from rxstream.radio.trouble import ClockTrouble, DeviceTrouble

#: Each reading is a request to the radio's firmware, which shares the link with the samples.
_SENSOR_INTERVAL_S = 0.5
_NO_RECEIVER = "no GPS receiver that is independent of the host names the second; add one to gps.sources"


class Locks:
    """A radio that runs on its own PPS has nothing to be compared with, and its quality is unknown."""

    def __init__(self, site: Site, sources: TimeSources, clock: Clock, health: Health) -> None:
        self._site, self._sources, self._clock, self._health = site, sources, clock, health
        self._gps_clocks = site.gps.clocks_with(site.acquisition)
        self.forget_radio()

    @property
    def gps_fix(self) -> bool:
        return any(gps.has_fix for gps in self._sources.receivers.values())

    def forget_radio(self) -> None:
        """Call when the radio is closed."""
        self.quality = Timing.UNLOCKED
        self.reference_locked = self._was_unlocked = False
        self._sensed_at_s = -math.inf
        #: The radio's time minus the monotonic clock, which changes too slowly to need a fresh reading.
        self._lead: Offset | None = None
        self._is_in_doubt = False
        self._pps_lost_for_s: float | None = None
        self._verdict: Verdict | None = None

    def follow_gps(self) -> None:
        """Hear the sources of time, and judge the radio's clock by them."""
        self._sources.update()
        self._sum_up()

    def follow_radio(self, board: BoardTime, watch: TimeWatch) -> None:
        """Call after each check of ``watch``. Raises ``DeviceTrouble`` if the radio's time must be set again."""
        now_s = self._clock.monotonic()
        if now_s - self._sensed_at_s >= _SENSOR_INTERVAL_S:
            self._read_reference(board)
            self._sensed_at_s = now_s
        self._lead, self._is_in_doubt = watch.lead, watch.in_doubt
        self._pps_lost_for_s = None if watch.has_pps else watch.pps_age_s
        self._sum_up()
        if (verdict := self._verdict) and self._sources.calls_for_setting(verdict):
            source = "GPS" if verdict.backing in (Backing.GPS, Backing.AGREEMENT) else "the best source of time"
            problem = f"its clock is {verdict.ahead_seconds:+d} s from {source}"
            raise ClockTrouble(problem, "if it recurs, check the GPS receiver and the host's clock")

    def _read_reference(self, board: BoardTime) -> None:
        locked = board.sensor("ref_locked")
        self._health.alarms["reference"] = None if locked else "its 10 MHz reference is unlocked; check that cable"
        if locked and self._was_unlocked:
            raise DeviceTrouble("its reference is back, but its clock ran free meanwhile", "check the calibration")
        self.reference_locked, self._was_unlocked = locked, not locked

    def _sum_up(self) -> None:
        if self._site.acquisition.time_source == "internal":
            quality = max(Timing.UNKNOWN, self._follow_pps())
        else:
            quality = max(self._follow_agreement(), self._follow_pps())
            self._show_lost_receivers()
        self.quality = quality if self.reference_locked else Timing.UNLOCKED
        # A radio that is not open says nothing of its locks, so its 10 MHz must not get the blame.
        is_open = self._lead is not None
        self._health.readings.update(
            gps_fix=self.gps_fix,
            reference_locked=self.reference_locked if is_open else None,
            timing_quality=self.quality.name.lower() if is_open else None,
        )

    def _follow_agreement(self) -> Timing:
        if self._lead is None:
            self._health.alarms["time_sources"] = self._health.warnings["host_clock"] = None
            return Timing.UNLOCKED
        self._verdict = verdict = self._sources.judge_radio(self._lead)
        # The first readings of a radio's clock may all be slow. Its samples are held meanwhile.
        self._health.alarms["time_sources"] = None if verdict.is_undecided and self._is_in_doubt else verdict.alarm
        self._health.warnings["host_clock"] = verdict.host_warning
        return verdict.quality

    def _follow_pps(self) -> Timing:
        """The PPS is in holdover if it is absent, or if the clock that gives it has lost GPS."""
        if self._pps_lost_for_s is not None:
            return self._hold_over("pps", "no PPS arrives; check its cable", self._pps_lost_for_s)
        for name, gps in self._sources.receivers.items():
            if name in self._gps_clocks and gps.problem and not gps.is_awaited:
                return self._hold_over("pps", gps.problem, max(gps.age_s, self._sources.agreement_age_s))
        return self._hold_over("pps", None, 0)

    def _show_lost_receivers(self) -> None:
        receivers = self._sources.receivers
        if self._sources.is_awaited:
            return
        problems = [gps.problem for name, gps in receivers.items() if gps.problem and name not in self._gps_clocks]
        follows = {"gpsd"} if self._site.gps.host_follows_gpsd else set()
        if not set(self._site.gps.sources_with(self._site.acquisition)) - follows:
            problems.append(_NO_RECEIVER)
        problem = "; ".join(problems) or None
        if any(gps.has_fix for name, gps in receivers.items() if name not in follows):
            self._health.alarms["gps"] = None
            self._health.warnings["gps"] = problem and f"one source of time is lost: {problem}"
        else:
            self._hold_over("gps", problem, self._sources.agreement_age_s)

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
