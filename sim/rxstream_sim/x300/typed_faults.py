"""Faults that are typed while the simulator runs, and their way to each radio's process."""

import contextlib
import os
import socket
import tomllib
from collections.abc import Callable
from pathlib import Path

from rxstream.config import Site
from rxstream.config.schema import validate
from rxstream.errors import UserError
from rxstream_sim.sky.faults import FaultTable, ScriptedFault, script_faults
from rxstream_sim.x300.device import Device
from rxstream_sim.x300.loop import Loop

_SOURCE = Path("standard input")
_LONGEST_LINE_BYTES = 4096


def typed_fault(line: str, site: Site, origin_sample: int) -> ScriptedFault:
    """The fault in a line that holds the keys of a ``[[fault]]`` table, between commas. ``start_s`` may be left out."""
    try:
        values = tomllib.loads(f"fault = {{{line.strip()}}}")["fault"]
    except (tomllib.TOMLDecodeError, RecursionError):
        raise UserError(f'{_SOURCE}: is not a fault; type one such as: kind = "link_down", end_s = 0.3') from None
    table = validate(FaultTable, {"start_s": 0} | values, _SOURCE)
    if table.start_s < 0:
        raise UserError(f"{_SOURCE}: start_s: is in the past; give 0 or more")
    return script_faults([table], _SOURCE, site, origin_sample)[0]


def watch_lines(loop: Loop, descriptor: int, on_line: Callable[[str], None]) -> None:
    """Have the loop pass on each line of a file that is not blank, until the file ends."""
    unfinished = b""

    def read() -> None:
        nonlocal unfinished
        if not (received := os.read(descriptor, _LONGEST_LINE_BYTES)):
            loop.forget(descriptor)
        *lines, unfinished = (line[:_LONGEST_LINE_BYTES] for line in (unfinished + (received or b"\n")).split(b"\n"))
        for line in filter(bytes.strip, lines):
            on_line(line.decode("ascii", "replace"))

    loop.watch(descriptor, read)


class FaultRelay(contextlib.ExitStack):
    """Carries typed lines to a device whose ``loop`` will run in another process."""

    def __init__(self, site: Site, device: Device, loop: Loop) -> None:
        super().__init__()
        self._site, self._device = site, device
        self._sender, self._receiver = map(self.enter_context, socket.socketpair(type=socket.SOCK_DGRAM))
        loop.watch(self._receiver, self._take)

    def send(self, line: str, origin_sample: int) -> None:
        """The line must be one that ``typed_fault`` accepts."""
        self._sender.send(f"{origin_sample} {line}".encode())

    def _take(self) -> None:
        origin_sample, _, line = self._receiver.recv(4 * _LONGEST_LINE_BYTES).decode().partition(" ")
        self._device.add_fault(typed_fault(line, self._site, int(origin_sample)))
