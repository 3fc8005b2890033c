"""Failures of a radio, named for their cure. UHD's own arrive as ``RuntimeError``, and the cure is to reopen."""

from rxstream.products import GapCause


class StreamTrouble(Exception):
    """The stream must be started again."""

    def __init__(self, problem: str, cause: GapCause = GapCause.RESTART) -> None:
        super().__init__(problem)
        self.cause = cause


class DeviceTrouble(Exception):
    """The radio must be opened again."""


class ClockTrouble(DeviceTrouble):
    """The radio's time is wrong or cannot be set."""
