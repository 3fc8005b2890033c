"""What the metadata of a Level 0 channel say of its radio."""

import dataclasses
from typing import Self

from rxstream.products import IqBlock, Timing


@dataclasses.dataclass(frozen=True)
class RadioState:
    """The fields of an ``IqBlock`` that describe its radio."""

    timing_quality: int = Timing.UNKNOWN
    opened_at: int = 0
    center_frequency_hz: float = 0.0
    tuned_frequency_hz: float = 0.0
    reference_locked: int = 0
    gps_fix: int = 0

    @classmethod
    def of(cls, block: IqBlock) -> Self:
        return cls(*(getattr(block, field.name) for field in dataclasses.fields(cls)))
