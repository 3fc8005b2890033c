"""The case file: a link with its antennas, and the layers to solve for."""

import os
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, PrivateAttr, field_validator, model_validator

from rxstream.config.places import Label, Place
from rxstream.config.schema import FieldProblem, Table, UtcTime, validate
from rxstream.config.textfile import read_toml
from rxstream.errors import UserError
from rxstream_tools.magnetic import check_day

MAX_LAYERS = 40
#: The aspect widths that can be simulated or fitted.
WIDTH_LIMITS_DEG = (0.1, 5.0)

Azimuth = Annotated[float, Field(ge=-360, le=360)]
Elevation = Annotated[float, Field(ge=0, le=90)]
Count = Annotated[int, Field(ge=1, le=512)]


class Radar(Table):
    date: UtcTime
    carrier_hz: float = Field(ge=1e6, le=1e11)
    sample_rate_hz: float = Field(ge=1e3, le=1e8)
    pulse_length_us: float = Field(0, ge=0, le=1e4)
    integration_s: float = Field(1, ge=1e-3, le=3600)

    @field_validator("date")
    @classmethod
    def _in_igrf(cls, date: UtcTime) -> UtcTime:
        try:
            check_day(date)
        except UserError as error:
            raise ValueError(str(error)) from None
        return date


class ArrayTable(Table):
    columns: Count
    rows: Count
    spacing_m: float = Field(ge=1e-3, le=100)
    azimuth_deg: Azimuth
    elevation_deg: Elevation
    tilt_deg: Elevation = 0


class BeamTable(Table):
    beamwidth_deg: float = Field(ge=0.05, le=360)
    azimuth_deg: Azimuth
    elevation_deg: Elevation


class GroundStation(Place):
    """With neither an array nor a beam, the antenna is isotropic. The heading turns an array's face."""

    array: ArrayTable | None = None
    beam: BeamTable | None = None

    @model_validator(mode="after")
    def _one_antenna(self) -> Self:
        if self.array and self.beam:
            raise FieldProblem("beam", "is a second antenna beside the array; keep one")
        if array := self.array:
            elevation, tilt, turn = np.radians(
                [array.elevation_deg, array.tilt_deg, array.azimuth_deg - self.heading_deg]
            )
            if np.sin(elevation) * np.cos(tilt) + np.cos(elevation) * np.sin(tilt) * np.cos(turn) < 0.01:
                raise FieldProblem("array.elevation_deg", "is not in front of the array; raise it, or change tilt_deg")
        return self


class TrackPoint(Table):
    time_s: float = Field(ge=-1e10, le=1e10)
    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=360)
    altitude_km: float = Field(ge=1, le=50_000)


class Satellite(Table):
    """Its antenna is isotropic."""

    name: Label
    track: tuple[TrackPoint, ...] = Field(min_length=2, max_length=10_000)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (np.diff([point.time_s for point in self.track]) <= 0).any():
            raise FieldProblem("track", "time_s must rise from each point to the next; put them in order")
        return self


class Model(Table):
    altitudes_km: tuple[Annotated[float, Field(ge=50, le=1000)], ...] = Field(
        (90, 95, 100, 105, 110, 115, 120), min_length=1, max_length=MAX_LAYERS
    )
    thickness_km: float = Field(5, ge=0.1, le=100)
    rays: int = Field(1024, ge=64, le=2**18)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if (np.diff(self.altitudes_km) <= 0).any():
            raise FieldProblem("altitudes_km", "must rise; put them in order, and write decimals with a point")
        return self

    @property
    def span_km(self) -> tuple[float, float]:
        """Beyond it the layers are 50 dB down."""
        margin_km = 3.4 * self.thickness_km
        return max(self.altitudes_km[0] - margin_km, 20), self.altitudes_km[-1] + margin_km


class Simulation(Table):
    intensities: tuple[Annotated[float, Field(ge=0, le=1e30)], ...]
    widths_deg: tuple[Annotated[float, Field(ge=WIDTH_LIMITS_DEG[0], le=WIDTH_LIMITS_DEG[1])], ...]
    peak_to_noise: float = Field(ge=1e-3)
    averages: float = Field(ge=1)


class Case(Table):
    """The receiver is either on the ground or on a satellite."""

    radar: Radar
    transmitter: GroundStation
    receiver: GroundStation | None = None
    satellite: Satellite | None = None
    model: Model = Model()
    simulation: Simulation | None = None
    _source: str = PrivateAttr("the case")

    @model_validator(mode="after")
    def _complete(self) -> Self:
        if (self.receiver is None) == (self.satellite is None):
            raise FieldProblem("receiver", "give either [receiver] or [satellite]")
        for key in ("intensities", "widths_deg") if self.simulation else ():
            if len(getattr(self.simulation, key)) != len(self.model.altitudes_km):
                raise FieldProblem(
                    f"simulation.{key}", "give one for each of model.altitudes_km, and write decimals with a point"
                )
        first_s, last_s = self.span_s
        if last_s < first_s:
            raise FieldProblem("radar.integration_s", "is longer than satellite.track; shorten it")
        return self

    @property
    def span_s(self) -> tuple[float, float]:
        """The first and the last time at which an integration can start. On the ground, any is as good as 0."""
        if self.satellite is None:
            return 0, 0
        return self.satellite.track[0].time_s, self.satellite.track[-1].time_s - self.radar.integration_s

    def refusal(self, field: str, problem: str) -> UserError:
        return UserError(f"{self._source}: {field}: {problem}")


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file. Raises ``UserError``."""
    path = Path(path)
    values = read_toml(path)
    if "decode" in values:
        raise UserError(f"{path}: is a site file; give a case file, such as rax.toml (aspect map takes --config)")
    case = validate(Case, values, path)
    case._source = str(path)
    return case
