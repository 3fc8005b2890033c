"""The sky file's tables for the sources that a transmitter lights."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rxstream.config.schema import FieldProblem, Table


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("give the lower value, then the higher")
    return pair


Ascending = AfterValidator(_ascending)
AuroraType = Literal["I", "II", "III", "IV"]
Azimuth = Annotated[float, Field(ge=-360, le=360)]
DecaySeconds = Annotated[float, Field(ge=1e-3, le=10)]
DopplerHz = Annotated[float, Field(ge=-1e6, le=1e6)]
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
    velocity_m_s: Velocity | None = Field(None, description="A drift, of which each link sees its own component")
    doppler_hz: DopplerHz | None = None
    doppler_width_hz: float | None = Field(None, ge=0, le=1e5)

    @model_validator(mode="after")
    def _one_spectrum(self) -> Self:
        _at_most_one(self, "speed_m_s", "doppler_hz")
        _at_most_one(self, "speed_m_s", "velocity_m_s")
        _at_most_one(self, "doppler_hz", "velocity_m_s")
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
    scatterers: int | None = Field(
        None, ge=1, le=1_000_000, description="This many, each at a random azimuth and with the whole Doppler spectrum"
    )
