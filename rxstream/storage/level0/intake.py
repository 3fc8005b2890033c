"""Turns one radio's blocks into whole seconds for the disk, and notes what is wrong with them."""

import dataclasses
from collections.abc import Callable

import numpy as np

from rxstream.products import Fault, IqBlock
from rxstream.storage.level0.filer import Work
from rxstream.storage.level0.radio_state import RadioState
from rxstream.storage.level0.ring_clock import RingClock
from rxstream.storage.level0.seconds import Gatherer
from rxstream.storage.level0.stamps import TIME_STEP, Arrival, StampFilter, TimeStep

NOT_INT16 = "float32 samples"


class Intake:
    """``on_loss`` hears of each loss with its count for all antennas, and ``on_time`` of each fault in the stamps."""

    def __init__(
        self,
        antennas: tuple[int, ...],
        sample_rate_hz: int,
        stamps: StampFilter,
        ring_clock: RingClock,
        on_loss: Callable[[int, str], None],
        on_time: Callable[[str], None],
    ) -> None:
        self.stamps, self.ring_clock = stamps, ring_clock
        self.heard_at_s = 0.0
        #: One past the last sample that was believed.
        self.stop_sample: int | None = None
        #: The host's clock, in Unix seconds.
        self.host_s = 0.0
        self._antennas, self._rate_hz, self._on_loss, self._on_time = antennas, sample_rate_hz, on_loss, on_time
        self._gatherers = [Gatherer(antenna, sample_rate_hz) for antenna in antennas]
        self._has_stepped = False
        self._strays_told = 0

    def take(self, arrival: Arrival) -> list[Work]:
        self.heard_at_s = arrival.at_s
        self.ring_clock.see(arrival.block, arrival.at_s)
        return self._gather(self.stamps.take(arrival))

    def finish(self) -> list[Work]:
        """The radio is silent, or the recorder is stopping."""
        return self._gather(self.stamps.finish()) + self._finish_seconds()

    def _gather(self, believed: list[Arrival | TimeStep]) -> list[Work]:
        work: list[Work] = []
        if self.stamps.strays > self._strays_told:
            self._strays_told, words = self.stamps.strays, "blocks with stray time stamps were dropped"
            self._on_time(words)
            work.append(Fault(self.stop_sample or 0, 0, self._antennas, TIME_STEP, words))
        for item in believed:
            work += self._step(item) if isinstance(item, TimeStep) else self._add(item)
        return work

    def _step(self, step: TimeStep) -> list[Work]:
        if step.is_certain:
            self._has_stepped = True
            self._on_time(step.words)
        # Stamps that agreed with the host's clock are not thrown out for some that do not.
        earlier_s = step.sample / self._rate_hz - step.step_s
        if abs(earlier_s - self.host_s) < abs(step.step_s) / 4:
            step = dataclasses.replace(step, cancels=False)
        return [*self._finish_seconds(), step]

    def _add(self, arrival: Arrival) -> list[Work]:
        block, cause = arrival.block, TIME_STEP if self._has_stepped else arrival.gap_cause
        if self.stop_sample is not None and block.start_sample > self.stop_sample and not self._has_stepped:
            self._on_loss((block.start_sample - self.stop_sample) * len(self._antennas), cause)
        self.stop_sample, self._has_stepped = block.stop_sample, False
        samples, state = _as_int16(block), RadioState.of(block)
        refusal = "" if samples.dtype == np.int16 else NOT_INT16
        if refusal:
            self._on_loss(samples.size // 2, refusal)
        return [
            second
            for gatherer, row in zip(self._gatherers, samples, strict=True)
            for second in gatherer.add(block.start_sample, row, state, cause, refusal)
        ]

    def _finish_seconds(self) -> list[Work]:
        return [second for gatherer in self._gatherers for second in gatherer.finish()]


def _as_int16(block: IqBlock) -> np.ndarray:
    """The samples as int16 if that changes none of them, and otherwise as they are."""
    if block.samples.dtype == np.int16:
        return block.samples
    with np.errstate(invalid="ignore"):
        counts = block.samples.astype(np.int16)
    return counts if np.array_equal(counts, block.samples) else block.samples
