"""Sorts the inputs of ``image`` by how they were cleaned, since a Level 2 file holds only one kind."""

import logging
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from rxstream.config import Site
from rxstream.config.clean import Clean

logger = logging.getLogger(__name__)

#: The starts to image, by hour and then by Level 1 file.
StartsByHour = dict[int, dict[Path, np.ndarray]]


@dataclass
class InputGroup:
    """Inputs that were cleaned alike. ``site`` has their ``[clean]``, and ``earlier`` is as for ``HourlyStore``."""

    site: Site
    earlier: int = 0
    starts: StartsByHour = field(default_factory=dict)


def group_by_cleaning(site: Site, starts: StartsByHour, cleaning: dict[Path, Clean]) -> list[InputGroup]:
    """A time in several files is taken from the first, the newest. There is always one group, if empty.

    Where the cleaning changes within an hour, the files are named as a live site names them: the last kind gets the
    hour's own name, and those before it become ``NAME.earlier1.h5`` and so on.
    """
    sites = {clean: site.with_cleaning(clean) for clean in set(cleaning.values())}
    kinds = {clean: own_site.fingerprint("clean") for clean, own_site in sites.items()}
    groups: dict[tuple[str, int], InputGroup] = {}
    for hour, by_file in sorted(starts.items()):
        own = _without_repeats(by_file)
        in_time_order = sorted(own, key=lambda path: own[path][-1])
        latest_first = list(dict.fromkeys(kinds[cleaning[path]] for path in reversed(in_time_order)))
        numbers = {kind: number for number, kind in enumerate([latest_first[0], *latest_first[:0:-1]])}
        for path in own:
            kind = kinds[cleaning[path]]
            group = groups.setdefault((kind, numbers[kind]), InputGroup(sites[cleaning[path]], numbers[kind]))
            group.starts.setdefault(hour, {})[path] = own[path]
    return list(groups.values()) or [InputGroup(site)]


def _without_repeats(by_file: dict[Path, np.ndarray]) -> dict[Path, np.ndarray]:
    kept: dict[Path, np.ndarray] = {}
    for path, starts in by_file.items():
        own = np.setdiff1d(starts, np.concatenate([starts[:0], *kept.values()]))
        if repeats := len(starts) - len(own):
            logger.warning("%s: %d of its times are in a newer input too, which is used", path, repeats)
        if len(own):
            kept[path] = own
    return kept
