"""Each radio runs in a process of its own, so that making its samples never delays another radio's replies."""

import multiprocessing
import os
import signal
import socket

from rxstream.config import Site
from rxstream.processes import end_with_parent
from rxstream_sim.x300.device import Device
from rxstream_sim.x300.loop import Loop
from rxstream_sim.x300.script import typed_fault

#: Of a typed fault, with its origin.
LONGEST_LINE_BYTES = 4096


class RadioProcess:
    """Starts at once. It is forked, and so takes over the device and its bound sockets as they are."""

    def __init__(self, site: Site, name: str, device: Device, sockets: dict[int, socket.socket]) -> None:
        self._to_radio, from_parent = socket.socketpair(type=socket.SOCK_DGRAM)
        arguments = (site, device, sockets, from_parent, os.getpid())
        self._process = multiprocessing.get_context("fork").Process(target=_run, args=arguments, name=name)
        with from_parent:
            self._process.start()

    def add_fault(self, line: str, origin_sample: int) -> None:
        """Pass on a typed fault that has been checked."""
        self._to_radio.send(f"{origin_sample} {line}".encode())

    def check(self) -> None:
        if (status := self._process.exitcode) is not None:
            raise RuntimeError(f"the process of radio {self._process.name} ended with status {status}")

    def close(self) -> None:
        """It holds nothing that could be lost."""
        self._process.kill()
        self._process.join()
        self._to_radio.close()


def _run(site: Site, device: Device, sockets: dict[int, socket.socket], parent: socket.socket, parent_pid: int) -> None:
    # Ctrl-C and a service manager signal every process. The parent alone acts on that.
    for ending in (signal.SIGINT, signal.SIGTERM):
        signal.signal(ending, signal.SIG_IGN)
    end_with_parent(parent_pid, signal.SIGKILL)

    def take_fault() -> None:
        origin_sample, _, line = parent.recv(4 * LONGEST_LINE_BYTES).decode().partition(" ")
        device.add_fault(typed_fault(line, site, int(origin_sample)))

    loop = Loop()
    loop.serve(device, sockets)
    loop.watch(parent, take_fault)
    loop.run()
