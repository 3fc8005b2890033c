"""The tables that describe the radios and their time."""

from typing import Annotated, Any

from pydantic import Field

from rxstream.config.schema import AnyCase, Identifier, Table


class Acquisition(Table):
    """The ``[acquisition]`` table: what all radios share."""

    driver: Annotated[Identifier, AnyCase] = Field("x300", description="`x300`, `simulated` or the name of a plug-in")
    block_seconds: float = Field(0.05, ge=0.005, le=1, description="Length of a published IQ block")
    transmitter_offset_hz: float = Field(
        0, ge=-1e4, le=1e4, description="The transmitter's true carrier minus the nominal one; IQ is centred on it"
    )
    options: dict[str, Any] = Field({}, description="Settings of a plug-in driver, such as the simulator's `sky`")


class Radio(Table):
    """One ``[[radio]]`` table."""

    name: Identifier = Field(description="Names the daemon and its unit")
    antennas: tuple[int, ...] = Field(min_length=1, description="The antenna on each of its channels, from 0")
    address: str = Field("", max_length=200, description="The X300's IP address")


class Gps(Table):
    """The ``[gps]`` table."""

    host: str = Field("127.0.0.1", description="Where gpsd listens")
    port: int = Field(2947, ge=1, le=65535, description="Its port")
    holdover_seconds: float = Field(3600, ge=0, description="How long time is trusted after the fix is lost")
