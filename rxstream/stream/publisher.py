"""A daemon's one outgoing socket. Sending never waits: ZeroMQ drops what a slow subscriber has no room for."""

import collections
import contextlib
import threading
import uuid
from typing import Any

import zmq

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.stream.endpoints import endpoint
from rxstream.stream.wire import Message, encode

#: How long a closing daemon lets its last messages drain.
_LINGER_MS = 1000


class Publisher(contextlib.AbstractContextManager):
    """Any thread may publish. ``queue_messages`` is the room that each subscriber has."""

    def __init__(self, site: Site, daemon: str, queue_messages: int) -> None:
        self._daemon, self._run = daemon, uuid.uuid4().hex[:12]
        self._sent: collections.Counter[str] = collections.Counter()
        self._lock = threading.Lock()
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm, self._socket.linger = queue_messages, _LINGER_MS
        address = endpoint(site, daemon)
        try:
            self._socket.bind(address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            cure = f"is {daemon} already running?" if error.errno == zmq.EADDRINUSE else "correct stream.endpoints"
            raise UserError(f"{site.source}: {daemon} cannot publish: {error.strerror}; {cure}") from None

    def __exit__(self, *_exception: object) -> None:
        with self._lock:
            self._context.destroy()

    def publish(self, topic: str, body: Any) -> None:
        """The body's arrays are sent without a copy, so they must not be changed afterwards."""
        with self._lock:
            message = Message(topic, self._daemon, self._run, self._sent[topic], body)
            self._socket.send_multipart(encode(message), copy=False)
            self._sent[topic] += 1
