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
from rxstream.daemons.background_log import background_log
from rxstream.daemons.notices import Notices
from rxstream.daemons.notify import notify
from rxstream.errors import UserError
from rxstream.processes import end_with_parent
from rxstream.stream.plain import plain
from rxstream.stream.publisher import Publisher
from rxstream.stream.subscriber import Subscriber
from rxstream.stream.wire import Message

#: Set by the supervisor, whose daemons must not outlive it.
SUPERVISOR_VARIABLE = "RXSTREAM_SUPERVISOR"
STATUS_INTERVAL_S = 0.5
#: How long an alarm outlasts a loss, so that a check once a minute sees it.
RECENT_S = 60.0
_POLL_S = 0.1
#: At a site's first start, the other daemons compile for about a minute before the radios are opened.
_SENDERS_START_S = 120.0
#: Radios that are opened together begin up to two whole seconds apart.
_SENDERS_APART_S = 3.0
_WAITING = "waiting for its first data; if this lasts, check that their senders run, and the stream keys"
#: With the wait for the next status, a stall shows within 5 s.
_STALLED_S = 4.0
#: The SWHT takes up to 16 s for 1 s of a storm. That loses nothing, since the imager catches up from Level 1.
_SLOW_IMAGING_S = 60.0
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
        #: The alarm ``stalled`` is raised this long after the last call of ``progressed``.
        self.stalled_after_s = _longest_turn_s(site, name)
        self.publisher = Publisher(site, name, queue_messages)
        self._state = "starting"
        self._alarms, self._warnings = Notices(name, logging.ERROR), Notices(name, logging.WARNING)
        self._most_behind_s = max(site.stream.queue_seconds, self.stalled_after_s)
        self._cleanup = contextlib.ExitStack()
        self._expires_at_s: dict[str, float] = {}
        self._progressed_at = time.monotonic()
        self._pinged_at = self._ready_at_s = -math.inf
        self._first_heard_at_s = math.inf
        self._closed = threading.Event()
        self._reporter = threading.Thread(target=self._report_until_closed, name="status", daemon=True)

    def __enter__(self) -> Self:
        for ending in (signal.SIGTERM, signal.SIGINT):
            signal.signal(ending, lambda *_: setattr(self, "stopping", True))
        if SUPERVISOR_VARIABLE in os.environ:
            end_with_parent(int(os.environ[SUPERVISOR_VARIABLE]), signal.SIGTERM)
        self._cleanup.enter_context(background_log(self.counters))
        self._reporter.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._closed.set()
        self._reporter.join()
        self._state = "stopped"
        with self._cleanup, self.publisher:
            self._report()

    def ready(self) -> None:
        """Say that start-up is over."""
        # First, lest the status thread take the start-up for a stall.
        self.progressed()
        self._state, self._ready_at_s = "running", time.monotonic()
        notify("READY=1")
        self._report()

    def progressed(self) -> None:
        """Call from the main loop for each turn that did its job. Only this feeds systemd's watchdog."""
        self._progressed_at = time.monotonic()
        for key in [key for key, at_s in self._expires_at_s.copy().items() if at_s <= self._progressed_at]:
            self.alarm(key, None)
        if self._progressed_at - self._pinged_at > STATUS_INTERVAL_S:
            self._pinged_at = self._progressed_at
            notify(f"WATCHDOG=1\nSTATUS={'; '.join(self._alarms.standing.values()) or 'healthy'}")

    def alarm(self, key: str, text: str | None) -> None:
        """Raise an alarm, in words that give the cause and then the remedy; or clear it with None."""
        self._expires_at_s.pop(key, None)
        self._alarms.set(key, text)

    def alarm_for(self, key: str, text: str, seconds: float = RECENT_S) -> None:
        """Raise an alarm for an event, such as a loss. The alarm clears itself ``seconds`` after the last call."""
        self.alarm(key, text)
        self._expires_at_s[key] = time.monotonic() + seconds

    def alarm_of_silence(self, key: str, text: str | None) -> None:
        """Like ``alarm``, but at the start it is no error to log: the senders are started after their subscribers."""
        started_at_s = min(self._ready_at_s + _SENDERS_START_S, self._first_heard_at_s + _SENDERS_APART_S)
        if text and time.monotonic() < started_at_s:
            self._alarms.set(key, _WAITING, logging.INFO)
        else:
            self.alarm(key, text)

    def warn(self, key: str, text: str | None) -> None:
        """Like ``alarm``, but the daemon still counts as healthy."""
        self._warnings.set(key, text)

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
            if messages:
                self._first_heard_at_s = min(self._first_heard_at_s, time.monotonic())
            self._count_losses(subscriber, loss_is_alarm)
            self._watch_backlog(subscriber.behind_s)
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

    def _watch_backlog(self, behind_s: float) -> None:
        """A loss shows in the sequence only once the queue before it has been read, which takes a slow daemon long."""
        self.alarm(
            "behind",
            f"it is {behind_s:.0f} s behind the radios, so its queue is full or nearly so, and data are lost when it "
            "overflows; check the host's load and the disk's speed"
            if behind_s > self._most_behind_s
            else None,
        )

    def _watch_progress(self) -> None:
        idle_s = time.monotonic() - self._progressed_at
        is_stalled = self._state == "running" and not self.stopping and idle_s > self.stalled_after_s
        self.alarm(
            "stalled",
            f"its loop has made no progress for {idle_s:.0f} s; "
            "check the disk and the host's load, and restart this daemon if the alarm stays"
            if is_stalled
            else None,
        )

    def _report(self) -> None:
        self._watch_progress()
        alarms = self._alarms.standing
        state = "stopping" if self.stopping and self._state == "running" else self._state
        status = {
            "daemon": self.name,
            "pid": os.getpid(),
            "time": time.time(),
            "state": state,
            "healthy": state == "running" and not alarms,
            "alarms": alarms,
            "warnings": self._warnings.standing,
            "counters": self.counters,
            "readings": self.readings,
        }
        self.publisher.publish("status", plain(status))

    def _report_until_closed(self) -> None:
        while not self._closed.wait(STATUS_INTERVAL_S):
            try:
                self._report()
            except Exception as error:  # noqa: BLE001  (without this thread, the daemon would seem dead)
                self.alarm_for("status", f"a status could not be sent ({error!r}); restart this daemon if it recurs")


def _longest_turn_s(site: Site, daemon: str) -> float:
    """How long a sound daemon's loop may go without progress. A slow host takes 2 s for 1 s of a storm."""
    if daemon not in site.stages:
        return _STALLED_S
    longest_s = _STALLED_S * max(1, site.integration_seconds)
    if daemon != "locate":
        # Any longer, and its queue of IQ overflows.
        return min(longest_s, site.stream.queue_seconds + _STALLED_S)
    is_slow = site.imaging.method != "fit" or site.imaging.max_sources > 1
    return max(longest_s, _SLOW_IMAGING_S) if is_slow else longest_s
