"""The acquisition daemon: one radio's blocks, published as they come, and an account of those that did not."""

import contextlib
import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterator

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.daemons.daemon import Daemon, require_radios
from rxstream.errors import UserError
from rxstream.products import Fault, GapCause, IqBlock
from rxstream.radio import Driver, open_driver
from rxstream.radio.clock import Clock
from rxstream.radio.health import Health
from rxstream.storage.fault_log import FaultLog
from rxstream.stream.endpoints import acquire_name
from rxstream.stream.subscriber import iq_queue

#: Longer than a block can wait for the PPS edge that confirms its time.
_SILENCE_S = 2.0
_GAP_WARNING_S = 60.0
_QUEUED_FAULTS = 1000
_LAST_FAULTS_S = 2.0


class Acquirer(Daemon):
    """Call ``turn`` until ``stopping``."""

    def __init__(self, site: Site, radio: Radio, clock: Clock = time) -> None:
        super().__init__(site, acquire_name(radio.name), iq_queue(site))
        self.counters.update(samples=0, samples_lost=0, gaps=0)
        self._acquired_site, self._radio, self._clock = site, radio, clock
        self._stop_sample: int | None = None
        self._block_at_s = self._gap_at_s = -math.inf
        self._steps = 0
        # Not healthy yet, but no error to log either.
        self._notice("alarms", logging.INFO, "no_samples", self._named("waiting for its first samples"))

    def turn(self, driver: Driver, log_fault: Callable[[Fault], None]) -> None:
        block, now_s = driver.read(), self._clock.monotonic()
        health: Health = getattr(driver, "health", None) or Health()
        if block:
            self.publisher.publish("iq", block)
            self._account(block, health, log_fault)
            self._block_at_s = now_s
            self.alarm("no_samples", None)
        elif _SILENCE_S + self._acquired_site.acquisition.block_seconds < now_s - self._block_at_s < math.inf:
            self.alarm("no_samples", self._named(f"no samples for {now_s - self._block_at_s:.0f} s"))
        if now_s - self._gap_at_s > _GAP_WARNING_S:
            self.warn("gap", None)
        for notices, show in ((health.alarms, self.alarm), (health.warnings, self.warn)):
            for key, text in notices.items():
                show(key, text and self._named(text))
        for key, count in health.counters.items():
            self.counters[key] = count
        self.readings.update(health.readings)
        if block or health.steps != self._steps:
            self._steps = health.steps
            self.progressed()

    def _account(self, block: IqBlock, health: Health, log_fault: Callable[[Fault], None]) -> None:
        if self._stop_sample is not None and block.start_sample > self._stop_sample:
            cause = GapCause(block.gap_cause) or GapCause.TIME_JUMP
            detail = health.interruption if cause == GapCause.RESTART else ""
            gap = Fault(
                self._stop_sample, block.start_sample - self._stop_sample, self._radio.antennas, cause.words, detail
            )
            self.counters.update(samples_lost=gap.length_samples, gaps=1)
            self._gap_at_s = self._clock.monotonic()
            self.warn("gap", self._named(f"lost {gap.length_samples} samples in the last minute: {cause.words}"))
            log_fault(gap)
        self.counters["samples"] += block.stop_sample - block.start_sample
        self.readings["sample"] = self._stop_sample = block.stop_sample

    def _named(self, text: str) -> str:
        address = f" at {self._radio.address}" if self._radio.address else ""
        return f"radio {self._radio.name}{address}: {text}"


@contextlib.contextmanager
def background_fault_log(site: Site, daemon: Daemon) -> Iterator[Callable[[Fault], None]]:
    """A thread writes the log, so that a disk which hangs does not hold up the radio."""
    faults: queue.Queue[Fault | None] = queue.Queue(_QUEUED_FAULTS)

    def write() -> None:
        with FaultLog(site, site.output.directory, daemon.name) as log:
            for fault in iter(faults.get, None):
                log.add([fault])

    def put(fault: Fault | None) -> None:
        try:
            faults.put_nowait(fault)
        except queue.Full:
            daemon.counters["unlogged_gaps"] += 1

    writer = threading.Thread(target=write, name="fault log", daemon=True)
    writer.start()
    try:
        yield put
    finally:
        put(None)
        writer.join(_LAST_FAULTS_S)


def run_acquire(site: Site, radio_name: str | None) -> None:
    require_radios(site)
    radios = [radio for radio in site.radio if radio_name in (None, radio.name)]
    if len(radios) != 1:
        raise UserError(f"{site.source}: give --radio as one of {', '.join(radio.name for radio in site.radio)}")
    with (
        contextlib.closing(open_driver(site, radios[0])) as driver,
        Acquirer(site, radios[0]) as daemon,
        background_fault_log(site, daemon) as log_fault,
    ):
        daemon.ready()
        while not daemon.stopping:
            daemon.turn(driver, log_fault)
