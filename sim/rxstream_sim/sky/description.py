"""The sky file: typed tables that say what is in the sky, and nothing about how it is simulated."""

import os
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, field_validator, model_validator

from rxstream.config.schema import FieldProblem, Table, validate
from rxstream.config.site import MAX_ANTENNAS
from rxstream.config.textfile import read_toml
from rxstream.errors import UserError
from rxstream.timebase import parse_time
from rxstream_sim.sky.beacons import Star, Tone
from rxstream_sim.sky.faults import FaultTable

#: The most tables of each kind. A shower stands in for any number of meteors.
MAX_TABLES = {"point": 1000, "meteor": 10_000, "shower": 20, "aurora": 100, "layer": 10}
MAX_OTHER_TABLES = {"star": 100, "fault": 10_000}
MAX_SEED = 2**63 - 1


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("give the lower value, then the higher")
    return pair


Ascending = AfterValidator(_ascending)
AuroraType = Literal["I", "II", "III", "IV"]
Azimuth = Annotated[float, Field(ge=-360, le=360)]
DecaySeconds = Annotated[float, Field(ge=1e-3, le=10)]
DopplerHz = Annotated[float, Field(ge=-1e6, le=1e6)]
DriftRates = Annotated[tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], Field(max_length=MAX_ANTENNAS)]
EventSeconds = Annotated[float, Field(ge=-1e10, le=1e10)]
ExtentKm = Annotated[float, Field(ge=0, le=500)]
PathKm = Annotated[float, Field(gt=0, le=20_000)]
SnrDb = Annotated[float, Field(ge=-50, le=120)]
Speed = Annotated[float, Field(ge=-1e5, le=1e5)]
#: East, north and up.
Velocity = tuple[Speed, Speed, Speed]


def _at_most_one(table: Table, first: str, second: str) -> None:
    if getattr(table, first) is not None and getattr(table, second) is not None:
        raise FieldProblem(second, f"contradicts {first}; keep one of the two")


class Noise(Table):
    """The ``[noise]`` table."""

    rms_counts: float = Field(100, ge=1e-9, le=1e12, description="Of the complex voltage, before the feed's gain")
    enabled: bool = Field(True, description="`false` leaves the noise out, and the echoes as strong as they were")


class Feeds(Table):
    """The ``[feeds]`` table."""

    site_errors: bool = Field(True, description="Whether the feeds have the errors that the site corrects")
    extra_magnitude: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field((), max_length=MAX_ANTENNAS)
    extra_phase_deg: tuple[float, ...] = Field((), max_length=MAX_ANTENNAS)
    drift_deg_per_hour: DriftRates = ()
    drift_db_per_hour: DriftRates = ()

    @property
    def drifts(self) -> bool:
        return any(self.drift_deg_per_hour + self.drift_db_per_hour)


class Event(Table):
    """What all sources share. Times are seconds from the sky's origin."""

    name: str | None = Field(None, min_length=1, max_length=100)
    start_s: EventSeconds | None = None
    end_s: EventSeconds | None = None

    @model_validator(mode="after")
    def _ends_after_start(self) -> Self:
        if self.start_s is not None and self.end_s is not None and self.end_s <= self.start_s:
            raise FieldProblem("end_s", f"must be later than start_s, which is {self.start_s:g}")
        return self


class Direct(Event):
    """The ``[direct]`` table: the signal that comes straight from the transmitter."""

    snr_db: SnrDb


class Placed(Event):
    """A source with a centre on WGS84."""

    latitude_deg: float = Field(ge=-90, le=90)
    longitude_deg: float = Field(ge=-180, le=360)
    altitude_km: float = Field(ge=-1, le=1e6)


class Point(Placed):
    """One ``[[point]]`` table."""

    snr_db: SnrDb
    doppler_hz: DopplerHz | None = None
    velocity_m_s: Velocity | None = None

    @model_validator(mode="after")
    def _one_motion(self) -> Self:
        _at_most_one(self, "doppler_hz", "velocity_m_s")
        return self


class Meteor(Point):
    """One ``[[meteor]]`` table. ``snr_db`` is its strength at the onset."""

    start_s: EventSeconds
    decay_s: DecaySeconds = Field(0.2, description="The amplitude falls by 1/e in this time")


class Shower(Placed):
    """One ``[[shower]]`` table: meteors at random times, spread evenly over a disc."""

    radius_km: float = Field(ge=0, le=2000)
    vertical_extent_km: ExtentKm = 5
    rate_per_s: float = Field(gt=0, le=100)
    wind_m_s: Velocity = (0, 0, 0)
    snr_db: Annotated[tuple[SnrDb, SnrDb], Ascending] = (12, 28)
    decay_s: Annotated[tuple[DecaySeconds, DecaySeconds], Ascending] = (0.08, 0.4)


def _roman(value: Any) -> Any:
    word = str(value).strip().upper()
    return {"1": "I", "2": "II", "3": "III", "4": "IV"}.get(word, word)


class Aurora(Placed):
    """One ``[[aurora]]`` table: a volume that is Gaussian in space and in Doppler. Extents are sigmas."""

    type: Annotated[AuroraType, BeforeValidator(_roman)]
    snr_db: SnrDb
    horizontal_extent_km: ExtentKm = Field(10, description="Along `bearing_deg`")
    cross_extent_km: ExtentKm | None = Field(None, description="Across it; the same if left out")
    bearing_deg: Azimuth = 90
    vertical_extent_km: ExtentKm = 2
    speed_m_s: Speed | None = Field(None, description="Along the Bragg vector, positive towards the radar")
    speed_width_m_s: float | None = Field(None, ge=0, le=1e4)
    doppler_hz: DopplerHz | None = None
    doppler_width_hz: float | None = Field(None, ge=0, le=1e5)

    @model_validator(mode="after")
    def _one_spectrum(self) -> Self:
        _at_most_one(self, "speed_m_s", "doppler_hz")
        _at_most_one(self, "speed_width_m_s", "doppler_width_hz")
        return self


class Layer(Event):
    """One ``[[layer]]`` table: a thin sheet that fills a block of the range-Doppler map evenly."""

    altitude_km: float = Field(gt=0, le=2000)
    vertical_extent_km: ExtentKm = 1
    path_km: Annotated[tuple[PathKm, PathKm], Ascending]
    azimuth_deg: Annotated[tuple[Azimuth, Azimuth], Ascending] = Field(description="Clockwise from boresight")
    doppler_hz: tuple[DopplerHz, DopplerHz] = Field(description="At the left edge and at the right")
    snr_db: SnrDb


class Sky(Table):
    """Everything in one sky file. Get one from ``load_sky``."""

    seed: int = Field(0, ge=0, le=MAX_SEED)
    start: datetime | None = Field(None, description="The origin of event times")
    repeat_s: float | None = Field(None, ge=1, le=1e9, description="The events loop with this period")
    transmitter_offset_hz: float | None = Field(
        None, ge=-1e4, le=1e4, description="The true carrier minus the nominal one; what the site says if left out"
    )
    noise: Noise = Noise()
    feeds: Feeds = Feeds()
    direct: Direct | None = None
    point: tuple[Point, ...] = ()
    meteor: tuple[Meteor, ...] = ()
    shower: tuple[Shower, ...] = ()
    aurora: tuple[Aurora, ...] = ()
    layer: tuple[Layer, ...] = ()
    star: tuple[Star, ...] = ()
    tone: Tone | None = None
    fault: tuple[FaultTable, ...] = ()

    _source: Path = PrivateAttr(Path("sky"))

    @field_validator("start", mode="before")
    @classmethod
    def _to_utc(cls, start: Any) -> datetime | None:
        try:
            return None if start is None else parse_time(start.isoformat() if isinstance(start, date) else str(start))
        except UserError as error:
            raise ValueError(str(error)) from None

    @field_validator(*MAX_TABLES, *MAX_OTHER_TABLES, mode="before")
    @classmethod
    def _countable(cls, tables: Any, info: Any) -> Any:
        kind, limit = info.field_name, (MAX_TABLES | MAX_OTHER_TABLES)[info.field_name]
        if isinstance(tables, Mapping):
            raise ValueError(f"write [[{kind}]], with double brackets, above each one")
        if isinstance(tables, list | tuple) and len(tables) > limit:
            raise ValueError(f"has {len(tables)} tables, over the limit of {limit}; remove some")
        return tables

    @model_validator(mode="after")
    def _drift_has_an_origin(self) -> Self:
        if self.feeds.drifts and self.start is None:
            raise FieldProblem("start", "is missing, and the feeds' drift counts from it; add it above the first table")
        return self

    @model_validator(mode="after")
    def _check_events(self) -> Self:
        names = set()
        for field, name, event in self.events():
            if name in names:
                raise FieldProblem(f"{field}.name", f"{name!r} is taken; give each source its own")
            names.add(name)
            if self.repeat_s is None:
                continue
            start_s = event.start_s or 0
            if not 0 <= start_s < self.repeat_s:
                raise FieldProblem(f"{field}.start_s", f"must be from 0 to under repeat_s, which is {self.repeat_s:g}")
            if event.end_s is not None and not start_s < event.end_s <= start_s + self.repeat_s:
                raise FieldProblem(f"{field}.end_s", f"must be within repeat_s ({self.repeat_s:g}) after the start")
        return self

    def events(self) -> Iterator[tuple[str, str, Event]]:
        """Each source's place in the file, its name and its table."""
        if self.direct:
            yield "direct", self.direct.name or "direct", self.direct
        for kind in MAX_TABLES:
            for index, event in enumerate(getattr(self, kind)):
                yield f"{kind}[{index}]", event.name or f"{kind}{index}", event

    @property
    def source(self) -> Path:
        """The file that this was read from."""
        return self._source

    def with_seed(self, seed: int) -> "Sky":
        """The same sky with other random numbers."""
        return Sky.from_values(dict(self) | {"seed": seed}, self.source)

    def with_start(self, start: datetime) -> "Sky":
        """The same sky from another origin."""
        return Sky.from_values(dict(self) | {"start": start}, self.source)

    @classmethod
    def from_values(cls, values: Any, source: Path = Path("sky")) -> "Sky":
        """Check the tables read from ``source``, or raise a ``UserError`` that names the field at fault."""
        sky = validate(cls, values, source)
        sky._source = source
        return sky


def load_sky(path: str | os.PathLike[str]) -> Sky:
    """Read a sky file. Raises ``UserError``."""
    values = read_toml(Path(path))
    if not values:
        raise UserError(f"{path}: is empty; add a source, or write `seed = 0` for a sky of noise alone")
    return Sky.from_values(values, Path(path))
