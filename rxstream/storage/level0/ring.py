"""Keeps a recording within a size or an age by deleting its oldest files, and only ever its own.

A file is ours if the ledger in its hour's folder lists it. Files from any other recorder are in no ledger.
"""

import collections
import contextlib
import math
import struct
from pathlib import Path

from rxstream.config.outputs import Record
from rxstream.storage.level0.writer import file_of
from rxstream.timebase import SECONDS_PER_HOUR

LEDGER = ".rxstream-ring"
KEEP_LIST = "kept-seconds.txt"
#: A file's second, and its size in bytes.
_ENTRY = struct.Struct("<qq")
#: Deletions in one call. A ring that is suddenly far too big shrinks over many, so recording is not held up.
_MOST_DELETIONS = 200


class Ring:
    """``bytes`` counts the files in the ring. A kept file counts until the ring reaches it, and is then forgotten."""

    def __init__(self, folder: Path, settings: Record) -> None:
        self._folder, self._settings = folder, settings
        #: How many bytes of each ledger have been queued for deletion.
        self._ledgers = dict.fromkeys(folder.glob(f"*/*/{LEDGER}"), 0)
        self.bytes = sum(size for ledger in self._ledgers for _, size in _entries(ledger, 0))
        self._oldest: collections.deque[tuple[int, int, Path]] = collections.deque()
        self._kept: list[tuple[int, int]] = []
        with contextlib.suppress(FileNotFoundError):
            lines = (line.split() for line in (folder / KEEP_LIST).read_text(errors="replace").splitlines())
            self._kept = [
                (int(words[0]), int(words[1])) for words in lines if len(words) == 2 and "".join(words).isdecimal()
            ]

    def add(self, channel_folder: Path, second: int) -> None:
        """Own a file that has just been finished."""
        path = file_of(channel_folder, second)
        size = path.stat().st_size
        with path.with_name(LEDGER).open("ab") as ledger:
            # A full disk may have cut the last entry short.
            ledger.truncate(ledger.tell() // _ENTRY.size * _ENTRY.size)
            ledger.write(_ENTRY.pack(second, size))
        self._ledgers.setdefault(path.with_name(LEDGER), 0)
        self.bytes += size

    def keep_around(self, second: int) -> None:
        """Never delete the minutes before and after this second."""
        reach_s = round(60 * self._settings.keep_minutes)
        # Whole minutes, so that a long event adds a line a minute and not a line a second.
        span = ((second - reach_s) // 60 * 60, -(-(second + 1 + reach_s) // 60) * 60)
        if span not in self._kept[-3:]:
            self._kept.append(span)
            with (self._folder / KEEP_LIST).open("a") as file:
                file.write(f"{span[0]} {span[1]}\n")

    def trim(self, now_s: float) -> int:
        """Delete what is over the limits, and return how many files went."""
        most_bytes = 1e9 * (self._settings.max_gb or math.inf)
        oldest_s = now_s - SECONDS_PER_HOUR * (self._settings.max_hours or math.inf)
        deleted = 0
        for _ in range(_MOST_DELETIONS):
            if not (self._oldest or self._queue_oldest()):
                break
            second, size, ledger = self._oldest[0]
            if self.bytes <= most_bytes and second >= oldest_s:
                break
            if not any(start <= second < stop for start, stop in self._kept):
                with contextlib.suppress(FileNotFoundError):
                    file_of(ledger.parents[1], second).unlink()
                    deleted += 1
            self._oldest.popleft()
            self.bytes -= size
        return deleted

    def _queue_oldest(self) -> bool:
        """Queue what is left of the oldest hour, and retire the hours that have nothing left."""
        hours = sorted({ledger.parent.name for ledger in self._ledgers})
        for hour in hours:
            ledgers = [ledger for ledger in self._ledgers if ledger.parent.name == hour]
            entries = []
            for ledger in ledgers:
                fresh = _entries(ledger, self._ledgers[ledger])
                self._ledgers[ledger] += len(fresh) * _ENTRY.size
                entries += [(second, size, ledger) for second, size in fresh]
            if entries:
                self._oldest.extend(sorted(entries))
                return True
            for ledger in ledgers if hour != hours[-1] else ():
                del self._ledgers[ledger]
                ledger.unlink(missing_ok=True)
                with contextlib.suppress(OSError):
                    ledger.parent.rmdir()
        return False


def _entries(ledger: Path, offset: int) -> list[tuple[int, int]]:
    try:
        content = ledger.read_bytes()[offset:]
    except FileNotFoundError:
        return []
    return list(_ENTRY.iter_unpack(content[: len(content) // _ENTRY.size * _ENTRY.size]))
