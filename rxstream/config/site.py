"""The site description, and the sizes that follow from it."""

from datetime import datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from rxstream.config.alarms import Alarms
from rxstream.config.beacon import RADAR_TABLES, Beacon, with_framing
from rxstream.config.calibration import Calibration, Correction
from rxstream.config.clean import Clean
from rxstream.config.codes import Code
from rxstream.config.fingerprint import fingerprint_of
from rxstream.config.gps import Gps
from rxstream.config.links import LinkTables, resolved_links, resolved_other_codes
from rxstream.config.outputs import Output, Record
from rxstream.config.places import Place, Transmitter
from rxstream.config.radar import MAX_ANTENNAS, Array, Decode, Geolocation, Imaging, Radar
from rxstream.config.radios import Acquisition, Radio
from rxstream.config.retention import Retention
from rxstream.config.schema import FieldProblem, Table, validate
from rxstream.config.streams import Monitor, Stream
from rxstream.errors import UserError

#: Exact, by the definition of the metre. Importing it from SciPy would slow every daemon's start.
SPEED_OF_LIGHT_M_S = 299_792_458

#: Samples of all antennas in one integration: 1 GiB as complex64, and 66 times ICEBEAR's.
MAX_INTEGRATION_SAMPLES = 2**27
#: Gates times Doppler bins: 80 times ICEBEAR's.
MAX_MAP_CELLS = 2**24


class Site(Table):
    """Everything about one radar, checked once at start-up. Get one from ``load_site``."""

    radar: Radar
    receiver: Place
    transmitter: Transmitter
    array: Array
    code: Code
    link: LinkTables = ()
    decode: Decode
    clean: Clean = Clean()
    beacon: Beacon | None = None
    calibration: Calibration = Calibration()
    imaging: Imaging = Imaging()
    geolocation: Geolocation = Geolocation()
    output: Output = Field({}, validate_default=True)  # type: ignore[assignment]
    acquisition: Acquisition = Acquisition()
    radio: tuple[Radio, ...] = ()
    gps: Gps = Gps()
    record: Record = Record()
    retention: Retention = Retention()
    alarms: Alarms = Alarms()
    monitor: Monitor = Monitor()
    stream: Stream = Stream()

    _source: Path = PrivateAttr(Path("site.toml"))

    @model_validator(mode="before")
    @classmethod
    def _frame_a_beacon(cls, values: Any) -> Any:
        return with_framing(values)

    @field_validator("radio")
    @classmethod
    def _check_radios(cls, radios: tuple[Radio, ...], info: ValidationInfo) -> tuple[Radio, ...]:
        if len({radio.name for radio in radios}) != len(radios):
            raise ValueError("two radios have the same name; give each its own")
        antennas = [antenna for radio in radios for antenna in radio.antennas]
        count = len(info.data["array"].x_m) if "array" in info.data else MAX_ANTENNAS
        if len(set(antennas)) != len(antennas) or not all(0 <= antenna < count for antenna in antennas):
            raise ValueError(f"antennas must be numbers from 0 to {count - 1}, each on one radio only")
        return radios

    @model_validator(mode="after")
    def _check_sizes(self) -> Self:
        object.__setattr__(self, "code", self.code.resolved(self.sample_rate_hz))
        self._check_code_fits_rate()
        decode, period = self.decode, self.scan_samples
        if period % decode.decimation:
            raise FieldProblem("decode.decimation", f"must divide the code's {period} samples")
        if decode.gates > period:
            raise FieldProblem("decode.gates", f"must not exceed the code's {period} samples, where ranges repeat")
        for key in ("clutter_gates", "noise_gates"):
            if getattr(decode, key) > decode.gates:
                raise FieldProblem(f"decode.{key}", f"must not exceed decode.gates, which is {decode.gates}")
        if self.integration_samples * 1000 % self.sample_rate_hz:
            raise FieldProblem("decode.scans", "must make an integration a whole number of milliseconds")
        if self.integration_samples * self.antenna_count > MAX_INTEGRATION_SAMPLES:
            raise FieldProblem(
                "decode.scans", f"makes integrations of over {MAX_INTEGRATION_SAMPLES} samples; lower it"
            )
        if decode.gates * self.doppler_bins > MAX_MAP_CELLS:
            raise FieldProblem("decode.gates", f"makes maps of over {MAX_MAP_CELLS} cells; raise decode.decimation")
        return self

    @model_validator(mode="after")
    def _check_links(self) -> Self:
        links = resolved_links(self.link, self.transmitter.name, self.code, self.sample_rate_hz, self.decode.gates)
        object.__setattr__(self, "link", links)
        decoded = {self.transmitter.name: self.code} | {link.name: link.code for link in links}
        others = resolved_other_codes(self.clean.other_codes, decoded, self.sample_rate_hz, self.decode.gates)
        object.__setattr__(self, "clean", self.clean.model_copy(update={"other_codes": others}))
        return self

    @model_validator(mode="after")
    def _check_beacon(self) -> Self:
        if self.beacon:
            self.beacon.check_fits(self.sample_rate_hz, self.array.mask, [radio.antennas for radio in self.radio])
            if self.acquisition.transmitter_offset_hz:
                raise FieldProblem("acquisition.transmitter_offset_hz", "is for a radar; use beacon.search_ppm")
            object.__setattr__(
                self, "radar", self.radar.model_copy(update={"carrier_hz": self.beacon.band[0].carrier_hz})
            )
        return self

    @model_validator(mode="after")
    def _check_endpoints(self) -> Self:
        self.stream.check_daemons((radio.name for radio in self.radio), self.stages)
        return self

    @model_validator(mode="after")
    def _check_corrections(self) -> Self:
        sizes = {(len(entry.magnitude), len(entry.phase_deg)) for entry in self.calibration.entries}
        if sizes - {(0, 0), (self.antenna_count, self.antenna_count)}:
            raise FieldProblem("calibration.entries", f"each needs {self.antenna_count} magnitudes and phases")
        return self

    def _check_code_fits_rate(self) -> None:
        rate_hz = self.sample_rate_hz
        ratio = rate_hz / (self.code.chip_rate_hz or 1)
        if not 1 <= ratio <= MAX_INTEGRATION_SAMPLES or abs(ratio - round(ratio)) > 1e-6 * ratio:
            raise FieldProblem(
                "code.chip_rate_hz",
                f"gives {ratio:g} samples a chip at radar.sample_rate_hz = {rate_hz}; it must give a whole number",
            )
        if rate_hz % self.scan_samples and self.scan_samples % rate_hz:
            raise FieldProblem(
                "code",
                f"its period of {self.scan_samples} samples does not fit radar.sample_rate_hz = {rate_hz}; "
                "it must repeat a whole number of times a second, so change its length or the rate",
            )

    @property
    def source(self) -> Path:
        """The file that this was read from."""
        return self._source

    @property
    def sample_rate_hz(self) -> int:
        return self.radar.sample_rate_hz

    @property
    def wavelength_m(self) -> float:
        return SPEED_OF_LIGHT_M_S / self.radar.carrier_hz

    def carrier_hz_of(self, antenna: int) -> float:
        return self.beacon.carrier_hz_of(antenna) if self.beacon else self.radar.carrier_hz

    @property
    def stages(self) -> tuple[str, ...]:
        """The daemons that process its samples."""
        return ("beacon",) if self.beacon else ("decode", "locate")

    def require_beacon(self) -> Beacon:
        if self.beacon is None:
            raise UserError(f"{self.source}: beacon: is missing, so this is a radar; give a beacon station's site file")
        return self.beacon

    def require_radar(self) -> None:
        if self.beacon:
            raise UserError(f"{self.source}: has [beacon], so it is no radar; give a radar's site file")

    def require_code(self) -> None:
        """Refuse a site that can only image, because it does not know its code."""
        if self.code.missing:
            raise UserError(f"{self.source}: this needs the transmitter's code, but {self.code.missing}")

    @property
    def antenna_count(self) -> int:
        return len(self.array.x_m)

    @property
    def antennas_by_radio(self) -> list[tuple[int, ...]]:
        """If no radios are named, neighbours are taken to share one, as on an X300."""
        pairs = [tuple(range(first, min(first + 2, self.antenna_count))) for first in range(0, self.antenna_count, 2)]
        if self.beacon:
            pairs = [band.antennas for band in self.beacon.band]
        return [radio.antennas for radio in self.radio] or pairs

    @property
    def chips(self) -> np.ndarray:
        """One period of the code, as +1 and -1. Empty if the site does not know its code."""
        return np.where(np.frombuffer((self.code.chips or "").encode(), np.uint8) == ord("+"), 1, -1).astype(np.int8)

    @property
    def other_codes(self) -> tuple[Code, ...]:
        """The code of every other transmitter, chips written out: each ``[[link]]``'s, then ``clean.other_codes``."""
        return (*(link.code for link in self.link), *self.clean.other_codes)

    @property
    def samples_per_chip(self) -> int:
        return round(self.sample_rate_hz / (self.code.chip_rate_hz or 1))

    @property
    def scan_samples(self) -> int:
        """A scan is one period of the code."""
        return self.code.chip_count * self.samples_per_chip

    @property
    def integration_samples(self) -> int:
        """Integrations start at whole multiples of this since the epoch."""
        return self.scan_samples * self.decode.scans

    @property
    def integration_seconds(self) -> float:
        return self.integration_samples / self.sample_rate_hz

    @property
    def radio_patience_seconds(self) -> float:
        """How long a silent radio is waited for. After a break in its link, UHD can hold its blocks up for 1 s more."""
        return self.stream.patience_seconds + (1 if self.acquisition.uses_uhd else 0)

    @property
    def window_samples(self) -> int:
        """What one integration reads: its own samples, and the tail that the far gates reach into."""
        return self.integration_samples + self.decode.gates - 1

    @property
    def doppler_bins(self) -> int:
        return self.scan_samples // self.decode.decimation

    @property
    def gate_km(self) -> float:
        """The true path between two gates."""
        return SPEED_OF_LIGHT_M_S / self.sample_rate_hz / 1000

    @property
    def range_resolution_km(self) -> float:
        """The gate spacing that ``rf_distance`` is stated in."""
        return self.decode.range_resolution_km or self.gate_km

    @property
    def calibration_table(self) -> Path:
        return self.calibration.table or self.source.with_suffix(".calibration.csv")

    def correction_at(self, time: datetime) -> Correction:
        """The feed correction in force: the calibration table's latest by then, or else ``[array]``'s."""
        latest = next((entry for entry in self.calibration.latest_first(time) if entry.magnitude), None)
        return latest or Correction(magnitude=self.array.feed_magnitude, phase_deg=self.array.feed_phase_deg)

    def range_offset_km_at(self, time: datetime) -> float:
        """The calibration table's latest by then, or else ``[geolocation]``'s."""
        offsets_km = (entry.range_offset_km for entry in self.calibration.latest_first(time))
        return next((offset for offset in offsets_km if offset is not None), float(self.geolocation.range_offset_km))

    def resolved(self) -> dict[str, Any]:
        """All settings as plain values, defaults filled in and chips written out."""
        left_out = {*(() if self.link else ("link",)), *(RADAR_TABLES if self.beacon else ())}
        return self.model_dump(mode="json", exclude_none=True, exclude=left_out)

    def links(self, *names: str) -> dict[str, "Site"]:
        """By transmitter, all or those named: this site, then each ``[[link]]`` as a site with it alone."""
        others = {link.name: Site.from_values(link.as_site(self.resolved()), self.source) for link in self.link}
        links = {self.transmitter.name: self} | others
        if unknown := [name for name in names if name not in links]:
            raise UserError(f"{self.source}: has no transmitter {unknown[0]!r}; use one of {', '.join(links)}")
        return {name: link for name, link in links.items() if name in names or not names}

    def fingerprint(self, *tables: str) -> str:
        """A digest of the named tables: equal for two sites exactly when the settings that count are."""
        return fingerprint_of({name: table for name, table in self if name in tables})

    def with_cleaning(self, clean: Clean) -> "Site":
        """A copy with these cleaning settings. Its other codes stay as they are."""
        return self.model_copy(update={"clean": clean.model_copy(update={"other_codes": self.clean.other_codes})})

    def cleaning_switched(self, enabled: bool) -> "Site":
        """A copy with cleaning on or off."""
        return self.with_cleaning(self.clean.model_copy(update={"enabled": enabled}))

    def with_changes(self, **tables: dict[str, Any]) -> "Site":
        """A checked copy with some keys replaced: ``site.with_changes(imaging={"all_sky": True})``."""
        values = self.resolved()
        for name, changes in tables.items():
            values[name] = values.get(name, {}) | changes
        return Site.from_values(values, self.source)

    @classmethod
    def from_values(cls, values: Any, source: Path, field_names: dict[str, str] | None = None) -> "Site":
        """Check the tables read from ``source``, or raise a ``UserError`` that names the field at fault."""
        site = validate(cls, values, source, field_names)
        site._source = source.resolve()
        return site
