"""The table that says how long a site keeps its files. The samples of Level 0 have their limits in ``[record]``."""

from pydantic import Field

from rxstream.config.schema import Table


class Retention(Table):
    """The ``[retention]`` table. A limit that is left out deletes nothing."""

    level1_max_days: float | None = Field(None, gt=0, description="Older Level 1 files are deleted")
    level1_max_gb: float | None = Field(None, gt=0, description="The oldest Level 1 files go to stay under this size")
    level2_max_days: float | None = Field(None, gt=0, description="Older Level 2 files are deleted")
    level2_max_gb: float | None = Field(None, gt=0, description="The oldest Level 2 files go to stay under this size")
    beacon_max_days: float | None = Field(None, gt=0, description="Older beacon files are deleted")
    beacon_max_gb: float | None = Field(None, gt=0, description="The oldest beacon files go to stay under this size")
    logs_max_days: float | None = Field(None, gt=0, description="Older fault logs are deleted")
    logs_max_gb: float | None = Field(None, gt=0, description="The oldest fault logs go to stay under this size")
    plots_max_days: float | None = Field(None, gt=0, description="Older daily summary plots are deleted")
    metadata_max_days: float | None = Field(
        None, gt=0, description="Older Level 0 metadata are deleted, once their samples have gone"
    )
    warn_days: float = Field(7, ge=0, description="Warn when fewer days of room are left; 0 for never")
