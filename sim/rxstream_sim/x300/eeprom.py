"""What the EEPROMs of the motherboard and the daughterboards hold, and the I2C bus that reads the latter."""

import ipaddress
import struct

from rxstream.errors import UserError
from rxstream_sim.hardware.daughterboards import BASIC_RX, EMPTY
from rxstream_sim.hardware.models import model_of
from rxstream_sim.hardware.rack import Rack

_PRODUCTS = {"x300": 0x7861, "x310": 0x7862}
_REVISION, _OLDEST_COMPATIBLE_REVISION = 11, 7
_NETMASK = ipaddress.IPv4Address("255.255.255.0").packed
#: Revision, product, compatible revision; two MAC addresses; gateway, four netmasks, four addresses; name, serial.
_MOTHERBOARD = struct.Struct("<3H2x 6s2x6s2x 4s16s16s16x 23s9s")
#: Magic number, board ID, serial. A checksum follows.
_DAUGHTERBOARD = struct.Struct("<BH6x9s13x")
_DAUGHTERBOARD_MAGIC = 0xDB
_BASIC_RX_ID = 0x0001
#: The I2C addresses of the receiving daughterboards in slots A and B. The transmitting slots are empty.
_RX_SLOTS = {"A": 0x55, "B": 0x57}

_I2C_BASE = 0xFF00
_DATA, _COMMAND_AND_STATUS = _I2C_BASE + 12, _I2C_BASE + 16
_START, _READ, _WRITE = 1 << 7, 1 << 5, 1 << 4
_NOT_ACKNOWLEDGED = 1 << 7
#: What a bus reads as when nothing drives it.
_IDLE_BYTE = 0xFF


def motherboard_eeprom(model: str, name: str, address: str) -> bytes:
    """``address`` is that of the 1 GbE port, and also makes the serial number."""
    own = ipaddress.IPv4Address(address).packed
    # UHD warns unless the four addresses differ. The other three are never served.
    addresses = own + b"".join(bytes([0, 0, 0, spare]) for spare in (1, 2, 3))
    macs = [bytes([2, port]) + own for port in (0, 1)]
    identity = (_REVISION, _PRODUCTS[model], _OLDEST_COMPATIBLE_REVISION)
    serial = f"S{own[1:].hex().upper()}"
    return _MOTHERBOARD.pack(*identity, *macs, bytes(4), 4 * _NETMASK, addresses, name.encode()[:22], serial.encode())


def fitted_slots(rack: Rack) -> list[str]:
    """The slots that hold a BasicRX. Raises ``UserError`` if the site's options put another board in one."""
    slots = model_of(rack).slots
    if any(board not in (BASIC_RX, EMPTY) for board in slots.values()):
        raise UserError(
            f"{rack.site.source}: acquisition.options.daughterboards: on the wire, a slot is basicrx or empty; "
            'try other boards with acquisition.driver = "simulated"'
        )
    return [slot for slot, board in slots.items() if board == BASIC_RX]


def _daughterboard_eeprom(board_id: int, serial: str) -> bytes:
    contents = _DAUGHTERBOARD.pack(_DAUGHTERBOARD_MAGIC, board_id, serial.encode())
    return contents + bytes([-sum(contents) % 256])


class I2cBus:
    """The I2C controller's registers, with a BasicRX's EEPROM in each of ``slots``. They cannot be written."""

    def __init__(self, slots: list[str]) -> None:
        self._eeproms = {_RX_SLOTS[slot]: _daughterboard_eeprom(_BASIC_RX_ID, f"SIM{slot}") for slot in slots}
        self._selected: bytes | None = None
        self._offset = self._to_send = self._received = 0

    def owns(self, address: int) -> bool:
        return address in (_DATA, _COMMAND_AND_STATUS)

    def peek(self, address: int) -> int:
        if address == _DATA:
            return self._received
        return 0 if self._selected else _NOT_ACKNOWLEDGED

    def poke(self, address: int, value: int) -> None:
        if address == _DATA:
            self._to_send = value % 256
        elif value & _START:
            # The lowest bit of the first byte is the direction.
            self._selected = self._eeproms.get(self._to_send >> 1)
        elif value & _WRITE:
            self._offset = self._to_send
        elif value & _READ:
            contents = self._selected or b""
            self._received = contents[self._offset] if self._offset < len(contents) else _IDLE_BYTE
            self._offset += 1
