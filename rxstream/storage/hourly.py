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
from rxstream.config.codes import Code
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.storage import journal
from rxstream.storage.files import replacing
from rxstream.storage.layout import Layout, LevelT
from rxstream.storage.metadata import describe, open_hdf5
from rxstream.storage.unreadable import keep_unreadable
from rxstream.timebase import SECONDS_PER_HOUR

_JOURNAL_SUFFIX = ".journal"
_DESCRIPTION = "description.json"
#: The root attribute that lists each set of other codes that an hour was cleaned with, if there was more than one.
_CODE_SETS = "other_code_sets"
#: HDF5 can crash when the disk fills under it, so room is checked first, with this much over the journal's size.
_SPARE_BYTES = 64 * 2**20


class HourlyStore(Generic[LevelT]):
    """Any number of processes may append to an hour, but only the folder's sole writer may prepare or finish one.

    With ``earlier`` above 0, the store's files are those named ``NAME.earlier1.h5`` and so on.
    """

    def __init__(self, layout: Layout[LevelT], site: Site, output: Path, earlier: int = 0) -> None:
        self.layout: Layout[LevelT] = layout
        self.folder = output / layout.folder
        self._site, self._output, self._earlier = site, output, earlier
        self._tables_fingerprint = site.fingerprint(*layout.settings_tables)
        self._segments: dict[int, journal.SegmentWriter] = {}

    def hour_of(self, sample: int) -> int:
        return sample // self._site.sample_rate_hz // SECONDS_PER_HOUR * SECONDS_PER_HOUR

    def path(self, hour: int) -> Path:
        path = self._output / self.layout.relative_path(self._site, datetime.fromtimestamp(hour, UTC))
        return _earlier_name(path, self._earlier) if self._earlier else path

    @property
    def is_cleaned(self) -> bool:
        return self._site.clean.enabled

    def cleaning_switched(self) -> "HourlyStore[LevelT]":
        """The same files, for the site with cleaning off if it is on, and on if it is off."""
        return HourlyStore(self.layout, self._site.cleaning_switched(not self.is_cleaned), self._output, self._earlier)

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
        try:
            descriptions = [_read_description(self._journal(hour))]
        except FileNotFoundError:
            descriptions = []
        except UserError:
            # Nothing can be added to a journal whose settings are unknown.
            return True
        descriptions += _file_descriptions(self.path(hour))
        return any(found.get("settings_fingerprint") != self._fingerprint(hour) for found in descriptions)

    def differs_beyond_cleaning(self, hour: int) -> bool:
        """Like ``has_other_settings``, but it overlooks that cleaning was on and is now off, or the reverse."""
        return self.has_other_settings(hour) and self.cleaning_switched().has_other_settings(hour)

    def stored_site(self, hour: int) -> Site | None:
        """The site that the hour was made with, if anything of ours is stored for it."""
        text = self._description(hour).get("site")
        return None if text is None else stored_site(text, self.path(hour))

    def other_code_sets(self, hour: int) -> list[tuple[Code, ...]]:
        """The other transmitters' codes that the hour was made with. A link added in mid-hour makes a second set."""
        if listed := self._description(hour).get(_CODE_SETS):
            return [tuple(Code(chips=chips, chip_rate_hz=rate) for chips, rate in own) for own in json.loads(listed)]
        stored = self.stored_site(hour)
        return [stored.other_codes] if stored else []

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
        contents = journal.Contents(self.layout.kind, journal.segments(self._journal(hour)))
        # What cannot be read is reported once, by `finish`.
        yield from _merged(self.layout, self.path(hour), contents, wanted)

    def prepare(self, hour: int) -> None:
        """Make the hour ready for ``append``."""
        folder, description = self._journal(hour), describe(self._site, self._fingerprint(hour))
        folder.mkdir(parents=True, exist_ok=True)
        if is_begun := (folder / _DESCRIPTION).exists():
            description = _read_description(folder)
        code_sets = [*self.other_code_sets(hour), self._site.other_codes] if self.is_cleaned else []
        chips = dict.fromkeys(tuple((code.chips, code.chip_rate_hz) for code in codes) for codes in code_sets)
        if len(chips) > 1:
            description[_CODE_SETS] = json.dumps(list(chips))
        if len(chips) > 1 or not is_begun:
            with replacing(folder / _DESCRIPTION) as temporary:
                temporary.write_text(json.dumps(description))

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
        """Delete the hour's file and journal. What cannot be read is kept, since nobody can tell what it holds."""
        self.path(hour).unlink(missing_ok=True)
        _retire_journal(self.path(hour), journal.Contents(self.layout.kind, journal.segments(self._journal(hour))))

    def set_aside(self, hour: int) -> Path:
        """Finish the hour and move it to a free name, to make way for other settings."""
        path = self.path(hour)
        names = (_earlier_name(path, number) for number in itertools.count(1))
        free_name = next(name for name in names if not name.exists() and not _journal_of(name).exists())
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

    def _description(self, hour: int) -> dict[str, Any]:
        """The journal's, which is the newer, or else the file's. It is empty if nothing is stored."""
        try:
            return _read_description(self._journal(hour))
        except FileNotFoundError:
            return next(iter(_file_descriptions(self.path(hour))), {})


def finish(layout: Layout[LevelT], path: Path) -> list[str]:
    """Build the file from what it already holds and from its journal, by the journal's own site description.

    What cannot be read of the journal is set aside. The result holds one line that says so, or none.
    """
    folder = _journal_of(path)
    segments: list[Path] = journal.segments(folder)
    contents = journal.Contents(layout.kind, segments)
    if not contents.starts:
        return _retire_journal(path, contents)
    needed_bytes = _SPARE_BYTES + sum(file.stat().st_size for file in [*segments, path] if file.exists())
    if shutil.disk_usage(folder).free < needed_bytes:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(path))
    try:
        description = _read_description(folder)
        site = stored_site(description["site"], folder / _DESCRIPTION)
    except (FileNotFoundError, UserError):
        contents.give_up(f"its {_DESCRIPTION} is missing or damaged")
        return _retire_journal(path, contents)
    products = _merged(layout, path, contents, None)
    if (first := next(products, None)) is not None:
        with replacing(path) as temporary, h5py.File(temporary, "w") as file:
            file.attrs.update(description)
            hour = datetime.fromtimestamp(_hour_in_name(path) or 0, UTC)
            layout.write(file, site, hour, itertools.chain([first], products))
    return _retire_journal(path, contents)


def _merged(
    layout: Layout[LevelT], path: Path, contents: journal.Contents[LevelT], wanted: set[int] | None
) -> Iterator[LevelT]:
    finished = layout.starts(path) if path.exists() else []
    starts = (contents.starts if wanted is None else contents.starts & wanted) - set(finished)
    yield from heapq.merge(
        layout.read(path, wanted) if finished else (), contents.take(starts), key=lambda product: product.start_sample
    )


def _journal_of(path: Path) -> Path:
    return path.with_name(path.name + _JOURNAL_SUFFIX)


def _earlier_name(path: Path, number: int) -> Path:
    return path.with_suffix(f".earlier{number}.h5")


def _read_description(folder: Path) -> dict[str, Any]:
    with contextlib.suppress(ValueError):
        description = json.loads((folder / _DESCRIPTION).read_text())
        if isinstance(description, dict) and {"site", "settings_fingerprint"} <= description.keys():
            return description
    raise UserError(f"{folder / _DESCRIPTION}: is damaged; restore it, or redo the hour with --overwrite")


def _file_descriptions(path: Path) -> list[dict[str, Any]]:
    """The root attributes of the finished file, if there is one."""
    if not path.exists():
        return []
    with open_hdf5(path) as file:
        return [dict(file.attrs)]


def _retire_journal(path: Path, contents: journal.Contents) -> list[str]:
    """Delete the journal, once what cannot be read of it is safely kept."""
    folder = _journal_of(path)
    contents.check_the_rest()
    problems = keep_unreadable(path, contents.unreadable, folder / _DESCRIPTION)
    # The description goes last, so that a kill leaves no segment without one.
    for segment in journal.segments(folder):
        segment.unlink()
    shutil.rmtree(folder, ignore_errors=True)
    return problems


def _hour_in_name(path: Path) -> int | None:
    """From the day that the file's folder is named for, and the hour that follows it in the file's name."""
    found = re.search(rf"_({re.escape(path.parent.name)}_\d\d)_", path.name)
    try:
        return int(datetime.strptime(f"{found[1]}+0000", "%Y_%m_%d_%H%z").timestamp()) if found else None
    except ValueError:
        return None
