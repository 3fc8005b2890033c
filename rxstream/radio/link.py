"""Tells a radio that cannot be reached for a while from one that has to be opened again.

UHD sends a request to a radio's firmware three times, 1 s apart, and then raises. That harms nothing, and a stream
goes on through an outage. Opening the radio again would cost its calibration, and cannot succeed without a link.
"""

import math
from collections.abc import Callable

from rxstream.radio.board_time import BoardTime
from rxstream.radio.clock import Clock
from rxstream.radio.trouble import ClockTrouble, DeviceTrouble

#: UHD took a late reply for that to its next request. A signal that cuts its wait short has the same effect.
_LATE_REPLY = "reply.sequence"
#: How UHD says that no reply came in time, or that the host's own port is down.
_LINK_ERRORS = ("reply timed out", _LATE_REPLY, "Network is unreachable", "Network is down", "No route to host")
#: Requests that fail twice within this time, while every sample arrives, are not the link's fault.
_REPEAT_S = 15.0
#: Longer than the largest host buffer lasts at 200 kS/s. No stream outlives that.
_LONGEST_OUTAGE_S = 60.0
#: Requests that take this long had to be sent again.
_RETRIED_S = 0.9
_TIME_INTERVAL_S = 1.0


class Rebooted(DeviceTrouble):
    """The radio has forgotten its time and its settings."""


class Link:
    """The way to one open radio, whose time is set. A request can hold up every thread of the process for 6 s."""

    def __init__(self, board: BoardTime, clock: Clock) -> None:
        self._board, self._clock = board, clock
        self._failed_at_s, self._failing_since_s = -math.inf, math.inf
        #: Whether the latest attempt succeeded only because UHD asked again.
        self.was_retried = False
        self.opened_ticks = self._read_time()

    @property
    def has_failed(self) -> bool:
        """Whether the latest attempt did not reach the radio."""
        return self._failing_since_s < math.inf

    def attempt(self, requests: Callable[[], None]) -> bool:
        """Make these requests of the radio. Returns False if it could not be reached."""
        asked_at_s = self._clock.monotonic()
        try:
            if asked_at_s - self._read_at_s > _TIME_INTERVAL_S:
                self._read_time()
            requests()
        except ClockTrouble:
            if self._clock.monotonic() - asked_at_s > _RETRIED_S:
                self._check_for_reboot()
            raise
        except RuntimeError as error:
            now_s = self._clock.monotonic()
            is_radios_fault = now_s - self._failed_at_s < _REPEAT_S and _LATE_REPLY not in str(error)
            is_hopeless = now_s - self._failing_since_s > _LONGEST_OUTAGE_S
            if is_radios_fault or is_hopeless or not any(words in str(error) for words in _LINK_ERRORS):
                raise
            self._failed_at_s, self._failing_since_s = now_s, min(now_s, self._failing_since_s)
            return False
        self._failing_since_s, self.was_retried = math.inf, self._clock.monotonic() - asked_at_s > _RETRIED_S
        return True

    def samples_are_missing(self) -> None:
        """Note that the stream suffers too, which explains any request that has failed."""
        self._failed_at_s = -math.inf

    def answers(self) -> bool:
        """Whether a radio that sends no samples can be reached. Raises if it has rebooted meanwhile."""
        self.samples_are_missing()
        return self.attempt(self._check_for_reboot)

    def seconds_until(self, ticks: int) -> float:
        """How long until the radio's time is ``ticks``, without asking it. It errs on the short side."""
        return (ticks - self._read_ticks) / self._board.tick_rate_hz - (self._clock.monotonic() - self._read_at_s)

    def _check_for_reboot(self) -> None:
        # A radio counts from zero when it is switched on or opened, and this one had been set to the date.
        if self._read_time() < self.opened_ticks // 2:
            raise Rebooted("it has rebooted, or another program has opened it", "if it recurs, check its power")

    def _read_time(self) -> int:
        asked_at_s = self._clock.monotonic()
        self._read_ticks, self._read_at_s = self._board.now_ticks(), asked_at_s
        return self._read_ticks
