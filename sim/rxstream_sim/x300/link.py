"""The cable between a radio and its host, and the scripted faults that lose packets on it."""

import numpy as np

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300 import chdr, firmware
from rxstream_sim.x300.service import Datagram


class Link:
    """``seed`` chooses the control packets that a ``lossy_link`` loses."""

    def __init__(self, rack: Rack, seed: int) -> None:
        self._rack = rack
        self._random = np.random.default_rng([seed, *rack.radio.antennas])
        #: For each port that carries control, the true time of its last request.
        self._last_request_tick = dict.fromkeys((firmware.PORT, chdr.PORT), rack.now_tick())

    def carry(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Those that arrive, of some that the radio sends now. A ``Burst`` has already judged its own packets."""
        if not self._rack.faults("link_down", "reboot", "lossy_link"):
            return datagrams
        return [each for each in datagrams if _type(each) == chdr.PacketType.TIMED_DATA or not self._loses_packet()]

    def reaches_radio(self, datagram: Datagram) -> bool:
        """A ``control_loss`` takes the next request to the firmware, and the next to the FPGA's blocks."""
        if datagram.port == firmware.PORT or _type(datagram) == chdr.PacketType.CONTROL:
            since_tick, now_tick = self._last_request_tick[datagram.port], self._rack.now_tick()
            self._last_request_tick[datagram.port] = now_tick
            if self._rack.began("control_loss", since_tick, now_tick):
                return False
        return not self._loses_packet()

    def _loses_packet(self) -> bool:
        rack, now_tick = self._rack, self._rack.now_tick()
        if rack.active("link_down", now_tick) or rack.active("reboot", now_tick):
            return True
        lossy = rack.active("lossy_link", now_tick)
        return lossy is not None and self._random.random() < lossy.amount


def _type(datagram: Datagram) -> int | None:
    """Only packets to and from the FPGA have one."""
    return chdr.read_header(datagram.payload).type if datagram.port == chdr.PORT else None
