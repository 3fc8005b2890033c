"""The sky file's tables for interference: what other people's equipment and the weather add to the band."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from rxstream.config.radar import MAX_ANTENNAS
from rxstream.config.schema import FieldProblem
from rxstream.timebase import SECONDS_PER_HOUR
from rxstream_sim.sky.source_tables import Azimuth, Event

#: A longer sweep gathers so many turns of phase that a float cannot hold them exactly.
_LONGEST_SWEEP_S = 24 * SECONDS_PER_HOUR

BurstSeconds = Annotated[float, Field(ge=1e-6, le=1)]
KeyingSeconds = Annotated[float, Field(ge=1e-3, le=1e6)]


class Interference(Event):
    """What all interferers share."""

    power_db: float = Field(ge=-60, le=80, description="While it is on, over one antenna's noise in the whole band")


class DcOffset(Interference):
    """One ``[[dc_offset]]`` table: a constant in each antenna, with a random phase of its own."""

    antennas: tuple[Annotated[int, Field(ge=0)], ...] | None = Field(None, min_length=1, max_length=MAX_ANTENNAS)


class Directed(Interference):
    """An interferer that arrives as a plane wave."""

    bearing_deg: Azimuth = Field(description="East of true north")
    elevation_deg: float = Field(0, ge=0, le=90)


class Carrier(Directed):
    """One ``[[carrier]]`` table: a steady, drifting or keyed tone."""

    offset_hz: float = Field(ge=-1e8, le=1e8, description="From the site's carrier")
    drift_hz_per_s: float = Field(0, ge=-1e6, le=1e6)
    drift_span_hz: float = Field(1000, ge=1, le=1e6, description="After this much it drifts back, and so on")
    on_s: KeyingSeconds | None = None
    off_s: KeyingSeconds | None = None

    @model_validator(mode="after")
    def _check_keying_and_drift(self) -> Self:
        if (self.on_s is None) != (self.off_s is None):
            raise FieldProblem("off_s" if self.on_s else "on_s", "is missing; a keyed carrier needs on_s and off_s")
        if self.drift_hz_per_s and self.drift_span_hz > _LONGEST_SWEEP_S * abs(self.drift_hz_per_s):
            raise FieldProblem("drift_span_hz", "takes over a day to cross; lower it, or raise drift_hz_per_s")
        return self


class NoiseSource(Directed):
    """One ``[[noise_source]]`` table: steady noise that fills the band."""


class Bursts(Directed):
    """Noise that fills the band, in short bursts."""

    rate_per_s: float
    duration_s: float

    @model_validator(mode="after")
    def _has_pauses(self) -> Self:
        if self.rate_per_s * self.duration_s >= 1:
            raise FieldProblem(
                "duration_s", f"leaves no pause at {self.rate_per_s:g} a second; shorten it, or use [[noise_source]]"
            )
        return self


class PowerLine(Bursts):
    """One ``[[power_line]]`` table: evenly spaced sparks, as at each peak of the mains."""

    rate_per_s: float = Field(120, ge=0.01, le=2000)
    duration_s: BurstSeconds = 3e-4


class Lightning(Bursts):
    """One ``[[lightning]]`` table: bursts at random times."""

    rate_per_s: float = Field(2, gt=0, le=2000)
    duration_s: BurstSeconds = 2e-3
