"""Level 1, Level 2 and beacon files, as their limits see them."""

import functools
import math
import re
import typing
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from rxstream.config import Site
from rxstream.config.radar import Method
from rxstream.config.stored import stored_site
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.layout import JOURNAL_SUFFIX, Layout, file_name
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.metadata import open_hdf5
from rxstream.storage.retention.series import FileSeries, StoredFile, dated_folders, entries, size_of
from rxstream.timebase import SECONDS_PER_HOUR

_EARLIER = r"(?:\.earlier\d+)?"
#: A few kilometres. A site whose coordinates were corrected by less still owns the files from before.
_SAME_PLACE_DEG = 0.05


class HourlyFiles(FileSeries):
    """One level's files and journals, under the site's present settings or any earlier ones."""

    def __init__(self, site: Site, layout: Layout) -> None:
        super().__init__(site, layout.folder)
        self.layout = layout

    def folders(self) -> list[Path]:
        return [output / self.layout.folder for output in self.outputs]

    def files_in(self, folder: Path, until_s: float = math.inf) -> Iterator[StoredFile]:
        """All days are listed, since the newest hours tell which ones ``locate`` would still take."""
        for day_folder, day_s in dated_folders(folder, "%Y_%m_%d"):
            yield from self._files_of_day(day_folder, day_s)

    def is_ours(self, file: StoredFile) -> bool:
        """The file must describe this site, and have the name that its own description gives."""
        if file.path.suffix == JOURNAL_SUFFIX:
            return True
        output, stored = file.path.parents[2], self._stored_site(file)
        if stored is None or not _is_same_link(stored, self.outputs[output]):
            return False
        path = output / self.layout.relative_path(stored, datetime.fromtimestamp(file.start_s, UTC))
        return bool(re.fullmatch(rf"{re.escape(path.stem)}{_EARLIER}\.h5", file.path.name))

    def must_stay(self, file: StoredFile) -> bool:
        """An hour stays while it has a journal. So does a file that someone has given the name of another hour."""
        day_s = int(datetime.fromtimestamp(file.start_s, UTC).replace(hour=0).timestamp())
        neighbours = self._files_of_day(file.path.parent, day_s)
        if any(other.start_s == file.start_s and other.path.suffix == JOURNAL_SUFFIX for other in neighbours):
            return True
        rate_hz = (self._stored_site(file) or self.site).sample_rate_hz
        return not all(file.start_s <= start // rate_hz < file.stop_s for start in self.layout.starts(file.path))

    def _files_of_day(self, day_folder: Path, day_s: int) -> Iterator[StoredFile]:
        before, after = map(re.escape, file_name(self.outputs[day_folder.parents[1]], "/").split("/"))
        ending = after.removesuffix(r"\.h5") + rf"{_EARLIER}\.h5({re.escape(JOURNAL_SUFFIX)})?"
        pattern = re.compile(rf"{before}.+_{day_folder.name}_([01]\d|2[0-3]){ending}")
        sizes: dict[Path, tuple[int, int]] = {}
        for entry in entries(day_folder):
            if (found := pattern.fullmatch(entry.name)) and (entry.is_dir() if found[2] else entry.is_file()):
                path = Path(entry.path)
                sizes[path] = int(found[1]), sum(map(size_of, entries(path))) if found[2] else size_of(entry)
        for path, (hour, size_bytes) in sizes.items():
            if path.suffix == JOURNAL_SUFFIX:
                # At the end of a build the same data are there twice, and must not count twice.
                size_bytes = max(0, size_bytes - sizes.get(path.with_suffix(""), (hour, 0))[1])
            start_s = day_s + hour * SECONDS_PER_HOUR
            yield StoredFile(path, start_s, start_s + SECONDS_PER_HOUR, size_bytes)

    def _stored_site(self, file: StoredFile) -> Site | None:
        with open_hdf5(file.path) as opened:
            text = opened.attrs.get("site")
        return _parsed(text, self.site.source) if isinstance(text, str) else None


def awaits_locating(site: Site, file: StoredFile) -> bool:
    """Whether a Level 1 file of the present settings has integrations that no method has located."""
    output, hour = site.output.directory, file.start_s
    level1 = HourlyStore(LEVEL1, site, output)
    if file.path != level1.path(hour) or level1.differs_beyond_cleaning(hour):
        return False
    missing = level1.starts(hour)
    for method in typing.get_args(Method):
        imaging = site.imaging.model_copy(update={"method": method})
        level2 = HourlyStore(LEVEL2, site.model_copy(update={"imaging": imaging}), output)
        missing = missing - level2.starts(hour) - level2.set_aside_starts(hour)
    return bool(missing)


#: Months of files hold the same few descriptions.
_parsed = functools.lru_cache(8)(stored_site)


def _is_same_link(first: Site, second: Site) -> bool:
    places = ((first.receiver, second.receiver), (first.transmitter, second.transmitter))
    return (first.radar.name, first.radar.experiment) == (second.radar.name, second.radar.experiment) and all(
        one.name == other.name
        and abs(one.latitude_deg - other.latitude_deg) < _SAME_PLACE_DEG
        and abs(math.remainder(one.longitude_deg - other.longitude_deg, 360)) < _SAME_PLACE_DEG
        for one, other in places
    )
