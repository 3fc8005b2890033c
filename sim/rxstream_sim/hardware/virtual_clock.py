"""Time that passes only when someone sleeps."""

import math


class VirtualClock:
    """Stands in for the ``time`` module, so that a minute of a radio takes a fraction of a second."""

    def __init__(self, start_s: float) -> None:
        self._start_s = start_s
        self._elapsed_us = 0

    def time(self) -> float:
        return self._start_s + self.monotonic()

    def monotonic(self) -> float:
        return self._elapsed_us / 1e6

    def sleep(self, seconds: float, /) -> None:
        self._elapsed_us += max(1, math.ceil(seconds * 1e6))
