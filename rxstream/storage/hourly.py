"""One level's hourly files. Integrations go to a journal beside the file, which ``finish`` builds the file from.

An hour is named by its first Unix second.
"""

import contextlib
import errno
import hashlib
import heapq
import itertools
import json
import os
import re
import shutil
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Generic

import h5py

from rxstream.config import Site
from rxstream.storage import journal
from rxstream.storage.files import replacing
from rxstream.storage.layout import Layout, LevelT
from rxstream.storage.metadata import describe, open_hdf5
from rxstream.timebase import SECONDS_PER_HOUR

_JOURNAL_SUFFIX = ".journal"
_DESCRIPTION = "description.json"
#: HDF5 can crash when the disk fills under it, so room is checked first, with this much over the journal's size.
_SPARE_BYTES = 64 * 2**20


class HourlyStore(Generic[LevelT]):
    """Any number of processes may append to an hour, but only the folder's sole writer may prepare or finish one."""

    def __init__(self, layout: Layout[LevelT], site: Site, output: Path) -> None:
        self.layout: Layout[LevelT] = layout
        self.folder = output / layout.folder
        self._site, self._output = site, output
        self._tables_fingerprint = site.fingerprint(*layout.settings_tables)
        self._segments: dict[int, journal.SegmentWriter] = {}

    def hour_of(self, sample: int) -> int:
        return sample // self._site.sample_rate_hz // SECONDS_PER_HOUR * SECONDS_PER_HOUR

    def path(self, hour: int) -> Path:
        return self._output / self.layout.relative_path(self._site, datetime.fromtimestamp(hour, UTC))

    def hours(self, since: int = 0) -> list[int]:
        """The hours that have a file or a journal under this site's names."""
        first_day = f"{datetime.fromtimestamp(max(since, 0), UTC):%Y_%m_%d}"
        names = (name for day in self.folder.glob("????_??_??") if day.name >= first_day for name in day.iterdir())
        hours = {hour for hour in map(_hour_in_name, names) if hour is not None and hour >= since}
        return sorted(hour for hour in hours if self.path(hour).exists() or self._journal(hour).exists())

    def unfinished(self) -> list[Path]:
        """The files, of any site, that still have a journal."""
        return sorted(folder.with_suffix("") for folder in self.folder.glob(f"*/*{_JOURNAL_SUFFIX}"))

    def has_other_settings(self, hour: int) -> bool:
        """Whether what is stored for the hour was made with settings that would give other numbers."""
        fingerprints = set()
        with contextlib.suppress(FileNotFoundError):
            fingerprints.add(_read_description(self._journal(hour))["settings_fingerprint"])
        if self.path(hour).exists():
            with open_hdf5(self.path(hour)) as file:
                fingerprints.add(file.attrs.get("settings_fingerprint"))
        return bool(fingerprints - {self._fingerprint(hour)})

    def starts(self, hour: int) -> set[int]:
        """The integrations stored for the hour, finished or not."""
        journalled = set(journal.index(journal.segments(self._journal(hour))))
        return journalled.union(self.layout.starts(self.path(hour)) if self.path(hour).exists() else ())

    def set_aside_starts(self, hour: int) -> set[int]:
        """The hour's integrations that are stored under earlier settings."""
        path = self.path(hour)
        return {start for file in path.parent.glob(f"{path.stem}.earlier*.h5") for start in self.layout.starts(file)}

    def read(self, hour: int, wanted: set[int] | None = None) -> Iterator[LevelT]:
        """The hour's integrations in time order, finished or not."""
        return _merged(self.layout, self.path(hour), journal.segments(self._journal(hour)), wanted)

    def prepare(self, hour: int) -> None:
        """Make the hour ready for ``append``."""
        folder = self._journal(hour)
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / _DESCRIPTION).exists():
            with replacing(folder / _DESCRIPTION) as temporary:
                temporary.write_text(json.dumps(describe(self._site, self._fingerprint(hour))))

    def append(self, product: LevelT) -> None:
        hour = self.hour_of(product.start_sample)
        if hour not in self._segments:
            self._segments[hour] = journal.SegmentWriter(self._journal(hour))
        try:
            self._segments[hour].append(product.start_sample, product)
        except OSError:
            self._segments.pop(hour).close()
            raise

    def close(self) -> None:
        """End this object's segments. It must come before ``finish``."""
        while self._segments:
            self._segments.popitem()[1].close()

    def discard(self, hour: int) -> None:
        """Delete the hour's file and journal."""
        self.path(hour).unlink(missing_ok=True)
        _remove_journal(self._journal(hour))

    def set_aside(self, hour: int) -> Path:
        """Finish the hour and move it to a free name, to make way for other settings."""
        path = self.path(hour)
        names = (path.with_suffix(f".earlier{number}.h5") for number in itertools.count(1))
        free_name = next(name for name in names if not name.exists())
        finish(self.layout, path)
        with contextlib.suppress(FileNotFoundError):
            path.rename(free_name)
        return free_name

    def _fingerprint(self, hour: int) -> str:
        """Only the hour's own calibration entries count, so that adding a later one leaves the past as it is."""
        site: Site = self._site
        start: datetime = datetime.fromtimestamp(hour, UTC)
        values: list[str] = []
        for time in [
            start,
            *(
                entry.valid_from
                for entry in site.calibration.entries
                if 0 < entry.valid_from.timestamp() - hour < SECONDS_PER_HOUR
            ),
        ]:
            value = site.correction_at(time).model_dump_json(include={"valid_from", "magnitude", "phase_deg"})
            if "geolocation" in self.layout.settings_tables:
                value += repr(site.range_offset_km_at(time))
            values.append(value)
        return hashlib.sha256("".join([self._tables_fingerprint, *dict.fromkeys(values)]).encode()).hexdigest()[:16]

    def _journal(self, hour: int) -> Path:
        return _journal_of(self.path(hour))


def finish(layout: Layout[LevelT], path: Path) -> None:
    """Build the file from what it already holds and from its journal, by the journal's own site description."""
    folder = _journal_of(path)
    segments: list[Path] = journal.segments(folder)
    if journal.index(segments):
        needed_bytes = _SPARE_BYTES + sum(file.stat().st_size for file in [*segments, path] if file.exists())
        if shutil.disk_usage(folder).free < needed_bytes:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
        description = _read_description(folder)
        site = Site.from_values(json.loads(description["site"]), folder / _DESCRIPTION)
        with replacing(path) as temporary, h5py.File(temporary, "w") as file:
            file.attrs.update(description)
            hour = datetime.fromtimestamp(_hour_in_name(path) or 0, UTC)
            layout.write(file, site, hour, _merged(layout, path, segments, None))
    _remove_journal(folder)


def _merged(layout: Layout[LevelT], path: Path, segments: list[Path], wanted: set[int] | None) -> Iterator[LevelT]:
    entries = journal.index(segments)
    finished = layout.starts(path) if path.exists() else []
    starts = sorted((entries.keys() if wanted is None else entries.keys() & wanted) - set(finished))
    journalled = (journal.read(layout.kind, entries[start]) for start in starts)
    yield from heapq.merge(
        layout.read(path, wanted) if finished else (),
        (product for product in journalled if product is not None),
        key=lambda product: product.start_sample,
    )


def _journal_of(path: Path) -> Path:
    return path.with_name(path.name + _JOURNAL_SUFFIX)


def _read_description(folder: Path) -> dict[str, Any]:
    return json.loads((folder / _DESCRIPTION).read_text())


def _remove_journal(folder: Path) -> None:
    # The description goes last, so that a kill leaves no segment without one.
    for segment in journal.segments(folder):
        segment.unlink()
    shutil.rmtree(folder, ignore_errors=True)


def _hour_in_name(path: Path) -> int | None:
    """From the day that the file's folder is named for, and the hour that follows it in the file's name."""
    found = re.search(rf"_({re.escape(path.parent.name)}_\d\d)_", path.name)
    try:
        return int(datetime.strptime(f"{found[1]}+0000", "%Y_%m_%d_%H%z").timestamp()) if found else None
    except ValueError:
        return None
