"""Judges one radio's time stamps: which blocks are strays, and where its time has really stepped."""

import collections
import dataclasses
import zlib
from dataclasses import dataclass

from rxstream.products import IqBlock
from rxstream.storage.time_steps import Step, TimeSteps

#: The gap cause of blocks that ZeroMQ dropped.
LOST_IN_TRANSIT = "blocks lost in transit"
#: The cause of a line in the fault log that marks a step, and the detail of a gap that one leaves.
TIME_STEP = "time step"
#: Stamps that break with the stream are believed once they have gone on for this long.
_CONFIRM_S = 1
_REPEAT_MEMORY_S = 2
#: Blocks that waited in a queue can make a plain gap look like a step ahead, but never one this long.
_SURE_STEP_S = 60
_FINGERPRINT_SAMPLES = 64


@dataclass(frozen=True)
class Arrival:
    """A block, the cause of any gap before it, and the host's monotonic time when it came."""

    block: IqBlock
    gap_cause: str
    at_s: float


@dataclass(frozen=True)
class TimeStep:
    """The stamps of these antennas stepped at ``sample``. A step back has a negative ``step_s``."""

    antennas: tuple[int, ...]
    sample: int
    step_s: float
    #: Of the samples after the step.
    timing_quality: int
    #: Whether this step cancels the one before, so that all between them was stamped wrongly.
    cancels: bool

    @property
    def is_certain(self) -> bool:
        """False for a short step ahead, which may be a mere gap."""
        return self.cancels or not 0 < self.step_s < _SURE_STEP_S

    @property
    def words(self) -> str:
        return f"the time stamps went {'ahead' if self.step_s > 0 else 'back'} by {abs(self.step_s):.2f} s"


class StampFilter:
    """Holds back blocks that break with the stream, until later ones show whether they are strays.

    ``repeats`` and ``strays`` count the blocks that were dropped. ``recorded_until`` is where an earlier run ended.
    """

    def __init__(self, sample_rate_hz: int, recorded_until: int | None = None) -> None:
        self.repeats = self.strays = 0
        self._rate_hz, self._next_sample = sample_rate_hz, recorded_until
        self._steps = TimeSteps(sample_rate_hz)
        self._held: list[Arrival] = []
        self._fingerprints: collections.deque[tuple[int, int]] = collections.deque()
        self._open_step_s = 0.0

    def take(self, arrival: Arrival) -> list[Arrival | TimeStep]:
        """The blocks that are now believed, in order. A step comes just before its first block."""
        block, held, next_sample = arrival.block, self._held, self._next_sample
        if block.start_sample < 0:
            # Digital RF cannot hold a time before 1970.
            self.strays += 1
            return []
        if next_sample is None:
            return self._accept(arrival)
        follows_held = held and block.start_sample == held[-1].block.stop_sample
        if block.start_sample < next_sample and not follows_held and _fingerprint(block) in self._fingerprints:
            self.repeats += 1
            return []
        if held and self._continues_held(block.start_sample, next_sample):
            held.append(arrival)
            held_samples = sum(item.block.samples.shape[1] for item in held)
            return self._accept_held() if held_samples >= _CONFIRM_S * self._rate_hz else []
        if held:
            if next_sample <= block.start_sample < held[-1].block.stop_sample:
                self._drop_held()
            return self.finish() + self.take(arrival)
        if block.start_sample <= next_sample < block.stop_sample:
            if overlap := next_sample - block.start_sample:
                rest = dataclasses.replace(block, start_sample=next_sample, samples=block.samples[:, overlap:])
                arrival = dataclasses.replace(arrival, block=rest)
            return self._accept(arrival)
        held.append(arrival)
        return []

    def finish(self) -> list[Arrival | TimeStep]:
        """No more will follow the held blocks. Those after a gap are believed, and those from the past are not."""
        if self._held and self._held[0].block.start_sample < (self._next_sample or 0):
            self._drop_held()
        return self._accept_held()

    def _continues_held(self, start_sample: int, next_sample: int) -> bool:
        held_stop = self._held[-1].block.stop_sample
        return start_sample == held_stop != next_sample or held_stop < start_sample < next_sample

    def _drop_held(self) -> None:
        self.strays += len(self._held)
        self._held = []

    def _accept_held(self) -> list[Arrival | TimeStep]:
        held, self._held = self._held, []
        return [item for arrival in held for item in self._accept(arrival)]

    def _accept(self, arrival: Arrival) -> list[Arrival | TimeStep]:
        block, step = arrival.block, self._step_before(arrival)
        self._next_sample = block.stop_sample
        self._fingerprints.append(_fingerprint(block))
        earliest = block.start_sample - _REPEAT_MEMORY_S * self._rate_hz
        while not earliest <= self._fingerprints[0][0] <= block.start_sample:
            self._fingerprints.popleft()
        return [step, arrival] if step else [arrival]

    def _step_before(self, arrival: Arrival) -> TimeStep | None:
        block, steps, next_sample = arrival.block, self._steps, self._next_sample or 0
        if not self._fingerprints and block.start_sample < next_sample:
            # An earlier run ended later than this one begins.
            steps.see(next_sample, next_sample, arrival.at_s)
        last_step_s = steps.step_s
        kind = steps.see(block.start_sample, block.stop_sample, arrival.at_s)
        is_mere_gap = arrival.gap_cause == LOST_IN_TRANSIT and steps.step_s < _SURE_STEP_S
        if kind is not Step.BACK and (steps.step_s == last_step_s or is_mere_gap):
            return None
        # A run is set aside on this verdict, so a step that undoes only a small part of the last does not count.
        is_opposite = abs(self._open_step_s + steps.step_s) < abs(self._open_step_s) / 4
        cancels = is_opposite and kind is not Step.ONWARD
        self._open_step_s = 0.0 if cancels else steps.step_s
        return TimeStep(tuple(block.antennas.tolist()), block.start_sample, steps.step_s, block.timing_quality, cancels)


def _fingerprint(block: IqBlock) -> tuple[int, int]:
    return block.start_sample, zlib.crc32(block.samples[:, :_FINGERPRINT_SAMPLES].tobytes())
