"""The tables that say where a live site writes, and how much IQ it keeps."""

from pathlib import Path

from pydantic import Field

from rxstream.config.schema import RelativePath, Table


class Output(Table):
    """The ``[output]`` table."""

    directory: RelativePath = Field(Path("data"), validate_default=True, description="Where the live chain writes")


class Record(Table):
    """The ``[record]`` table."""

    enabled: bool = Field(True, description="Whether the site has a recorder")
    max_gb: float | None = Field(None, gt=0, description="The ring's size; its oldest files go to stay under it")
    max_hours: float | None = Field(None, gt=0, description="The ring's age")
    min_free_gb: float = Field(
        1, ge=0, description="Left for Levels 1 and 2: the ring gives way, or else recording pauses"
    )
    keep_snr_db: float | None = Field(None, description="A valid echo this strong takes its minutes out of the ring")
    keep_cells: int | None = Field(None, ge=1, description="So does an integration with this many valid rows")
    keep_minutes: float = Field(2, gt=0, le=1440, description="Kept before and after such an event")
