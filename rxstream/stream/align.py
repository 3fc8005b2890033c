"""Aligns the radios' blocks by their absolute sample index, and cuts them into one window for each integration."""

import math
from dataclasses import dataclass, field

import numpy as np

from rxstream.config import Site
from rxstream.products import IqBlock, Window
from rxstream.products.samples import MARGIN_SAMPLES, integrations_touched

#: When every block has been late for this many spells of patience, time has gone back, and the aligner starts over.
_RESET_PATIENCES = 3


@dataclass
class _Feed:
    """One radio: its waiting blocks, and where and when its latest one ended."""

    heard_at_s: float
    first_sample: int | None = None
    reached_sample: int = 0
    blocks: list[IqBlock] = field(default_factory=list)


class Aligner:
    """It has no clock: callers pass the time. A radio that is silent for too long is not waited for."""

    def __init__(self, site: Site, radios: list[str]) -> None:
        self.late_blocks = 0
        self._site, self._radios = site, radios
        self._feeds: dict[str, _Feed] = {}
        self._next_start = 0
        self._late_since_s = math.inf
        self._most_samples = site.window_samples + round(site.stream.queue_seconds * site.sample_rate_hz)

    @property
    def joined_sample(self) -> int:
        """Where the last of the radios that started together began. Before that, nothing counts as lost."""
        firsts = [feed.first_sample for feed in self._feeds.values() if feed.first_sample is not None]
        return max((first for first in firsts if first - min(firsts) < self._most_samples), default=0)

    @property
    def parted_sample(self) -> int:
        """Where the first of the radios that stopped together ended."""
        ends = [feed.reached_sample for feed in self._feeds.values()]
        return min((end for end in ends if max(ends) - end < self._site.window_samples), default=0)

    def add(self, radio: str, block: IqBlock, now_s: float) -> None:
        # Patience with the other radios starts at the first block from any.
        self._feeds = self._feeds or {name: _Feed(now_s) for name in self._radios}
        feed = self._feeds[radio]
        if block.stop_sample < feed.reached_sample - self._most_samples:
            # The blocks before this one were stamped far in the future.
            feed.blocks = [kept for kept in feed.blocks if kept.start_sample < block.stop_sample + self._most_samples]
        feed.reached_sample = block.stop_sample
        feed.first_sample = block.start_sample if feed.first_sample is None else feed.first_sample
        if self._is_spent(block):
            self.late_blocks += 1
            self._late_since_s = min(self._late_since_s, now_s)
            if now_s - self._late_since_s > _RESET_PATIENCES * self._site.stream.patience_seconds:
                self._feeds, self._next_start, self._late_since_s = {}, 0, math.inf
            return
        feed.heard_at_s, self._late_since_s = now_s, math.inf
        feed.blocks.append(block)

    def pop(self, now_s: float) -> Window | None:
        """The next window, once no more can be expected for it. A time of infinity flushes what there is."""
        blocks = [block for feed in self._feeds.values() for block in feed.blocks]
        if not blocks:
            return None
        site, earliest = self._site, min(block.start_sample for block in blocks)
        start = max(self._next_start, integrations_touched(site, earliest, earliest + 1).start)
        stop = start - site.decode.lead_gates + site.window_samples + MARGIN_SAMPLES
        awaited = any(
            feed.reached_sample < stop and now_s - feed.heard_at_s < site.stream.patience_seconds
            for feed in self._feeds.values()
        )
        if awaited and not any(self._is_full(feed) for feed in self._feeds.values()):
            return None
        window = Window.empty(site, start, np.result_type(*{block.samples.dtype for block in blocks}).type)
        for block in blocks:
            for antenna, samples in zip(block.antennas.tolist(), block.samples, strict=True):
                window.place(antenna, block.start_sample, samples, block.timing_quality, block.opened_at)
        self._next_start = start + site.integration_samples
        for feed in self._feeds.values():
            feed.blocks = [block for block in feed.blocks if not self._is_spent(block)]
        return window

    def _is_spent(self, block: IqBlock) -> bool:
        return block.stop_sample <= self._next_start - self._site.decode.lead_gates - MARGIN_SAMPLES

    def _is_full(self, feed: _Feed) -> bool:
        return sum(block.samples.shape[1] for block in feed.blocks) > self._most_samples
