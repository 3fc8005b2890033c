"""One X300, as its Ethernet port shows it."""

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.sky.faults import ScriptedFault
from rxstream_sim.x300 import chdr, firmware
from rxstream_sim.x300.firmware import Firmware
from rxstream_sim.x300.fpga import Fpga
from rxstream_sim.x300.link import Link
from rxstream_sim.x300.motherboard import Motherboard
from rxstream_sim.x300.service import Datagram


class Device:
    """The ``Service`` of the rack's radio. A ``reboot`` loses all its state, as a power cycle does."""

    ports: tuple[int, ...] = (firmware.PORT, chdr.PORT, firmware.MTU_PORT)

    def __init__(self, rack: Rack, seed: int = 0) -> None:
        self._rack, self._link = rack, Link(rack, seed)
        self._power_up()

    def receive(self, datagram: Datagram) -> list[Datagram]:
        self._reboot_if_due()
        if not self._link.reaches_radio(datagram):
            return []
        if datagram.port == chdr.PORT:
            return self._link.carry(self._fpga.receive(datagram))
        answer = self._firmware.answer if datagram.port == firmware.PORT else firmware.echo
        reply = answer(datagram.payload)
        return self._link.carry([datagram._replace(payload=reply)] if reply else [])

    def step(self) -> list[Datagram]:
        self._reboot_if_due()
        return self._link.carry(self._fpga.step())

    def add_fault(self, fault: ScriptedFault) -> None:
        """Script one more fault, which must lie ahead."""
        self._rack.add_fault(fault)
        self._motherboard.timekeeper.follow_faults()

    def _reboot_if_due(self) -> None:
        if self._rack.began("reboot", self._powered_tick, self._rack.now_tick()):
            self._power_up()

    def _power_up(self) -> None:
        self._powered_tick = self._rack.now_tick()
        self._motherboard = motherboard = Motherboard(self._rack)
        self._firmware, self._fpga = Firmware(self._rack, motherboard), Fpga(self._rack, motherboard)
