"""Receives one topic from every daemon that sends it, and counts what is malformed or lost on the way."""

import contextlib
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import zmq

from rxstream.config import Site
from rxstream.errors import UserError
from rxstream.products import Cells, IqBlock
from rxstream.products.packing import Malformed
from rxstream.stream.endpoints import address_of, senders_of
from rxstream.stream.security import CurveClient, uses_curve
from rxstream.stream.wire import MAX_FRAME_BYTES, TOPICS, Message, decode

logger = logging.getLogger(__name__)

#: Messages of a whole integration, which reach 10 MB in a storm.
INTEGRATION_QUEUE = 8
#: Two minutes of statuses. With fewer, a reader that paused could take an old "healthy" for the latest word.
_STATUS_QUEUE = 240
#: ZeroMQ never redials a peer that broke its protocol, nor notices one that lost power. So we redial on silence.
_REDIAL_AFTER_S = 20.0
_LAST_SECOND = 2**34


def iq_queue(site: Site) -> int:
    """The blocks of one radio that each end of a connection holds."""
    return math.ceil(site.stream.queue_seconds / site.acquisition.block_seconds)


class Subscriber(contextlib.AbstractContextManager):
    """``lost`` counts the messages that a sender's sequence shows to be missing. ``senders`` narrows whom it hears."""

    def __init__(
        self, site: Site, topic: str, on_loss: Callable[[str], None] | None = None, senders: Sequence[str] = ()
    ) -> None:
        senders = senders or senders_of(site, topic)
        self.malformed = self.lost = 0
        self._site, self._topic, self._on_loss = site, topic, on_loss
        self._curves = {name: CurveClient(site, name) for name in senders if uses_curve(site, name)}
        self._context = zmq.Context()
        self._poller = zmq.Poller()
        self._senders: dict[zmq.Socket, str] = {}
        self._heard_at: dict[zmq.Socket, float] = {}
        self._behind_s: dict[str, float] = {}
        self._polled_at_s = time.monotonic()
        self._previous: dict[str, tuple[str, int]] = {}
        for sender in senders:
            self._dial(sender)

    def __exit__(self, *_exception: object) -> None:
        self._context.destroy(linger=0)

    @property
    def behind_s(self) -> float:
        """Seconds of IQ that wait in the longest queue, as far as the pace of reading shows. 0 on other topics."""
        return max(self._behind_s.values(), default=0.0)

    def receive(self, timeout_s: float) -> list[Message] | None:
        """At most one message from each sender, so that none gets ahead; None if nothing at all came in time."""
        ready = [socket for socket, _ in self._poller.poll(round(1000 * timeout_s))]
        now = time.monotonic()
        self._heard_at.update(dict.fromkeys(ready, now))
        for socket in [socket for socket, heard_at in self._heard_at.items() if now - heard_at > _REDIAL_AFTER_S]:
            self._poller.unregister(socket)
            socket.close(linger=0)
            del self._heard_at[socket]
            self._dial(self._senders.pop(socket))
        messages = [message for message in map(self._read, ready) if message]
        if self._topic == "iq":
            self._follow_backlog(ready, messages, now)
        return messages if ready else None

    def _follow_backlog(self, ready: list[zmq.Socket], messages: list[Message], now_s: float) -> None:
        """A queue that is not empty has grown by the time that passed, less the samples that were taken from it."""
        taken_s = {message.sender: message.body.samples.shape[1] / self._site.sample_rate_hz for message in messages}
        waiting = [self._senders[socket] for socket in ready if socket.poll(0)]
        elapsed_s, self._polled_at_s = now_s - self._polled_at_s, now_s
        self._behind_s = {
            sender: max(0.0, self._behind_s.get(sender, 0.0) + elapsed_s - taken_s.get(sender, 0.0))
            for sender in waiting
        }

    def _dial(self, sender: str) -> None:
        socket = self._context.socket(zmq.SUB)
        socket.rcvhwm = {"iq": iq_queue(self._site), "status": _STATUS_QUEUE}.get(self._topic, INTEGRATION_QUEUE)
        socket.maxmsgsize = MAX_FRAME_BYTES
        socket.subscribe(self._topic)
        address = address_of(self._site, sender)
        socket.ipv6 = ":" in address.host
        if sender in self._curves:
            self._curves[sender].secure(socket)
        try:
            socket.connect(str(address))
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise UserError(f"{self._site.source}: stream.endpoints.{sender}: {error.strerror}; correct it") from None
        self._poller.register(socket, zmq.POLLIN)
        self._senders[socket], self._heard_at[socket] = sender, time.monotonic()

    def _read(self, socket: zmq.Socket) -> Message | None:
        sender = self._senders[socket]
        try:
            message = decode([frame.buffer for frame in socket.recv_multipart(copy=False)])
            self._check(message, sender)
        except Malformed as error:
            self.malformed += 1
            # The 1st, 2nd, 4th, 8th and so on, lest a broken sender flood the log.
            if self.malformed.bit_count() == 1:
                logger.warning("skipped malformed message %d, from %s: %s", self.malformed, sender, error)
            return None
        run, sequence = self._previous.get(sender, ("", 0))
        self._previous[sender] = message.run, message.sequence
        if run == message.run and message.sequence > sequence + 1:
            self.lost += message.sequence - sequence - 1
            if self._on_loss:
                self._on_loss(sender)
        return message

    def _check(self, message: Message, sender: str) -> None:
        """A message must also fit this site, or a stage would index past its arrays."""
        site, body = self._site, message.body
        if (message.topic, message.sender) != (self._topic, sender):
            raise Malformed(f"it is {message.topic} from {message.sender!r:.40}")
        if isinstance(body, IqBlock):
            antennas = site.radio[senders_of(site, "iq").index(sender)].antennas
            if (tuple(body.antennas.tolist()), body.sample_rate_hz) != (antennas, site.sample_rate_hz):
                raise Malformed(f"its antennas or sample rate are not those in {site.source}")
            if not body.samples.size:
                raise Malformed("it holds no samples")
        if isinstance(body, Cells) and (len(body.antennas_used) != site.antenna_count or body.scans_used < 1):
            raise Malformed(f"its antennas or scans are not those in {site.source}")
        if getattr(body, "start_sample", 0) > _LAST_SECOND * site.sample_rate_hz:
            raise Malformed("its time is past the year 2500")


def subscribe(site: Site, topic: str, timeout_s: float | None = None) -> Iterator[Any]:
    """What a running site publishes: ``IqBlock`` on "iq", ``Cells`` on "level1", ``Echoes`` on "level2".

    "map", "levels" and "status" are what the live page shows. It ends after ``timeout_s`` of silence, if given.
    """
    if topic not in TOPICS:
        raise UserError(f"{topic!r} is not a topic; use one of {', '.join(TOPICS)}")
    if topic != "iq" and not senders_of(site, topic):
        raise UserError(f"{site.source}: no daemon of this site publishes {topic!r}; choose another topic")
    with Subscriber(site, topic) as subscriber:
        deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
        while time.monotonic() < deadline:
            for message in subscriber.receive(0.1) or ():
                yield message.body
                deadline = time.monotonic() + (math.inf if timeout_s is None else timeout_s)
