"""Gathers packets into blocks on a fixed grid, and holds each until its time stamps are trusted."""

import collections
import dataclasses
from collections.abc import Callable

import numpy as np

from rxstream.products import GapCause, IqBlock

#: Makes a block from its first sample, its raw samples and the cause of a gap before it.
Finish = Callable[[int, np.ndarray, GapCause], IqBlock]


class Blocks:
    """A block ends at a multiple of ``block_samples`` since the epoch, at a gap, or where it is closed."""

    def __init__(self, channels: int, block_samples: int, finish: Finish) -> None:
        self.held: collections.deque[IqBlock] = collections.deque()
        self._finish = finish
        self._raw = np.empty((channels, block_samples, 2), np.int16)
        self._start_sample = self._count = 0
        self._cause = GapCause.RESTART

    @property
    def is_empty(self) -> bool:
        return not (self.held or self._count)

    def add(self, start_sample: int, samples: np.ndarray) -> None:
        """``samples`` is (channel, sample, 2). They follow the last ones, unless ``interrupt`` came between."""
        block_samples = self._raw.shape[1]
        while samples.shape[1] >= (room := block_samples - start_sample % block_samples):
            self._append(start_sample, samples[:, :room])
            self.close()
            start_sample, samples = start_sample + room, samples[:, room:]
        self._append(start_sample, samples)

    def interrupt(self, cause: GapCause, keep_until_sample: int) -> None:
        """End the open block, and drop what lies from ``keep_until_sample`` on. A gap keeps its first cause."""
        self.close()
        while self.held and self.held[-1].stop_sample > keep_until_sample:
            block = self.held.pop()
            if block.start_sample < keep_until_sample:
                kept = block.samples[:, : keep_until_sample - block.start_sample].copy()
                self.held.append(dataclasses.replace(block, samples=kept))
        self._cause = self._cause or cause

    def close(self) -> None:
        """End the open block where it is."""
        if self._count:
            self.held.append(self._finish(self._start_sample, self._raw[:, : self._count], self._cause))
            self._count, self._cause = 0, GapCause.NONE

    def release(self, until_sample: float) -> list[IqBlock]:
        released = []
        while self.held and self.held[0].stop_sample <= until_sample:
            released.append(self.held.popleft())
        return released

    def _append(self, start_sample: int, samples: np.ndarray) -> None:
        if not self._count:
            self._start_sample = start_sample
        self._raw[:, self._count : self._count + samples.shape[1]] = samples
        self._count += samples.shape[1]
