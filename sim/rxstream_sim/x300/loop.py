"""One process's event loop: it answers its sockets at once, and steps its devices 50 times a second."""

import contextlib
import functools
import itertools
import selectors
import socket
import struct
import time
from collections.abc import Callable
from typing import Any

from rxstream_sim.x300.service import Datagram, Host, Service

#: Packets wait up to this long to be sent. A shorter step costs more processor time.
_STEP_S = 0.02
_LARGEST_DATAGRAM_BYTES = 65_507
#: Linux's option that cuts one write into datagrams of equal size, and the most that it makes.
_UDP_SEGMENT, _MOST_SEGMENTS = 103, 64


class Loop:
    def __init__(self) -> None:
        # Unlike epoll, poll accepts an ordinary file as standard input.
        self._selector = selectors.PollSelector()
        self._steps: list[Callable[[], None]] = []
        self._is_stopped = False

    def watch(self, file: Any, on_readable: Callable[[], None]) -> None:
        self._selector.register(file, selectors.EVENT_READ, on_readable)

    def forget(self, file: Any) -> None:
        self._selector.unregister(file)

    def every_step(self, step: Callable[[], None]) -> None:
        self._steps.append(step)

    def serve(self, service: Service, sockets: dict[int, socket.socket]) -> None:
        """Run a device on its sockets, which are given by their ports."""
        for port, udp in sockets.items():
            self.watch(udp, functools.partial(_answer, service, sockets, port))
        self.every_step(lambda: _send(service.step(), sockets))

    def stop(self) -> None:
        """Have ``run`` return within a step. A signal handler may call this."""
        self._is_stopped = True

    def run(self) -> None:
        due_s = time.monotonic()
        while not self._is_stopped:
            for key, _ in self._selector.select(due_s - time.monotonic()):
                key.data()
            if time.monotonic() >= due_s:
                due_s = time.monotonic() + _STEP_S
                for step in self._steps:
                    step()


def _answer(service: Service, sockets: dict[int, socket.socket], port: int) -> None:
    """Takes all that waits, so that no step mistakes an unread stream status for a host without room."""
    while True:
        try:
            payload, host = sockets[port].recvfrom(_LARGEST_DATAGRAM_BYTES)
        except BlockingIOError:
            return
        _send(service.receive(Datagram(port, payload, host)), sockets)


def _send(datagrams: list[Datagram], sockets: dict[int, socket.socket]) -> None:
    runs = itertools.groupby(datagrams, lambda each: (each.port, each.host, len(each.payload)))
    for (port, host, size_bytes), alike in runs:
        payloads = [each.payload for each in alike]
        at_once = min(_MOST_SEGMENTS, _LARGEST_DATAGRAM_BYTES // max(1, size_bytes))
        for first in range(0, len(payloads), at_once):
            _send_alike(sockets[port], payloads[first : first + at_once], host)


def _send_alike(udp: socket.socket, payloads: list[bytes], host: Host) -> None:
    """One call for all costs a quarter as much, where the kernel can do that. What cannot be delivered is lost."""
    try:
        udp.sendmsg(payloads, [(socket.IPPROTO_UDP, _UDP_SEGMENT, struct.pack("H", len(payloads[0])))], 0, host)
    except OSError:
        for payload in payloads:
            with contextlib.suppress(OSError):
                udp.sendto(payload, host)
