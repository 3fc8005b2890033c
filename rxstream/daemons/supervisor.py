"""Runs a site's daemons as child processes, for ``rxstream run`` and the demo."""

import contextlib
import logging
import os
import signal
import subprocess
import sys
import time
from typing import Any, Self

from rxstream.config import Site
from rxstream.daemons.daemon import SUPERVISOR_VARIABLE, require_radios
from rxstream.daemons.listener import listen, page_address
from rxstream.errors import UserError
from rxstream.stream.endpoints import acquire_name, daemon_names
from rxstream.stream.subscriber import Subscriber

logger = logging.getLogger(__name__)

_EXIT_USER_ERROR = 2
#: Above the 2 s for which a radio stays claimed by a process that crashed.
_RESTART_DELAY_S = 3.0


class Supervisor(contextlib.AbstractContextManager):
    """Starts consumers before radios and stops them after, so that every published sample is seen.

    Call ``tend`` often. ``statuses`` holds each daemon's latest status.
    """

    def __init__(self, site: Site) -> None:
        require_radios(site)
        self.statuses: dict[str, dict[str, Any]] = {}
        #: How many times Ctrl-C or SIGTERM has come. The second gives up on an orderly stop.
        self.interruptions = 0
        self._site = site
        self._radios = {acquire_name(radio.name): ["acquire", "--radio", radio.name] for radio in site.radio}
        self.consumers = {name: [name] for name in daemon_names(site) if name not in self._radios}
        self._monitor: dict[str, list[str]] = {}
        self._shared_descriptors: dict[str, list[int]] = {}
        self._children: dict[str, subprocess.Popen] = {}
        self._restart_at: dict[str, float] = {}
        self._has_run: set[str] = set()
        self._cleanup = contextlib.ExitStack()
        self._status = self._cleanup.enter_context(Subscriber(site, "status"))

    def __enter__(self) -> Self:
        for ending in (signal.SIGINT, signal.SIGTERM):
            self._cleanup.callback(signal.signal, ending, signal.signal(ending, self._interrupt))
        return self

    def __exit__(self, *_exception: object) -> None:
        with self._cleanup:
            self.stop()

    def start_monitor(self, port: int | None) -> str:
        """Returns the address of its page. Without a port, any will do if the site's is taken."""
        listener = self._cleanup.enter_context(listen(self._site, port, or_any_port=True))
        self._monitor = {"monitor": ["monitor", "--socket-fd", str(listener.fileno())]}
        self._shared_descriptors = {"monitor": [listener.fileno()]}
        self._start("monitor")
        # It publishes no status, and the chain does not wait for it.
        self._has_run.add("monitor")
        return page_address(listener)

    def start_consumers(self) -> None:
        """Returns when they are all ready, or on Ctrl-C."""
        for name in self.consumers:
            self._start(name)
        while not self.interruptions and not self._has_run >= self.consumers.keys():
            self.tend(0.1)

    def start_radios(self) -> None:
        for name in self._radios if not self.interruptions else ():
            self._start(name)

    def tend(self, timeout_s: float) -> None:
        """Gather statuses and restart any daemon that has died. A user's mistake, or a failed start, ends the run."""
        self._gather(timeout_s)
        for name, child in list(self._children.items()):
            if child.poll() is None or self.interruptions:
                continue
            if child.returncode == _EXIT_USER_ERROR:
                # The daemon has said what is wrong, in the one line that a user's mistake gets.
                raise SystemExit(_EXIT_USER_ERROR)
            if name not in self._has_run and child.returncode >= 0:
                raise UserError(f"{name} ended with status {child.returncode} while starting; see its messages above")
            if name not in self._restart_at:
                logger.error("%s ended with status %d; restarting it", name, child.returncode)
                self._restart_at[name] = time.monotonic() + _RESTART_DELAY_S
            elif time.monotonic() >= self._restart_at[name]:
                del self._restart_at[name]
                self._start(name)

    def stop(self) -> None:
        """Stop the daemons in the order that data flows, and wait while each finishes its files."""
        for names in (list(self._radios), ["record", "decode", "beacon"], ["locate", "monitor"]):
            children = [self._children.pop(name) for name in names if name in self._children]
            for child in children:
                child.terminate()
            while any(child.poll() is None for child in children):
                self._gather(0.05)
                for child in children if self.interruptions > 1 else ():
                    child.kill()
        self._gather(0.05)

    def _start(self, name: str) -> None:
        command = (self._radios | self.consumers | self._monitor)[name]
        self._children[name] = subprocess.Popen(
            [sys.executable, "-P", "-m", "rxstream", *command, "--config", str(self._site.source)],
            stdin=subprocess.DEVNULL,
            pass_fds=self._shared_descriptors.get(name, ()),
            env=os.environ | {SUPERVISOR_VARIABLE: str(os.getpid())},
            # Ctrl-C must reach only this process, or the daemons would all stop at once.
            start_new_session=True,
        )

    def _gather(self, timeout_s: float) -> None:
        while (messages := self._status.receive(timeout_s)) is not None:
            timeout_s = 0
            for message in messages:
                child = self._children.get(message.sender)
                if child is None or message.body.get("pid") == child.pid:
                    self.statuses[message.sender] = message.body
                    if message.body.get("state") in ("running", "stopping"):
                        self._has_run.add(message.sender)

    def _interrupt(self, *_signal: object) -> None:
        self.interruptions += 1
