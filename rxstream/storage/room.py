"""How many days a disk can go on taking a site's data.

The answer comes from what each level holds and how fast it grows, and not from the trend of the free space. That trend
needs hours to show, knows of no limit ahead, and jumps whenever an hour's file is built.
"""

import contextlib
import math
import shutil
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from rxstream.config import Site
from rxstream.storage.carriers import CARRIERS
from rxstream.storage.data_rates import QUIET_CELLS, file_bytes_per_s, level0_bytes_per_s
from rxstream.storage.layout import Layout
from rxstream.storage.level0.ring import LEDGER
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.retention.hourly_files import JOURNAL_SUFFIX, HourlyFiles
from rxstream.storage.retention.series import SECONDS_PER_DAY, StoredFile, entries, size_of
from rxstream.timebase import SECONDS_PER_HOUR

#: What each stage stores.
LAYOUTS: dict[str, Layout] = {"decode": LEVEL1, "locate": LEVEL2, "beacon": CARRIERS}
#: The recent rate is the mean of this many hours, since the sky has a daily cycle.
_RECENT_HOURS = 24
#: A younger journal says too little about the rate.
_SHORTEST_JOURNAL_S = 10.0


@dataclass(frozen=True)
class Growth:
    """One level on its way to its limits. ``building_bytes`` is what a build needs beside it, for a while each hour."""

    bytes_per_s: float
    held_bytes: float = 0
    max_gb: float | None = None
    max_days: float | None = None
    building_bytes: float = 0

    @property
    def bytes_to_come(self) -> float:
        """How much more the level will take before a limit holds it."""
        by_age = self.bytes_per_s * SECONDS_PER_DAY * self.max_days if self.max_days else math.inf
        return max(0.0, min(1e9 * (self.max_gb or math.inf), by_age) - self.held_bytes)


def days_until_full(room_bytes: float, growths: Sequence[Growth]) -> float | None:
    """None if limits stop all growth before the room is used up."""
    room_bytes -= sum(growth.building_bytes for growth in growths)
    growing = [growth for growth in growths if growth.bytes_per_s > 0]
    growing.sort(key=lambda growth: growth.bytes_to_come / growth.bytes_per_s)
    for index, first_to_stop in enumerate(growing):
        seconds = room_bytes / sum(growth.bytes_per_s for growth in growing[index:])
        if seconds * first_to_stop.bytes_per_s < first_to_stop.bytes_to_come:
            return max(0.0, seconds / SECONDS_PER_DAY)
        room_bytes -= first_to_stop.bytes_to_come
    return None


def days_words(days: float | None) -> str:
    """Such as "41", "2.5", "0.04" or "unlimited"."""
    if days is None or days == math.inf:
        return "unlimited"
    return f"{days:.{0 if days >= 10 else 1 if days >= 1 else 2}f}"


class Room:
    """A survey of the disk that ``folder`` is on, for those of the daemons that store there. Raises ``OSError``."""

    def __init__(self, site: Site, folder: Path, daemons: Collection[str]) -> None:
        self._site, disk = site, _existing(folder)
        here = [name for name in daemons if _existing(folder_of(site, name)).stat().st_dev == disk.stat().st_dev]
        self._files: dict[HourlyFiles, list[StoredFile]] = {}
        for series in (HourlyFiles(site, LAYOUTS[name]) for name in here if name in LAYOUTS):
            self._files[series] = [file for top in series.folders() for file in series.files_in(top)]
        self._room_bytes: float = shutil.disk_usage(disk).free + sum(map(_half_built_bytes, self._files.values()))
        #: Whether Level 0 is on this disk with no ring, and so grows until recording pauses.
        self._level0_grows = "record" in here and not (site.record.max_gb or site.record.max_hours)
        if "record" in here:
            self._room_bytes -= 1e9 * site.record.min_free_gb
        if "record" in here and not self._level0_grows:
            # A ring gives way, so all that it holds is room for the other levels.
            ledgers = folder_of(site, "record").glob(f"*/*/{LEDGER}")
            self._room_bytes += recorded_bytes(ledger.parent for ledger in ledgers)

    @property
    def remedy(self) -> str:
        """What gives more days."""
        limits = ["record.max_gb"] * self._level0_grows + [f"retention.{series.key}_max_gb" for series in self._files]
        return f"move old data away, or set or lower {' or '.join(limits)}"

    def days(self, cells: int | None = None) -> float | None:
        """The days until data are lost, with this many cells in each integration, or else at the recent rate.

        None means that the disk is not filling.
        """
        growths = [Growth(level0_bytes_per_s(self._site))] if self._level0_grows else []
        for series, files in self._files.items():
            if cells is None:
                rate = self._recent_bytes_per_s(series.layout, files)
            else:
                rate = file_bytes_per_s(self._site, series.layout, cells)
            held_bytes = sum(file.size_bytes for file in files)
            growths.append(Growth(rate, held_bytes, series.max_gb, series.max_days, rate * SECONDS_PER_HOUR))
        return days_until_full(self._room_bytes, growths)

    def _recent_bytes_per_s(self, layout: Layout, files: list[StoredFile]) -> float:
        """An hour that has a journal is measured by that alone, since its file may hold any part of the hour."""
        journals = {file.start_s: file.path for file in files if file.path.suffix == JOURNAL_SUFFIX}
        hours = sorted({file.start_s for file in files})[-_RECENT_HOURS:]
        finished = set(hours) - journals.keys()
        size_bytes = sum(file.size_bytes for file in files if file.start_s in finished)
        seconds: float = SECONDS_PER_HOUR * len(finished)
        for hour in journals.keys() & hours:
            # A journal can become its file at any moment.
            with contextlib.suppress(FileNotFoundError):
                parts = [entry.stat() for entry in entries(journals[hour])]
                times_s = [part.st_mtime for part in parts] or [0.0]
                size_bytes += sum(part.st_size for part in parts)
                seconds += min(max(times_s) - min(times_s), SECONDS_PER_HOUR)
        if seconds < _SHORTEST_JOURNAL_S:
            return file_bytes_per_s(self._site, layout, QUIET_CELLS)
        # Outages leave short files, and a quiet journal is smaller than the file that it becomes.
        return max(size_bytes / seconds, file_bytes_per_s(self._site, layout, 0))


def folder_of(site: Site, daemon: str) -> Path:
    """Where a daemon stores its data. For one that stores none, the output folder."""
    folders = {"record": "level0"} | {name: layout.folder for name, layout in LAYOUTS.items()}
    return site.output.directory / folders.get(daemon, "")


def recorded_bytes(hour_folders: Iterable[Path]) -> float:
    """About how much Level 0 these folders hold. A month has millions of files, so few folders are listed.

    A channel's first and last hours are partial, and are counted. Three of the hours between stand for the rest.
    """
    by_channel: dict[Path, list[Path]] = {}
    for folder in hour_folders:
        by_channel.setdefault(folder.parent, []).append(folder)
    total_bytes = 0.0
    for folders in by_channel.values():
        folders.sort(key=lambda folder: folder.name)
        total_bytes += sum(map(_hour_bytes, {folders[0], folders[-1]}))
        if between := folders[1:-1]:
            chosen = between[:: math.ceil(len(between) / 3)]
            total_bytes += sum(map(_hour_bytes, chosen)) * len(between) / len(chosen)
    return total_bytes


def _hour_bytes(folder: Path) -> int:
    """All files of an hour but those beside a gap have one size."""
    files = [entry for entry in entries(folder) if entry.name.startswith("rf@")]
    return len(files) * max(map(size_of, files[:3]), default=0)


def _half_built_bytes(files: list[StoredFile]) -> int:
    """The files that are being built from journals. ``Growth.building_bytes`` allows for them at all times."""
    day_folders = {file.path.parent for file in files if file.path.suffix == JOURNAL_SUFFIX}
    listed = (entry for folder in day_folders for entry in entries(folder))
    return sum(size_of(entry) for entry in listed if entry.name.startswith(".") and entry.name.endswith(".tmp"))


def _existing(folder: Path) -> Path:
    return next(place for place in (folder, *folder.parents) if place.exists())
