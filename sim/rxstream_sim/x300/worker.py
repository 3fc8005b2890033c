"""A process with an event loop of its own. Each radio has one, so that none delays another's replies to UHD."""

import multiprocessing
import os
import signal
from collections.abc import Callable

from rxstream.processes import end_with_parent
from rxstream_sim.x300.loop import Loop


class Worker:
    """Starts at once. It is forked, and so runs a copy of ``loop``, with its devices and sockets as they are."""

    def __init__(self, name: str, loop: Loop) -> None:
        arguments = (loop.run, os.getpid())
        self._process = multiprocessing.get_context("fork").Process(target=_work, args=arguments, name=name)
        self._process.start()

    def check(self) -> None:
        """Raises ``RuntimeError`` if the process has ended, which it never does by itself."""
        if (status := self._process.exitcode) is not None:
            raise RuntimeError(f"the simulator's process for {self._process.name} ended with status {status}")

    def close(self) -> None:
        """It holds nothing that a kill could lose."""
        self._process.kill()
        self._process.join()


def _work(run: Callable[[], None], parent_pid: int) -> None:
    # Ctrl-C and a service manager signal every process. The parent alone acts on that.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.SIG_IGN)
    end_with_parent(parent_pid, signal.SIGKILL)
    run()
