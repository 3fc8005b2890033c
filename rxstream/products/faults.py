"""A stretch of samples that were lost or held interference, and why."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rxstream.products.interferers import InterfererKind
from rxstream.timebase import format_sample

#: The cause of an integration in which cleaning left interference or self-clutter behind.
NOT_CLEANED = "not cleaned"
_CLEANING_CAUSES = frozenset({NOT_CLEANED, *(kind.words for kind in InterfererKind)})


def antenna_words(antennas: Sequence[int]) -> str:
    """Such as "antenna 3" or "antennas 4, 5"."""
    return f"antenna{'s' * (len(antennas) != 1)} {', '.join(map(str, antennas))}"


@dataclass(frozen=True, order=True)
class Fault:
    """``cause`` is one of a few fixed words, listed in docs/lost-samples.md; ``detail`` is for people.

    The last four fields describe an interferer, as in ``Cells``. They are None where they do not apply.
    """

    start_sample: int
    length_samples: int
    antennas: tuple[int, ...]
    cause: str
    detail: str = ""
    power_db: float | None = field(default=None, compare=False)
    frequency_hz: float | None = field(default=None, compare=False)
    bearing_deg: float | None = field(default=None, compare=False)
    rate_hz: float | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        # NumPy's integers would overflow, and JSON refuses them.
        object.__setattr__(self, "start_sample", int(self.start_sample))
        object.__setattr__(self, "length_samples", int(self.length_samples))
        object.__setattr__(self, "antennas", tuple(map(int, self.antennas)))

    @property
    def is_loss(self) -> bool:
        """False for what the cleaning step reports, since those samples were still decoded."""
        return self.cause not in _CLEANING_CAUSES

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
        length = f"{self.length_samples} samples" if self.is_loss else f"{self.length_samples / sample_rate_hz:g} s"
        return f"{time}: {self.cause}{detail}: {length} on {antenna_words(self.antennas)}"

    def to_event(self, sample_rate_hz: int) -> dict[str, Any]:
        """The keys of its line in the fault log. Numbers that do not apply are left out."""
        stated = {key: value for key, value in vars(self).items() if value is not None}
        return {"time": format_sample(self.start_sample, sample_rate_hz), **stated}
