"""Runs pieces on a Dask cluster. Its workers read and write the same paths as this process."""

import contextlib
import functools
import json
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.offline.worker import Worker
from rxstream.version import __version__

_CONNECT_S = 10


class Cluster(contextlib.AbstractContextManager):
    """A piece whose worker is lost is done again by another. Journals keep one of any integration written twice."""

    def __init__(self, address: str, site: Site, output: Path) -> None:
        try:
            import distributed
        except ImportError:
            raise UserError(
                "--scheduler needs Dask; install rxstream with its extra, as in pip install '.[cluster]'"
            ) from None
        try:
            self._client = distributed.Client(address, timeout=_CONNECT_S, set_as_default=False)
        except (OSError, ValueError):
            raise UserError(f"--scheduler {address}: no Dask scheduler answers there; check the address") from None
        self._lost = (distributed.KilledWorker, distributed.comm.CommClosedError, distributed.CancelledError)
        self._run = (__version__, json.dumps(site.resolved()), str(site.source), str(output.resolve()))

    def __exit__(self, *_exception: object) -> None:
        self._client.close()

    @property
    def threads(self) -> int:
        return max(1, sum(self._client.nthreads().values()))

    def submit(self, function: Callable, *arguments: Any) -> Any:
        """``function`` gets that thread's ``Worker`` first."""
        return self._client.submit(_on_worker, self._run, function, *arguments, pure=False)

    def result(self, future: Any) -> Any:
        try:
            return future.result()
        except self._lost as error:
            raise UserError(f"the cluster gave up on a piece ({type(error).__name__}); run again to resume") from None


def _on_worker(run: tuple[str, str, str, str], function: Callable, *arguments: Any) -> Any:
    return function(_worker_for(run, threading.get_ident()), *arguments)


@functools.lru_cache(maxsize=256)
def _worker_for(run: tuple[str, str, str, str], _thread: int) -> Worker:
    version, description, source, output = run
    if version != __version__:
        raise UserError(f"a Dask worker has rxstream {__version__}, and this is {version}; install the same on all")
    if not Path(output).is_dir():
        raise UserError(f"{output}: a Dask worker cannot see this folder; use a file system that they all share")
    threadpool_limits(1)
    return Worker(Site.from_values(json.loads(description), Path(source)), Path(output))
