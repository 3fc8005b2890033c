"""The FPGA: its parts, wired together, and the sorting of the packets that reach it."""

import logging

from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300 import chdr, image
from rxstream_sim.x300.chdr import Malformed, PacketType
from rxstream_sim.x300.control import Control
from rxstream_sim.x300.converters import Converters
from rxstream_sim.x300.dsp_blocks import Ddc, Duc
from rxstream_sim.x300.endpoint import StreamEndpoint
from rxstream_sim.x300.management import Management
from rxstream_sim.x300.motherboard import Motherboard
from rxstream_sim.x300.radio_block import RadioBlock
from rxstream_sim.x300.receiver import Receiver
from rxstream_sim.x300.service import Datagram
from rxstream_sim.x300.signal_path import SignalPath
from rxstream_sim.x300.transport import Transport

logger = logging.getLogger(__name__)


class Fpga:
    """As after power-up: no endpoint has an EPID, and no route is known."""

    def __init__(self, rack: Rack, motherboard: Motherboard) -> None:
        self._name = rack.radio.name
        self._transport = Transport()
        self._endpoints = [StreamEndpoint(self._transport) for _ in range(image.ENDPOINTS)]
        self._management = Management(motherboard, self._transport, self._endpoints)
        self._control = Control(self._transport, self._endpoints[0])
        self._receivers: list[Receiver] = []
        blocks: list[image.Block] = []
        endpoints = iter(self._endpoints)
        for slot in "AB":
            converters, ddc = Converters(), Ddc()
            paths = [SignalPath(rack, slot, channel, converters, ddc) for channel in range(image.CHANNELS_PER_SLOT)]
            receivers = [Receiver(rack, motherboard, path, next(endpoints), self._control) for path in paths]
            blocks += [Duc(), ddc, RadioBlock(rack, motherboard, converters, receivers)]
            self._receivers += receivers
        self._control.blocks[image.CONTROL_PORT] = image.Image(blocks)
        self._control.blocks.update(enumerate(blocks, image.FIRST_BLOCK_CONTROL_PORT))

    def receive(self, datagram: Datagram) -> list[Datagram]:
        """Take one packet, and return what the FPGA sends because of it."""
        try:
            header, words = chdr.unpack(datagram.payload)
            addressed = [each for each in self._endpoints if each.epid and each.epid == header.to_epid]
            if header.type == PacketType.MANAGEMENT:
                self._management.take(words, datagram.host)
            elif header.type == PacketType.CONTROL and self._endpoints[0] in addressed:
                self._control.take(header.sequence, words)
            elif header.type == PacketType.STREAM_STATUS and addressed:
                addressed[0].take_status(words)
        except Malformed as problem:
            logger.debug("%s: a packet is discarded: %s", self._name, problem)
        return self._transport.take_sent()

    def step(self) -> list[Datagram]:
        """The samples and errors that are due."""
        for receiver in self._receivers:
            receiver.step()
        return self._transport.take_sent()
