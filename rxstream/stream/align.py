"""Aligns the radios' blocks by their absolute sample index, and cuts them into one window for each integration.

Radios whose time stamps disagree cannot share a window. The aligner then follows the radios with the best timing
quality, or else the greater number of them, and drops the blocks of the others.
"""

import collections
import math
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from rxstream.config import Site
from rxstream.products import IqBlock, Timing, Window
from rxstream.products.samples import MARGIN_SAMPLES, integrations_touched

#: Blocks that are late for this many spells of patience have not merely been delayed: they follow another clock.
_LATE_PATIENCES = 3
#: A step back that lasts this long is more than a repeated block or a stray time stamp.
_STEP_SECONDS = 0.5
#: A radio is still sending if it has had a turn in this many rounds of all the radios.
_RECENT_ROUNDS = 4


@dataclass
class _Feed:
    """One radio: its waiting blocks, and where and when the latest of them ended."""

    heard_at_s: float
    first_sample: int | None = None
    reached_sample: int = 0
    timing_quality: int = Timing.UNLOCKED
    #: How many blocks all the radios had sent when this one sent its latest.
    turn: float = -math.inf
    blocks: list[IqBlock] = field(default_factory=list)
    #: Blocks that came late or after a step back. They are used if the aligner goes back to their time.
    held: list[IqBlock] = field(default_factory=list)
    held_since_s: float = math.inf
    #: How far its stamps stepped back before the held blocks; 0 if those are merely late.
    step_back_samples: int = 0


def _sample_count(blocks: list[IqBlock]) -> int:
    return sum(block.samples.shape[1] for block in blocks)


def _trust(feeds: Iterable[_Feed]) -> tuple[float, int]:
    """Of two groups of radios, the one with the greater result is believed."""
    qualities = [feed.timing_quality for feed in feeds]
    return -min(qualities, default=math.inf), len(qualities)


class Aligner:
    """The aligner has no clock: callers pass the time. A radio that is silent for too long is not waited for.

    ``late_blocks`` and ``early_blocks`` count the blocks that lay behind, or far ahead of, the time being followed.
    """

    def __init__(self, site: Site, radios: list[str]) -> None:
        self.late_blocks = self.early_blocks = 0
        self._site, self._radios = site, radios
        self._feeds: dict[str, _Feed] = {}
        self._next_start = self._turn = 0
        self._most_samples = site.window_samples + round(site.stream.queue_seconds * site.sample_rate_hz)
        self._before_step: collections.deque[Window] = collections.deque()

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
        self._turn += 1
        feed.turn, feed.timing_quality = self._turn, block.timing_quality
        feed.first_sample = block.start_sample if feed.first_sample is None else feed.first_sample
        is_back = block.start_sample < feed.reached_sample
        follows_held = bool(feed.held) and block.start_sample == feed.held[-1].stop_sample
        if is_back or self._is_spent(block) or (follows_held and feed.step_back_samples):
            if is_back and not feed.step_back_samples:
                feed.step_back_samples = feed.reached_sample - block.start_sample
            self._hold(feed, block, now_s)
        else:
            self._take(feed, block, now_s)

    def pop(self, now_s: float) -> Window | None:
        """The next window, once no more can be expected for it. A time of infinity flushes what there is."""
        return self._before_step.popleft() if self._before_step else self._cut_window(now_s)

    def _take(self, feed: _Feed, block: IqBlock, now_s: float) -> None:
        feed.heard_at_s, feed.reached_sample = now_s, block.stop_sample
        feed.held, feed.held_since_s, feed.step_back_samples = [], math.inf, 0
        feed.blocks.append(block)

    def _hold(self, feed: _Feed, block: IqBlock, now_s: float) -> None:
        site = self._site
        self.late_blocks += 1
        if feed.held and block.start_sample < feed.held[-1].stop_sample:
            feed.held = []
        feed.held.append(block)
        feed.held_since_s = min(feed.held_since_s, now_s)
        while _sample_count(feed.held) > self._most_samples:
            del feed.held[0]
        if feed.step_back_samples:
            is_lasting = len(feed.held) > 1 and _sample_count(feed.held) >= _STEP_SECONDS * site.sample_rate_hz
        else:
            is_lasting = now_s - feed.held_since_s > _LATE_PATIENCES * site.stream.patience_seconds
        if not is_lasting:
            return
        behind = [other for other in self._sending() if other.held]
        on_time = [other for other in self._sending() if not other.held]
        lead_samples = block.stop_sample - min((other.reached_sample for other in on_time), default=math.inf)
        if not self._is_spent(block) and abs(lead_samples) < abs(lead_samples + feed.step_back_samples):
            self._rejoin(feed, now_s)
        elif _trust(behind) > _trust(on_time):
            self._go_back(now_s)

    def _go_back(self, now_s: float) -> None:
        """Finish with the present time, and start again from the held blocks."""
        self._before_step.extend(iter(lambda: self._cut_window(math.inf), None))
        earlier, self._feeds, self._next_start = self._feeds, {name: _Feed(now_s) for name in self._radios}, 0
        for name, old in earlier.items():
            feed = self._feeds[name]
            feed.turn, feed.timing_quality = old.turn, old.timing_quality
            feed.first_sample = old.held[0].start_sample if old.held else None
            for block in old.held:
                self._take(feed, block, now_s)

    def _rejoin(self, feed: _Feed, now_s: float) -> None:
        """One radio has stepped back to the others' time, so its waiting blocks beyond the step were stamped ahead."""
        usable = [block for block in feed.held if not self._is_spent(block)]
        sound = [block for block in feed.blocks if block.stop_sample <= usable[0].start_sample]
        self.early_blocks += len(feed.blocks) - len(sound)
        feed.blocks = sound
        for block in usable:
            self._take(feed, block, now_s)

    def _cut_window(self, now_s: float) -> Window | None:
        blocks = [block for feed in self._feeds.values() for block in feed.blocks]
        if not blocks:
            return None
        site, earliest = self._site, min(block.start_sample for block in blocks)
        start = max(self._next_start, integrations_touched(site, earliest, earliest + 1).start)
        stop = start - site.decode.lead_gates + site.window_samples + MARGIN_SAMPLES
        awaited = any(
            feed.reached_sample < stop and now_s - feed.heard_at_s < site.radio_patience_seconds
            for feed in self._feeds.values()
        )
        if awaited and not self._must_go_on(stop):
            return None
        window = Window.empty(site, start, np.result_type(*{block.samples.dtype for block in blocks}).type)
        for block in blocks:
            for antenna, samples in zip(block.antennas.tolist(), block.samples, strict=True):
                window.place(antenna, block.start_sample, samples, block.timing_quality, block.opened_at)
        self._next_start = start + site.integration_samples
        for feed in self._feeds.values():
            feed.blocks = [block for block in feed.blocks if not self._is_spent(block)]
        return window

    def _must_go_on(self, stop_sample: int) -> bool:
        """Whether a radio's queue is full. If that is because its stamps run ahead, its oldest blocks go instead."""
        full = [feed for feed in self._feeds.values() if _sample_count(feed.blocks) > self._most_samples]
        steady = [feed for feed in self._sending() if not feed.held]
        behind = [feed for feed in steady if feed.reached_sample < stop_sample]
        ahead = [feed for feed in steady if feed.reached_sample >= stop_sample]
        if not full or _trust(behind) <= _trust(ahead):
            return bool(full)
        for feed in full:
            while _sample_count(feed.blocks) > self._most_samples:
                self.early_blocks += 1
                del feed.blocks[0]
        return False

    def _sending(self) -> list[_Feed]:
        return [feed for feed in self._feeds.values() if self._turn - feed.turn < _RECENT_ROUNDS * len(self._feeds)]

    def _is_spent(self, block: IqBlock) -> bool:
        return block.stop_sample <= self._next_start - self._site.decode.lead_gates - MARGIN_SAMPLES
