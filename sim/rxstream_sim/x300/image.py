"""The FPGA image's table of contents, which UHD calls client zero: its blocks, and the fixed wires between them."""

from collections.abc import Sequence
from typing import Protocol

from rxstream_sim.x300 import chdr
from rxstream_sim.x300.chdr import Layout
from rxstream_sim.x300.control import Registers
from rxstream_sim.x300.motherboard import HALVES

#: Each daughterboard slot has a radio block and a DDC of two channels, and each channel has a stream endpoint.
SLOTS, CHANNELS_PER_SLOT = 2, 2
ENDPOINTS = SLOTS * CHANNELS_PER_SLOT
#: Control packets reach this table on port 0, the control endpoint on port 1, and then the blocks.
CONTROL_PORT, FIRST_BLOCK_CONTROL_PORT = 0, 2

#: Within the table, number 0 is the table itself, then come the endpoints, and then the blocks.
_FIRST_ENDPOINT, _FIRST_BLOCK = 1, 1 + ENDPOINTS
_ENTRY_BYTES = 64
_WIRES_ADDRESS = 0x10000
_RESET_OFFSET, _RESETS = 4, 0b110
_SIGNATURE, _X300_FAMILY = 0x12C6, 0xA300
_COUNTS = Layout(endpoints=10, blocks=10, adapters=10, reserved=1, has_crossbar=1)
_WIRE = Layout(to_port=6, to_block=10, from_port=6, from_block=10)
_BLOCK_SHAPE = Layout(version=6, inputs=6, outputs=6, log2_control_queue=6, most_notices=8)
_BLOCK_STATE = Layout(is_flushing=1, is_flushed=1, log2_mtu_words=6)


class Block(Registers, Protocol):
    #: Tells UHD which kind of block it is.
    noc_id: int
    #: Of inputs, and as many outputs.
    ports: int

    def reset(self) -> None:
        """UHD resets every block when it opens the radio."""


class Image:
    """``blocks`` holds a DUC, a DDC and a radio for slot A, and then the same for slot B."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks = {_ENTRY_BYTES * number: block for number, block in enumerate(blocks, _FIRST_BLOCK)}
        wires = [wire for slot in range(SLOTS) for wire in _wires(slot)]
        entries = {
            0: [
                HALVES.pack(low=chdr.PROTOCOL_VERSION, high=_SIGNATURE),
                _COUNTS.pack(endpoints=ENDPOINTS, blocks=len(blocks), adapters=1, has_crossbar=True),
                len(wires),
                HALVES.pack(high=_X300_FAMILY),
                FIRST_BLOCK_CONTROL_PORT - 1,
            ],
            _WIRES_ADDRESS: [len(wires), *wires],
        }
        for address, block in self._blocks.items():
            entries[address] = [
                _BLOCK_SHAPE.pack(
                    version=1, inputs=block.ports, outputs=block.ports, log2_control_queue=9, most_notices=2
                ),
                block.noc_id,
                _BLOCK_STATE.pack(is_flushed=True, log2_mtu_words=10),
            ]
        self._words = {first + 4 * n: word for first, words in entries.items() for n, word in enumerate(words)}

    def peek(self, address: int) -> int:
        return self._words.get(address, 0)

    def poke(self, address: int, value: int) -> None:
        if value & _RESETS and (block := self._blocks.get(address - _RESET_OFFSET)):
            block.reset()


def _wires(slot: int) -> list[int]:
    duc, ddc, radio = range(_FIRST_BLOCK + 3 * slot, _FIRST_BLOCK + 3 * (slot + 1))
    endpoint = _FIRST_ENDPOINT + CHANNELS_PER_SLOT * slot
    wires = [_WIRE.pack(from_block=endpoint, to_block=duc), _WIRE.pack(from_block=duc, to_block=radio)]
    for channel in range(CHANNELS_PER_SLOT):
        wires.append(_WIRE.pack(from_block=radio, from_port=channel, to_block=ddc, to_port=channel))
        wires.append(_WIRE.pack(from_block=ddc, from_port=channel, to_block=endpoint + channel))
    return wires
