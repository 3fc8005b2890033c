"""The table that says how the daemons reach each other."""

from pydantic import Field

from rxstream.config.schema import Table


class Stream(Table):
    """The ``[stream]`` table."""

    endpoints: dict[str, str] = Field({}, description="ZeroMQ address by daemon name; the default is local IPC")
    queue_seconds: float = Field(10, ge=1, le=120, description="IQ held at each end for a slow subscriber")
    patience_seconds: float = Field(2, gt=0, le=60, description="Silence after which a radio counts as away")
