"""The tables of signals that owe nothing to the transmitter: radio stars, and a tone fed to all inputs."""

import re
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from rxstream.config.schema import AnyCase, FieldProblem, Table

#: J2000 right ascension and declination, in degrees.
_NAMED_STARS = {"cygnus-a": (299.868167, 40.733917), "cassiopeia-a": (350.85, 58.815)}

#: As a fraction of the noise in one antenna.
Power = Annotated[float, Field(gt=0, le=1e6)]


class Star(Table):
    """One ``[[star]]`` table: a point of white noise that turns with the sky."""

    name: str | None = Field(None, min_length=1, max_length=100)
    right_ascension_deg: float | None = Field(None, ge=0, le=360)
    declination_deg: float | None = Field(None, ge=-90, le=90)
    power: Power

    @model_validator(mode="after")
    def _has_a_place(self) -> Self:
        if (self.right_ascension_deg is None) != (self.declination_deg is None):
            missing = "declination_deg" if self.declination_deg is None else "right_ascension_deg"
            raise FieldProblem(missing, "is missing; give both coordinates")
        if self.declination_deg is None and self._plain_name not in _NAMED_STARS:
            raise FieldProblem(
                "name", f"use {' or '.join(_NAMED_STARS)}, or add right_ascension_deg and declination_deg"
            )
        return self

    @property
    def _plain_name(self) -> str:
        return re.sub(r"[\s_]+", "-", (self.name or "").lower())

    @property
    def j2000_deg(self) -> tuple[float, float]:
        if self.right_ascension_deg is None or self.declination_deg is None:
            return _NAMED_STARS[self._plain_name]
        return self.right_ascension_deg, self.declination_deg


class Tone(Table):
    """The ``[tone]`` table: one signal, split equally among the feeds."""

    power: Power
    kind: Annotated[Literal["cw", "noise"], AnyCase] = "cw"
    offset_hz: float = Field(0, ge=-1e8, le=1e8, description="From the carrier")

    @model_validator(mode="after")
    def _noise_has_no_frequency(self) -> Self:
        if self.kind == "noise" and self.offset_hz:
            raise FieldProblem("offset_hz", "means nothing for noise, which fills the band; remove it")
        return self
