"""Gathers one antenna's samples in memory, until they make up the file of one second."""

from dataclasses import dataclass, field

import numpy as np

from rxstream.storage.level0.radio_state import RadioState


@dataclass(eq=False)
class Run:
    """Consecutive samples in one state, as int16 (sample, 2) parts. ``gap_cause`` explains any gap before them."""

    start_sample: int
    stop_sample: int
    parts: list[np.ndarray]
    state: RadioState
    gap_cause: str


@dataclass(eq=False)
class Second:
    """What arrived for one file. ``loss_cause`` explains the samples that arrived and are in none of its runs."""

    antenna: int
    unix_s: int
    start_sample: int
    stop_sample: int
    runs: list[Run] = field(default_factory=list)
    loss_cause: str = ""

    @property
    def sample_count(self) -> int:
        return sum(run.stop_sample - run.start_sample for run in self.runs)

    @property
    def timing_quality(self) -> int:
        """The worst of its runs."""
        return max(run.state.timing_quality for run in self.runs)


class Gatherer:
    """Each method returns the seconds that it finished. Call ``finish`` before time goes back."""

    def __init__(self, antenna: int, sample_rate_hz: int) -> None:
        self._antenna, self._rate_hz = antenna, sample_rate_hz
        self._open: Second | None = None

    def add(
        self, start_sample: int, samples: np.ndarray, state: RadioState, gap_cause: str, refusal: str = ""
    ) -> list[Second]:
        """Take (sample, 2) without a copy. With a ``refusal``, the samples count as lost for that reason."""
        finished, stop_sample = [], start_sample + len(samples)
        for unix_s in range(start_sample // self._rate_hz, (stop_sample - 1) // self._rate_hz + 1):
            start, stop = max(start_sample, unix_s * self._rate_hz), min(stop_sample, (unix_s + 1) * self._rate_hz)
            if self._open and self._open.unix_s != unix_s:
                finished += self.finish()
            second = self._open = self._open or Second(self._antenna, unix_s, start, start)
            part, last = samples[start - start_sample : stop - start_sample], second.runs[-1] if second.runs else None
            if refusal:
                second.loss_cause = refusal
            elif last and (last.stop_sample, last.state) == (start, state):
                last.parts.append(part)
                last.stop_sample = stop
            else:
                second.runs.append(Run(start, stop, [part], state, gap_cause or second.loss_cause))
            second.stop_sample = stop
            if stop % self._rate_hz == 0:
                finished += self.finish()
        return finished

    def finish(self) -> list[Second]:
        second, self._open = self._open, None
        return [second] if second else []
