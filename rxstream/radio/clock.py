"""The host's clocks, as an argument, so that tests can run in virtual time."""

from typing import Protocol


class Clock(Protocol):
    """The ``time`` module is one."""

    def time(self) -> float: ...

    def monotonic(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...
