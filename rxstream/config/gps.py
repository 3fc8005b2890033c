"""The table that says where the time comes from."""

from pydantic import Field

from rxstream.config.schema import Table


class Gps(Table):
    """The ``[gps]`` table."""

    host: str = Field("127.0.0.1", description="Where gpsd listens")
    port: int = Field(2947, ge=1, le=65535, description="Its port")
    holdover_seconds: float = Field(3600, ge=0, description="How long time is trusted after the fix is lost")
    max_host_offset_seconds: float = Field(
        2, ge=1, le=86_400, description="A GPS date further than this from the host's clock is not believed"
    )
