"""A stretch of samples that must not be used, and why."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

from rxstream.timebase import format_sample


def antenna_words(antennas: Sequence[int]) -> str:
    """Such as "antenna 3" or "antennas 4, 5"."""
    return f"antenna{'s' * (len(antennas) != 1)} {', '.join(map(str, antennas))}"


@dataclass(frozen=True, order=True)
class Fault:
    """``cause`` is one of a few fixed words, listed in docs/lost-samples.md; ``detail`` is for people."""

    start_sample: int
    length_samples: int
    antennas: tuple[int, ...]
    cause: str
    detail: str = ""

    @property
    def stop_sample(self) -> int:
        return self.start_sample + self.length_samples

    def within(self, start_sample: float, stop_sample: float) -> "Fault | None":
        """The part that lies in this range, if any."""
        start, stop = int(max(self.start_sample, start_sample)), int(min(self.stop_sample, stop_sample))
        return dataclasses.replace(self, start_sample=start, length_samples=stop - start) if start < stop else None

    def describe(self, sample_rate_hz: int) -> str:
        """One line for a log."""
        detail = f" ({self.detail})" if self.detail else ""
        time = format_sample(self.start_sample, sample_rate_hz)
        return f"{time}: {self.cause}{detail}: {self.length_samples} samples on {antenna_words(self.antennas)}"
