"""Watches a radio's clock, and says up to which sample its time stamps can be trusted."""

import math

from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.gps_time import GpsTime
from rxstream.radio.trouble import ClockTrouble

#: Well above the 100 ns by which the latching of an edge can move.
_PPS_TOLERANCE_S = 1e-6
_PPS_OVERDUE_S = 1.5
#: A slip against the host of more than this between two checks raises a doubt.
_SLIP_TOLERANCE_S = 0.002
_LONGEST_DOUBT_S = 3.5
#: The radio leads time by GPS reports by their delay. The range is one second wide, so a wrong second falls outside.
_GPS_LEAD_S = (-0.05, 0.95)


class TimeWatch:
    """Only a PPS edge proves the clock, and one comes each second.

    Between edges the host's clock stands guard. It is too rough to convict, so it raises a doubt: ``trusted_sample``
    then stands still until the next edge clears the doubt or ``check`` raises. A clock just set starts in doubt.
    """

    def __init__(self, board: BoardTime, gps: GpsTime | None, clock: Clock, holds_for_pps: bool) -> None:
        self.trusted_sample = 0
        self.pps_age_s = 0.0
        self.disputed_by_gps = False
        self._board, self._gps, self._clock = board, gps, clock
        self._holds_for_pps = holds_for_pps
        self._lead_s = self._read()[1]
        self._slip_s = 0.0
        self._pps_ticks = board.last_pps_ticks()
        self._pps_seen_at_s = clock.monotonic()
        self._doubted_at_s: float | None = clock.monotonic()
        self._disputed_at_s = math.inf

    @property
    def in_doubt(self) -> bool:
        return self._doubted_at_s is not None or self.disputed_by_gps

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
        now_ticks, lead_s = self._read()
        pps_ticks, now_s = self._board.last_pps_ticks(), self._clock.monotonic()
        # Each lead is a range, so that a slow answer from the radio is not taken for a slip.
        slip_s = max(lead_s[0] - self._lead_s[1], 0) + min(lead_s[1] - self._lead_s[0], 0)
        if pps_ticks != self._pps_ticks:
            self._pps_ticks, self._pps_seen_at_s = pps_ticks, now_s
            self._check_edge(pps_ticks)
            if self._doubted_at_s is not None:
                if abs(slip_s) > 0.5:
                    raise ClockTrouble(f"its clock stepped by {slip_s:+.0f} s")
                self._doubted_at_s, self._slip_s, slip_s = None, 0.0, 0.0
        if self._doubted_at_s is None and abs(slip_s) > _SLIP_TOLERANCE_S:
            self._slip_s = slip_s
            self._doubt()
        elif self._doubted_at_s is not None and now_s - self._doubted_at_s > _LONGEST_DOUBT_S:
            raise ClockTrouble("its time is in doubt, and no PPS arrives to settle it", "check the PPS cable")
        self.pps_age_s = now_s - self._pps_seen_at_s
        self._compare_with_gps(lead_s, now_s)
        if self._doubted_at_s is None:
            self._lead_s = lead_s
        if not self.in_doubt:
            ticks = pps_ticks if self._holds_for_pps and self.has_pps else now_ticks
            per_sample = self._board.ticks_per_sample
            self.trusted_sample = (ticks + per_sample // 2) // per_sample

    @property
    def has_pps(self) -> bool:
        return self.pps_age_s < _PPS_OVERDUE_S

    def _doubt(self) -> None:
        # An edge that has already passed cannot clear it.
        self._doubted_at_s, self._pps_ticks = self._clock.monotonic(), self._board.last_pps_ticks()

    def _read(self) -> tuple[int, tuple[float, float]]:
        """The radio's time, and the least and most by which it leads the monotonic clock."""
        asked_at_s, ticks = self._clock.monotonic(), self._board.now_ticks()
        radio_s = ticks / self._board.tick_rate_hz
        return ticks, (radio_s - self._clock.monotonic(), radio_s - asked_at_s)

    def _check_edge(self, pps_ticks: int) -> None:
        rate_hz = self._board.tick_rate_hz
        error_s = ((pps_ticks + rate_hz // 2) % rate_hz - rate_hz // 2) / rate_hz
        if abs(error_s) > _PPS_TOLERANCE_S:
            raise ClockTrouble(f"its clock was {error_s:+.6f} s from a whole second at the last PPS")

    def _compare_with_gps(self, lead_s: tuple[float, float], now_s: float) -> None:
        self.disputed_by_gps = False
        if self._gps and self._gps.has_fix:
            least_s, most_s = (lead - self._gps.offset_s for lead in lead_s)
            self.disputed_by_gps = most_s < _GPS_LEAD_S[0] or least_s > _GPS_LEAD_S[1]
            # Reports that were held up on their way can disagree for a moment.
            if self.disputed_by_gps and now_s - self._disputed_at_s > _LONGEST_DOUBT_S:
                problem = f"its clock is {math.floor(most_s - _GPS_LEAD_S[0]):+d} s from GPS"
                raise ClockTrouble(problem, "if it recurs, check the GPS receiver and the host's clock")
        self._disputed_at_s = min(self._disputed_at_s, now_s) if self.disputed_by_gps else math.inf
