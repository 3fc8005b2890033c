"""One level's hourly files. Integrations go to a journal beside the file, which ``finish`` builds the file from.

An hour is named by its first Unix second.
"""

import contextlib
import functools
import hashlib
import json
import logging
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path
from typing import Generic

from rxstream.config import Site
from rxstream.config.codes import Code
from rxstream.config.stored import stored_site
from rxstream.errors import UserError
from rxstream.storage import journal
from rxstream.storage.description import CODE_SETS, NAMES, Description, read_description, write_description
from rxstream.storage.finished_file import FinishedFile
from rxstream.storage.layout import JOURNAL_SUFFIX, Layout, LevelT
from rxstream.storage.metadata import describe
from rxstream.storage.stored_hour import (
    UNKNOWN_SETTINGS,
    StoredHour,
    earlier_name,
    hour_in_name,
    journal_of,
    move_to_earlier_name,
)
from rxstream.timebase import SECONDS_PER_HOUR

logger = logging.getLogger(__name__)

_DAY_FOLDERS = "????_??_??"
#: A reader starts again each time that the hour is finished under it, but not for ever.
_MOST_READS = 10


class HourlyStore(Generic[LevelT]):
    """Any number of processes may append to an hour, but only the folder's sole writer may prepare or finish one.

    With ``earlier`` above 0, the store's files are those named ``NAME.earlier1.h5`` and so on. With ``is_draft`` they
    have hidden names, where ``--overwrite`` makes them whole before they replace the real ones.
    """

    def __init__(
        self, layout: Layout[LevelT], site: Site, output: Path, earlier: int = 0, is_draft: bool = False
    ) -> None:
        self.layout: Layout[LevelT] = layout
        self.folder = output / layout.folder
        self.site, self._output, self._earlier, self._is_draft = site, output, earlier, is_draft
        self._tables_fingerprint = site.fingerprint(*layout.settings_tables)
        #: By hour, and by whether they are of live data.
        self._segments: dict[tuple[int, bool], journal.SegmentWriter] = {}
        self._scanner = functools.lru_cache(maxsize=4)(lambda _hour: journal.Scanner())

    def hour_of(self, sample: int) -> int:
        return sample // self.site.sample_rate_hz // SECONDS_PER_HOUR * SECONDS_PER_HOUR

    def path(self, hour: int) -> Path:
        path = self._output / self.layout.relative_path(self.site, datetime.fromtimestamp(hour, UTC))
        path = earlier_name(path, self._earlier) if self._earlier else path
        return path.with_name(f".{path.name}.draft") if self._is_draft else path

    @property
    def is_cleaned(self) -> bool:
        return self.site.clean.enabled

    def cleaning_switched(self) -> "HourlyStore[LevelT]":
        """The same files, for the site with cleaning off if it is on, and on if it is off."""
        site = self.site.cleaning_switched(not self.is_cleaned)
        return HourlyStore(self.layout, site, self._output, self._earlier, self._is_draft)

    def drafts(self) -> "HourlyStore[LevelT]":
        """The drafts of the same files."""
        return HourlyStore(self.layout, self.site, self._output, self._earlier, is_draft=True)

    def hours(self, since: int = 0) -> list[int]:
        """The hours that have a file or a journal under this site's names, however far ahead they are stamped."""
        first_day = f"{datetime.fromtimestamp(max(since, 0), UTC):%Y_%m_%d}"
        hours: set[int] = set()
        for day in self.folder.glob(_DAY_FOLDERS):
            # A day may be moved or deleted at any moment.
            with contextlib.suppress(FileNotFoundError, NotADirectoryError):
                found = map(hour_in_name, day.iterdir()) if day.name >= first_day else ()
                hours.update(hour for hour in found if hour is not None and hour >= since)
        return sorted(hour for hour in hours if self._journal(hour).exists() or self.path(hour).exists())

    def unfinished(self) -> list[Path]:
        """The files, of any site, that still have a journal. A user's copy of a day's folder does not count."""
        return sorted(folder.with_suffix("") for folder in self.folder.glob(f"{_DAY_FOLDERS}/*.h5{JOURNAL_SUFFIX}"))

    def fingerprints(self, hour: int) -> set[str | None]:
        """Those of the hour's journal and file. A file that cannot be opened has none."""
        has_records = bool(journal.segments(self._journal(hour)))
        descriptions = [read_description(self._journal(hour)), FinishedFile(self.layout, self.path(hour)).description]
        found = {own.get("settings_fingerprint") for own in descriptions if own is not None}
        return {UNKNOWN_SETTINGS} if has_records and not found else found

    def has_other_settings(self, hour: int) -> bool:
        """Whether what is stored for the hour was made with unknown settings, or any that would give other numbers."""
        return bool(self.fingerprints(hour) - {self._fingerprint(hour)})

    def differs_beyond_cleaning(self, hour: int) -> bool:
        """Like ``has_other_settings``, but it overlooks that cleaning was on and is now off, or the reverse."""
        return self.has_other_settings(hour) and self.cleaning_switched().has_other_settings(hour)

    def stored_site(self, hour: int) -> Site | None:
        """The site that the hour was made with, if anything of ours is stored for it."""
        text = _description(self.layout, self.path(hour)).get("site")
        return None if text is None else stored_site(text, self.path(hour))

    def other_code_sets(self, hour: int) -> list[tuple[Code, ...]]:
        """The other transmitters' codes that the hour was made with. A link added in mid-hour makes a second set."""
        if listed := _description(self.layout, self.path(hour)).get(CODE_SETS):
            return [tuple(Code(chips=chips, chip_rate_hz=rate) for chips, rate in own) for own in json.loads(listed)]
        stored = self.stored_site(hour)
        return [stored.other_codes] if stored else []

    def starts(self, hour: int) -> set[int]:
        """The integrations stored for the hour, finished or not."""
        return StoredHour(self.layout, self.path(hour), self._scanner(hour)).starts

    def set_aside_starts(self, hour: int) -> set[int]:
        """The hour's integrations that are stored under earlier settings."""
        path = self.path(hour)
        files = path.parent.glob(f"{path.stem}.earlier*.h5")
        return {start for file in files for start in FinishedFile(self.layout, file).starts}

    def read(self, hour: int, wanted: set[int] | None = None) -> Iterator[LevelT]:
        """The hour's integrations in time order, finished or not. Damaged ones are left out."""
        return _read(self.layout, self.path(hour), self._scanner(hour), wanted)

    def prepare(self, hour: int) -> None:
        """Make the hour ready for ``append``."""
        folder = self._journal(hour)
        folder.mkdir(parents=True, exist_ok=True)
        description = read_description(folder) or describe(self.site, self._fingerprint(hour))
        # The codes of a damaged file are not worth the rest of the hour.
        with contextlib.suppress(UserError, ValueError, TypeError):
            code_sets = [*self.other_code_sets(hour), self.site.other_codes] if self.is_cleaned else []
            chips = dict.fromkeys(tuple((code.chips, code.chip_rate_hz) for code in codes) for codes in code_sets)
            if len(chips) > 1:
                description[CODE_SETS] = json.dumps(list(chips))
        write_description(folder, description)

    def is_in_place(self, hour: int) -> bool:
        """Whether a prepared hour still has its description, and the segments that this object is writing."""
        folder = self._journal(hour)
        own = (segment for (own_hour, _), segment in self._segments.items() if own_hour == hour)
        return all((folder / name).exists() for name in NAMES) and all(segment.is_in_place for segment in own)

    def append(self, product: LevelT, is_live: bool = False) -> Path:
        """Add an integration to its hour's journal, and name the segment. See ``journal.prevailing`` for live ones."""
        hour = self.hour_of(product.start_sample)
        if (hour, is_live) not in self._segments:
            self._segments[hour, is_live] = journal.SegmentWriter(self._journal(hour), is_live)
        segment = self._segments[hour, is_live]
        try:
            segment.append(product.start_sample, product)
        except OSError:
            self._segments.pop((hour, is_live)).close()
            raise
        return segment.path

    def close(self) -> None:
        """End this object's segments. It must come before ``finish``."""
        while self._segments:
            self._segments.popitem()[1].close()

    def discard(self, hour: int) -> None:
        """Delete the hour's file and journal. What cannot be read is kept, since nobody can tell what it holds."""
        self.path(hour).unlink(missing_ok=True)
        StoredHour(self.layout, self.path(hour)).retire_journal()

    def set_aside(self, hour: int) -> Path:
        """Finish the hour and move it to a free name, to make way for other settings."""
        finish(self.layout, self.path(hour), self.site)
        return move_to_earlier_name(self.path(hour))

    def _fingerprint(self, hour: int) -> str:
        """Only the hour's own calibration entries count, so that adding a later one leaves the past as it is."""
        site: Site = self.site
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
        return journal_of(self.path(hour))


def finish(layout: Layout[LevelT], path: Path, fallback_site: Site | None = None) -> list[str]:
    """Build the file from what it already holds and from its journal, by the journal's own site description.

    ``fallback_site`` stands in if that description is lost. Whatever is damaged is kept aside, and the result holds one
    line for each such thing.
    """
    hour = datetime.fromtimestamp(hour_in_name(path) or 0, UTC)
    if fallback_site and layout.relative_path(fallback_site, hour).stem not in path.name:
        fallback_site = None
    return StoredHour(layout, path, journal.Scanner(checks_all=True)).build(fallback_site)


def read_hour(layout: Layout[LevelT], path: Path) -> tuple[Description, Site, Iterator[LevelT]]:
    """The root attributes, site and integrations of an hourly file that may still be, in whole or part, a journal.

    Nothing is written or locked, and a daemon may append to the hour or finish it meanwhile. The integrations come in
    time order, each once. Damaged ones are left out, with a warning.
    """
    description = _description(layout, path)
    if "site" not in description:
        raise UserError(
            f"{journal_of(path) / NAMES[0]}: is missing or damaged; start the site's daemons, which rebuild the hour"
        )
    return description, stored_site(description["site"], path), _read(layout, path, journal.Scanner(), None)


def _description(layout: Layout[LevelT], path: Path) -> Description:
    """The journal's, which is the newer, or else the file's. It is empty if nothing is stored."""
    return read_description(journal_of(path)) or FinishedFile(layout, path).description or {}


def _read(layout: Layout[LevelT], path: Path, scanner: journal.Scanner, wanted: set[int] | None) -> Iterator[LevelT]:
    given_until = -1
    for reads_left in reversed(range(_MOST_READS)):
        hour = StoredHour(layout, path, scanner)
        starts = hour.starts if wanted is None else hour.starts & wanted
        try:
            for product in hour.take({start for start in starts if start > given_until}):
                given_until = product.start_sample
                yield product
            break
        except FileNotFoundError:
            # The journal has become the file, which has the rest.
            if not reads_left:
                raise
    # A caller that picks integrations sees which are missing, and would get the same warning again and again.
    if wanted is None and (damage := hour.file.damage or next(iter(hour.contents.unreadable.values()), None)):
        logger.warning("%s: what is damaged is left out (%s)", path, damage)
