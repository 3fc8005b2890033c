"""What is stored for one hour, in its finished file and its journal, and how the two become one file."""

import contextlib
import errno
import itertools
import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic

import h5py

from rxstream.config import Site
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.storage import journal
from rxstream.storage.description import NAMES, Description, read_description, write_description
from rxstream.storage.files import replacing, sync
from rxstream.storage.finished_file import FinishedFile
from rxstream.storage.layout import JOURNAL_SUFFIX, Layout, LevelT
from rxstream.storage.metadata import describe
from rxstream.storage.unreadable import keep_damaged_file, keep_unreadable

logger = logging.getLogger(__name__)

#: HDF5 can crash when the disk fills under it, so room is checked first, with this much over the journal's size.
SPARE_BYTES = 64 * 2**20
#: The fingerprint of an hour whose settings were lost. No site has it, so nothing is ever mixed with such an hour.
UNKNOWN_SETTINGS = "unknown"


class StoredHour(Generic[LevelT]):
    """The hour as it is now. Its integrations can be taken once."""

    def __init__(self, layout: Layout[LevelT], path: Path, scanner: journal.Scanner | None = None) -> None:
        self._layout: Layout[LevelT] = layout
        self._path, self._folder = path, journal_of(path)
        # The journal comes first. If the hour is finished meanwhile, the file then has what the journal had.
        self._segments = journal.segments(self._folder)
        self.contents: journal.Contents[LevelT] = journal.Contents(layout.kind, self._segments, scanner)
        self.file: FinishedFile[LevelT] = FinishedFile(layout, path)

    @property
    def starts(self) -> set[int]:
        return self.contents.starts | self.file.starts

    def take(self, starts: set[int], keep_loser: Callable[[LevelT], None] | None = None) -> Iterator[LevelT]:
        """The copy that counts of each of these integrations, in time order. ``keep_loser`` gets any that differ."""
        finished = self.file.read(starts & self.file.starts)
        for start in sorted(starts):
            own = next(finished) if start in self.file.starts else None
            if copies := ([] if own is None else [(own, False)]) + self.contents.take_copies(start):
                best = journal.prevailing(copies)
                for copy, _ in copies:
                    if keep_loser and not journal.are_identical(copy, best):
                        keep_loser(copy)
                yield best

    def build(self, fallback_site: Site | None) -> list[str]:
        """Make one file of it all, and retire the journal. See ``hourly.finish``."""
        if not self.contents.starts:
            return self.retire_journal()
        files = [*self._segments, self._path]
        if shutil.disk_usage(self._folder).free < SPARE_BYTES + sum(f.stat().st_size for f in files if f.exists()):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC), str(self._path))
        problems = []
        description = read_description(self._folder) or self.file.description
        if not description and fallback_site:
            description = describe(fallback_site, UNKNOWN_SETTINGS)
            problems.append(
                f"{self._path}: its journal's {NAMES[0]} is missing or damaged, so the present settings are stored "
                "with it; if they have changed, redo the hour with --overwrite"
            )
            logger.error("%s", problems[0])
        try:
            site = stored_site((description or {}).get("site", ""), self._folder)
        except UserError:
            self.contents.give_up(f"its {NAMES[0]} is missing or damaged")
        else:
            problems += self._write(site, description or {})
        return problems + self.retire_journal()

    def retire_journal(self) -> list[str]:
        """Delete the journal, once what cannot be read of it is safely kept."""
        self.contents.check_the_rest()
        problems = keep_unreadable(self._path, self.contents.unreadable, self._folder / NAMES[0])
        # The oldest goes first and the description last, so that what a kill leaves builds the same file again.
        for segment in self._segments:
            segment.unlink(missing_ok=True)
        if not journal.segments(self._folder):
            shutil.rmtree(self._folder, ignore_errors=True)
        return problems

    def _write(self, site: Site, description: Description) -> list[str]:
        own = self.file.description
        if own is not None and own.get("settings_fingerprint") != description.get("settings_fingerprint"):
            # Somebody has copied a file of other settings here since the journal was begun.
            logger.warning("%s had other settings, and is now %s", self._path, move_to_earlier_name(self._path))
            self.file = FinishedFile(self._layout, self._path)
        losers = _Losers(self._path)
        with contextlib.closing(losers):
            products = self.take(self.starts, losers.keep)
            if (first := next(products, None)) is None:
                return []
            with replacing(self._path) as temporary:
                # Nobody else knows the temporary name, and HDF5's lock fails on some network file systems.
                with h5py.File(temporary, "w", locking=False, track_order=True) as file:
                    file.attrs.update(description)
                    hour = datetime.fromtimestamp(hour_in_name(self._path) or 0, UTC)
                    self._layout.write(file, site, hour, itertools.chain([first], products))
                losers.sync()
                return keep_damaged_file(self._path, self.file.damage) if self.file.damage else []


class _Losers:
    """Keeps the integrations that another of the same time has displaced."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._segment: journal.SegmentWriter | None = None

    def keep(self, product: LevelT) -> None:
        self._segment = self._segment or journal.SegmentWriter(displaced_folder(self._path))
        self._segment.append(product.start_sample, product)

    def sync(self) -> None:
        if self._segment:
            sync(self._segment.path)
            sync(self._segment.path.parent)
            logger.warning("%s: holds integrations whose times were claimed twice", self._segment.path.parent)

    def close(self) -> None:
        if self._segment:
            self._segment.close()


def keep_if_unopenable(layout: Layout, path: Path) -> list[str]:
    """Move an hourly file aside if not even its list of integrations can be read. Return one line if so."""
    file = FinishedFile(layout, path)
    if file.starts or not file.damage:
        return []
    problems = keep_damaged_file(path, file.damage)
    path.unlink()
    return problems


def displaced_folder(path: Path) -> Path:
    """Make ``NAME.h5.displaced``, a journal of wrongly stamped integrations that nothing reads or deletes."""
    folder = path.with_name(f"{path.name}.displaced")
    folder.mkdir(exist_ok=True)
    if not read_description(folder) and (description := read_description(journal_of(path))):
        write_description(folder, description)
    return folder


def journal_of(path: Path) -> Path:
    return path.with_name(path.name + JOURNAL_SUFFIX)


def earlier_name(path: Path, number: int) -> Path:
    return path.with_suffix(f".earlier{number}.h5")


def move_to_earlier_name(path: Path) -> Path:
    """Rename an hourly file, if it exists, to the first free ``NAME.earlierN.h5``."""
    names = (earlier_name(path, number) for number in itertools.count(1))
    free_name = next(name for name in names if not name.exists() and not journal_of(name).exists())
    with contextlib.suppress(FileNotFoundError):
        path.rename(free_name)
    return free_name


def hour_in_name(path: Path) -> int | None:
    """From the day that the file's folder is named for, and the hour that follows it in the file's name."""
    found = re.search(rf"_({re.escape(path.parent.name)}_\d\d)_", path.name)
    try:
        return int(datetime.strptime(f"{found[1]}+0000", "%Y_%m_%d_%H%z").timestamp()) if found else None
    except ValueError:
        return None
