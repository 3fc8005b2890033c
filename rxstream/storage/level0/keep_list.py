"""The spans of seconds that the ring passes over, as a text file that people may edit."""

import bisect
import contextlib
import itertools
from pathlib import Path

from rxstream.storage.files import sync

KEEP_LIST = "kept-seconds.txt"


class KeepList:
    """A span that the disk refuses is kept all the same, and written at a later ``refresh``."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / KEEP_LIST
        self._unwritten: list[tuple[int, int]] = []
        self._spans: list[tuple[int, int]] = []
        #: For each span in order, the latest end of it and those before it.
        self._latest_stops: list[int] = []
        self._version: tuple[int, int] | None = None

    def __contains__(self, second: int) -> bool:
        begun = bisect.bisect_right(self._spans, second, key=lambda span: span[0])
        is_listed = begun > 0 and second < self._latest_stops[begun - 1]
        return is_listed or any(start <= second < stop for start, stop in self._unwritten)

    def add(self, start_s: int, stop_s: int) -> None:
        span = (start_s, stop_s)
        if span not in self._unwritten and span not in self._spans:
            self._unwritten.append(span)

    def refresh(self) -> None:
        """Write what is new, and read the file if it has changed. Raises ``OSError`` if it cannot be read."""
        if self._unwritten:
            with contextlib.suppress(OSError):
                self._write()
        try:
            status = self._path.stat()
        except FileNotFoundError:
            self._spans, self._version = [], None
            return
        if (version := (status.st_mtime_ns, status.st_size)) != self._version:
            lines = (line.split() for line in self._path.read_text("utf-8-sig", errors="replace").splitlines())
            pairs = (words[:2] for words in lines if len(words) >= 2 and "".join(words[:2]).isdecimal())
            self._spans, self._version = sorted((int(start), int(stop)) for start, stop in pairs), version
            self._latest_stops = list(itertools.accumulate((stop for _, stop in self._spans), max))

    def _write(self) -> None:
        with self._path.open("a+b") as file:
            # An editor or a full disk may have left the last line without its end.
            file.seek(max(0, file.tell() - 1))
            lead = "" if file.read() in (b"", b"\n") else "\n"
            file.write((lead + "".join(f"{start} {stop}\n" for start, stop in self._unwritten)).encode())
        sync(self._path)
        self._unwritten = []
