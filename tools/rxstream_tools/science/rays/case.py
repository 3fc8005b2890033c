"""The case file: a station, an ionosphere, and what the rays are to reach."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, PrivateAttr, model_validator

from rxstream.config.schema import FieldProblem, RelativePath, Table, UtcTime, validate
from rxstream.config.textfile import read_toml
from rxstream.errors import UserError
from rxstream_tools.magnetic import check_day
from rxstream_tools.science.rays.homing import WEAKEST_DB
from rxstream_tools.science.rays.medium import MAX_CARRIER_HZ, MIN_CARRIER_HZ, Collisions
from rxstream_tools.science.rays.profile import MAX_LAYERS, Layer, Profile, chapman_profile, read_profile

MAX_POINTS = 1000
_MOST_PASS_S = 86_400


def _in_igrf(time: UtcTime) -> UtcTime:
    try:
        check_day(time)
    except UserError as error:
        raise ValueError(str(error)) from None
    return time


FieldTime = Annotated[UtcTime, AfterValidator(_in_igrf)]
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Points = Annotated[int, Field(ge=2, le=MAX_POINTS)]


class Station(Table):
    latitude_deg: Latitude
    longitude_deg: Longitude
    altitude_m: float = Field(0, ge=-500, le=10_000)
    carrier_hz: float = Field(ge=MIN_CARRIER_HZ, le=MAX_CARRIER_HZ)
    weakest_db: float = Field(WEAKEST_DB, ge=-40, le=-1)


class Ionosphere(Table):
    layer: tuple[Layer, ...] = Field((), max_length=MAX_LAYERS)
    profile_file: RelativePath | None = None
    collisions: Collisions = Collisions()

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.layer) == bool(self.profile_file):
            raise FieldProblem("layer", "give either [[ionosphere.layer]] tables or profile_file")
        return self

    def profile(self) -> Profile:
        return read_profile(self.profile_file) if self.profile_file else chapman_profile(self.layer)


class Overflight(Table):
    """Along a meridian, by default the station's, at the speed of a circular orbit."""

    date: FieldTime
    altitude_km: float = Field(ge=100, le=40_000)
    first_latitude_deg: Latitude
    last_latitude_deg: Latitude
    longitude_deg: Longitude | None = None
    points: Points = 100

    @model_validator(mode="after")
    def _moves(self) -> Self:
        if self.first_latitude_deg == self.last_latitude_deg:
            raise FieldProblem("last_latitude_deg", "is the same as the first; give the other end of the pass")
        return self


class OrbitPass(Table):
    tle_file: RelativePath
    satellite: str = Field("", max_length=100, coerce_numbers_to_str=True)
    start: FieldTime
    stop: FieldTime
    points: Points = 100

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not 0 < (self.stop - self.start).total_seconds() <= _MOST_PASS_S:
            raise FieldProblem("stop", "give a time after start, by a day at most")
        return self


class Scatterer(Table):
    date: FieldTime
    latitude_deg: Latitude
    longitude_deg: Longitude
    altitude_km: float = Field(ge=20, le=40_000)


class Case(Table):
    station: Station
    ionosphere: Ionosphere
    overflight: Overflight | None = None
    orbit: OrbitPass | None = None
    scatterer: Scatterer | None = None
    _source: str = PrivateAttr("the case")

    @model_validator(mode="after")
    def _one_target(self) -> Self:
        if sum(table is not None for table in (self.overflight, self.orbit, self.scatterer)) != 1:
            raise FieldProblem("overflight", "give exactly one of [overflight], [orbit] and [scatterer]")
        return self

    @property
    def source(self) -> str:
        return self._source


def load_case(path: str | os.PathLike[str]) -> Case:
    """Read a case file. Raises ``UserError``."""
    path = Path(path)
    if path.suffix.lower() == ".csv":
        raise UserError(f"{path}: is a table; name it as ionosphere.profile_file in a case file, such as isis2.toml")
    values = read_toml(path)
    if "receiver" in values:
        raise UserError(f"{path}: has a [receiver]; give a site file with --config, or a case such as isis2.toml")
    case = validate(Case, values, path)
    case._source = str(path)
    return case
