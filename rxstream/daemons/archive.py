"""A daemon's hourly files: journalled at once, and built in the background when their hour is over.

The disk is touched only by other threads, so a slow or hanging one costs stored data and never the live stream.
"""

import collections
import contextlib
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import Generic

from rxstream.config import Site
from rxstream.daemons.archive_writer import ArchiveWriter
from rxstream.storage.hourly import HourlyStore
from rxstream.storage.layout import Layout, LevelT

#: This much data waits in memory for a slow disk.
_QUEUE_S = 20.0
_SLOW_S = 5.0
#: ``add`` waits for the disk's answer for no more than this at a time, nor for more than this share of the data's time.
_MOST_WAIT_S = 3.0
_WAIT_SHARE = 0.2


class Archive(contextlib.ExitStack, Generic[LevelT]):
    """Also finishes what a killed daemon left, and everything on exit. A failing disk only sets ``problem``."""

    def __init__(self, layout: Layout[LevelT], site: Site) -> None:
        super().__init__()
        #: For reading. The writer's thread has a store of its own.
        self.store: HourlyStore[LevelT] = HourlyStore(layout, site, site.output.directory)
        #: The integrations that were given to ``add`` and are lost, including those that failed after it had returned.
        self.not_stored = 0
        self._integration_s = site.integration_seconds
        self._capacity = max(4, math.ceil(_QUEUE_S / site.integration_seconds))
        #: Each integration that is with the writer, and when it arrived.
        self._queue: collections.deque[tuple[Future[bool], float]] = collections.deque()
        self._allowed_wait_s = _MOST_WAIT_S
        self._is_behind = False
        self._finishing: Future[None] | None = None
        self._writer: ArchiveWriter[LevelT] = self.enter_context(ArchiveWriter(layout, site))
        self.callback(self._count_finished)
        self._thread = self.enter_context(ThreadPoolExecutor(1, "store"))

    @property
    def problem(self) -> str | None:
        """What is wrong with storing, and its remedy. A failure stands until storing has worked again."""
        self._count_finished()
        if self._is_behind:
            return (
                f"{self.store.folder}: the disk is too slow or hangs, and what cannot wait is published but not "
                "stored; check the disk, and stop other programs that use it"
            )
        return self._writer.problem

    @property
    def time_problem(self) -> str | None:
        """For about a minute after live time stamps went back or repeated, what happened and its remedy."""
        return self._writer.time_problem

    def add(self, product: LevelT, is_live: bool = True) -> bool:
        """Store an integration. False means that it is lost; with a slow disk, True means that it is in the queue.

        Live ones must come in the order of their arrival. One that is not live never displaces what is stored.
        """
        self._count_finished()
        # Catching up leaves half of the queue to live data.
        if len(self._queue) >= (self._capacity if is_live else self._capacity // 2):
            self._is_behind = True
            self.not_stored += 1
            return False
        arrived_s = time.monotonic()
        stored = self._thread.submit(self._writer.add, product, is_live, arrived_s)
        self._queue.append((stored, arrived_s))
        self._allowed_wait_s = min(_MOST_WAIT_S, self._allowed_wait_s + _WAIT_SHARE * self._integration_s)
        wait([stored], self._allowed_wait_s)
        self._allowed_wait_s = max(0.0, self._allowed_wait_s - (time.monotonic() - arrived_s))
        self._count_finished()
        return not stored.done() or stored.result()

    def finish_all_but(self, *kept_hours: int) -> None:
        """Start to build the file of every other hour that has a journal."""
        if self._finishing:
            if not self._finishing.done():
                return
            self._finishing.result()
        self._finishing = self._thread.submit(self._writer.finish_all_but, *kept_hours)

    def _count_finished(self) -> None:
        while self._queue and self._queue[0][0].done():
            self.not_stored += not self._queue.popleft()[0].result()
        # Once behind, the writer must clear the whole queue.
        self._is_behind = bool(self._queue) and (self._is_behind or time.monotonic() - self._queue[0][1] > _SLOW_S)
