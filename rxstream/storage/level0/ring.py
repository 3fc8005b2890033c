"""Keeps a recording within a size or an age by deleting its oldest files, and only ever its own.

A file is ours if it is in one of the site's channels, and the site's own ledger in its hour's folder lists it.
"""

import collections
import contextlib
import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from rxstream.config.outputs import Record
from rxstream.storage.level0.channel import PROPERTIES, subfolder_name
from rxstream.storage.level0.channel_folder import hours_in, unbroken
from rxstream.storage.level0.keep_list import KEEP_LIST, KeepList
from rxstream.storage.level0.ledger import LEDGER, Ledger
from rxstream.timebase import SECONDS_PER_HOUR

__all__ = ["KEEP_LIST", "LEDGER", "Ring"]

#: Deletions in one call. A ring that is suddenly far too big shrinks over many, so recording is not held up.
_MOST_DELETIONS = 200
#: How long ledgers are read for at the start, and then in each call until all are counted.
_FIRST_COUNT_S, _LATER_COUNT_S = 2.0, 0.1
#: After this many calls, folders that refused a deletion are tried again, and a new round of counting may begin.
_RETRY_TRIMS = 120


class Ring:
    """``bytes`` counts the files in the ring. A kept file counts until the ring reaches it, and is then forgotten.

    ``channel_names`` defaults to every channel in the folder. The ledgers of another ``site_name`` are left alone.
    """

    def __init__(self, folder: Path, settings: Record, channel_names: Iterable[str] = (), site_name: str = "") -> None:
        self.bytes = 0
        #: Why nothing could be deleted from these folders.
        self.stuck: dict[Path, OSError] = {}
        self._folder, self._settings, self._site_name = folder, settings, site_name
        self._channel_names = list(channel_names) or [path.parent.name for path in folder.glob(f"*/{PROPERTIES}")]
        self._kept = KeepList(folder)
        #: Ledgers by the name of their hour, and then of their channel.
        self._hours: dict[str, dict[str, Ledger]] = {}
        self._uncounted: collections.deque[Ledger] = collections.deque()
        self._recounts: list[Ledger] = []
        self._current_hour = ""
        self._trims = 0
        self.rescan()

    @property
    def has_limits(self) -> bool:
        return bool(self._settings.max_gb or self._settings.max_hours)

    def rescan(self) -> None:
        """Start afresh from what the folder holds. Until all is counted, ``bytes`` is too low, which deletes less."""
        self.bytes, self.stuck, self._hours, self._recounts = 0, {}, {}, []
        self._uncounted.clear()
        for channel in (self._folder / name for name in self._channel_names):
            with contextlib.suppress(OSError):
                self._uncounted.extend([self._ledger(channel, hour) for hour in hours_in(channel)])
        self._count_for(_FIRST_COUNT_S)

    def add(self, channel_folder: Path, second: int) -> None:
        """Own a file that has just been finished."""
        self._current_hour = subfolder_name(second, SECONDS_PER_HOUR)
        with self._counting(self._ledger(channel_folder, self._current_hour)) as ledger:
            ledger.add(second)

    def remove(self, channel_folder: Path, seconds: Iterable[int]) -> set[int]:
        """Disown the files of these ascending seconds, which have been moved. Returns those that were ours."""
        owned = set()
        for part in unbroken(seconds):
            with self._counting(self._ledger(channel_folder, subfolder_name(part[0], SECONDS_PER_HOUR))) as ledger:
                owned |= ledger.remove(part)
        return owned

    def keep_around(self, second: int) -> None:
        """Never delete the minutes before and after this second."""
        reach_s = round(60 * self._settings.keep_minutes)
        # Whole minutes, so that a long event adds a line a minute and not a line a second.
        self._kept.add(max(0, second - reach_s) // 60 * 60, -(-(second + 1 + reach_s) // 60) * 60)
        with contextlib.suppress(OSError):
            self._kept.refresh()

    def trim(self, now_s: float, wanted_bytes: float = 0, locked_s: float | None = None) -> int:
        """Delete what is over the limits, and return how many files went. A ring with limits also frees these bytes.

        Age is measured from ``now_s``. Hours that are ahead of the locked time ``locked_s`` were stamped wrongly, so
        they are the first to make room. Raises ``OSError`` if the list of kept seconds cannot be read.
        """
        self._kept.refresh()
        self._recount()
        if not self.has_limits:
            return 0
        most_bytes = 1e9 * (self._settings.max_gb or math.inf)
        oldest_s = now_s - SECONDS_PER_HOUR * (self._settings.max_hours or math.inf)
        last_true_hour = subfolder_name(int(locked_s) + SECONDS_PER_HOUR, SECONDS_PER_HOUR) if locked_s else None
        deleted = 0
        for _ in range(_MOST_DELETIONS):
            needs_room = self.bytes > most_bytes or wanted_bytes > 0
            if not self._hours or not (needs_room or oldest_s > -math.inf):
                break
            if (found := self._oldest_in(self._next_hour(last_true_hour if needs_room else None))) is None:
                continue
            second, ledger = found
            # Finding it may have shown that files are gone already.
            if self.bytes <= most_bytes and wanted_bytes <= 0 and second >= oldest_s:
                break
            with self._deleting(ledger):
                if freed_bytes := ledger.pop(delete=second not in self._kept):
                    deleted, wanted_bytes = deleted + 1, wanted_bytes - freed_bytes
        return deleted

    def _next_hour(self, last_true_hour: str | None) -> str:
        """The hour to delete from. The one being written comes last, even if others have later stamps."""
        ahead = [hour for hour in self._hours if last_true_hour and hour > last_true_hour]
        others = [hour for hour in ahead or self._hours if hour != self._current_hour]
        return min(others or self._hours)

    def _oldest_in(self, hour: str) -> tuple[int, Ledger] | None:
        """The hour's oldest file and its ledger. Ledgers that have nothing left are retired."""
        found = []
        for ledger in list(self._hours[hour].values()):
            with self._deleting(ledger):
                if (second := ledger.oldest()) is not None:
                    found.append((second, ledger))
                else:
                    ledger.retire()
                    self._drop(ledger)
        return min(found, key=lambda item: item[0], default=None)

    def _recount(self) -> None:
        """Count one hour again in each call, since people may have removed files."""
        self._trims += 1
        if self._trims % _RETRY_TRIMS == 0:
            self._uncounted.extendleft(self._ledger(folder.parent, folder.name) for folder in self.stuck)
            self.stuck = {}
            if not self._recounts:
                self._recounts = [ledger for hour in self._hours.values() for ledger in hour.values()]
        if not self._uncounted:
            self._uncounted.extend(self._recounts.pop() for _ in self._channel_names if self._recounts)
        self._count_for(_LATER_COUNT_S)

    def _count_for(self, seconds: float) -> None:
        deadline_s = time.monotonic() + seconds
        while self._uncounted and time.monotonic() < deadline_s:
            ledger = self._uncounted.popleft()
            if ledger in self._hours.get(ledger.folder.name, {}).values():
                with self._deleting(ledger):
                    ledger.count()

    def _ledger(self, channel_folder: Path, hour: str) -> Ledger:
        ledgers = self._hours.setdefault(hour, {})
        if channel_folder.name not in ledgers:
            ledgers[channel_folder.name] = Ledger(channel_folder / hour, self._site_name)
        return ledgers[channel_folder.name]

    def _drop(self, ledger: Ledger) -> None:
        ledger.forget()
        del self._hours[ledger.folder.name][ledger.folder.parent.name]
        if not self._hours[ledger.folder.name]:
            del self._hours[ledger.folder.name]

    @contextlib.contextmanager
    def _counting(self, ledger: Ledger) -> Iterator[Ledger]:
        """Follow any change to the ledger's size."""
        before = ledger.bytes
        try:
            yield ledger
        finally:
            self.bytes += ledger.bytes - before

    @contextlib.contextmanager
    def _deleting(self, ledger: Ledger) -> Iterator[None]:
        """A folder that refuses leaves the ring until it is tried again, so that it holds up no other."""
        with self._counting(ledger):
            try:
                yield
            except OSError as error:
                self.stuck[ledger.folder] = error
                self._drop(ledger)
