"""Appends lines to log files on a disk that may fail, while people move those files about."""

import collections
import contextlib
import os
import threading
from concurrent import futures
from pathlib import Path

from rxstream.storage.home_disk import HomeDisk

_MOST_WAITING = 10_000
#: How soon a line is synced, and how often lines that the disk refused are tried again.
_TEND_INTERVAL_S = 2.0
#: The longest that a daemon's loop waits for a write. It does not wait again until that write has ended.
_LIVE_WAIT_S = 0.5


class LineFiles:
    """Files below ``folder``. Each is opened by name for each write, so it may be moved or deleted at any time.

    A line that the last ``reread_bytes`` of its file already held is left out, since a run that resumes repeats some.
    ``refusal`` holds the disk's error for as long as lines wait, or cannot be synced.
    """

    def __init__(self, folder: Path, reread_bytes: float, is_live: bool = False) -> None:
        self.refusal: OSError | None = None
        self._folder, self._reread_bytes = folder, reread_bytes
        self._disk: HomeDisk | None = None
        with contextlib.suppress(OSError):
            self._disk = HomeDisk(folder)
        self._waiting: collections.deque[tuple[Path, bytes]] = collections.deque(maxlen=_MOST_WAITING)
        self._reread_path: Path | None = None
        self._earlier_lines: set[bytes] = set()
        self._unsynced: set[Path] = set()
        self._lock, self._closed = threading.Lock(), threading.Event()
        self._is_tended = False
        self._writer, self._wait_s = futures.ThreadPoolExecutor(1, "write log"), _LIVE_WAIT_S if is_live else None
        self._writing: futures.Future[None] | None = None

    def append(self, lines: list[tuple[Path, str]]) -> None:
        """Write each line to its file, after any that still wait. A thread syncs them, and retries."""
        self._waiting.extend((path, line.encode()) for path, line in lines)
        if self._waiting and (self._writing is None or self._writing.done()):
            self._writing = self._writer.submit(self._write_and_tend)
            with contextlib.suppress(TimeoutError):
                self._writing.result(self._wait_s)

    def close(self) -> None:
        self._closed.set()
        self._sync()

    def _write_and_tend(self) -> None:
        with self._lock:
            self._write_waiting()
            if (self._waiting or self._unsynced) and not self._is_tended:
                self._is_tended = True
                threading.Thread(target=self._tend, name="sync log", daemon=True).start()

    def _tend(self) -> None:
        while not self._closed.wait(_TEND_INTERVAL_S):
            self._sync()
            with self._lock:
                if not (self._waiting or self._unsynced):
                    self._is_tended = False
                    return

    def _sync(self) -> None:
        with self._lock:
            self._write_waiting()
            paths, self._unsynced = self._unsynced, set()
        failure = None
        # Without the lock, so that a slow sync holds up no writer.
        try:
            for path in {*paths, *(path.parent for path in paths), *([self._folder] if paths else [])}:
                _sync_if_there(path)
        except OSError as error:
            failure = error
        with self._lock:
            if failure:
                self._unsynced |= paths
            if not self._waiting:
                self.refusal = failure

    def _write_waiting(self) -> None:
        if not self._waiting:
            return
        try:
            self._disk = self._disk or HomeDisk(self._folder)
            self._disk.check()
            while self._waiting:
                self._write(*self._waiting[0])
                self._waiting.popleft()
            self.refusal = None
        except OSError as error:
            self.refusal = error

    def _write(self, path: Path, line: bytes) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a+b") as file:
            size = file.seek(0, os.SEEK_END)
            if path != self._reread_path or not size:
                file.seek(int(max(0, size - self._reread_bytes)))
                self._reread_path, self._earlier_lines = path, set(file.read().splitlines())
            if line not in self._earlier_lines:
                # A power cut or a full disk may have left half a line, which must not spoil this one.
                is_cut_short = size and os.pread(file.fileno(), 1, size - 1) != b"\n"
                file.write((b"\n" if is_cut_short else b"") + line + b"\n")
        self._unsynced.add(path)


def _sync_if_there(path: Path) -> None:
    with contextlib.suppress(FileNotFoundError):
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
