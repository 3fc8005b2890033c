"""One receiving channel of a radio block: its queue of stream commands, and the errors that it reports."""

import collections
import enum
import logging
from typing import NamedTuple

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300.burst import Burst
from rxstream_sim.x300.chdr import Layout
from rxstream_sim.x300.control import Control
from rxstream_sim.x300.endpoint import StreamEndpoint
from rxstream_sim.x300.motherboard import Motherboard
from rxstream_sim.x300.signal_path import SignalPath

logger = logging.getLogger(__name__)


class Register(enum.IntEnum):
    """Offsets within the channel's part of the radio block."""

    COMMAND = 0x14
    TICKS_WANTED_LOW = 0x18
    TICKS_WANTED_HIGH = 0x1C
    START_TIME_LOW = 0x20
    START_TIME_HIGH = 0x24
    PACKET_SAMPLES = 0x28
    ERROR_PORT = 0x30
    ERROR_EPID = 0x34
    ERROR_ADDRESS = 0x38


_COMMAND = Layout(mode=2, reserved=29, is_timed=1)
_STOP, _FINITE = 0, 1
_LATE_COMMAND, _OVERFLOW = 1, 2
_QUEUED_COMMANDS = 32
#: What fits in a jumbo frame.
_MOST_PACKET_SAMPLES = 1996
#: Stands for the FPGA's buffers: how long samples can wait for room in the host before they overflow.
_BUFFERED_S = 0.05
#: A simulator that is behind catches up in parts, and answers UHD between them. Too far behind, it overflows.
_MOST_AT_ONCE_S, _MOST_BEHIND_S = 0.25, 5


class Command(NamedTuple):
    """Without a start it starts at once, and without a length it runs until it is stopped."""

    start_ticks: int | None
    length_ticks: int | None


class Receiver:
    def __init__(
        self, rack: Rack, motherboard: Motherboard, path: SignalPath, endpoint: StreamEndpoint, control: Control
    ) -> None:
        self._rack, self._motherboard, self._endpoint, self._control = rack, motherboard, endpoint, control
        self.path = path
        self.reset()

    def reset(self) -> None:
        self._registers = dict.fromkeys(map(int, Register), 0)
        self._commands: collections.deque[Command] = collections.deque()
        self._burst: Burst | None = None
        #: The true time up to which the first command is known not to have been due.
        self._waited_until_tick = 0
        self._overflows_at_tick = 0

    def poke(self, offset: int, value: int) -> None:
        if offset in self._registers:
            self._registers[offset] = value
        if offset != Register.COMMAND:
            return
        command, now_tick = _COMMAND.unpack(value), self._rack.now_tick()
        self.step()
        if command.mode == _STOP:
            self._commands.clear()
            if burst := self._burst:
                # A last packet is always sent, to carry the end of the burst.
                burst.end = min(burst.end, max(burst.position_at(now_tick), burst.position + 1))
        elif len(self._commands) < _QUEUED_COMMANDS:
            start_ticks = self._wide(Register.START_TIME_LOW) if command.is_timed else None
            length_ticks = self._wide(Register.TICKS_WANTED_LOW) if command.mode == _FINITE else None
            self._commands.append(Command(start_ticks, length_ticks))
        self.step()

    def step(self) -> None:
        """Start a burst that is due, and send the packets that are complete."""
        now_tick = self._rack.now_tick()
        if self._commands and not self._burst:
            self._try_to_start(self._commands[0], now_tick)
        self._waited_until_tick = now_tick
        if self._burst:
            self._send(self._burst, now_tick)

    def _try_to_start(self, command: Command, now_tick: int) -> None:
        timekeeper = self._motherboard.timekeeper
        start_cycles = now_cycles = timekeeper.cycles(now_tick)
        if command.start_ticks is not None:
            start_cycles = command.start_ticks - timekeeper.offset(now_tick)
            if start_cycles < timekeeper.cycles(self._waited_until_tick) or self._rack.active("late_start"):
                self._commands.popleft()
                self._report(_LATE_COMMAND, now_tick)
                return
        if start_cycles <= now_cycles:
            self._commands.popleft()
            self.path.warn_if_silent()
            packet_samples = min(max(1, self._registers[Register.PACKET_SAMPLES]), _MOST_PACKET_SAMPLES)
            self._burst = Burst(self._rack, timekeeper, self.path, start_cycles, packet_samples)
            self._overflows_at_tick = now_tick
            if command.length_ticks is not None:
                self._burst.end = command.length_ticks // self.path.decimation

    def _send(self, burst: Burst, now_tick: int) -> None:
        rate_hz, unsent = self._rack.site.sample_rate_hz, burst.position_at(now_tick) - burst.position
        if unsent > _MOST_BEHIND_S * rate_hz:
            self._overflow(
                burst, now_tick, "the simulator cannot keep up; free some processor time, or use a lighter sky"
            )
        elif self._endpoint.has_room:
            # If the simulator has fallen behind, the host gets as long again to read what now comes in a rush.
            behind_ticks = max(0, now_tick - burst.true_tick(burst.position))
            self._overflows_at_tick = now_tick + behind_ticks + round(_BUFFERED_S * self._rack.tick_rate_hz)
            most_samples = max(_MOST_PACKET_SAMPLES, round(_MOST_AT_ONCE_S * rate_hz))
            for packet in burst.packets(min(now_tick, burst.true_tick(burst.position + most_samples))):
                self._endpoint.send_samples(*packet)
                if not self._endpoint.has_room:
                    break
        elif now_tick > self._overflows_at_tick:
            self._overflow(burst, now_tick, "the host has no room for its samples")
        if burst.position >= burst.end:
            self._burst = None
            if burst.has_overflowed:
                self._report(_OVERFLOW, now_tick)

    def _overflow(self, burst: Burst, now_tick: int, reason: str) -> None:
        """Give up the samples that wait. That is no error if the burst was over anyway."""
        if burst.end > burst.position_at(now_tick):
            logger.warning("%s overflows: %s", self.path.name, reason)
            burst.has_overflowed = True
        burst.end = burst.position

    def _report(self, error: int, now_tick: int) -> None:
        epid, port, address = (
            self._registers[each] for each in (Register.ERROR_EPID, Register.ERROR_PORT, Register.ERROR_ADDRESS)
        )
        self._control.notify(epid, port, address, error, self._motherboard.timekeeper.time(now_tick))

    def _wide(self, low_offset: int) -> int:
        return self._registers[low_offset + 4] << 32 | self._registers[low_offset]
