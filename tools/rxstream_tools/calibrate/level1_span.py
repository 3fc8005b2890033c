"""Walks through the Level 1 that a calibration is given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells
from rxstream.storage.layout import find_files
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.timebase import to_datetime


@dataclass(frozen=True)
class Level1Span:
    """Files or folders, and the times within them."""

    paths: Sequence[Path]
    start: datetime | None = None
    stop: datetime | None = None

    def __str__(self) -> str:
        return str(self.paths[0]) + (f" and {len(self.paths) - 1} more" if len(self.paths) > 1 else "")

    def integrations(self, site: Site, most_cells: int) -> Iterator[Cells]:
        """Those that have cells, but no more than this many: a storm is passed over without being read."""
        files = list(dict.fromkeys(file for path in self.paths for file in find_files(path, LEVEL1.folder)))
        if not files:
            raise UserError(f"{self}: holds no Level 1 files (*.h5); check the path")
        for path in files:
            with Level1File(path) as file:
                file.check_against(site)
                for start in file.starts:
                    time = to_datetime(start, site.sample_rate_hz)
                    if (
                        (self.start or time) <= time
                        and (self.stop is None or time < self.stop)
                        and 0 < file.cell_count(start) <= most_cells
                    ):
                        yield file.read(start, site.range_resolution_km)
