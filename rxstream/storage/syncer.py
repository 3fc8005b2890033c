"""Sends what has been written to the disk within seconds, in a thread of its own so that no writer waits for it."""

import contextlib
import math
import threading
import time
from pathlib import Path

from rxstream.storage.files import sync

_INTERVAL_S = 1.0
_SLOW_S = 10.0
#: Syncing must work for this long before its problem clears, so that a disk that fails on and off keeps its alarm.
_RECOVERY_S = 30.0


class Syncer(contextlib.AbstractContextManager):
    """Syncs each file or folder that is marked, and all that are left on exit."""

    def __init__(self) -> None:
        self._marked: set[Path] = set()
        self._problem: str | None = None
        self._failed_at_s = -math.inf
        self._busy_since_s = math.inf
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="sync", daemon=True)
        self._thread.start()

    def __exit__(self, *_exception: object) -> None:
        self._stopping.set()
        self._thread.join()

    @property
    def problem(self) -> str | None:
        """Why what is written may not reach the disk."""
        if time.monotonic() - self._busy_since_s > _SLOW_S:
            return f"the disk takes over {_SLOW_S:.0f} s to answer"
        return self._problem

    def mark(self, *paths: Path) -> None:
        self._marked.update(paths)

    def _run(self) -> None:
        is_last = False
        while not is_last:
            is_last = self._stopping.wait(_INTERVAL_S)
            for _ in range(len(self._marked)):
                self._sync(self._marked.pop())

    def _sync(self, path: Path) -> None:
        self._busy_since_s, problem = time.monotonic(), None
        try:
            sync(path)
        except (FileNotFoundError, NotADirectoryError):
            # The journal has been moved, or has become its hourly file.
            pass
        except OSError as error:
            problem = str(error.strerror)
        now_s = time.monotonic()
        if problem or now_s - self._busy_since_s > _SLOW_S:
            self._problem, self._failed_at_s = problem or self.problem, now_s
        elif now_s - self._failed_at_s > _RECOVERY_S:
            self._problem = None
        self._busy_since_s = math.inf
