"""The tables that say how a site runs. None of them changes a stored number."""

from pathlib import Path
from typing import Any

from pydantic import Field

from rxstream.config.schema import Identifier, RelativePath, Table


class Output(Table):
    """The ``[output]`` table."""

    directory: RelativePath = Field(Path("data"), validate_default=True, description="Where the live chain writes")


class Acquisition(Table):
    """The ``[acquisition]`` table: what all radios share."""

    driver: Identifier = Field("x300", description="`x300`, `simulated` or the name of a plug-in")
    block_seconds: float = Field(0.05, ge=0.005, le=1, description="Length of a published IQ block")
    options: dict[str, Any] = Field({}, description="Settings of a plug-in driver, such as the simulator's `sky`")


class Radio(Table):
    """One ``[[radio]]`` table."""

    name: Identifier = Field(description="Names the daemon and its unit")
    antennas: tuple[int, ...] = Field(min_length=1, description="The antenna on each of its channels, from 0")


class Record(Table):
    """The ``[record]`` table."""

    enabled: bool = Field(True, description="Whether `rxstream run` records Level 0")


class Stream(Table):
    """The ``[stream]`` table."""

    endpoints: dict[str, str] = Field({}, description="ZeroMQ address by daemon name; the default is local IPC")
    queue_seconds: float = Field(10, ge=1, le=120, description="IQ held at each end for a slow subscriber")
    patience_seconds: float = Field(2, gt=0, le=60, description="Silence after which a radio counts as away")
