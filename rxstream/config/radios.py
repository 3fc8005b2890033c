"""The tables that describe the radios."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from rxstream.config.gps import Gps as Gps
from rxstream.config.schema import AnyCase, FieldProblem, Identifier, Table

Source = Annotated[Literal["external", "gpsdo", "internal"], AnyCase]


class Acquisition(Table):
    """The ``[acquisition]`` table: what all radios share."""

    driver: Annotated[Identifier, AnyCase] = Field(
        "x300", description="`usrp` or its other name `x300`, `simulated`, or the name of a plug-in"
    )
    block_seconds: float = Field(0.05, ge=0.005, le=1, description="Length of a published IQ block")
    transmitter_offset_hz: float = Field(
        0, ge=-1e4, le=1e4, description="The transmitter's true carrier minus the nominal one; IQ is centred on it"
    )
    clock_source: Source = Field("external", description="The 10 MHz reference: `external`, `gpsdo` or `internal`")
    time_source: Source = Field("external", description="The PPS: `external`, `gpsdo` or `internal`")
    hold_for_pps: bool = Field(
        False, description="Publish samples only once the next PPS edge has confirmed their time; adds up to 1 s of lag"
    )
    master_clock_hz: Literal[200_000_000, 184_320_000] = Field(
        200_000_000,
        description="An X300's converter rate: 200000000 or 184320000. For other models the driver chooses it.",
    )
    device_args: str = Field(
        "",
        max_length=500,
        description="More UHD device arguments, as `key=value,key=value`. They overrule the driver's own.",
    )
    options: dict[str, Any] = Field({}, description="Settings of a plug-in driver, such as the simulator's `sky`")

    @model_validator(mode="after")
    def _one_oscillator(self) -> Self:
        if self.clock_source == "internal" and self.time_source != "internal":
            raise FieldProblem("time_source", "must be internal too, since an internal clock drifts from any other PPS")
        return self

    @property
    def uses_uhd(self) -> bool:
        """Whether the driver opens real USRPs."""
        return self.driver in ("usrp", "x300")


class Radio(Table):
    """One ``[[radio]]`` table."""

    name: Identifier = Field(description="Names the daemon and its unit")
    antennas: tuple[int, ...] = Field(min_length=1, description="The antenna on each of its channels, from 0")
    model: Annotated[Literal["x300", "x310", "n200", "n210", "b210", "n310"], AnyCase] = Field(
        "x300", description="Which USRP it is: `x300`, `x310`, `n200`, `n210`, `b210` or `n310`"
    )
    address: str = Field("", max_length=200, description="The IP address of a radio on Ethernet")
    serial: str = Field("", max_length=32, description="The serial number of a radio on USB")
    subdev: str = Field(
        "",
        max_length=200,
        description="UHD's front end for each channel, such as `A:0 B:0`; [the default](radios.md) depends on `model`",
    )
    ports: tuple[str, ...] = Field(
        (),
        description="UHD's antenna name for each channel; if left out, a BasicRX's `A` then `B`, or else `RX2`",
    )
    gain_db: float | None = Field(
        None, ge=-20, le=100, description="Receive gain, within the range that the radio reports; UHD's own if left out"
    )

    @model_validator(mode="after")
    def _one_for_each_channel(self) -> Self:
        for key, entries in (("subdev", self.subdev.split()), ("ports", self.ports)):
            if len(entries) not in (0, len(self.antennas)):
                raise FieldProblem(
                    key, f"has {len(entries)} entries; give one for each of {len(self.antennas)} antennas"
                )
        if any(mark in self.address for mark in ",= "):
            raise FieldProblem("address", "give the address alone; other arguments go in acquisition.device_args")
        if not re.fullmatch(r"[A-Za-z0-9._-]*", self.serial):
            raise FieldProblem("serial", "give the serial number alone, as `uhd_find_devices` prints it")
        return self

    @property
    def is_usb(self) -> bool:
        """Whether the radio is on USB, and so is named by ``serial`` and not by ``address``."""
        return self.model == "b210"
