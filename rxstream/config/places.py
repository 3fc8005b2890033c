"""Where the receiver and a transmitter stand."""

from typing import Annotated

from pydantic import Field

from rxstream.config.schema import Table

Label = Annotated[str, Field(min_length=1, max_length=100)]


class Place(Table):
    """The ``[receiver]`` table, and the shared part of ``[transmitter]``."""

    name: Label = Field(description="Goes into file names")
    latitude_deg: float = Field(ge=-90, le=90, description="WGS84, north positive")
    longitude_deg: float = Field(ge=-180, le=360, description="WGS84, east positive")
    altitude_m: float = Field(0, ge=-500, le=10_000, description="Height above the ellipsoid")
    heading_deg: float = Field(0, ge=-360, le=360, description="Boresight, east of true north")


class Transmitter(Place):
    """The ``[transmitter]`` table."""
