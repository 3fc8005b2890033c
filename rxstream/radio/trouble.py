"""Failures of a radio, named for their cure. UHD's own arrive as ``RuntimeError``, and the cure is to reopen."""

from rxstream.products import GapCause

HOST_REMEDY = "free some processor time, and run rxstream doctor to check the socket buffers"
RADIO_REMEDY = "if it recurs, check the radio's power and network cable, and then cycle its power"
CLOCK_REMEDY = "if it recurs, check that the PPS and the 10 MHz are clean and come from one clock"
NO_REFERENCE = ("it finds no 10 MHz reference", "check that cable and acquisition.clock_source")
#: Part of UHD's message, what it means, and the remedy.
_UHD_FAILURES = (
    (
        "No devices found",
        "it is not found on the network",
        "check its power, its network cable, radio.address and radio.model, and that no other program holds it",
    ),
    ("failed to lock", *NO_REFERENCE),
    ("PLL did not lock", *NO_REFERENCE),
    ("LIBUSB_", "its USB link has failed", "if it recurs, check its USB cable, and give it its own power supply"),
    ("timed out", "it has stopped answering", RADIO_REMEDY),
)


class StreamTrouble(Exception):
    """The stream must be started again."""

    def __init__(self, problem: str, cause: GapCause = GapCause.RESTART) -> None:
        super().__init__(problem)
        self.cause = cause
        self.remedy = HOST_REMEDY if cause == GapCause.OVERFLOW else RADIO_REMEDY


class DeviceTrouble(Exception):
    """The radio must be opened again."""

    def __init__(self, problem: str = "", remedy: str = RADIO_REMEDY) -> None:
        super().__init__(problem)
        self.remedy = remedy


class ClockTrouble(DeviceTrouble):
    """The radio's time is wrong or cannot be set."""

    def __init__(self, problem: str = "", remedy: str = CLOCK_REMEDY) -> None:
        super().__init__(problem, remedy)


def explain(trouble: DeviceTrouble | RuntimeError) -> tuple[str, str]:
    """The problem in plain words, and its remedy. UHD's own message is kept in brackets, to search for."""
    if isinstance(trouble, DeviceTrouble):
        return str(trouble), trouble.remedy
    message = " ".join(str(trouble).split())
    known = ((problem, remedy) for part, problem, remedy in _UHD_FAILURES if part in message)
    problem, remedy = next(known, ("a call to it failed", RADIO_REMEDY))
    return f"{problem} (UHD: {message})", remedy
