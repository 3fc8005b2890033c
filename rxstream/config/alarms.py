"""The table that says when a quiet sky is suspicious."""

from pydantic import Field

from rxstream.config.schema import Table


class Alarms(Table):
    """The ``[alarms]`` table."""

    no_echo_minutes: float = Field(
        60, ge=0, description="A site that hears no direct signal warns after this long without an echo; 0 for never"
    )
