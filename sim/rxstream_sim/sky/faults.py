"""The ``[[fault]]`` tables of a sky file, and the samples and antennas that each covers."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from rxstream.config import Site
from rxstream.config.schema import FieldProblem, Table
from rxstream.errors import UserError

#: Stands for an open end. It is further off than any date at any sample rate.
OPEN_END_SAMPLE = 2**80
#: How long a ``reboot`` keeps a radio off the network, unless it is given an end.
REBOOT_S = 5

#: Kinds that change or remove samples, whatever receives them.
SAMPLE_KINDS = (
    *("gap", "fill", "padding", "nan", "clip", "ddc_wrap"),
    *("dead", "noise_only", "time_slip", "phase_step", "delay"),
)
#: Kinds that happen in an instant.
INSTANT_KINDS = ("overflow", "bad_packet", "alignment", "broken_chain", "clock_reset", "clock_jump", "control_loss")
KINDS = (
    *SAMPLE_KINDS,
    *INSTANT_KINDS,
    *("packet_loss", "time_jump", "stall", "late_start", "reopen_fails", "sensor_hang", "mistune"),
    *("clock_drift", "reference_unlock", "pps_lost", "gps_silent", "gps_no_fix", "gps_wrong_date"),
    *("link_down", "lossy_link", "reboot", "fpga_image"),
    *("pps_late", "gpsdo_no_fix", "gpsdo_silent", "gpsdo_wrong_date"),
    "wrong_stamps",
)
#: The key that gives a kind its size, and the default. None means that it is required.
_AMOUNTS: dict[str, tuple[str, Any]] = {
    "fill": ("value", (0, 0)),
    "ddc_wrap": ("gain_db", None),
    "time_slip": ("samples", None),
    "phase_step": ("degrees", None),
    "delay": ("ns", None),
    "mistune": ("hz", None),
    "clock_drift": ("ppm", None),
    "clock_jump": ("seconds", None),
    "wrong_stamps": ("seconds", None),
    "sensor_hang": ("seconds", 2),
    "gps_wrong_date": ("seconds", -1024 * 7 * 86_400),
    "gpsdo_wrong_date": ("seconds", None),
    "pps_late": ("seconds", None),
    "lossy_link": ("share", None),
    "fpga_image": ("compat", 38),
}
Counts = Annotated[int, Field(ge=-32_768, le=32_767)]


class FaultTable(Table):
    """One ``[[fault]]`` table. With neither ``radio`` nor ``antennas``, it strikes them all."""

    kind: str
    start_s: float = Field(ge=-1e10, le=1e10)
    end_s: float | None = Field(None, ge=-1e10, le=1e10)
    samples: int | None = Field(None, ge=-(10**15), le=10**15)
    radio: str | None = None
    antennas: tuple[int, ...] | None = Field(None, min_length=1)
    value: tuple[Counts, Counts] | None = None
    gain_db: float | None = Field(None, ge=0, le=120)
    degrees: float | None = Field(None, ge=-360, le=360)
    ns: float | None = Field(None, ge=-1e9, le=1e9)
    hz: float | None = Field(None, ge=-1e9, le=1e9)
    ppm: float | None = Field(None, ge=-900_000, le=1e6)
    seconds: float | None = Field(None, ge=-1e9, le=1e9)
    share: float | None = Field(None, ge=0, le=1)
    compat: int | None = Field(None, ge=0, le=65_535)

    @field_validator("kind")
    @classmethod
    def _known(cls, kind: str) -> str:
        folded = kind.lower().replace("-", "_").replace(" ", "_")
        if folded not in KINDS:
            close = difflib.get_close_matches(folded, KINDS, n=1)
            cure = f"did you mean {close[0]!r}?" if close else f"use one of {', '.join(KINDS)}"
            raise ValueError(f"{kind[:40]!r} is not a kind of fault; {cure}")
        return folded

    @field_validator("value", mode="before")
    @classmethod
    def _both_parts(cls, value: Any) -> Any:
        return (value, value) if isinstance(value, int | float) else value

    @model_validator(mode="after")
    def _keys_suit_the_kind(self) -> Self:
        own_key = _AMOUNTS.get(self.kind, ("", 0))[0]
        if self.amount is None:
            raise FieldProblem(own_key, f"is missing; a {self.kind} needs it")
        lengths = [key for key in ("end_s", "samples") if key != own_key and getattr(self, key) is not None]
        amounts = ["value", "gain_db", "degrees", "ns", "hz", "ppm", "seconds", "share", "compat"]
        for key in amounts + (lengths if self.kind in INSTANT_KINDS else []):
            if key != own_key and getattr(self, key) is not None:
                raise FieldProblem(key, f"means nothing to a fault of kind {self.kind}; remove it")
        if len(lengths) > 1:
            raise FieldProblem("samples", "contradicts end_s; keep one of the two")
        if not lengths and self.kind in ("packet_loss", "time_jump"):
            raise FieldProblem("samples", f"is missing; a {self.kind} needs it, or end_s")
        if self.end_s is not None and self.end_s <= self.start_s:
            raise FieldProblem("end_s", f"must be later than start_s, which is {self.start_s:g}")
        if "samples" in lengths and (self.samples or 0) < 1:
            raise FieldProblem("samples", "must be 1 or more")
        if self.kind == "sensor_hang" and self.amount < 0:
            raise FieldProblem("seconds", "must be 0 or more")
        if self.kind == "pps_late" and not abs(self.amount) < 1:
            raise FieldProblem("seconds", "must be between -1 and 1, since a PPS repeats each second")
        if self.radio is not None and self.antennas is not None:
            raise FieldProblem("antennas", "contradicts radio; keep one of the two")
        return self

    @property
    def amount(self) -> Any:
        """The value of the kind's own key."""
        key, default = _AMOUNTS.get(self.kind, ("", 0))
        given = getattr(self, key, None)
        return default if given is None else given


@dataclass(frozen=True)
class ScriptedFault:
    """A fault at one site, in samples since the epoch."""

    kind: str
    start: int
    stop: int
    antennas: frozenset[int]
    amount: Any
    #: The file and the table, for messages.
    place: str

    @property
    def is_open_ended(self) -> bool:
        return self.stop == OPEN_END_SAMPLE

    @property
    def is_instant(self) -> bool:
        return self.kind in INSTANT_KINDS


def script_faults(tables: Iterable[FaultTable], source: Path, site: Site, origin_sample: int) -> list[ScriptedFault]:
    """In order of their starts. Raises ``UserError`` for a radio or an antenna that the site lacks."""
    faults = []
    for index, table in enumerate(tables):
        place = f"{source}: fault[{index}]"
        start, stop = origin_sample + round(Fraction(table.start_s) * site.sample_rate_hz), OPEN_END_SAMPLE
        if table.end_s is not None:
            stop = max(start + 1, origin_sample + round(Fraction(table.end_s) * site.sample_rate_hz))
        elif table.samples is not None and table.kind != "time_slip":
            stop = start + table.samples
        elif table.kind == "reboot":
            stop = start + REBOOT_S * site.sample_rate_hz
        faults.append(ScriptedFault(table.kind, start, stop, _antennas(table, site, place), table.amount, place))
    return sorted(faults, key=lambda fault: fault.start)


def _antennas(table: FaultTable, site: Site, place: str) -> frozenset[int]:
    if table.radio is not None:
        radios = {radio.name: radio.antennas for radio in site.radio}
        if table.radio not in radios:
            cure = f"use one of {', '.join(radios)}" if radios else "give antennas in its place"
            raise UserError(f"{place}.radio: the site has no radio {table.radio!r}; {cure}")
        return frozenset(radios[table.radio])
    if not all(0 <= antenna < site.antenna_count for antenna in table.antennas or ()):
        raise UserError(f"{place}.antennas: must be numbers from 0 to {site.antenna_count - 1}")
    return frozenset(table.antennas or range(site.antenna_count))
