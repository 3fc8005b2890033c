"""An OctoClock-G at its Ethernet port. It keeps its GPSDO's last bytes in a ring, and copies that to whoever asks."""

import ipaddress
import struct

from rxstream_sim.hardware.gpsdo import OctoClockPanel, SimulatedGpsdo
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300.service import Datagram

_CONTROL_PORT, _GPSDO_PORT = 50_000, 50_001
_FIRMWARE_VERSION = 4
_RING_BYTES = 256
#: Every request and answer: the version, a sequence number, a code, an argument, data, and the length of the data.
_PACKET = struct.Struct(f"<IIBH{_RING_BYTES}sH")
#: The codes of the requests that UHD makes. Each answer has the code that follows.
_QUERY, _EEPROM, _STATE, _WRITE_GPSDO, _RING_SIZE, _READ_RING = 1, 3, 10, 14, 16, 20
_NO_REFERENCE, _INTERNAL, _EXTERNAL = range(3)


class OctoClockService:
    """``rack`` gives the clock and the GPSDO's faults. The radios' own cables and reboots do not touch it."""

    name = "OctoClock"
    ports: tuple[int, ...] = (_CONTROL_PORT, _GPSDO_PORT)

    def __init__(self, rack: Rack, address: str, panel: OctoClockPanel | None = None) -> None:
        self.address, self._panel = address, panel or OctoClockPanel()
        self._gpsdo = SimulatedGpsdo(rack)
        self._ring, self._received_bytes = bytearray(_RING_BYTES), 0

    def receive(self, datagram: Datagram) -> list[Datagram]:
        if len(datagram.payload) != _PACKET.size:
            return []
        _, sequence, code, _, data, length = _PACKET.unpack(datagram.payload)
        answer = self._control(code) if datagram.port == _CONTROL_PORT else self._serial(code, data[:length])
        if answer is None:
            return []
        argument, data = answer
        return [
            datagram._replace(payload=_PACKET.pack(_FIRMWARE_VERSION, sequence, code + 1, argument, data, len(data)))
        ]

    def step(self) -> list[Datagram]:
        """An OctoClock speaks only when it is asked."""
        return []

    def _control(self, code: int) -> tuple[int, bytes] | None:
        """The argument and the data of the answer, if there is one."""
        if code == _QUERY:
            return 0, b""
        if code == _EEPROM:
            # The hardware address; the IP address, gateway and mask; the serial number, name and revision.
            address = int(ipaddress.IPv4Address(self.address))
            return 0, struct.pack("<6sIII10s10sB", b"\x02\0\0\0\0\x01", address, 0, 0xFF00_0000, b"SIM0C", b"", 4)
        if code == _STATE:
            external, has_gpsdo = self._panel.uses_external, self._panel.has_gpsdo
            reference = _EXTERNAL if external else _INTERNAL if has_gpsdo else _NO_REFERENCE
            # Whether a reference is at its input and a GPSDO is fitted, which of them is used, and the switch.
            return 0, bytes([external, has_gpsdo, reference, external])
        return None

    def _serial(self, code: int, data: bytes) -> tuple[int, bytes] | None:
        if code == _RING_SIZE:
            return _RING_BYTES, b""
        if code == _WRITE_GPSDO:
            self._gpsdo.send(data)
            return 0, b""
        if code == _READ_RING:
            for byte in self._gpsdo.receive() if self._panel.has_gpsdo else b"":
                self._ring[self._received_bytes % _RING_BYTES] = byte
                self._received_bytes += 1
            wraps, position = divmod(self._received_bytes, _RING_BYTES)
            return position << 8 | wraps % 256, bytes(self._ring)
        return None
