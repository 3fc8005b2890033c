"""A daemon's care of its disk, in a thread of its own: the limits of ``[retention]``, and the days of room."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator
from typing import Self

from rxstream.config import Site
from rxstream.daemons.daemon import Daemon
from rxstream.daemons.level0_backlog import MOST_HOURS_TO_CATCH_UP
from rxstream.storage.retention.hourly_files import HourlyFiles
from rxstream.storage.retention.locked_time import SETTLING_S, LockedTime
from rxstream.storage.retention.pruner import Pruner
from rxstream.storage.retention.small_files import DailyPlots, FaultLogs, Level0Metadata
from rxstream.storage.room import LAYOUTS, Room, days_words, folder_of
from rxstream.stream.endpoints import address_of, daemon_names

logger = logging.getLogger(__name__)

_TURN_S = 1.0
#: A turn ends after this many steps or this much processor time, so that the daemon's own loop is not starved.
_STEPS_PER_TURN, _PROCESSOR_S_PER_TURN = 50, 0.05
#: A duty rests for this many times what it cost, so that a full archive costs no more each second than an empty one.
_REST_PER_COST = 1000
_SHORTEST_REST_S, _LONGEST_REST_S = 15.0, 1800.0
#: A disk that hangs must not keep the daemon from stopping.
_STOP_PATIENCE_S = 2.0


class Housekeeping(contextlib.AbstractContextManager):
    """Keeps the reading ``days_of_room``, and the warnings ``room`` and ``retention``. Call ``see`` for all live data.

    Each daemon prunes what it stores. All prune the logs, since a host may run any one of them alone.
    """

    def __init__(self, site: Site, daemon: Daemon, monotonic: Callable[[], float] = time.monotonic) -> None:
        self._site, self._daemon, self._monotonic = site, daemon, monotonic
        self._locked_time, self._started_at_s = LockedTime(site), monotonic()
        self._pruners = [
            pruner for pruner in _pruners(site, daemon.name) if pruner.series.max_days or pruner.series.max_gb
        ]
        self._duties = {"room": _Duty(self._survey), "retention": _Duty(self._prune)}
        self._closed = threading.Event()
        self._thread = threading.Thread(target=self._turn_until_closed, name="housekeeping", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._closed.set()
        self._thread.join(_STOP_PATIENCE_S)

    def see(self, stop_sample: int, timing_quality: int) -> None:
        """Give the end and the ``Timing`` of each live block or product, and of nothing that is caught up on."""
        self._locked_time.see(stop_sample, timing_quality, self._monotonic())

    def turn(self) -> None:
        """Do a little of each duty that is due. The thread calls this once a second."""
        now_s = self._monotonic()
        # Without a locked time, a size limit cannot tell which files are from the future. So it waits for one a while.
        may_prune = self._locked_time.latest_s is not None or now_s - self._started_at_s > 2 * SETTLING_S
        for key, duty in self._duties.items():
            try:
                if may_prune or key != "retention":
                    duty.advance(now_s)
            except Exception as error:
                # Nothing that goes wrong here may end the thread, and so the limits, unseen.
                logger.debug("housekeeping failed", exc_info=True)
                self._daemon.warn(key, f"{self._site.output.directory} cannot be surveyed: {error}; check the disk")

    def _turn_until_closed(self) -> None:
        while not self._closed.wait(_TURN_S):
            self.turn()

    def _survey(self) -> Iterator[None]:
        site, daemon = self._site, self._daemon
        # A daemon makes its folder as it starts, so the folders show which daemons share this host.
        neighbours = [name for name in daemon_names(site) if name == daemon.name or folder_of(site, name).is_dir()]
        try:
            room = Room(site, folder_of(site, daemon.name), neighbours)
            days = room.days()
        except OSError:
            daemon.readings["days_of_room"] = None
            raise
        daemon.readings["days_of_room"] = None if days is None else round(days, 2)
        is_short = days is not None and days < site.retention.warn_days
        daemon.warn("room", f"the disk has only {days_words(days)} days of room; {room.remedy}" if is_short else None)
        yield

    def _prune(self) -> Iterator[None]:
        for pruner in self._pruners:
            yield from pruner.steps(self._locked_time.latest_s, self._locked_time.present_s(self._monotonic()))
        self._daemon.warn("retention", next((pruner.problem for pruner in self._pruners if pruner.problem), None))


class _Duty:
    """A job that is done in small steps, again and again, with a rest after each pass."""

    def __init__(self, make_steps: Callable[[], Iterator[None]]) -> None:
        self._make_steps = make_steps
        self._steps: Iterator[None] | None = None
        self._due_at_s = self._cost_s = 0.0

    def advance(self, now_s: float) -> None:
        if now_s < self._due_at_s:
            return
        began_s, steps, self._steps = time.thread_time(), self._steps or self._make_steps(), None
        try:
            for count, _ in enumerate(steps, 1):
                if count >= _STEPS_PER_TURN or time.thread_time() - began_s > _PROCESSOR_S_PER_TURN:
                    self._steps = steps
                    return
        finally:
            self._cost_s += time.thread_time() - began_s
            if self._steps is None:
                rest_s = min(max(_REST_PER_COST * self._cost_s, _SHORTEST_REST_S), _LONGEST_REST_S)
                self._due_at_s, self._cost_s = now_s + rest_s, 0.0


def _pruners(site: Site, daemon: str) -> Iterator[Pruner]:
    if daemon in LAYOUTS:
        # `locate` catches up only from its own host's folder. It is on this host if it can be on no other, or has
        # stored here.
        feeds_locate = daemon == "decode" and (address_of(site, daemon).is_local or folder_of(site, "locate").exists())
        yield Pruner(HourlyFiles(site, LAYOUTS[daemon]), MOST_HOURS_TO_CATCH_UP if feeds_locate else 0)
    if daemon == "record":
        yield Pruner(Level0Metadata(site))
    if daemon == "locate":
        yield Pruner(DailyPlots(site))
    yield Pruner(FaultLogs(site, {*daemon_names(site), "record"}))
