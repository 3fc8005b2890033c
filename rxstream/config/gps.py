"""The table that says where the time comes from."""

import re
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from rxstream.config.schema import AnyCase, FieldProblem, Table

if TYPE_CHECKING:
    from rxstream.config.radios import Acquisition


class Gps(Table):
    """The ``[gps]`` table."""

    sources: tuple[Annotated[Literal["gpsd", "gpsdo", "octoclock"], AnyCase], ...] = Field(
        ("gpsd",),
        description="The GPS receivers that name the second: `gpsd`, `gpsdo` or `octoclock`. "
        "A GPSDO that gives the radio its 10 MHz or PPS is always one.",
    )
    host: str = Field("127.0.0.1", description="Where gpsd listens")
    port: int = Field(2947, ge=1, le=65535, description="Its port")
    octoclock: str = Field(
        "", max_length=200, description="The IP address of the OctoClock-G that gives the PPS; adds it to `sources`"
    )
    host_follows_gpsd: bool = Field(
        False, description="The host's clock is set from gpsd's receiver alone, so the two count as one source"
    )
    holdover_seconds: float = Field(3600, ge=0, description="How long time is trusted after the fix is lost")
    max_pps_offset_seconds: float = Field(
        0.05, ge=0.02, le=0.25, description="The PPS and the host's clock agree if they are this close"
    )
    max_host_offset_seconds: float = Field(
        2,
        ge=1,
        le=86_400,
        description="While sources disagree, a GPS receiver further than this from the host's clock stamps no samples",
    )

    @model_validator(mode="after")
    def _one_octoclock(self) -> Self:
        if "octoclock" in self.sources and not self.octoclock:
            raise FieldProblem("octoclock", "is missing; give its IP address, or take octoclock out of gps.sources")
        if not re.fullmatch(r"[A-Za-z0-9._-]*", self.octoclock):
            raise FieldProblem("octoclock", "give its IP address or host name alone")
        return self

    def sources_with(self, acquisition: "Acquisition") -> tuple[str, ...]:
        """The GPS receivers in use. A radio on its own PPS has no use for any."""
        if acquisition.time_source == "internal":
            return ()
        return tuple(dict.fromkeys((*self.sources, *self.clocks_with(acquisition))))

    def clocks_with(self, acquisition: "Acquisition") -> tuple[str, ...]:
        """The GPS receivers that discipline the radio's 10 MHz or PPS."""
        clocks = {"gpsdo": "gpsdo" in (acquisition.clock_source, acquisition.time_source), "octoclock": self.octoclock}
        return tuple(name for name, is_used in clocks.items() if is_used)
