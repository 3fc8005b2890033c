"""The host's clock as a source of time: what it reads, and how far the kernel vouches for it."""

import ctypes
import math
import sys
import time
from collections.abc import Callable

from rxstream.radio.agreement import Offset
from rxstream.radio.clock import Clock
from rxstream.radio.gps_time import REPORTS_COUNT_FOR_S

_STA_UNSYNC = 0x40
_PROMPT_S = 0.001
_ATTEMPTS = 5
_LEAP_TOLERANCE_S = 0.01
#: Until then, GPS reports from before a leap second still count.
_LEAP_SETTLES_S = REPORTS_COUNT_FOR_S + 2


class _Timex(ctypes.Structure):
    """The start of Linux's ``struct timex``, and room for the rest. With ``modes`` 0, nothing is set."""

    _fields_ = (
        ("modes", ctypes.c_uint),
        ("offset", ctypes.c_long),
        ("freq", ctypes.c_long),
        ("maxerror", ctypes.c_long),
        ("esterror", ctypes.c_long),
        ("status", ctypes.c_int),
        ("rest", ctypes.c_long * 64),
    )


_LIBC = ctypes.CDLL(None) if sys.platform == "linux" else None


def kernel_error_bound_s() -> float:
    """The most by which the host's clock can be wrong, as NTP has told the kernel. Infinite if that is not known."""
    state = _Timex()
    if _LIBC is None or _LIBC.adjtimex(ctypes.byref(state)) < 0 or state.status & _STA_UNSYNC:
        return math.inf
    return state.maxerror / 1e6


class HostTime:
    """Call ``update`` often. A ``clock`` other than the real one is synchronised only if it has ``error_bound_s()``."""

    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.error_bound_s: Callable[[], float] = (
            kernel_error_bound_s if clock is time else getattr(clock, "error_bound_s", lambda: math.inf)
        )
        #: The host's time minus its monotonic clock.
        self.offset = self._read()
        self._leapt_at_s = -math.inf

    def update(self) -> None:
        previous, self.offset = self.offset, self._read()
        step = self.offset.minus(previous)
        if step.may_be(-1, _LEAP_TOLERANCE_S) or step.may_be(1, _LEAP_TOLERANCE_S):
            self._leapt_at_s = self._clock.monotonic()

    @property
    def has_just_leapt(self) -> bool:
        """Whether the clock has just stepped by exactly one second, as it does for a leap second."""
        return self._clock.monotonic() - self._leapt_at_s < _LEAP_SETTLES_S

    def _read(self) -> Offset:
        # A busy host can be held up between reading one clock and the other.
        for _ in range(_ATTEMPTS):
            before_s, host_s, after_s = self._clock.monotonic(), self._clock.time(), self._clock.monotonic()
            if after_s - before_s < _PROMPT_S:
                break
        return Offset(host_s - (before_s + after_s) / 2, (after_s - before_s) / 2)
