"""The sky file: typed tables that say what is in the sky, and nothing about how it is simulated."""

import os
from collections.abc import Iterable, Iterator, Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from rxstream.config.radar import MAX_ANTENNAS
from rxstream.config.schema import FieldProblem, Table, validate
from rxstream.config.textfile import read_toml
from rxstream.errors import UserError
from rxstream.timebase import parse_time
from rxstream_sim.sky.beacons import Star, Tone
from rxstream_sim.sky.faults import FaultTable
from rxstream_sim.sky.interference_tables import Carrier, DcOffset, Interference, Lightning, NoiseSource, PowerLine
from rxstream_sim.sky.satellite_tables import Ionosphere, Satellite
from rxstream_sim.sky.source_tables import Aurora, Direct, Event, Layer, Meteor, Point, Shower

#: The most tables of each kind. A shower stands in for any number of meteors.
MAX_TABLES = {"point": 1000, "meteor": 10_000, "shower": 20, "aurora": 100, "layer": 10}
MAX_INTERFERERS = {"carrier": 100, "dc_offset": 100, "power_line": 20, "lightning": 20, "noise_source": 20}
MAX_OTHER_TABLES = {"star": 100, "fault": 10_000} | MAX_INTERFERERS
MAX_SEED = 2**63 - 1

DriftRates = Annotated[tuple[Annotated[float, Field(ge=-1e6, le=1e6)], ...], Field(max_length=MAX_ANTENNAS)]


class Noise(Table):
    """The ``[noise]`` table."""

    rms_counts: float = Field(100, ge=1e-9, le=1e12, description="Of the complex voltage, before the feed's gain")
    enabled: bool = Field(True, description="`false` leaves the noise out, and the echoes as strong as they were")


class Pulse(Table):
    """The ``[pulse]`` table: how the transmitter and the radio shape a chip. The receiver is not told."""

    smoothing_chips: float = Field(9 / 8, ge=0.1, le=2, description="The length of the transmitter's centred mean")
    cutoff_hz: float | None = Field(None, gt=0, le=1e8, description="Where the radio's low-pass filter is 6 dB down")
    ringing_samples: int = Field(4, ge=2, le=32, description="How far that filter rings, to each side")

    @model_validator(mode="after")
    def _ringing_needs_a_filter(self) -> Self:
        # A default that is only written out, as by a copy of the table, asks for no filter.
        if self.cutoff_hz is None and self.ringing_samples != type(self).model_fields["ringing_samples"].default:
            raise FieldProblem("cutoff_hz", "is missing, so there is no filter to ring; add it")
        return self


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


class Sky(Table):
    """Everything in one sky file. Get one from ``load_sky``."""

    seed: int = Field(0, ge=0, le=MAX_SEED)
    start: datetime | None = Field(None, description="The origin of event times")
    repeat_s: float | None = Field(None, ge=1, le=1e9, description="The events loop with this period")
    transmitter_offset_hz: float | None = Field(
        None, ge=-1e4, le=1e4, description="The true carrier minus the nominal one; what the site says if left out"
    )
    link_gain_db: dict[str, Annotated[float, Field(ge=-100, le=100)]] = Field(
        {}, description="By transmitter name: added to the `snr_db` of all that it lights"
    )
    noise: Noise = Noise()
    feeds: Feeds = Feeds()
    pulse: Pulse = Pulse()
    direct: Direct | None = None
    point: tuple[Point, ...] = ()
    meteor: tuple[Meteor, ...] = ()
    shower: tuple[Shower, ...] = ()
    aurora: tuple[Aurora, ...] = ()
    layer: tuple[Layer, ...] = ()
    star: tuple[Star, ...] = ()
    tone: Tone | None = None
    carrier: tuple[Carrier, ...] = ()
    dc_offset: tuple[DcOffset, ...] = ()
    power_line: tuple[PowerLine, ...] = ()
    lightning: tuple[Lightning, ...] = ()
    noise_source: tuple[NoiseSource, ...] = ()
    satellite: Satellite | None = None
    ionosphere: Ionosphere = Ionosphere()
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
        for field, name, event in (*self.events(), *self.interferers()):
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
        yield from self._tables(MAX_TABLES)

    def interferers(self) -> Iterator[tuple[str, str, Interference]]:
        """Each interferer's place in the file, its name and its table."""
        return self._tables(MAX_INTERFERERS)

    def _tables(self, kinds: Iterable[str]) -> Iterator[tuple[str, str, Any]]:
        for kind in kinds:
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
