"""One channel's burst, cut into packets, and the scripted faults that strike them. Positions count its samples."""

import math
import random
from collections.abc import Iterator
from typing import NamedTuple

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.timekeeper import Timekeeper
from rxstream_sim.playback import Playback
from rxstream_sim.sky.faults import ScriptedFault
from rxstream_sim.sky.timeline import Span
from rxstream_sim.x300.signal_path import SignalPath

SAMPLE_BYTES = 4
#: Samples are made this far ahead, since each call has a cost of its own.
MADE_AT_ONCE_S = 0.1
_LOSSES = frozenset(("gap", "packet_loss", "link_down", "lossy_link"))
_KINDS = (*sorted(_LOSSES), "time_jump", "stall", "overflow", "bad_packet")
#: A packet's header and time stamp, and one word of its samples.
_BAD_PACKET_BYTES = 24


class Packet(NamedTuple):
    stamp: int
    samples: bytes
    is_last: bool
    #: How much of it reaches the host, if not all.
    arriving_bytes: int | None


class Burst:
    """The DDC stamps the first sample with the radio's time and counts on, so a later step of the clock is unseen."""

    def __init__(
        self, rack: Rack, timekeeper: Timekeeper, path: SignalPath, start_cycles: int, packet_samples: int
    ) -> None:
        self._rack, self._timekeeper, self._path = rack, timekeeper, path
        self._start_cycles, self._packet_samples, self._decimation = start_cycles, packet_samples, path.decimation
        self._began_tick = timekeeper.true_tick(start_cycles)
        self._first_stamp = start_cycles + timekeeper.offset(self._began_tick)
        self.position = 0
        #: Where a stop command, a finite count or an overflow ends it.
        self.end: float = math.inf
        self.has_overflowed = False
        self._made_from, self._made = 0, b""
        self._jumps_made: set[ScriptedFault] = set()
        self._random = random.Random(f"{path.name} {start_cycles}")

    def position_at(self, true_tick: int) -> int:
        """How many samples the burst has had by a true time."""
        return -((self._start_cycles - self._timekeeper.cycles(true_tick)) // self._decimation)

    def true_tick(self, position: int) -> int:
        return self._timekeeper.true_tick(self._start_cycles + position * self._decimation)

    def packets(self, until_tick: int) -> Iterator[Packet]:
        """Those that are complete by a true time. Each moves the position on, so take only what can be sent."""
        reached = self.position_at(until_tick)
        faults = self._faults_until(until_tick)
        for fault, span in faults:
            if fault.kind == "overflow" and 0 <= span.start < self.end:
                self.end, self.has_overflowed = max(span.start, self.position), True
        while self.position < (stop := int(min(self.position + self._packet_samples, self.end))) <= reached:
            start = self.position
            if faults and (jump_samples := self._jump(faults)):
                self.position += jump_samples
                continue
            self.position = stop
            kinds = self._striking(faults, start, stop) if faults else ()
            if "stall" not in kinds:
                is_lost = not _LOSSES.isdisjoint(kinds) or self._is_missing(start, stop)
                arriving_bytes = 0 if is_lost else _BAD_PACKET_BYTES if "bad_packet" in kinds else None
                stamp = self._first_stamp + start * self._decimation
                yield Packet(stamp, self._samples(start, stop), stop == self.end, arriving_bytes)

    def _striking(self, faults: list[tuple[ScriptedFault, Span]], start: int, stop: int) -> list[str]:
        """The kinds that strike one packet. The link's go by when it is due, however late the simulator sends it."""
        kinds = []
        for fault, span in faults:
            first = stop - 1 if fault.kind in ("link_down", "lossy_link") else start
            is_chosen = fault.kind != "lossy_link" or self._random.random() < fault.amount
            if span.start < stop and span.stop > first and is_chosen:
                kinds.append(fault.kind)
        return kinds

    def _faults_until(self, until_tick: int) -> list[tuple[ScriptedFault, Span]]:
        """The faults that may touch the samples not yet sent, each with its positions."""
        rack, faults = self._rack, []
        for fault in rack.faults(*_KINDS):
            start_tick = rack.tick_of(fault.start)
            is_cured = fault.kind == "stall" and fault.is_open_ended and start_tick < self._began_tick
            if start_tick <= until_tick and not is_cured:
                start = self.position_at(start_tick)
                stop = start + 1 if fault.is_instant else self.position_at(rack.tick_of(fault.stop))
                # A jump waits for the next packet, which may begin after its end.
                if stop > max(0, self.position - self._packet_samples):
                    faults.append((fault, Span(start, stop)))
        return faults

    def _jump(self, faults: list[tuple[ScriptedFault, Span]]) -> int:
        """The samples to skip unannounced before the next packet."""
        for fault, span in faults:
            if fault.kind == "time_jump" and span.start <= self.position and fault not in self._jumps_made:
                self._jumps_made.add(fault)
                return span.stop - max(span.start, 0)
        return 0

    def _is_missing(self, start: int, stop: int) -> bool:
        """Whether a replayed recording lacks any of these samples."""
        source = self._rack.source
        return isinstance(source, Playback) and source.has_gap(
            self._rack.sample_of(self.true_tick(start)), stop - start
        )

    def _samples(self, start: int, stop: int) -> bytes:
        if (stop - self._made_from) * SAMPLE_BYTES > len(self._made):
            wanted = MADE_AT_ONCE_S * self._rack.site.sample_rate_hz
            count = self._packet_samples * max(1, int(wanted / self._packet_samples))
            made = self._path.samples(self.true_tick(start), start * self._decimation, count)
            self._made_from, self._made = start, made.astype("<i2", copy=False).tobytes()
        return self._made[(start - self._made_from) * SAMPLE_BYTES : (stop - self._made_from) * SAMPLE_BYTES]
