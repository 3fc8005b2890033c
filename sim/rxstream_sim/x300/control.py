"""Control packets, which read and write the registers of the FPGA's blocks. UHD never sends one twice."""

from typing import Protocol

from rxstream_sim.x300 import chdr
from rxstream_sim.x300.chdr import Layout, Malformed, PacketType
from rxstream_sim.x300.endpoint import StreamEndpoint
from rxstream_sim.x300.transport import Transport

#: A time follows this word if ``has_time``, and then comes the operation.
_HEADER = Layout(to_port=10, from_port=10, values=4, sequence=6, has_time=1, is_reply=1, from_epid=16)
_OPERATION = Layout(address=20, byte_enables=4, code=4, reserved=2, status=2, value=32)
_WRITE, _READ = 1, 2
_ALL_BYTES = 0b1111


class Registers(Protocol):
    """A block's registers. Addresses count bytes, and values have 32 bits."""

    def peek(self, address: int) -> int: ...

    def poke(self, address: int, value: int) -> None: ...


class Control:
    """Passes each request to the block on its port. A timed request is carried out at once."""

    def __init__(self, transport: Transport, endpoint: StreamEndpoint) -> None:
        self._transport, self._endpoint = transport, endpoint
        self.blocks: dict[int, Registers] = {}
        self._notices = 0

    def take(self, sequence: int, words: list[int]) -> None:
        """Carry out one request, and acknowledge it."""
        header = _HEADER.unpack(words[0])
        if header.is_reply:
            return
        if len(words) != 2 + header.has_time or header.to_port not in self.blocks:
            raise Malformed(f"a control packet of {len(words)} words is for port {header.to_port}")
        block, operation = self.blocks[header.to_port], _OPERATION.unpack(words[-1])
        if operation.code == _WRITE:
            block.poke(operation.address, operation.value)
        elif operation.code == _READ:
            operation.value = block.peek(operation.address)
        host_epid, header.from_epid, header.is_reply = header.from_epid, self._endpoint.epid, True
        header.to_port, header.from_port = header.from_port, header.to_port
        reply = [_HEADER.pack(**vars(header)), *words[1:-1], _OPERATION.pack(**vars(operation))]
        self._transport.send(host_epid, chdr.pack(PacketType.CONTROL, host_epid, reply, sequence))

    def notify(self, host_epid: int, host_port: int, address: int, value: int, ticks: int) -> None:
        """Write to a register of the host's, which is how a block reports an error."""
        self._notices += 1
        header = _HEADER.pack(
            to_port=host_port,
            from_port=host_port,
            values=1,
            sequence=self._notices,
            has_time=True,
            from_epid=self._endpoint.epid,
        )
        operation = _OPERATION.pack(address=address, byte_enables=_ALL_BYTES, code=_WRITE, value=value)
        self._transport.send(host_epid, chdr.pack(PacketType.CONTROL, host_epid, [header, ticks % 2**64, operation]))
