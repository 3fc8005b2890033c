"""Walks through the Level 1 that a calibration is given."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells
from rxstream.storage.level1 import Level1File
from rxstream.storage.series import Series, span_of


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
        series = Series(Level1File, self.paths, span_of(self.start, self.stop), mixes_links=True)
        if not series.files:
            raise UserError(f"{self}: holds no Level 1 files (*.h5); check the path")

        def checked(file: Level1File) -> Iterator[Cells]:
            file.check_against(site)
            return file.integrations(site.range_resolution_km, cell_counts=range(1, most_cells + 1))

        return series.read(checked, lambda cells, file: cells.start_sample / file.sample_rate_hz)
