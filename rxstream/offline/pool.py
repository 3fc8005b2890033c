"""Runs pieces in this process, in several, or on a cluster, and hands back their outcomes in order."""

import collections
import contextlib
import logging
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.offline.cluster import Cluster
from rxstream.offline.worker import Outcome, Piece, Worker
from rxstream.processes import end_with_parent

_worker: Worker


class Pool(contextlib.ExitStack):
    """With one worker and no scheduler, everything runs in this process."""

    def __init__(self, site: Site, output: Path, workers: int, scheduler: str | None) -> None:
        super().__init__()
        self._workers = workers
        #: One line for each finished file whose journal could not all be read.
        self.unreadable: list[str] = []
        self._executor: ProcessPoolExecutor | None = None
        self._cluster = self.enter_context(Cluster(scheduler, site, output)) if scheduler else None
        #: Each file that is being built, and what is to be done after it.
        self._finishing: collections.deque[tuple[Future, list[Callable[[], None]]]] = collections.deque()
        if not scheduler and workers == 1:
            _start_worker(site, output)
        elif not scheduler:
            # Spawned, not forked: a child must not inherit the folder locks or HDF5's state.
            context = multiprocessing.get_context("spawn")
            self._executor = ProcessPoolExecutor(workers, context, _start_child, (site, output, os.getpid()))
            self.callback(self._executor.shutdown, cancel_futures=True)

    def outcomes(self, pieces: Iterable[Piece]) -> Iterator[Outcome]:
        running: collections.deque[Future] = collections.deque()
        for count, piece in enumerate(pieces):
            if self._cluster and count % 20 == 0:
                # A batch system's workers come and go.
                self._workers = self._cluster.threads
            running.append(self._submit(Worker.do, piece))
            while running and (running[0].done() or len(running) > 3 * self._workers):
                yield self._result(running.popleft())
        yield from map(self._result, running)

    def finish(self, level_folder: str, path: Path) -> None:
        """Build an hourly file, while other workers go on."""
        self._finishing.append((self._submit(Worker.finish, level_folder, path.resolve()), []))
        while self._finishing and self._finishing[0][0].done():
            self._collect_file()

    def after_files(self, action: Callable[[], None]) -> None:
        """Call ``action`` in this process, once every file asked for so far has been built."""
        if self._finishing:
            self._finishing[-1][1].append(action)
        else:
            action()

    def wait_for_files(self) -> None:
        while self._finishing:
            self._collect_file()

    def _collect_file(self) -> None:
        future, actions = self._finishing.popleft()
        self.unreadable += self._result(future)
        for action in actions:
            action()

    def _submit(self, method: Callable, *arguments: Any) -> Future:
        if self._cluster:
            return self._cluster.submit(method, *arguments)
        if self._executor:
            # A submission may start a worker. It inherits this mask, so Ctrl-C cannot break into its imports.
            signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            try:
                return self._executor.submit(_call, method, *arguments)
            finally:
                signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGINT})
        future: Future = Future()
        future.set_result(_call(method, *arguments))
        return future

    def _result(self, future: Future) -> Any:
        try:
            return self._cluster.result(future) if self._cluster else future.result()
        except BrokenProcessPool:
            raise UserError("a worker was killed, perhaps for lack of memory; run again with fewer --workers") from None


def _start_child(site: Site, output: Path, parent_pid: int) -> None:
    end_with_parent(parent_pid, signal.SIGKILL)
    # Ctrl-C reaches the whole group; the parent decides what becomes of the work in hand.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="%(levelname)s %(message)s")
    _start_worker(site, output)


def _start_worker(site: Site, output: Path) -> None:
    global _worker
    _worker = Worker(site, output)


def _call(method: Callable, *arguments: Any) -> Any:
    return method(_worker, *arguments)
