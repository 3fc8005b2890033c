"""The cable between a radio and its host, and the scripted faults that lose packets on it."""

import numpy as np

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300 import chdr, firmware
from rxstream_sim.x300.service import Datagram


class Link:
    """``seed`` chooses the packets that a ``lossy_link`` loses."""

    def __init__(self, rack: Rack, seed: int) -> None:
        self._rack = rack
        self._random = np.random.default_rng([seed, *rack.radio.antennas])
        #: For each port that carries control, the true time of its last request.
        self._last_request_tick = dict.fromkeys((firmware.PORT, chdr.PORT), rack.now_tick())

    def carry(self, datagrams: list[Datagram]) -> list[Datagram]:
        """Those that arrive, of some that are sent now in either direction."""
        rack, now_tick = self._rack, self._rack.now_tick()
        if not datagrams or rack.active("link_down", now_tick) or rack.active("reboot", now_tick):
            return []
        if lossy := rack.active("lossy_link", now_tick):
            return [datagram for datagram in datagrams if self._random.random() >= lossy.amount]
        return datagrams

    def reaches_radio(self, datagram: Datagram) -> bool:
        """A ``control_loss`` takes the next request to the firmware, and the next to the FPGA's blocks."""
        if _is_control(datagram):
            since_tick, now_tick = self._last_request_tick[datagram.port], self._rack.now_tick()
            self._last_request_tick[datagram.port] = now_tick
            if self._rack.began("control_loss", since_tick, now_tick):
                return False
        return bool(self.carry([datagram]))


def _is_control(datagram: Datagram) -> bool:
    if datagram.port == chdr.PORT:
        return chdr.read_header(datagram.payload).type == chdr.PacketType.CONTROL
    return datagram.port == firmware.PORT
