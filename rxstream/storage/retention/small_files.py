"""Fault logs, daily plots and Level 0's metadata, as their limits see them."""

import contextlib
import json
import math
import os
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from rxstream.config import Site
from rxstream.storage import fault_log
from rxstream.storage.level0.channel import opened
from rxstream.storage.level0.discovery import channel_names
from rxstream.storage.retention.series import (
    SECONDS_PER_DAY,
    FileSeries,
    StoredFile,
    dated_folders,
    entries,
    second_in,
    size_of,
)
from rxstream.timebase import SECONDS_PER_HOUR, parse_time

#: The commands that keep a fault log, as the daemons do.
_OFFLINE_REPORTERS = ("process", "image")
#: Enough of a file to tell who wrote it.
_HEAD_BYTES = 4096


class FaultLogs(FileSeries):
    """The logs of the daemons named, and of the offline commands."""

    def __init__(self, site: Site, daemons: Iterable[str]) -> None:
        super().__init__(site, "logs")
        self._names = {f"{reporter}.jsonl" for reporter in (*daemons, *_OFFLINE_REPORTERS)}

    def folders(self) -> list[Path]:
        return [output / fault_log.FOLDER for output in self.outputs]

    def files_in(self, folder: Path, until_s: float = math.inf) -> Iterator[StoredFile]:
        for day_folder, day_s in dated_folders(folder, "%Y_%m_%d"):
            for entry in entries(day_folder) if day_s <= until_s else ():
                if entry.name in self._names and entry.is_file():
                    yield StoredFile(Path(entry.path), day_s, day_s + SECONDS_PER_DAY, size_of(entry))

    def is_ours(self, file: StoredFile) -> bool:
        """The first whole event must be of the folder's day. A full disk can leave a log empty, or cut a line short."""
        for line in _head(file.path).splitlines():
            with contextlib.suppress(ValueError, KeyError, TypeError, AttributeError):
                event = json.loads(line)
                return "start_sample" in event and file.start_s <= parse_time(event["time"]).timestamp() < file.stop_s
        return not file.size_bytes


class DailyPlots(FileSeries):
    """The sheets that ``rxstream plot summary`` leaves in the output folder."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, "plots")

    def folders(self) -> list[Path]:
        return [self.site.output.directory / "plots"]

    def files_in(self, folder: Path, until_s: float = math.inf) -> Iterator[StoredFile]:
        for entry in entries(folder):
            if entry.is_file() and (day_s := second_in(entry.name, "%Y_%m_%d.png")) is not None:
                yield StoredFile(Path(entry.path), day_s, day_s + SECONDS_PER_DAY, size_of(entry))

    def is_ours(self, file: StoredFile) -> bool:
        return b"Software\0Matplotlib" in _head(file.path)


class Level0Metadata(FileSeries):
    """Each channel's Digital Metadata, for the hours that have no samples left."""

    def __init__(self, site: Site) -> None:
        super().__init__(site, "metadata")

    def folders(self) -> list[Path]:
        return [self.site.output.directory / "level0" / name / "metadata" for name in channel_names(self.site)]

    def files_in(self, folder: Path, until_s: float = math.inf) -> Iterator[StoredFile]:
        for hour_folder, hour_s in dated_folders(folder, "%Y-%m-%dT%H-00-00"):
            for entry in entries(hour_folder) if hour_s <= until_s else ():
                found = re.fullmatch(r"metadata@(\d+)\.h5", entry.name)
                if found and 0 <= int(found[1]) - hour_s < SECONDS_PER_HOUR and entry.is_file():
                    # An entry holds until the next one, and so may describe any later sample of its hour.
                    yield StoredFile(Path(entry.path), hour_s, hour_s + SECONDS_PER_HOUR, size_of(entry))

    def is_ours(self, file: StoredFile) -> bool:
        """Other recorders' metadata lack these two fields."""
        with opened(file.path) as content:
            first = next(iter(content.values()), ())
            return "timing_quality" in first and "lost_cause" in first

    def must_stay(self, file: StoredFile) -> bool:
        samples_folder = file.path.parents[2] / file.path.parent.name
        if not os.path.lexists(samples_folder):
            return False
        if samples_folder.is_symlink():
            return True
        with os.scandir(samples_folder) as listing:
            return any("rf@" in entry.name or entry.is_dir() for entry in listing)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
