"""All that the timing code needs of a radio, whichever USRP it is."""

from typing import Protocol


class BoardTime(Protocol):
    """Times are in ticks of the radio's master clock. A call that fails raises ``RuntimeError``, as UHD does."""

    tick_rate_hz: int
    ticks_per_sample: int

    def now_ticks(self) -> int:
        """The radio's time."""

    def last_pps_ticks(self) -> int:
        """The radio's time at the latest PPS edge."""

    def set_time_next_pps(self, second: int) -> None:
        """Have the next PPS edge load this Unix second."""

    def sensor(self, name: str) -> bool:
        """Whether the motherboard's sensor of this name, such as ``ref_locked``, is true."""

    def sensor_text(self, name: str) -> str:
        """The value of the motherboard's sensor of this name, such as ``gps_time``."""

    def sensor_names(self) -> list[str]:
        """The motherboard's sensors."""
