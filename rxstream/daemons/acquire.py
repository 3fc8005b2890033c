"""The acquisition daemon: one radio's blocks, published as they come, and an account of those that did not."""

import contextlib
import logging
import queue
import threading
import time
from collections.abc import Callable, Iterator

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.daemons.daemon import STATUS_INTERVAL_S, Daemon, require_radios
from rxstream.errors import UserError
from rxstream.products import Fault, IqBlock, Timing
from rxstream.radio import Driver, open_driver
from rxstream.radio.clock import Clock
from rxstream.radio.gaps import GapAccount
from rxstream.radio.health import Health
from rxstream.storage.fault_log import LIVE_PIECE_S, FaultLog
from rxstream.stream.endpoints import acquire_name
from rxstream.stream.subscriber import iq_queue

#: Longer than a block can wait for the PPS edge that confirms its time.
_SILENCE_S = 2.0
#: Longer than a sound radio takes to open and give its first samples.
_FIRST_SAMPLES_S = 15.0
#: Opening a radio that has no reference blocks for 30 s. Other alarms stand meanwhile.
_LONGEST_OPENING_S = 45.0
_QUEUED_FAULTS = 1000
_LAST_FAULTS_S = 2.0
_IDLE_WRITER_S = 0.5


class Acquirer(Daemon):
    """Call ``turn`` until ``stopping``, and then ``finish``."""

    def __init__(self, site: Site, radio: Radio, clock: Clock = time) -> None:
        super().__init__(site, acquire_name(radio.name), iq_queue(site))
        self.counters.update(samples=0, samples_lost=0, gaps=0, time_steps=0)
        self._radio, self._clock = radio, clock
        self._gaps = GapAccount(site, radio, LIVE_PIECE_S)
        self._silence_s = _SILENCE_S + site.acquisition.block_seconds
        self._longest_read_s, self.stalled_after_s = self.stalled_after_s, _LONGEST_OPENING_S
        self._block_at_s = clock.monotonic()
        self._has_delivered = False
        self._steps = 0
        self._watched_at_s = time.monotonic()
        # Not healthy yet, but no error to log either.
        self._alarms.set("no_samples", self._named("waiting for its first samples; allow a few seconds"), logging.INFO)

    def turn(self, driver: Driver, log_fault: Callable[[Fault], None]) -> None:
        """Read the driver once, publish any block, and bring the status up to date."""
        asked_at_s = self._clock.monotonic()
        block, now_s = driver.read(), self._clock.monotonic()
        health: Health = getattr(driver, "health", None) or Health()
        is_interrupted = bool(health.alarms.get("radio"))
        is_news = is_interrupted and "radio" not in self._alarms.standing
        self._show_driver(health)
        if block:
            self.publisher.publish("iq", block)
            pieces = self._gaps.delivered(block, now_s, health.interruption, health.interruption_cause)
            self._show_block(block, health, now_s)
        else:
            interruption = health.interruption if is_interrupted else ""
            pieces = (
                [] if health.holds_samples else self._gaps.waited(asked_at_s, interruption, health.interruption_cause)
            )
            self._show_silence(now_s, is_interrupted)
        for piece in pieces:
            log_fault(piece)
        self._show_gaps(now_s)
        if block or health.steps != self._steps:
            self._steps = health.steps
            self.progressed()
        is_opening = is_interrupted or "no_samples" in self._alarms.standing
        self.stalled_after_s = _LONGEST_OPENING_S if is_opening else self._longest_read_s
        if is_news:
            # The driver's next call of UHD may hold up the status thread for seconds.
            self._report()

    def finish(self, log_fault: Callable[[Fault], None]) -> None:
        """Log the rest of an outage that is still going on."""
        for piece in self._gaps.close():
            log_fault(piece)

    def _watch_progress(self) -> None:
        # A call of UHD that waits for the radio holds the GIL, and so stops this thread too. That is no stall.
        now_s = time.monotonic()
        frozen_s, self._watched_at_s = now_s - self._watched_at_s - STATUS_INTERVAL_S, now_s
        if frozen_s > STATUS_INTERVAL_S:
            self._progressed_at = min(now_s, self._progressed_at + frozen_s)
        super()._watch_progress()

    def _show_driver(self, health: Health) -> None:
        # Copies, since a driver may have a thread of its own.
        for notices, show in ((health.alarms, self.alarm), (health.warnings, self.warn)):
            for key, text in dict(notices).items():
                show(key, text and self._named(text))
        for key, count in dict(health.counters).items():
            self.counters[key] = count
        self.readings.update(health.readings)

    def _show_block(self, block: IqBlock, health: Health, now_s: float) -> None:
        self._block_at_s, self._has_delivered = now_s, True
        self.counters["samples"] += block.samples.shape[1]
        self.readings["sample"] = int(block.start_sample) + block.samples.shape[1]
        self.readings.pop("outage_s", None)
        # A driver's own alarm says which lock is lost.
        is_unexplained = block.timing_quality == Timing.UNLOCKED and not any(dict(health.alarms).values())
        unlocked = "the time of its samples is unlocked; check its GPS, PPS and 10 MHz"
        self.alarm("unlocked", self._named(unlocked) if is_unexplained else None)
        if self._gaps.time_steps > self.counters["time_steps"]:
            self.counters["time_steps"] = self._gaps.time_steps
            step = f"its time stamps stepped by {self._gaps.step_s:+.6f} s; check its GPS and PPS, and the host's clock"
            self.alarm_for("time", self._named(step))
        self.alarm("no_samples", None)

    def _show_silence(self, now_s: float, is_interrupted: bool) -> None:
        silent_s = now_s - self._block_at_s
        if silent_s > (self._silence_s if self._has_delivered else _FIRST_SAMPLES_S):
            self.readings["outage_s"] = round(silent_s)
            remedy = "see the radio's other alarm" if is_interrupted else "check the radio's power and network cable"
            self.alarm("no_samples", self._named(f"no samples for {silent_s:.0f} s; {remedy}"))

    def _show_gaps(self, now_s: float) -> None:
        gaps = self._gaps
        if gaps.count:
            self.counters["samples_lost"] = gaps.samples_lost
            self.counters["gaps"] = self.counters["faults"] = gaps.count
            self.readings["recent_faults"] = gaps.recent
        words, is_alarm = gaps.recent_gaps(now_s)
        self.alarm("gap", self._named(words) if words and is_alarm else None)
        self.warn("gap", self._named(words) if words and not is_alarm else None)

    def _named(self, text: str) -> str:
        address = f" at {self._radio.address}" if self._radio.address else ""
        return f"radio {self._radio.name}{address}: {text}"


@contextlib.contextmanager
def background_fault_log(site: Site, daemon: Daemon) -> Iterator[Callable[[Fault], None]]:
    """A thread writes the log, so that a disk which hangs does not hold up the radio."""
    faults: queue.Queue[Fault | None] = queue.Queue(_QUEUED_FAULTS)

    def write() -> None:
        with FaultLog(site, site.output.directory, daemon.name) as log:
            while True:
                try:
                    if (fault := faults.get(timeout=_IDLE_WRITER_S)) is None:
                        return
                    log.add([fault])
                except queue.Empty:
                    pass
                daemon.alarm("fault_log", log.problem)

    def put(fault: Fault | None) -> None:
        try:
            faults.put_nowait(fault)
        except queue.Full:
            daemon.counters["unlogged_gaps"] += 1
            daemon.alarm("fault_log", f"the disk of {site.output.directory} hangs, so gaps go unlogged; check it")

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
        daemon.finish(log_fault)
