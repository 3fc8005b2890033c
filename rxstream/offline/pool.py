"""Runs pieces in this process or in several, and hands back their outcomes in order."""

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
from rxstream.offline.worker import Outcome, Piece, Worker
from rxstream.processes import end_with_parent
from rxstream.storage.hourly import finish
from rxstream.storage.level1 import LEVEL1
from rxstream.storage.level2 import LEVEL2

_LAYOUTS: dict[str, Any] = {layout.folder: layout for layout in (LEVEL1, LEVEL2)}
_worker: Worker


class Pool(contextlib.AbstractContextManager):
    """With one worker, everything runs in this process."""

    def __init__(self, site: Site, output: Path, workers: int) -> None:
        self._workers = workers
        self._executor = None
        self._finishing: list[Future] = []
        if workers == 1:
            _start_worker(site, output)
        else:
            # Spawned, not forked: a child must not inherit the folder locks or HDF5's state.
            context = multiprocessing.get_context("spawn")
            self._executor = ProcessPoolExecutor(workers, context, _start_child, (site, output, os.getpid()))

    def __exit__(self, kind: type[BaseException] | None, *_details: object) -> None:
        try:
            if kind is None:
                for future in self._finishing:
                    _result(future)
        finally:
            if self._executor:
                self._executor.shutdown(cancel_futures=True)

    def outcomes(self, pieces: Iterable[Piece]) -> Iterator[Outcome]:
        running: collections.deque[Future] = collections.deque()
        for piece in pieces:
            running.append(self._submit(_do, piece))
            while running and (running[0].done() or len(running) > 3 * self._workers):
                yield _result(running.popleft())
        yield from map(_result, running)

    def finish(self, level_folder: str, path: Path) -> None:
        """Build an hourly file, while other workers go on."""
        self._finishing.append(self._submit(_finish, level_folder, path))

    def _submit(self, function: Callable, *arguments: Any) -> Future:
        if self._executor:
            return self._executor.submit(function, *arguments)
        future: Future = Future()
        future.set_result(function(*arguments))
        return future


def _result(future: Future) -> Any:
    try:
        return future.result()
    except BrokenProcessPool:
        raise UserError(
            "a worker was killed, perhaps for lack of memory; run again to resume, with fewer --workers"
        ) from None


def _start_child(site: Site, output: Path, parent_pid: int) -> None:
    end_with_parent(parent_pid, signal.SIGKILL)
    # Ctrl-C reaches the whole group; the parent decides what becomes of the work in hand.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    logging.basicConfig(format="%(levelname)s %(message)s")
    _start_worker(site, output)


def _start_worker(site: Site, output: Path) -> None:
    global _worker
    _worker = Worker(site, output)


def _do(piece: Piece) -> Outcome:
    return _worker.do(piece)


def _finish(level_folder: str, path: Path) -> None:
    finish(_LAYOUTS[level_folder], path)
