"""Any number of Level 1, Level 2 or beacon files and folders, read as one series that has no integration twice.

Every reader of more than one file comes through here, and so sees unfinished hours and survives damaged files.
"""

import dataclasses
import functools
import heapq
import itertools
import logging
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from operator import attrgetter, itemgetter
from pathlib import Path
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from rxstream.errors import UserError
from rxstream.storage.carriers import CARRIERS, BeaconFile
from rxstream.storage.icebear_level1 import OLD_NAME_PART, OLD_STAMP_DELAY_S
from rxstream.storage.layout import Layout, find_hours, has_journal, named_hour_s
from rxstream.storage.level1 import LEVEL1, Level1File
from rxstream.storage.level2 import LEVEL2
from rxstream.storage.level2_reader import Level2File
from rxstream.storage.metadata import Unreadable
from rxstream.storage.overlap import Holding, Selection, by_link, newest_first, share_out
from rxstream.storage.stored_file import StoredFile
from rxstream.storage.unfinished import pieces_of_hour
from rxstream.timebase import SECONDS_PER_HOUR, to_sample

logger = logging.getLogger(__name__)

FileT = TypeVar("FileT", bound=StoredFile)
ItemT = TypeVar("ItemT")

LAYOUTS: dict[type[StoredFile], Layout] = {Level1File: LEVEL1, Level2File: LEVEL2, BeaconFile: CARRIERS}
ALL_TIME_S = (-math.inf, math.inf)
#: Hours that somebody has joined keep the first one's name, so a file is opened if its name is this near the span.
_LONGEST_FILE_S = 24 * SECONDS_PER_HOUR
#: A month by two methods would otherwise fill the screen.
_MOST_OVERLAPS_NAMED = 5


@dataclasses.dataclass(frozen=True, eq=False)
class Share:
    """What is to be read from one file. ``repeats`` counts its integrations that newer files give instead."""

    path: Path
    selection: Selection
    first_s: float = -math.inf
    repeats: int = 0
    is_needed: bool = True


#: Files whose times may overlap, sorted into links, each in time order. Mostly this is one hour's one file.
Period = list[list[Share]]


class _Extent(NamedTuple):
    start_s: float
    stop_s: float
    path: Path


def span_of(start: datetime | None, stop: datetime | None) -> tuple[float, float]:
    """As Unix times, which are infinite where there is no limit. A time without a zone is UTC."""
    return (to_sample(start, 10**6) / 1e6 if start else -math.inf, to_sample(stop, 10**6) / 1e6 if stop else math.inf)


class Series(Generic[FileT]):
    """The files of one ``kind`` at these paths. No file is opened before its turn, if its name states its hour.

    A folder that holds two links at one time is refused, unless ``mixes_links``: rows do not say whose they are.
    ``files`` has all that were found, and ``damaged`` a line for each that has been left out in whole or in part.
    """

    def __init__(
        self,
        kind: type[FileT],
        paths: Iterable[Path],
        span_s: tuple[float, float] = ALL_TIME_S,
        mixes_links: bool = False,
        logs_damage: bool = True,
    ) -> None:
        self.kind, self._layout, self._span_s = kind, LAYOUTS[kind], span_s
        self._mixes_links, self._logs_damage = mixes_links, logs_damage
        self._found_in: dict[Path, Path] = {}
        real_paths = set()
        for given in paths:
            for file in find_hours(given, self._layout.folder):
                if (real := file.resolve()) not in real_paths:
                    real_paths.add(real)
                    self._found_in[file] = given
        self.files = list(self._found_in)
        self.damaged: list[str] = []
        self._damaged_paths: set[Path] = set()
        self._has_read, self._told_count, self._overlap_count = False, 0, 0
        self._holdings: dict[Path, Holding | None] = {}
        self._groups: list[list[Path]] | None = None
        self._periods: dict[int, Period] = {}

    def read(
        self, reader: Callable[[FileT], Iterable[ItemT]], time_s: Callable[[ItemT, FileT], float] | None = None
    ) -> Iterator[ItemT]:
        """All that ``reader`` yields for each open file. With ``time_s``, one link's items come in time order.

        An unfinished hour comes as several files in turn. If nothing at all can be read, the first problem is raised.
        """
        for shares in (shares for period in self.periods() for shares in period):
            needed = [share for share in shares if share.is_needed]
            if time_s is None or len(needed) == 1:
                yield from (item for share in needed for item in self.read_share(share, reader))
            else:
                merged = heapq.merge(*(self._timed(share, reader, time_s) for share in needed), key=itemgetter(0))
                yield from (item for _, items in merged for item in items)
        self.require_some()

    def read_share(self, share: Share, reader: Callable[[FileT], Iterable[ItemT]]) -> Iterator[ItemT]:
        """Like ``read``, for one file."""
        for item in self._items(share.path, share.selection, reader):
            self._has_read = True
            self._tell_of_damage()
            yield item
        self._has_read |= not self.is_damaged(share.path)
        self._tell_of_damage()

    def is_damaged(self, path: Path) -> bool:
        """Whether anything of this file has been left out so far."""
        return path in self._damaged_paths

    def require_some(self) -> None:
        """Raise the first problem, if there were problems and nothing else."""
        if self.damaged and not self._has_read:
            raise Unreadable(self.damaged[0])

    def shares(self) -> Iterator[Share]:
        """Those of the files that have anything to give."""
        return (share for period in self.periods() for shares in period for share in shares if share.is_needed)

    def periods(self) -> Iterator[Period]:
        """In time order. A second pass gets the same shares as the first."""
        if self._groups is None:
            self._groups = self._group_by_time()
        for index, files in enumerate(self._groups):
            if index not in self._periods:
                alone = [[Share(files[0], Selection(self._span_s))]]
                self._periods[index] = alone if len(files) == 1 else self._share_out(files)
            yield self._periods[index]

    def _group_by_time(self) -> list[list[Path]]:
        if len(self.files) == 1:
            return [self.files]
        extents = sorted(filter(None, map(self._extent, self.files)), key=attrgetter("start_s"))
        near = [
            extent
            for extent in extents
            if extent.start_s < self._span_s[1]
            and self._span_s[0] < max(extent.stop_s, extent.start_s + _LONGEST_FILE_S)
        ]
        groups, stop_s = list[list[Path]](), -math.inf
        # With none near the span, one file still tells the caller of the site and the columns.
        for extent in near or extents[:1]:
            if extent.start_s >= stop_s:
                groups.append([])
            groups[-1].append(extent.path)
            stop_s = max(stop_s, extent.stop_s)
        return groups

    def _extent(self, path: Path) -> _Extent | None:
        if (hour_s := named_hour_s(path)) is not None:
            start_s = hour_s - OLD_STAMP_DELAY_S * (OLD_NAME_PART in path.name)
            return _Extent(start_s, start_s + SECONDS_PER_HOUR, path)
        holding = self._holding(path)
        return None if holding is None else _Extent(*holding.span_s, path)

    def _holding(self, path: Path) -> Holding | None:
        if path not in self._holdings:
            pieces = list(self._items(path, Selection(), lambda file: [file.holding()]))
            times_s = np.concatenate([np.zeros(0), *(piece.times_s for piece in pieces)])
            self._holdings[path] = dataclasses.replace(pieces[0], times_s=times_s) if pieces else None
        return self._holdings[path]

    def _share_out(self, files: list[Path]) -> Period:
        links = by_link(list(filter(None, map(self._holding, files))))
        if not self._mixes_links:
            self._refuse_mixed_folder(links)
        period = []
        for holdings in links:
            shares: list[Share] = []
            for holding, given_s, taken_s in share_out(holdings):
                wanted, given = (
                    int(Selection(self._span_s).keeps(times_s, holding.length_s).sum())
                    for times_s in (holding.times_s, given_s)
                )
                first_s, is_needed = given_s.min(initial=math.inf), len(given_s) > 0 or not shares
                shares.append(Share(holding.path, Selection(self._span_s, taken_s), first_s, wanted - given, is_needed))
                if given < wanted:
                    rival = next((other for other in newest_first(holdings) if other.overlaps(holding)), holding)
                    self._tell_of_overlap(shares[-1], rival.path)
            period.append(sorted(shares, key=attrgetter("first_s")))
        for path in files:
            del self._holdings[path]
        return period

    def _refuse_mixed_folder(self, links: Sequence[list[Holding]]) -> None:
        for first, second in itertools.combinations(links, 2):
            for one, other in itertools.product(first, second):
                if self._found_in[one.path] == self._found_in[other.path] and one.overlaps(other):
                    raise UserError(
                        f"{self._found_in[one.path]}: {one.path.name} and {other.path.name} are of the same hour, "
                        "but of different radars or links; name the files or the folder of one"
                    )

    def _items(self, path: Path, selection: Selection, reader: Callable[[FileT], Iterable[ItemT]]) -> Iterator[ItemT]:
        try:
            for hdf5 in pieces_of_hour(self._layout, path, selection) if has_journal(path) else [None]:
                with self.kind(path, selection, functools.partial(self._note_damage, path), hdf5) as file:
                    yield from reader(file)
        except Unreadable as error:
            self._note_damage(path, str(error))

    def _timed(
        self, share: Share, reader: Callable[[FileT], Iterable[ItemT]], time_s: Callable[[ItemT, FileT], float]
    ) -> Iterator[tuple[float, list[Any]]]:
        # This empty first entry keeps the file closed, and out of memory, until the merge reaches its time.
        yield share.first_s, []
        yield from self.read_share(share, lambda file: ((time_s(item, file), [item]) for item in reader(file)))

    def _note_damage(self, path: Path, line: str) -> None:
        self._damaged_paths.add(path)
        if line not in self.damaged:
            self.damaged.append(line)
        self._tell_of_damage()

    def _tell_of_damage(self) -> None:
        """Log only once something has been read. Until then the problem may yet be raised, and so be told twice."""
        if self._has_read and self._logs_damage:
            for line in self.damaged[self._told_count :]:
                logger.error("%s", line)
            self._told_count = len(self.damaged)

    def _tell_of_overlap(self, share: Share, rival: Path) -> None:
        self._overlap_count += 1
        if self._overlap_count <= _MOST_OVERLAPS_NAMED:
            logger.warning("%s: %d of its integrations are taken from %s instead", share.path, share.repeats, rival)
        elif self._overlap_count == _MOST_OVERLAPS_NAMED + 1:
            logger.warning("more files overlap; each integration is taken from the newest file that has it")
