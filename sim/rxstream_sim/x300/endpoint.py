"""A stream endpoint: it numbers one channel's packets, and sends no more than the host has room for."""

import enum

from rxstream_sim.x300 import chdr
from rxstream_sim.x300.chdr import Layout, Malformed, PacketType
from rxstream_sim.x300.transport import Transport


class Register(enum.IntEnum):
    """Management packets read and write these."""

    OWN_EPID = 0x00
    RESET = 0x04
    STREAM_CONTROL = 0x08
    HOST_EPID = 0x0C
    STATUS_EVERY_BYTES_LOW = 0x10
    STATUS_EVERY_BYTES_HIGH = 0x14
    STATUS_EVERY_PACKETS = 0x18
    HOST_BUFFER_BYTES_LOW = 0x20
    HOST_BUFFER_BYTES_HIGH = 0x24
    HOST_BUFFER_PACKETS = 0x28


_RESET_OUTPUT = _START_SETUP = 1 << 0
_SETUP_IS_PENDING, _FLOW_CONTROL_IS_ON = 1 << 29, 1 << 31
_INITIALISE, _RESYNCHRONISE = 0, 2
#: A stream command has this word, and then a count of bytes.
_COMMAND = Layout(from_epid=16, operation=4, argument=4, packets=40)
#: A stream status has these two words, then the count of bytes that the host has read, and one more.
_STATUS_BYTES = Layout(from_epid=16, status=8, buffer_bytes=40)
_STATUS_PACKETS = Layout(buffer_packets=24, read_packets=40)
_STATUS_WORDS = 4


class StreamEndpoint:
    """Bytes that are lost on the way count as unread, until a resynchronisation tells the host what was sent."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport
        self._registers = dict.fromkeys(map(int, Register), 0)
        self._reset()

    def _reset(self) -> None:
        self._is_setting_up = self._is_flow_controlled = False
        self._buffer_bytes = self._buffer_packets = self._read_bytes = 0
        self._sequence = self._sent_bytes = self._sent_packets = 0
        #: What had been sent by the last resynchronisation.
        self._resynchronised_bytes = 0

    @property
    def epid(self) -> int:
        """Zero until UHD gives it one."""
        return self._registers[Register.OWN_EPID]

    @property
    def has_room(self) -> bool:
        return not self._is_flow_controlled or self._sent_bytes - self._read_bytes < self._buffer_bytes

    def peek(self, address: int) -> int:
        match address:
            case Register.STREAM_CONTROL:
                return _SETUP_IS_PENDING * self._is_setting_up | _FLOW_CONTROL_IS_ON * self._is_flow_controlled
            case Register.HOST_BUFFER_BYTES_LOW:
                return self._buffer_bytes % 2**32
            case Register.HOST_BUFFER_BYTES_HIGH:
                return self._buffer_bytes >> 32
            case Register.HOST_BUFFER_PACKETS:
                return self._buffer_packets
        return self._registers.get(address, 0)

    def poke(self, address: int, value: int) -> None:
        if address in self._registers:
            self._registers[address] = value
        if address == Register.RESET and value & _RESET_OUTPUT:
            self._reset()
        elif address == Register.STREAM_CONTROL and value & _START_SETUP:
            self._reset()
            self._is_setting_up = True
            self._send_command(_INITIALISE, *self._status_interval())

    def take_status(self, words: list[int]) -> None:
        """Learn how much the host has read. Its first status completes the setup."""
        if len(words) < _STATUS_WORDS:
            raise Malformed("a stream status is cut short")
        self._buffer_bytes = _STATUS_BYTES.unpack(words[0]).buffer_bytes
        self._buffer_packets = _STATUS_PACKETS.unpack(words[1]).buffer_packets
        self._read_bytes = words[2]
        if self._is_setting_up:
            self._is_setting_up, self._is_flow_controlled = False, any(self._status_interval())
            self._sequence = self._sent_bytes = self._sent_packets = 0

    def send_samples(self, stamp: int, samples: bytes, end_of_burst: bool, arriving_bytes: int | None = None) -> None:
        """Send a packet, if there ``has_room``. A fault lets only ``arriving_bytes`` of it reach the host."""
        if self._is_flow_controlled and self._sent_bytes - self._resynchronised_bytes > self._buffer_bytes:
            self._send_command(_RESYNCHRONISE, self._sent_packets, self._sent_bytes)
            self._resynchronised_bytes = self._sent_bytes
        host_epid = self._registers[Register.HOST_EPID]
        packet = chdr.pack(PacketType.TIMED_DATA, host_epid, [stamp % 2**64], self._sequence, samples, end_of_burst)
        self._sequence += 1
        self._send(packet, arriving_bytes)

    def _send_command(self, operation: int, packets: int, byte_count: int) -> None:
        words = [_COMMAND.pack(from_epid=self.epid, operation=operation, packets=packets), byte_count]
        self._send(chdr.pack(PacketType.STREAM_COMMAND, self._registers[Register.HOST_EPID], words))

    def _send(self, packet: bytes, arriving_bytes: int | None = None) -> None:
        self._sent_bytes += len(packet) + -len(packet) % chdr.WORD_BYTES
        self._sent_packets += 1
        if arriving_bytes != 0:
            self._transport.send(self._registers[Register.HOST_EPID], packet[:arriving_bytes])

    def _status_interval(self) -> tuple[int, int]:
        """After how many packets, or bytes, the host is to send a status. Zeros turn flow control off."""
        registers = self._registers
        byte_count = registers[Register.STATUS_EVERY_BYTES_HIGH] << 32 | registers[Register.STATUS_EVERY_BYTES_LOW]
        return registers[Register.STATUS_EVERY_PACKETS], byte_count
