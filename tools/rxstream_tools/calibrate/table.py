"""Adds to the site's calibration table. It changes no value that is already there."""

import logging
import shutil
from datetime import datetime
from typing import Any

from rxstream.config import Site
from rxstream.config.calibration import Correction, format_corrections
from rxstream.errors import UserError
from rxstream.storage.files import replacing
from rxstream_tools.calibrate.solution import Solution

logger = logging.getLogger(__name__)


def add_feeds(site: Site, solution: Solution, valid_from: datetime) -> None:
    magnitude = tuple(float(f"{magnitude:.5g}") for magnitude in solution.magnitude)
    _add(
        site,
        solution.method,
        {valid_from: {"magnitude": magnitude, "phase_deg": tuple(solution.phase_deg.round(2).tolist())}},
    )


def add_range_offsets(site: Site, offsets_km: dict[datetime, float]) -> None:
    _add(site, "range", {valid_from: {"range_offset_km": round(float(km), 3)} for valid_from, km in offsets_km.items()})


def _add(site: Site, method: str, values_by_date: dict[datetime, dict[str, Any]]) -> None:
    path, entries = site.calibration_table, {entry.valid_from: entry for entry in site.calibration.entries}
    for valid_from, values in values_by_date.items():
        entry = entries.get(valid_from, Correction(valid_from=valid_from))
        if taken := [name for name in values if getattr(entry, name) not in (None, ())]:
            raise UserError(
                f"{path}: already has {taken[-1]} from {valid_from:%Y-%m-%d %H:%M:%S}; "
                "give another --valid-from, or remove those rows"
            )
        entries[valid_from] = entry.model_copy(update=values | {"method": f"{entry.method} {method}".strip()})
    # The table is written anew, so the last one is kept beside it with its comments and layout.
    if path.exists():
        shutil.copyfile(path, path.with_name(f"{path.name}.bak"))
    with replacing(path) as temporary:
        temporary.write_text(format_corrections([entries[date] for date in sorted(entries)]), "utf-8")
    logger.info("%s: written; restart a running site to use it", path)
