"""What every daemon shares: a socket, a status message twice a second, and an orderly stop."""

import collections
import contextlib
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, Self

from rxstream.config import Site
from rxstream.daemons.notify import notify
from rxstream.errors import UserError
from rxstream.processes import end_with_parent
from rxstream.stream.publisher import Publisher
from rxstream.stream.subscriber import Subscriber
from rxstream.stream.wire import Message

logger = logging.getLogger(__name__)

#: Set by the supervisor, whose daemons must not outlive it.
SUPERVISOR_VARIABLE = "RXSTREAM_SUPERVISOR"
STATUS_INTERVAL_S = 0.5
#: How long an alarm outlasts a loss, so that a check once a minute sees it.
RECENT_S = 60.0
_POLL_S = 0.1
_STALLED_S = 10.0
#: After a stop, a daemon goes on for this long at most with what was already sent to it.
_DRAIN_S = 15.0
_LAST_MESSAGE_S = 0.2


def require_radios(site: Site) -> None:
    if not site.radio:
        raise UserError(f"{site.source}: radio: none is given; a live site needs a TOML file with [[radio]] tables")


class Daemon(contextlib.AbstractContextManager):
    """``counters`` only ever rise, and ``readings`` hold the latest values. Both go out with the status.

    An alarm means that data is being lost or cannot be trusted; a warning, that someone should look.
    """

    def __init__(self, site: Site, name: str, queue_messages: int) -> None:
        self.name = name
        self.counters: collections.Counter[str] = collections.Counter()
        self.readings: dict[str, Any] = {}
        self.stopping = False
        self.publisher = Publisher(site, name, queue_messages)
        self._state = "starting"
        self._notices: dict[str, dict[str, str]] = {"alarms": {}, "warnings": {}}
        self._expires_at_s: dict[str, float] = {}
        self._progressed_at = time.monotonic()
        self._pinged_at = -math.inf
        self._closed = threading.Event()
        self._reporter = threading.Thread(target=self._report_until_closed, name="status", daemon=True)

    def __enter__(self) -> Self:
        for ending in (signal.SIGTERM, signal.SIGINT):
            signal.signal(ending, lambda *_: setattr(self, "stopping", True))
        if SUPERVISOR_VARIABLE in os.environ:
            end_with_parent(int(os.environ[SUPERVISOR_VARIABLE]), signal.SIGTERM)
        self._reporter.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._closed.set()
        self._reporter.join()
        self._state = "stopped"
        self._report()
        self.publisher.__exit__()

    def ready(self) -> None:
        """Say that start-up is over."""
        self._state = "running"
        self.progressed()
        notify("READY=1")
        self._report()

    def progressed(self) -> None:
        """Call from the main loop for each turn that did its job. Only this feeds systemd's watchdog."""
        self._progressed_at = time.monotonic()
        for key in [key for key, at_s in self._expires_at_s.items() if at_s <= self._progressed_at]:
            self.alarm(key, None)
        if self._progressed_at - self._pinged_at > STATUS_INTERVAL_S:
            self._pinged_at = self._progressed_at
            notify(f"WATCHDOG=1\nSTATUS={'; '.join(self._notices['alarms'].values()) or 'healthy'}")

    def alarm(self, key: str, text: str | None) -> None:
        """Raise an alarm, in words that give the cause; or clear it with None."""
        self._expires_at_s.pop(key, None)
        self._notice("alarms", logging.ERROR, key, text)

    def alarm_for(self, key: str, text: str, seconds: float = RECENT_S) -> None:
        """Raise an alarm for an event, such as a loss. The alarm clears itself ``seconds`` after the last call."""
        self.alarm(key, text)
        self._expires_at_s[key] = time.monotonic() + seconds

    def warn(self, key: str, text: str | None) -> None:
        """Like ``alarm``, but the daemon still counts as healthy."""
        self._notice("warnings", logging.WARNING, key, text)

    def _notice(self, kind: str, level: int, key: str, text: str | None) -> None:
        standing = self._notices[kind]
        if text and key not in standing:
            logger.log(level, "%s: %s", self.name, text)
        if not text and key in standing:
            logger.info("%s: cleared: %s", self.name, standing[key])
        # Replaced, never changed, because the status thread reads it.
        self._notices[kind] = {name: words for name, words in {**standing, key: text}.items() if words}

    def batches(
        self, subscriber: Subscriber, wait_s: Callable[[], float] = lambda: _POLL_S, loss_is_alarm: bool = True
    ) -> Iterator[list[Message]]:
        """What arrives, or an empty list after a short wait, until the daemon is stopped and its queue is empty.

        A daemon that can fetch lost messages from a file passes ``loss_is_alarm=False``.
        """
        deadline = math.inf
        short_waits = 0
        while time.monotonic() < deadline and short_waits < 5:
            messages = subscriber.receive(0 if self.stopping else wait_s())
            if self.stopping and messages is None and deadline < math.inf:
                # Five such waits mean that the sender goes on, and that this daemon has caught up with it.
                short_waits += 1
                messages = subscriber.receive(_LAST_MESSAGE_S)
                if messages is None:
                    return
            if self.stopping:
                deadline = min(deadline, time.monotonic() + _DRAIN_S)
            self._count_losses(subscriber, loss_is_alarm)
            yield messages or []
            self.progressed()

    def _count_losses(self, subscriber: Subscriber, loss_is_alarm: bool) -> None:
        if loss_is_alarm and subscriber.lost > self.counters["lost_messages"]:
            self.alarm_for(
                "lost_messages",
                "data were lost on the way to this daemon, which fell behind or lost its connection; "
                "check the host's load, the disk's speed and the network",
            )
        if subscriber.malformed > self.counters["malformed_messages"]:
            self.alarm_for(
                "malformed_messages",
                "messages that are damaged or do not fit this site were dropped (the log says why); "
                "run every daemon from the same site file and the same version",
            )
        self.counters["malformed_messages"], self.counters["lost_messages"] = subscriber.malformed, subscriber.lost

    def _report(self) -> None:
        alarms, idle_s = self._notices["alarms"], time.monotonic() - self._progressed_at
        if self._state == "running" and not self.stopping and idle_s > _STALLED_S:
            alarms = alarms | {"stalled": f"its loop has made no progress for {idle_s:.0f} s"}
        status = {
            "daemon": self.name,
            "pid": os.getpid(),
            "time": time.time(),
            "state": self._state,
            "healthy": self._state == "running" and not alarms,
            "alarms": alarms,
            "warnings": self._notices["warnings"],
            "counters": dict(self.counters),
            "readings": dict(self.readings),
        }
        self.publisher.publish("status", status)

    def _report_until_closed(self) -> None:
        while not self._closed.wait(STATUS_INTERVAL_S):
            self._report()
