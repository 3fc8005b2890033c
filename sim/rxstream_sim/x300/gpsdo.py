"""The serial port between an X300's firmware and its GPSDO, which UHD reaches through two rings in shared memory."""

from rxstream_sim.hardware.gpsdo import SimulatedGpsdo
from rxstream_sim.hardware.rack import Rack

_SHARED_MEMORY = 0x6000
#: Words of the shared memory. The first counts every byte received; the second is a position in its ring.
_RX_INDEX, _TX_INDEX = _SHARED_MEMORY + 4 * 2, _SHARED_MEMORY + 4 * 3
#: Words that tell UHD where the rings are, and their length.
_RX_ADDRESS, _TX_ADDRESS, _RING_WORDS = (_SHARED_MEMORY + 4 * word for word in (8, 9, 10))
_RING_BYTES = 256
_RX_RING, _TX_RING = 0x7000, 0x7000 + _RING_BYTES


class GpsdoUart:
    """One for each time that the radio's power comes on."""

    def __init__(self, rack: Rack) -> None:
        self._gpsdo = SimulatedGpsdo(rack)
        self._received_bytes = self._tx_position = 0

    def exchange(self, memory: dict[int, int]) -> None:
        """Pass on what each side has written. ``memory`` holds the firmware's 32-bit words by their byte addresses."""
        memory.update({_RX_ADDRESS: _RX_RING, _TX_ADDRESS: _TX_RING, _RING_WORDS: _RING_BYTES // 4})
        command = bytearray()
        while self._tx_position != memory.get(_TX_INDEX, 0) % _RING_BYTES:
            address, shift = _place(_TX_RING, self._tx_position)
            command.append(memory.get(address, 0) >> shift & 0xFF)
            self._tx_position = (self._tx_position + 1) % _RING_BYTES
        self._gpsdo.send(bytes(command))
        for byte in self._gpsdo.receive():
            address, shift = _place(_RX_RING, self._received_bytes)
            memory[address] = (memory[address] if shift else 0) | byte << shift
            self._received_bytes += 1
        memory[_RX_INDEX] = self._received_bytes % 2**32


def _place(ring: int, position: int) -> tuple[int, int]:
    """The address of the word that holds a byte of a ring, and the byte's lowest bit in it."""
    word, byte = divmod(position % _RING_BYTES, 4)
    return ring + 4 * word, 8 * byte
