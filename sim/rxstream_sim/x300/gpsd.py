"""A gpsd for the simulated GPS receiver. It knows the requests VERSION, DEVICES, WATCH and POLL, and speaks JSON."""

import contextlib
import functools
import json
import re
import socket
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from rxstream.radio.gps_time import Report
from rxstream_sim.hardware.gps import SimulatedGps
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.x300.loop import Loop

_DEVICE = "/dev/simulated"
_VERSION = {"class": "VERSION", "release": "simulated", "rev": "simulated", "proto_major": 3, "proto_minor": 14}
_DEVICES = {"class": "DEVICES", "devices": [{"class": "DEVICE", "path": _DEVICE, "driver": "NMEA0183"}]}
_NO_FIX, _FIX_IN_3D = 1, 3
_DISABLES = re.compile(rb'"enable"\s*:\s*false')
_LONGEST_REQUEST_BYTES = 1024
_MOST_CLIENTS = 256


@dataclass
class _Client:
    unfinished_request: bytes = b""
    is_watching: bool = False


class GpsdServer:
    """``rack`` gives the clock and the receiver's faults. A client that does not read is dropped."""

    def __init__(self, rack: Rack, listener: socket.socket, loop: Loop) -> None:
        self._place, self._listener, self._loop = rack.site.receiver, listener, loop
        self._receiver = SimulatedGps(rack)
        self._clients: dict[socket.socket, _Client] = {}
        self._latest: list[dict[str, Any]] = []
        loop.watch(listener, self._accept)
        loop.every_step(self._report)

    def close(self) -> None:
        for connection in list(self._clients):
            self._drop(connection)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            connection, _ = self._listener.accept()
            if len(self._clients) >= _MOST_CLIENTS:
                connection.close()
                return
            connection.setblocking(False)
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            self._clients[connection] = _Client()
            self._loop.watch(connection, functools.partial(self._read, connection))
            self._send(connection, [_VERSION])

    def _read(self, connection: socket.socket) -> None:
        try:
            received = connection.recv(_LONGEST_REQUEST_BYTES)
        except OSError:
            received = b""
        client = self._clients[connection]
        *requests, client.unfinished_request = re.split(rb"[;\n]", client.unfinished_request + received)
        if not received or len(client.unfinished_request) > _LONGEST_REQUEST_BYTES:
            self._drop(connection)
        else:
            self._send(connection, [each for request in requests for each in self._answer(client, request.strip())])

    def _answer(self, client: _Client, request: bytes) -> list[dict[str, Any]]:
        name, _, argument = request.partition(b"=")
        match name:
            case b"":
                return []
            case b"?VERSION":
                return [_VERSION]
            case b"?DEVICES":
                return [_DEVICES]
            case b"?WATCH":
                client.is_watching = not _DISABLES.search(argument) if argument else client.is_watching
                return [_DEVICES, {"class": "WATCH", "enable": client.is_watching, "json": client.is_watching}]
            case b"?POLL":
                return [{"class": "POLL", "active": len(self._latest), "tpv": self._latest, "sky": [{"class": "SKY"}]}]
        return [{"class": "ERROR", "message": "the simulated gpsd does not know this request"}]

    def _report(self) -> None:
        for report in self._receiver.reports():
            self._latest = [self._time_and_position(report)]
            for connection, client in list(self._clients.items()):
                if client.is_watching:
                    self._send(connection, self._latest)

    def _time_and_position(self, report: Report) -> dict[str, Any]:
        message = {"class": "TPV", "device": _DEVICE, "mode": _NO_FIX}
        if report.utc_s is None:
            return message
        time = datetime.fromtimestamp(report.utc_s, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
        return message | {
            "mode": _FIX_IN_3D,
            "time": time,
            "lat": self._place.latitude_deg,
            "lon": self._place.longitude_deg,
        }

    def _send(self, connection: socket.socket, messages: list[dict[str, Any]]) -> None:
        lines = "".join(json.dumps(message, separators=(",", ":")) + "\r\n" for message in messages)
        try:
            connection.sendall(lines.encode())
        except OSError:
            self._drop(connection)

    def _drop(self, connection: socket.socket) -> None:
        self._loop.forget(connection)
        del self._clients[connection]
        connection.close()
