"""The packets of one burst, and the errors between them. Positions count samples from the burst's start."""

import bisect
import itertools
from dataclasses import dataclass

import numpy as np

from rxstream_sim.hardware.ddc import Channel, down_convert
from rxstream_sim.hardware.models import model_of
from rxstream_sim.hardware.network import HOST_BUFFER_S as HOST_BUFFER_S
from rxstream_sim.hardware.network import Network
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.timekeeper import Timekeeper
from rxstream_sim.hardware.types import RXMetadataErrorCode as Code
from rxstream_sim.sky.faults import OPEN_END_SAMPLE, ScriptedFault

_PACKETS_MADE_AT_ONCE = 5
_CODES = {
    "gap": Code.overflow,
    "packet_loss": Code.overflow,
    "overflow": Code.overflow,
    "bad_packet": Code.bad_packet,
    "alignment": Code.alignment,
    "broken_chain": Code.broken_chain,
    "time_jump": Code.none,
    "stall": Code.none,
}


@dataclass(frozen=True, order=True)
class Break:
    """The samples from ``start`` up to ``stop`` never arrive."""

    start: int
    stop: int
    kind: str

    @property
    def code(self) -> Code:
        return _CODES[self.kind]

    @property
    def out_of_sequence(self) -> bool:
        return self.kind in ("gap", "packet_loss")


class Burst:
    """``start_cycles`` is on the oscillator's count, and is where the down-converter's phase is zero."""

    def __init__(
        self,
        rack: Rack,
        timekeeper: Timekeeper,
        channels: list[Channel],
        start_cycles: int,
        packet_samples: int,
        network: Network | None = None,
    ) -> None:
        network = network or Network(rack)
        self.position, self.is_continuous = 0, True
        #: Where a stop command or a finite count ends it.
        self.end: int | None = None
        self._rack, self._timekeeper, self._channels = rack, timekeeper, channels
        self._start_cycles, self._packet_samples = start_cycles, packet_samples
        self._model, self._decimation = model_of(rack), channels[0].decimation
        self._made_from, self._made = 0, np.empty((len(channels), 0, 2), np.int16)
        self._network, self._buffer_samples = network, network.buffer_ticks(self._decimation) // self._decimation
        #: The packets before this have had their chance to be lost on the link.
        self._sent_until = 0
        #: Without flow control, the host's full buffer drops packets. It cannot be full again before this.
        self._full_again_at = 0
        self._breaks: list[Break] = []
        self._commanded_tick, self._followed = rack.now_tick(), set[ScriptedFault]()
        self.follow_faults()

    def follow_faults(self) -> None:
        """Take up the rack's faults. Call it again if one is added while the burst runs."""
        rack, packet_samples = self._rack, self._packet_samples
        for fault in set(rack.faults(*_CODES)) - self._followed:
            self._followed.add(fault)
            start, stop = (self.position_at(rack.tick_of(edge)) for edge in (fault.start, fault.stop))
            if fault.kind not in ("gap", "packet_loss", "time_jump", "stall"):
                stop = start + packet_samples if start >= 0 else start
            cured = fault.kind == "stall" and fault.is_open_ended and rack.tick_of(fault.start) < self._commanded_tick
            if stop > 0 and not cured:
                self._breaks.append(Break(start, stop, fault.kind))
        self._breaks.sort()

    def position_at(self, true_tick: int) -> int:
        return -((self._start_cycles - self._timekeeper.cycles(true_tick)) // self._decimation)

    def true_tick(self, position: int) -> int:
        return self._timekeeper.true_tick(self._start_cycles + position * self._decimation)

    def stamp(self, position: int) -> int:
        """A sample's time stamp. RFNoC's DDC stamps a burst's first sample and counts on, whatever the clock does."""
        read_at = 0 if self._model.is_rfnoc else position
        return self._start_cycles + position * self._decimation + self._timekeeper.offset(self.true_tick(read_at))

    def stop(self) -> None:
        """End the burst now, or call it off if it has not begun."""
        reached = self.position_at(self._rack.now_tick())
        if self.end is None or self.end > reached:
            self.end = max(0, reached)

    def is_over(self) -> bool:
        """Whether nothing more of it will arrive."""
        if self.end is None:
            return False
        return self.position >= self.end or any(
            gap.start <= self.position < self.end <= gap.stop for gap in self._breaks
        )

    def ends_at(self, position: int) -> bool:
        return position == self.end or any(gap.start == position and gap.kind == "overflow" for gap in self._breaks)

    def notice_backlog(self) -> None:
        limit = self.position + self._buffer_samples
        reached = self.position_at(self._rack.now_tick())
        if self.end is not None or reached <= max(limit, self._full_again_at):
            return
        if not self._model.has_flow_control:
            bisect.insort(self._breaks, Break(limit, reached, "packet_loss"))
            self._full_again_at = reached + self._buffer_samples
        elif not any(gap.kind == "overflow" and gap.start <= limit for gap in self._breaks):
            bisect.insort(self._breaks, Break(limit, limit, "overflow"))

    def next_break(self) -> Break | None:
        """A break that the position has reached, if any. Those that are reported come first."""
        if self.position >= self._sent_until and not self._network.is_sound:
            self._lose_packets()
        reached = itertools.takewhile(lambda gap: gap.start <= self.position, self._breaks)
        return min(reached, key=lambda gap: gap.code == Code.none, default=None)

    def pass_break(self, gap: Break) -> None:
        self._breaks.remove(gap)
        # A silent jump falls between two whole packets, and keeps its length.
        is_late = gap.kind == "time_jump" and 0 <= self.position - gap.start < self._packet_samples
        self.position = self.position + gap.stop - gap.start if is_late else max(self.position, gap.stop)

    def packet_stop(self) -> int:
        """Where the packet that begins at the position ends."""
        stop = self.position + self._packet_samples
        for gap in self._breaks:
            if gap.start >= stop:
                break
            if gap.code != Code.none:
                stop = gap.start
        return stop if self.end is None else min(stop, self.end)

    def take(self, stop: int) -> np.ndarray:
        """The samples from the position on, as int16 (channel, sample, 2)."""
        if stop > self._made_from + self._made.shape[1]:
            count, cycles = _PACKETS_MADE_AT_ONCE * self._packet_samples, self.position * self._decimation
            self._made = down_convert(self._rack, self._channels, self.true_tick(self.position), cycles, count)
            self._made_from = self.position
        samples = self._made[:, self.position - self._made_from : stop - self._made_from]
        self.position = stop
        return samples

    def _lose_packets(self) -> None:
        """Make a break of the packets from the position on that the link loses, on any channel."""
        stop = self.position
        while self._is_lost(self.true_tick(stop + self._packet_samples)):
            stop += self._packet_samples
            if stop - self.position >= self._buffer_samples:
                self._network.is_blocked, self._sent_until = True, 2 * OPEN_END_SAMPLE
                bisect.insort(self._breaks, Break(self.position, OPEN_END_SAMPLE, "stall"))
                return
        self._sent_until = stop + 1
        if stop > self.position:
            bisect.insort(self._breaks, Break(self.position, stop, "packet_loss"))

    def _is_lost(self, sent_tick: int) -> bool:
        return self._network.has_rebooted(sent_tick) or any(self._network.loses(sent_tick) for _ in self._channels)
