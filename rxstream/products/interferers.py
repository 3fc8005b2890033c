"""What the cleaning step found in one integration."""

import enum
import math
from typing import NamedTuple


class InterfererKind(enum.IntEnum):
    """Each kind has its own cure; see docs/cleaning.md."""

    DC_OFFSET = 1
    CARRIER = 2
    BURSTS = 3
    NOISE_SOURCE = 4

    @property
    def words(self) -> str:
        return self.name.lower().replace("_", " ")


class Interferer(NamedTuple):
    """One row of the ``interferer_*`` fields of ``Cells``, which state the units. What does not apply is NaN."""

    kind: InterfererKind
    power_db: float
    frequency_hz: float = math.nan
    bearing_deg: float = math.nan
    rate_hz: float = math.nan
    antenna: int = -1
