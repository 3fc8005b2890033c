"""The X300's small processor. It answers discovery, reads and writes registers, keeps the claim, and echoes."""

import math
import struct
from typing import Protocol

from rxstream_sim.hardware.gpsdo import has_gpsdo
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300.eeprom import I2cBus, fitted_slots, motherboard_eeprom
from rxstream_sim.x300.gpsdo import GpsdoUart
from rxstream_sim.x300.motherboard import HALVES, Motherboard

PORT = 49152
MTU_PORT = 49158

#: Flags, sequence number, address and value.
_REQUEST = struct.Struct(">4I")
_WANTS_REPLY, _POKE, _PEEK = 1 << 0, 1 << 2, 1 << 3
#: Flags and a size in bytes.
_ECHO = struct.Struct(">2I")
_ECHO_REPLY = 1 << 1
_LARGEST_FRAME_BYTES = 8000

_SHARED_MEMORY = 0x6000
_MEMORY_END = 0x8000
_COMPAT, _GPSDO_STATUS, _CLAIM_STATUS, _CLAIM_TIME, _EEPROM_COPY = (_SHARED_MEMORY + 4 * n for n in (0, 1, 5, 6, 13))
#: Spares UHD the search for a GPSDO.
_NO_GPSDO = 0x1234ABCD
_FIRMWARE_COMPAT = 6
_CLAIM_LAPSES_S = 2


class Peripheral(Protocol):
    """Something on the processor's bus. Addresses count bytes, and values have 32 bits."""

    def owns(self, address: int) -> bool: ...

    def peek(self, address: int) -> int: ...

    def poke(self, address: int, value: int) -> None: ...


class SharedMemory:
    """The words that the firmware shares with UHD. A claim holds while UHD keeps writing new times to it."""

    def __init__(self, rack: Rack) -> None:
        self._clock, radio = rack.clock, rack.radio
        self._claimed_at_s = -math.inf
        self._uart = GpsdoUart(rack) if has_gpsdo(rack.site) else None
        self._words = {_COMPAT: HALVES.pack(high=_FIRMWARE_COMPAT), _CLAIM_TIME: 0}
        self._words[_GPSDO_STATUS] = 0 if self._uart else _NO_GPSDO
        eeprom = motherboard_eeprom(radio.model, radio.name, radio.address)
        self._words |= {_EEPROM_COPY + 4 * n: word for n, (word,) in enumerate(struct.iter_unpack(">I", eeprom))}

    def owns(self, address: int) -> bool:
        return _SHARED_MEMORY <= address < _MEMORY_END

    def peek(self, address: int) -> int:
        if address == _CLAIM_STATUS:
            is_recent = self._clock.monotonic() - self._claimed_at_s <= _CLAIM_LAPSES_S
            return int(is_recent and self._words[_CLAIM_TIME] != 0)
        if self._uart:
            self._uart.exchange(self._words)
        return self._words.get(address, 0)

    def poke(self, address: int, value: int) -> None:
        if address == _CLAIM_TIME and value != self._words[address]:
            self._claimed_at_s = self._clock.monotonic()
        self._words[address] = value
        if self._uart:
            self._uart.exchange(self._words)


class Firmware:
    """An address that nothing owns reads as zero, and ignores writes."""

    def __init__(self, rack: Rack, motherboard: Motherboard) -> None:
        self._rack, self._motherboard = rack, motherboard
        self._bus: list[Peripheral] = [motherboard, SharedMemory(rack), I2cBus(fitted_slots(rack))]

    def answer(self, request: bytes) -> bytes | None:
        """The reply to a request, if it gets one. Discovery is a request that neither reads nor writes."""
        if len(request) < _REQUEST.size:
            return None
        flags, sequence, address, value = _REQUEST.unpack_from(request)
        if not flags & (_PEEK | _POKE) and self._rack.active("reopen_fails"):
            return None
        if flags & _PEEK and self._motherboard.hangs_at(address):
            return None
        peripheral = next((each for each in self._bus if each.owns(address)), None)
        replied_value = value
        if flags & _PEEK:
            replied_value = peripheral.peek(address) if peripheral else 0
        if flags & _POKE and peripheral:
            peripheral.poke(address, value)
        return _REQUEST.pack(flags, sequence, address, replied_value) if flags & _WANTS_REPLY else None


def echo(request: bytes) -> bytes | None:
    """The reply to UHD's probe of the largest frame. It has the size asked for, and states the request's own."""
    if len(request) < _ECHO.size:
        return None
    _, wanted_bytes = _ECHO.unpack_from(request)
    if max(wanted_bytes, len(request)) > _LARGEST_FRAME_BYTES:
        return None
    return _ECHO.pack(_ECHO_REPLY, len(request)).ljust(wanted_bytes, b"\0")
