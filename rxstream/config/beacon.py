"""The tables that make a site a station for a satellite's beacon, in place of a radar."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rxstream.config.schema import AnyCase, FieldProblem, RelativePath, Table

#: A look is to a carrier what a scan is to a code: the unit that is screened, and kept or dropped.
LOOKS_PER_SECOND = 50
#: A beacon site has none of these. They are made up, so that its samples are framed and screened as a radar's are.
RADAR_TABLES = ("transmitter", "code", "decode", "clean")
MAX_SAMPLE_RATE_HZ = 5_000_000
#: The fastest that any Earth satellite approaches, over the speed of light.
_MOST_DOPPLER_SHARE = 2.6e-5


class Band(Table):
    """One ``[[beacon.band]]`` table."""

    carrier_hz: float = Field(ge=2e7, le=1e10, description="Nominal frequency")
    antennas: tuple[int, int] = Field(description="The crossed pair: first the one to the right, then the other")
    rotation_deg: float = Field(
        0, ge=-180, le=180, description="The angle that this band shows without an ionosphere; it is subtracted"
    )


class Beacon(Table):
    """The ``[beacon]`` table."""

    tle_file: RelativePath = Field(description="Two-line elements or OMM; the set nearest in time is used")
    satellite: str = Field("", max_length=100, description="Its name or catalogue number, if the file has several")
    mount: Annotated[Literal["tracking", "fixed"], AnyCase] = Field(
        "tracking", description="`tracking` in azimuth and elevation, or `fixed` level dipoles along x and y"
    )
    coherent: bool = Field(True, description="Whether one oscillator makes both carriers")
    search_ppm: float = Field(10, gt=0, le=200, description="How far a carrier may be from where the orbit puts it")
    min_elevation_deg: float = Field(5, ge=0, le=80, description="Nothing is stored below this")
    band: tuple[Band, Band] = Field(description="Two `[[beacon.band]]` tables, the lower frequency first")

    @model_validator(mode="after")
    def _two_bands(self) -> Self:
        if self.band[1].carrier_hz < 1.1 * self.band[0].carrier_hz:
            raise FieldProblem("band", "give the lower frequency first, and one at least a tenth higher second")
        if len({antenna for band in self.band for antenna in band.antennas}) != 4:
            raise FieldProblem("band", "names an antenna twice; give each band its own two")
        return self

    def carrier_hz_of(self, antenna: int) -> float:
        return self.band[antenna in self.band[1].antennas].carrier_hz

    def check_fits(self, rate_hz: int, used: tuple[bool, ...], radios: list[tuple[int, ...]]) -> None:
        if sorted(antenna for band in self.band for antenna in band.antennas) != list(range(len(used))) or not all(
            used
        ):
            raise FieldProblem("beacon.band", "needs an array of just its four antennas, 0 to 3, with none masked")
        if any(len({*map(self.carrier_hz_of, antennas)}) > 1 for antennas in radios):
            raise FieldProblem("radio", "has antennas of both bands on one radio; give each band its own")
        least_hz = 2 * self.band[1].carrier_hz * (_MOST_DOPPLER_SHARE + 1e-6 * self.search_ppm)
        if rate_hz < least_hz:
            raise FieldProblem("radar.sample_rate_hz", f"is too low for the Doppler shift; give {least_hz:.0f} or more")


def with_framing(values: Any) -> Any:
    """A site file's tables, with those that a beacon site leaves out. A carrier is a code whose chips are all alike."""
    tables = {str(name).strip().lower(): table for name, table in values.items()} if isinstance(values, Mapping) else {}
    if not tables.get("beacon"):
        return values
    if given := [name for name in (*RADAR_TABLES, "link") if tables.get(name)]:
        raise FieldProblem(given[0], "is for a radar, and this site has [beacon]; give each its own site file")
    radar = tables.get("radar")
    radar = {str(key).strip().lower(): value for key, value in radar.items()} if isinstance(radar, Mapping) else {}
    rate_hz = radar.get("sample_rate_hz")
    if not isinstance(rate_hz, int | float) or not 1000 <= rate_hz <= MAX_SAMPLE_RATE_HZ or rate_hz % LOOKS_PER_SECOND:
        cure = f"give a multiple of {LOOKS_PER_SECOND} from 1000 to {MAX_SAMPLE_RATE_HZ}"
        raise FieldProblem("radar.sample_rate_hz", cure)
    samples = int(rate_hz) // LOOKS_PER_SECOND
    return tables | {
        "radar": {"name": "beacon", "carrier_hz": 1e8} | radar,
        "array": tables.get("array") or {"x_m": [0] * 4, "y_m": [0] * 4},
        "transmitter": {"name": "satellite", "latitude_deg": 0, "longitude_deg": 0},
        "code": {"chips": "+" * samples, "chip_rate_hz": rate_hz},
        "decode": {"decimation": samples, "scans": LOOKS_PER_SECOND, "gates": 4, "clutter_gates": 1, "noise_gates": 2},
        "clean": {"enabled": False},
    }
