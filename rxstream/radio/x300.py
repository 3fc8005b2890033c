"""The ``x300`` driver: opens the radio, sets its time, streams, and starts over for ever when that fails."""

import collections
import contextlib
import time
from collections.abc import Generator, Iterator
from typing import Any

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.products import IqBlock
from rxstream.radio.board import Board
from rxstream.radio.burst import stop_stream
from rxstream.radio.clock import Clock
from rxstream.radio.connect import buffer_warning
from rxstream.radio.gps import Gpsd
from rxstream.radio.gps_time import GpsSource
from rxstream.radio.health import Health
from rxstream.radio.locks import Locks
from rxstream.radio.models import check_radio
from rxstream.radio.octoclock import open_octoclock
from rxstream.radio.opening import Opening
from rxstream.radio.set_time import set_time
from rxstream.radio.time_sources import TimeSources
from rxstream.radio.time_watch import TimeWatch
from rxstream.radio.trouble import ClockTrouble, DeviceTrouble, explain
from rxstream.radio.uhd_import import load_uhd

_READ_S = 0.25
_NAP_S = 0.1
_FIRST_BACK_OFF_S = 0.5
_LONGEST_BACK_OFF_S = 30.0


class X300:
    """All its work is done inside ``read``, as the short steps of one generator. There is no thread to die.

    ``gps_source`` stands for gpsd. It and ``octoclock`` are used only if the site file names them as sources.
    """

    def __init__(
        self,
        site: Site,
        radio: Radio,
        uhd: Any,
        gps_source: GpsSource | None,
        clock: Clock,
        octoclock: GpsSource | None = None,
    ) -> None:
        self.health = Health()
        self.health.counters.update(
            dict.fromkeys(("restarts", "reopenings", "overflows", "packet_losses", "time_jumps", "clock_errors"), 0)
        )
        self._site, self._radio, self._uhd, self._clock = site, radio, uhd, clock
        self._sources = TimeSources(site, clock, gps_source, octoclock)
        self._locks = Locks(site, self._sources, clock, self.health)
        self._ready: collections.deque[IqBlock] = collections.deque()
        self._back_off_s = _FIRST_BACK_OFF_S
        self._steps = self._run()

    def read(self) -> IqBlock | None:
        deadline_s = self._clock.monotonic() + _READ_S
        self._locks.follow_gps()
        while not self._ready and self._clock.monotonic() < deadline_s:
            next(self._steps)
        return self._ready.popleft() if self._ready else None

    def close(self) -> None:
        self._steps.close()
        self._sources.close()

    def _run(self) -> Generator[None, None, None]:
        while True:
            try:
                yield from self._use_radio()
            except (DeviceTrouble, RuntimeError) as trouble:
                problem, remedy = explain(trouble)
                self.health.counters["clock_errors"] += isinstance(trouble, ClockTrouble)
                self.health.interrupt(problem, "opening it again", remedy)
            # The exception is gone by now, so this drops the last reference that kept the radio claimed.
            self._sources.detach()
            self._locks.forget_radio()
            until_s = self._clock.monotonic() + self._back_off_s
            self._back_off_s = min(2 * self._back_off_s, _LONGEST_BACK_OFF_S)
            while self._clock.monotonic() < until_s:
                yield from self._nap()
            self.health.counters["reopenings"] += 1

    def _use_radio(self) -> Iterator[None]:
        board = Board(self._uhd, self._site, self._radio)
        self.health.readings["tuned_frequency_hz"] = float(board.tuned_hz[0])
        self.health.warnings.update(board.warnings)
        for _ in board.await_reference():
            yield from self._nap()
        self._sources.attach(board)
        # Opening takes seconds, in which reports have queued up.
        yield from self._nap()
        while self._sources.is_awaited:
            yield from self._nap()
        for _ in set_time(board, self._sources, self._clock):
            self.health.steps += 1
            yield
        watch = TimeWatch(board, self._clock, self._site.acquisition.hold_for_pps)
        opening = Opening(self._site, self._radio, board, watch, self._locks, self.health, self._ready, self._clock)
        try:
            yield from opening.run()
        finally:
            if opening.has_delivered:
                self._back_off_s = _FIRST_BACK_OFF_S
            # A radio that has failed may refuse this too.
            with contextlib.suppress(RuntimeError):
                stop_stream(board)

    def _nap(self) -> Iterator[None]:
        self._clock.sleep(_NAP_S)
        self._locks.follow_gps()
        self.health.steps += 1
        yield


def open_radio(site: Site, radio: Radio) -> X300:
    """Refuses the mistakes that show without hardware. The radio is first contacted in ``read``."""
    check_radio(site, radio)
    uhd, sources = load_uhd(), site.gps.sources_with(site.acquisition)
    octoclock = open_octoclock(site.gps.octoclock, uhd) if "octoclock" in sources else None
    driver = X300(site, radio, uhd, Gpsd(site.gps) if "gpsd" in sources else None, time, octoclock)
    driver.health.warnings["buffer"] = buffer_warning(site, radio)
    return driver
