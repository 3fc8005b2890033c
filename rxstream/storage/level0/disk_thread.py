"""Runs the recorder's work on the disk in a thread, so that a disk which is slow or hangs holds up nothing else."""

import dataclasses
import threading
import time

from rxstream.storage.level0.filer import Filer, Work
from rxstream.storage.level0.seconds import Second

TOO_SLOW = "disk too slow"
#: The seconds of all antennas that may wait in memory, the batch being written included.
_QUEUE_SECONDS = 8
#: Radios finish a second at slightly different moments, and are worth waiting for.
_GATHER_S = 0.15
_TEND_INTERVAL_S = 0.5
#: A stream that is played faster than real time waits for a disk that is less behind than this.
_PATIENCE_S = 5.0
_LAST_WRITES_S = 60.0


class DiskThread:
    """A bounded queue in front of a ``Filer``. A second that finds no room loses its samples, and is logged."""

    def __init__(self, filer: Filer, antenna_count: int) -> None:
        self._filer, self._antenna_count = filer, antenna_count
        self._changed = threading.Condition()
        self._queue: list[Work] = []
        #: Files that are queued or being written, and since when the oldest of each has waited.
        self._files = 0
        self._queued_at_s: float | None = None
        self._batch_queued_at_s: float | None = None
        #: Whether each of the last few seconds was let in, so that all antennas lose the same ones.
        self._verdicts: dict[int, bool] = {}
        #: For each antenna, the last queued item if it is a second with no samples.
        self._empty: dict[int, Second] = {}
        self._is_closing = False
        self._crash: Exception | None = None
        self._thread = threading.Thread(target=self._run, name="disk", daemon=True)
        self._thread.start()

    @property
    def behind_s(self) -> float:
        """How long the oldest unwritten samples have waited."""
        since_s = self._batch_queued_at_s or self._queued_at_s
        return time.monotonic() - since_s if since_s else 0.0

    def put(self, work: list[Work]) -> list[Second]:
        """Returns the seconds that found no room."""
        dropped = []
        with self._changed:
            for item in work:
                if isinstance(item, Second) and item.runs and not self._admits(item.unix_s):
                    dropped.append(item)
                    self._append(dataclasses.replace(item, runs=[], loss_cause=TOO_SLOW))
                else:
                    self._append(item)
        return dropped

    def check(self) -> None:
        """Raise what ended the thread, if anything has."""
        if self._crash:
            raise self._crash

    def close(self) -> None:
        """Write what waits, and close the filer. A disk that hangs is given up on."""
        with self._changed:
            self._is_closing = True
            self._changed.notify_all()
        self._thread.join(_LAST_WRITES_S)
        self.check()

    def _admits(self, unix_s: int) -> bool:
        most_files = _QUEUE_SECONDS * self._antenna_count
        if unix_s not in self._verdicts:
            self._changed.wait_for(lambda: self._files < most_files, max(0.0, _PATIENCE_S - self.behind_s))
            self._verdicts = dict(list(self._verdicts.items())[-_QUEUE_SECONDS:]) | {unix_s: self._files < most_files}
        return self._verdicts[unix_s] and self._files < 2 * most_files

    def _append(self, item: Work) -> None:
        if not isinstance(item, Second):
            self._empty.clear()
        elif item.runs:
            self._files += 1
            self._empty.pop(item.antenna, None)
        else:
            last = self._empty.get(item.antenna)
            # Joined, so that the queue stays short however long a disk hangs.
            if last and last.loss_cause == item.loss_cause and last.stop_sample <= item.start_sample:
                last.stop_sample = item.stop_sample
                return
            self._empty[item.antenna] = item
        self._queue.append(item)
        self._queued_at_s = self._queued_at_s or time.monotonic()
        self._changed.notify_all()

    def _run(self) -> None:
        try:
            while True:
                batch, is_last = self._take()
                self._filer.tend()
                self._filer.file(batch)
                with self._changed:
                    self._files -= sum(isinstance(item, Second) and bool(item.runs) for item in batch)
                    self._batch_queued_at_s = None
                    self._changed.notify_all()
                if is_last:
                    break
            self._filer.close()
        except Exception as error:  # noqa: BLE001 (``check`` raises it in the main thread)
            self._crash = error

    def _take(self) -> tuple[list[Work], bool]:
        with self._changed:
            if self._changed.wait_for(lambda: self._queue or self._is_closing, _TEND_INTERVAL_S):
                self._changed.wait_for(lambda: self._files >= self._antenna_count or self._is_closing, _GATHER_S)
            batch, self._queue, self._empty = self._queue, [], {}
            self._batch_queued_at_s, self._queued_at_s = self._queued_at_s, None
            return batch, self._is_closing
