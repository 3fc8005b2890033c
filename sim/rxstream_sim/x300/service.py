"""What the event loop needs of anything that answers on UDP ports."""

from typing import NamedTuple, Protocol

#: An IP address and a port.
Host = tuple[str, int]


class Datagram(NamedTuple):
    """``port`` is the simulated device's end, and ``host`` the other, whichever way it travels."""

    port: int
    payload: bytes
    host: Host


class Service(Protocol):
    """A simulated device. Both methods return what it sends."""

    ports: tuple[int, ...]

    def receive(self, datagram: Datagram) -> list[Datagram]:
        """Take one datagram, however malformed."""

    def step(self) -> list[Datagram]:
        """Catch up with the clock. The event loop calls this about 50 times a second."""
