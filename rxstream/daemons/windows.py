"""The radios' blocks as aligned windows, with an account of what they lack, for a daemon that processes IQ."""

import math
import time
from collections.abc import Callable, Iterator

from rxstream.config import Site
from rxstream.daemons.blocks import BlockSubscriber
from rxstream.daemons.daemon import Daemon
from rxstream.products import Fault, Window
from rxstream.screen.channel_levels import channel_levels
from rxstream.screen.history import History
from rxstream.storage.fault_log import FaultLog
from rxstream.stream.align import Aligner
from rxstream.stream.endpoints import senders_of


class WindowFeed:
    """Call ``account`` once for each window that ``windows`` gives."""

    def __init__(self, site: Site, daemon: Daemon, fault_log: FaultLog) -> None:
        self._site, self._daemon, self._fault_log = site, daemon, fault_log
        self._aligner, self._history = Aligner(site, senders_of(site, "iq")), History(site)
        self._done_at_s = time.monotonic()

    def windows(
        self, wait_s: Callable[[], float] = lambda: 0.1, when_idle: Callable[[], None] = lambda: None
    ) -> Iterator[Window]:
        """It declares the daemon ready, and ends when that has stopped and nothing is left."""
        site, daemon, aligner = self._site, self._daemon, self._aligner
        with BlockSubscriber(site) as blocks:
            daemon.ready()
            self._done_at_s = time.monotonic()
            for messages in daemon.batches(blocks, wait_s):
                now_s = time.monotonic()
                for message in messages:
                    aligner.add(message.sender, message.body, now_s)
                    self._history.explain(message.body, blocks.gap_cause(message))
                daemon.counters["blocks"] += len(messages)
                daemon.counters["late_blocks"] = aligner.late_blocks
                # The time of the batch, not of now: blocks that came during the work have not been read yet.
                yield from self._due(now_s)
                if not messages and not daemon.stopping:
                    when_idle()
                quiet_s = now_s - self._done_at_s - site.integration_seconds
                daemon.alarm("input", "no radio is sending" if quiet_s > 5 * site.stream.patience_seconds else None)
        self._history.stop_sample = aligner.parted_sample
        yield from self._due(math.inf)

    def account(self, window: Window, faults: list[Fault]) -> list[Fault]:
        """Publish the window's levels, log its faults with any gap before it, and return those that lost samples."""
        daemon, history = self._daemon, self._history
        daemon.publisher.publish("levels", channel_levels(window))
        history.first_sample = self._aligner.joined_sample
        faults = history.extend(window.start_sample, faults)
        self._fault_log.add(faults, history.seen_until_sample)
        daemon.counters["faults"] = self._fault_log.count
        daemon.readings["recent_faults"] = list(self._fault_log.recent)
        return [fault for fault in faults if fault.is_loss]

    def has_begun(self, window: Window) -> bool:
        """Whether all the radios were sending by the window's first sample."""
        return window.first_sample >= self._history.first_sample

    def _due(self, now_s: float) -> Iterator[Window]:
        while window := self._aligner.pop(now_s):
            yield window
            self._done_at_s = time.monotonic()
            self._daemon.readings["sample"] = window.start_sample + self._site.integration_samples
