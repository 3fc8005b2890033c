"""The FPGA's Ethernet adapter, which knows the host's socket behind each EPID."""

from rxstream_sim.x300 import chdr
from rxstream_sim.x300.service import Datagram, Host


class Transport:
    """Collects the packets that the FPGA sends, until they are taken."""

    def __init__(self) -> None:
        self._hosts: dict[int, Host] = {}
        self._outbox: list[Datagram] = []

    def learn_route(self, epid: int, host: Host) -> None:
        self._hosts[epid] = host

    def send(self, epid: int, packet: bytes) -> None:
        """A packet for an EPID that no host has advertised goes nowhere."""
        if host := self._hosts.get(epid):
            self.send_to(host, packet)

    def send_to(self, host: Host, packet: bytes) -> None:
        self._outbox.append(Datagram(chdr.PORT, packet, host))

    def take_sent(self) -> list[Datagram]:
        sent, self._outbox = self._outbox, []
        return sent
