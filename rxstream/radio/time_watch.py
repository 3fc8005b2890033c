"""Watches a radio's clock, and says up to which sample its time stamps can be trusted."""

import math

from rxstream.radio.agreement import Offset
from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.trouble import ClockTrouble

#: Well above the 100 ns by which the latching of an edge can move.
_PPS_TOLERANCE_S = 1e-6
#: A slow master clock latches an edge more coarsely, and an N200 latches it one tick early.
_PPS_TOLERANCE_TICKS = 2
_PPS_OVERDUE_S = 1.5
#: A slip against the host of more than this between two checks raises a doubt.
_SLIP_TOLERANCE_S = 0.002
_LONGEST_DOUBT_S = 3.5
#: The most by which NTP lets the rate of the host's clock differ from the true one.
_HOST_DRIFT = 500e-6
#: An answer that took longer than this could hide a step of the clock, so the radio is asked again.
_SLOW_ANSWER_S = 0.1
_ATTEMPTS = 3


def read_lead(board: BoardTime, clock: Clock) -> tuple[int, Offset]:
    """The radio's time in ticks, and how far it is ahead of the monotonic clock."""
    for _ in range(_ATTEMPTS):
        asked_at_s, ticks, answered_at_s = clock.monotonic(), board.now_ticks(), clock.monotonic()
        if answered_at_s - asked_at_s <= _SLOW_ANSWER_S:
            break
    half_s = (answered_at_s - asked_at_s) / 2
    return ticks, Offset(ticks / board.tick_rate_hz - asked_at_s - half_s, half_s)


class TimeWatch:
    """Only a PPS edge proves that the clock has run true since it was set, and one comes each second.

    Between edges the host's clock stands guard. It is too rough to convict, so it raises a doubt: ``trusted_sample``
    then stands still until the next edge clears the doubt or ``check`` raises. A clock just set starts in doubt.
    Any call to the radio may take seconds or fail, and neither counts against its clock.
    """

    def __init__(self, board: BoardTime, clock: Clock, holds_for_pps: bool) -> None:
        self.trusted_sample = 0
        self.pps_age_s = 0.0
        self._board, self._clock, self._holds_for_pps = board, clock, holds_for_pps
        #: The radio's time minus the monotonic clock, by all the readings so far.
        self.lead = read_lead(board, clock)[1]
        self._lead_at_s = clock.monotonic()
        self._slip_s = 0.0
        self._doubted_at_s: float | None = None
        #: None until the edge that came before a doubt has been read.
        self._pps_ticks: int | None = None
        self._doubt()
        # An N200 that was one second ahead latches the same time twice, which hides the first edge.
        self._pps_seen_at_s = clock.monotonic() + 1

    @property
    def in_doubt(self) -> bool:
        return self._doubted_at_s is not None

    @property
    def has_pps(self) -> bool:
        return self.pps_age_s < _PPS_OVERDUE_S

    def stream_starts(self, start_sample: int) -> None:
        """A step of the clock between two streams leaves no jump in the stamps of either."""
        if start_sample < self.trusted_sample:
            raise ClockTrouble("its clock went back while its stream was stopped")
        self._slip_s = 0.0

    def stamps_jumped(self, stop_sample: int, jump_s: float) -> None:
        """With no error reported, either samples were lost or the clock stepped. Those before the jump are sound."""
        explains_doubt = self._slip_s != 0 and abs(self._slip_s - jump_s) < 10 * _SLIP_TOLERANCE_S
        if not self.in_doubt or explains_doubt:
            self.trusted_sample = stop_sample
        self._slip_s = 0.0
        self._doubt()

    def check(self) -> None:
        """Read the radio's clock, and move ``trusted_sample`` on. Raises ``ClockTrouble`` if the clock is wrong."""
        if self._pps_ticks is None:
            self._doubt()
        now_ticks, reading = read_lead(self._board, self._clock)
        read_at_s = self._clock.monotonic()
        lead, slip_s = self._narrowed(reading, read_at_s)
        pps_ticks = self._latest_edge(now_ticks)
        if pps_ticks != self._pps_ticks:
            self._pps_ticks, self._pps_seen_at_s = pps_ticks, self._clock.monotonic()
            self._check_edge(pps_ticks)
            if self.in_doubt:
                if abs(slip_s) > 0.5:
                    raise ClockTrouble(f"its clock stepped by {slip_s:+.0f} s")
                self._doubted_at_s, self._slip_s, slip_s = None, 0.0, 0.0
        # From before the edge was asked for, so that a slow answer does not make it seem overdue.
        self.pps_age_s = max(0, read_at_s - self._pps_seen_at_s)
        if self._doubted_at_s is not None and read_at_s - self._doubted_at_s > _LONGEST_DOUBT_S:
            raise ClockTrouble("its time is in doubt, and no PPS arrives to settle it", "check the PPS cable")
        if abs(slip_s) <= _SLIP_TOLERANCE_S and not (self.in_doubt and slip_s):
            self.lead, self._lead_at_s = lead, read_at_s
        elif not self.in_doubt:
            self._slip_s = slip_s
            self._doubt()
        if not self.in_doubt:
            ticks = pps_ticks if self._holds_for_pps and self.has_pps else now_ticks
            per_sample = self._board.ticks_per_sample
            self.trusted_sample = (ticks + per_sample // 2) // per_sample

    def _doubt(self) -> None:
        # The doubt must stand even if the call fails. An edge that has already passed cannot clear it.
        self._doubted_at_s, self._pps_ticks = self._clock.monotonic(), None
        self._pps_ticks = self._board.last_pps_ticks()
        self._doubted_at_s = self._clock.monotonic()

    def _latest_edge(self, now_ticks: int) -> int:
        """Each call costs processor time, so the radio is asked only if a new edge is due."""
        known = self._pps_ticks
        if known is None or self.in_doubt or not 0 <= now_ticks - known < self._board.tick_rate_hz:
            return self._board.last_pps_ticks()
        return known

    def _narrowed(self, reading: Offset, read_at_s: float) -> tuple[Offset, float]:
        """The lead that fits both the reading and those before it; or if none does, the reading and its slip."""
        known = self.lead.minus(Offset(0, _HOST_DRIFT * (read_at_s - self._lead_at_s)))
        least_s = max(each.ahead_s - each.uncertainty_s for each in (known, reading))
        most_s = min(each.ahead_s + each.uncertainty_s for each in (known, reading))
        if least_s <= most_s:
            return Offset((least_s + most_s) / 2, (most_s - least_s) / 2), 0.0
        return reading, math.copysign(least_s - most_s, reading.ahead_s - known.ahead_s)

    def _check_edge(self, pps_ticks: int) -> None:
        rate_hz = self._board.tick_rate_hz
        error_ticks = (pps_ticks + rate_hz // 2) % rate_hz - rate_hz // 2
        if abs(error_ticks) > max(_PPS_TOLERANCE_S * rate_hz, _PPS_TOLERANCE_TICKS):
            raise ClockTrouble(f"its clock was {error_ticks / rate_hz:+.6f} s from a whole second at the last PPS")
