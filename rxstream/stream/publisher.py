"""A daemon's one outgoing socket. Sending never waits: ZeroMQ drops what a slow subscriber has no room for."""

import collections
import contextlib
import threading
import uuid
from socket import gethostbyname
from typing import Any

import zmq

from rxstream.config import Site
from rxstream.config.streams import Address
from rxstream.errors import UserError
from rxstream.stream.endpoints import address_of
from rxstream.stream.security import CurveServer, uses_curve
from rxstream.stream.wire import Message, encode

#: How long a closing daemon lets its last messages drain.
_LINGER_MS = 1000


class Publisher(contextlib.AbstractContextManager):
    """Any thread may publish. ``queue_messages`` is the room that each subscriber has."""

    def __init__(self, site: Site, daemon: str, queue_messages: int) -> None:
        self._daemon, self._run = daemon, uuid.uuid4().hex[:12]
        self._sent: collections.Counter[str] = collections.Counter()
        self._lock = threading.Lock()
        curve = CurveServer(site, daemon) if uses_curve(site, daemon) else None
        address = _bindable(site, daemon)
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm, self._socket.linger = queue_messages, _LINGER_MS
        self._socket.ipv6 = ":" in address.host
        if curve:
            curve.secure(self._socket)
        try:
            self._socket.bind(str(address))
        except zmq.ZMQError as error:
            self.__exit__()
            cures: dict[int | None, str] = {
                zmq.EADDRINUSE: f"is {daemon} already running?",
                zmq.EADDRNOTAVAIL: f"run it on the host that has {address.host}, or correct stream.endpoints.{daemon}",
            }
            cure = cures.get(error.errno, f"correct stream.endpoints.{daemon}")
            raise UserError(f"{site.source}: {daemon} cannot publish: {error.strerror}; {cure}") from None

    def __exit__(self, *_exception: object) -> None:
        with self._lock:
            # Not destroy(), which would close CURVE's own socket under the thread that uses it.
            self._socket.close()
            self._context.term()

    def publish(self, topic: str, body: Any, caught_up: bool = False) -> None:
        """The body's arrays are sent without a copy, so they must not be changed afterwards."""
        with self._lock:
            message = Message(topic, self._daemon, self._run, self._sent[topic], body, caught_up)
            self._socket.send_multipart(encode(message), copy=False)
            self._sent[topic] += 1


def _bindable(site: Site, daemon: str) -> Address:
    """ZeroMQ looks a host's name up to connect, but not to bind."""
    address = address_of(site, daemon)
    if address.port is None or address.ip:
        return address
    field = f"{site.source}: stream.endpoints.{daemon}"
    try:
        found = Address(gethostbyname(address.host), address.port)
    except (OSError, UnicodeError):
        raise UserError(f"{field}: {address.host} is not a known host; correct it, or give its IP address") from None
    if found.is_local:
        # Debian's /etc/hosts gives a host's own name as 127.0.1.1.
        raise UserError(
            f"{field}: {address.host} is {found.host} here, which no other host reaches; give its IP address"
        )
    return found
