"""The radios' blocks as aligned windows, with an account of what they lack, for a daemon that processes IQ."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from rxstream.config import Site
from rxstream.daemons.blocks import BlockSubscriber
from rxstream.daemons.daemon import RECENT_S, Daemon
from rxstream.processes import release_memory
from rxstream.products import Fault, Window
from rxstream.products.faults import antenna_words
from rxstream.screen.channel_levels import channel_levels
from rxstream.screen.history import History
from rxstream.screen.wraps import DDC_WRAP, loud_antennas
from rxstream.storage.fault_log import FaultLog
from rxstream.storage.time_steps import Step, TimeSteps
from rxstream.stream.align import Aligner
from rxstream.stream.endpoints import senders_of
from rxstream.timebase import format_sample

#: Even a sound X300 loses a packet now and then, so a loss on its own is an alarm for only this long.
_LONE_LOSS_S = 10.0
#: Memory that is handed back must be fetched again, so that is done only when the work took less than this share.
_SPARE_SHARE = 0.7
_CLOCK_CURE = "check GPS, the PPS cables and the host's clock"


def cure_of(cause: str) -> str:
    """What to do about a kind of loss that the dropped-sample detector names."""
    if cause == "gap":
        return "see the acquire daemons' alarms and fault logs, and check the network and the host's load"
    if cause in ("time slip", "phase slip"):
        return "check that radio's 10 MHz and PPS cables, and restart its acquire daemon"
    if cause == DDC_WRAP:
        return "a signal is over the radio's full scale; lower that antenna's gain, or filter the strong signal out"
    if cause in ("clipping", "interference"):
        return "look for a strong signal near that antenna, or lower its gain"
    return "check that antenna, its cable and its radio channel, or leave it out with array.mask"


class WindowFeed:
    """Call ``account`` once for each window that ``windows`` gives."""

    def __init__(self, site: Site, daemon: Daemon, fault_log: FaultLog) -> None:
        self._site, self._daemon, self._fault_log = site, daemon, fault_log
        self._aligner, self._history = Aligner(site, senders_of(site, "iq")), History(site)
        self._steps = TimeSteps(site.sample_rate_hz)
        self._seen_before_step: int | None = None
        self._loss_at_s, self._is_losing, self._loss_recurs = -math.inf, False, False

    def windows(
        self, wait_s: Callable[[], float] = lambda: 0.1, when_idle: Callable[[], None] = lambda: None
    ) -> Iterator[Window]:
        """Declares the daemon ready, and yields windows until it has been stopped and nothing is left."""
        site, daemon, aligner = self._site, self._daemon, self._aligner
        most_silence_s = site.stream.patience_seconds + site.acquisition.block_seconds + 1
        with BlockSubscriber(site) as blocks:
            daemon.ready()
            heard_at_s = time.monotonic()
            for messages in daemon.batches(blocks, wait_s):
                now_s = time.monotonic()
                for message in messages:
                    aligner.add(message.sender, message.body, now_s)
                    self._history.explain(message.body, blocks.gap_cause(message))
                    heard_at_s = now_s
                daemon.counters["blocks"] += len(messages)
                self._count_misplaced_blocks()
                self._tell_of_silence(now_s - heard_at_s if now_s - heard_at_s > most_silence_s else None)
                # The time of the batch, not of now: blocks that came during the work have not been read yet.
                yield from self._due(now_s)
                if not messages and not daemon.stopping:
                    when_idle()
        self._history.stop_sample = aligner.parted_sample
        yield from self._due(math.inf)

    def account(self, window: Window, faults: list[Fault]) -> list[Fault]:
        """Publish the window's levels, log its faults with any gap before it, and return those that lost samples."""
        daemon, history = self._daemon, self._history
        daemon.publisher.publish("levels", levels := channel_levels(window))
        self._tell_of_headroom(levels.level_dbfs)
        history.first_sample = self._aligner.joined_sample
        self._follow_time(window)
        faults = history.extend(window.start_sample, faults)
        self._fault_log.add(faults, history.seen_until_sample)
        daemon.counters["faults"] = self._fault_log.count
        daemon.readings["recent_faults"] = list(self._fault_log.recent)
        losses = [fault for fault in faults if fault.is_loss]
        self._tell_of_losses(losses)
        return losses

    def has_begun(self, window: Window) -> bool:
        """Whether all the radios were sending by the window's first sample."""
        return window.first_sample >= self._history.first_sample

    def _due(self, now_s: float) -> Iterator[Window]:
        while window := self._aligner.pop(now_s):
            yield window
            self._daemon.progressed()
            # Cleaning and catching up free up to 90 MB, which would otherwise stay in the process for good.
            if time.monotonic() - now_s < _SPARE_SHARE * self._site.integration_seconds:
                release_memory()
            self._daemon.readings["sample"] = window.start_sample + self._site.integration_samples

    def _tell_of_losses(self, losses: list[Fault]) -> None:
        was_losing, self._is_losing, now_s = self._is_losing, bool(losses), time.monotonic()
        if not losses:
            return
        if not was_losing:
            self._loss_recurs = now_s - self._loss_at_s < RECENT_S
        self._loss_at_s = now_s
        worst = max(losses, key=lambda fault: fault.length_samples * len(fault.antennas))
        text = f"samples of {antenna_words(worst.antennas)} were lost or unusable ({worst.cause})"
        self._daemon.alarm_for(
            "lost_data", f"{text}; {cure_of(worst.cause)}", RECENT_S if self._loss_recurs else _LONE_LOSS_S
        )

    def _tell_of_headroom(self, level_dbfs: np.ndarray) -> None:
        loud = np.flatnonzero(loud_antennas(level_dbfs) & np.array(self._site.array.mask)).tolist()
        text = None
        if loud:
            text = (
                f"the level of {antenna_words(loud)} is near the radio's full scale, where a signal can wrap round "
                "unnoticed and hide echoes; lower the gain, or filter the strong signal out"
            )
        self._daemon.warn("headroom", text)

    def _tell_of_silence(self, silence_s: float | None) -> None:
        text = (
            f"no radio has sent for {silence_s or 0:.0f} s; see the acquire daemons' alarms, "
            "and if they have none, check stream.endpoints and the stream keys"
        )
        self._daemon.alarm_of_silence("input", None if silence_s is None or self._daemon.stopping else text)

    def _count_misplaced_blocks(self) -> None:
        counters, aligner = self._daemon.counters, self._aligner
        if aligner.late_blocks > counters["late_blocks"] or aligner.early_blocks > counters["early_blocks"]:
            self._daemon.alarm_for(
                "out_of_step",
                f"blocks came too late, or with time stamps that do not fit the others; {_CLOCK_CURE}, and the network",
            )
        counters["late_blocks"], counters["early_blocks"] = aligner.late_blocks, aligner.early_blocks

    def _follow_time(self, window: Window) -> None:
        site, history = self._site, self._history
        step = self._steps.see(window.start_sample, window.start_sample + site.integration_samples, time.monotonic())
        if step is Step.BACK:
            self._seen_before_step = history.seen_until_sample
            now = format_sample(window.start_sample, site.sample_rate_hz)
            self._daemon.alarm_for("time", f"the radios' time stamps went back to {now}; {_CLOCK_CURE}")
        elif step is Step.RETURNED:
            # The seconds before the wrong stamps were seen, and must not be logged as a gap.
            history.seen_until_sample = self._seen_before_step
