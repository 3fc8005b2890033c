"""The wire format: a topic frame, a JSON header frame, and one frame for each array. See docs/streams.md."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from rxstream.products import Carriers, Cells, ChannelLevels, Echoes, IqBlock, RangeDopplerMap
from rxstream.products.fields import Product
from rxstream.products.packing import Buffer, Malformed, pack, pack_header, unpack, unpack_header

#: What each topic carries. A status message is a header alone.
TOPICS: dict[str, type[Product] | None] = {
    "iq": IqBlock,
    "level1": Cells,
    "map": RangeDopplerMap,
    "levels": ChannelLevels,
    "level2": Echoes,
    "beacon": Carriers,
    "status": None,
}
#: ZeroMQ hangs up on a larger frame before it allocates anything.
MAX_FRAME_BYTES = 2**29


@dataclass(frozen=True)
class Message:
    """``sequence`` counts one sender's messages on one topic from 0; ``run`` changes when the sender restarts.

    ``caught_up`` marks an integration that was made late from a file, and so lies outside the live order of times.
    """

    topic: str
    sender: str
    run: str
    sequence: int
    body: Any
    caught_up: bool = False


def encode(message: Message) -> list[Buffer]:
    envelope = {"sender": message.sender, "run": message.run, "sequence": message.sequence}
    if message.caught_up:
        envelope["caught_up"] = True
    frames = pack(message.body, **envelope) if TOPICS[message.topic] else [pack_header(**envelope, status=message.body)]
    return [message.topic.encode(), *frames]


def decode(frames: Sequence[Buffer]) -> Message:
    """Raises ``Malformed``, and nothing else, for any frames that are not a message."""
    topic = bytes(frames[0][:20]).decode(errors="replace") if frames else ""
    if topic not in TOPICS or len(frames) < 2:
        raise Malformed(f"topic {topic!r} with {len(frames)} frames is not a message")
    header = unpack_header(frames[1])
    kind = TOPICS[topic]
    expected = {"sender": str, "run": str, "sequence": int} | ({} if kind else {"status": dict})
    for key, value_type in expected.items():
        if type(header.get(key)) is not value_type:
            raise Malformed(f"the header has no {value_type.__name__} {key!r}")
    body = unpack(kind, header, frames[2:]) if kind else header["status"]
    return Message(topic, header["sender"], header["run"], header["sequence"], body, header.get("caught_up") is True)
