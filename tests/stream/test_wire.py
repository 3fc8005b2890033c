import json
import re

import numpy as np
import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from rxstream import UserError
from rxstream.products import IqBlock
from rxstream.products.packing import Malformed
from rxstream.stream.endpoints import endpoint
from rxstream.stream.publisher import Publisher
from rxstream.stream.subscriber import Subscriber
from rxstream.stream.wire import Message, decode, encode
from tests.support.commands import wait_for
from tests.support.doc_tables import DOCS

BLOCK = IqBlock(2**40 + 1, 50_000, 0, np.array([0, 1]), np.arange(40, dtype=np.int16).reshape(2, 10, 2))
JSON_VALUES = st.recursive(
    st.none() | st.integers(-(2**70), 2**70) | st.floats() | st.text(max_size=4),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["name", "shape", "dtype"]), inner),
    max_leaves=6,
)


def frames(block=BLOCK, sequence=0):
    return [bytes(frame) for frame in encode(Message("iq", "acquire-a", "run", sequence, block))]


def test_a_block_comes_back():
    message = decode(frames())
    assert (message.sender, message.body.start_sample, message.body.stop_sample) == ("acquire-a", 2**40 + 1, 2**40 + 11)
    np.testing.assert_array_equal(message.body.samples, BLOCK.samples)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (b'"version":1', b'"version":2'),
        (b"[2,10,2]", b"[2,1000000000,2]"),
        (b"[2,10,2]", b"[-2,-10,2]"),
        (b"[2,10,2]", b"[4,5,2]"),
        (b'"<i2"', b'"|O"'),
        (b"1099511627777", b"1.5"),
        (b"{", b"[" * 100_000),
    ],
    ids=range(7),
)
def test_a_wrong_header_is_malformed(old, new):
    parts = frames()
    assert old in parts[1]
    with pytest.raises(Malformed):
        decode([parts[0], parts[1].replace(old, new, 1), *parts[2:]])


@given(st.lists(st.binary(max_size=30), max_size=4))
def test_random_frames_are_malformed(parts):
    with pytest.raises(Malformed):
        decode([b"iq", *parts])


@given(st.sampled_from(sorted(json.loads(frames()[1]))), JSON_VALUES)
def test_any_header_value_gives_a_whole_block_or_malformed(key, value):
    parts = frames()
    parts[1] = json.dumps(json.loads(parts[1]) | {key: value}).encode()
    try:
        assert decode(parts).body.samples.shape == (2, 10, 2)
    except Malformed as error:
        assert len(str(error)) < 300


def test_a_subscriber_counts_and_skips_what_is_wrong(site):
    with zmq.Context() as context, context.socket(zmq.PUB) as socket, Subscriber(site, "iq") as subscriber:
        socket.bind(endpoint(site, "acquire-a"))
        wait_for(lambda: socket.send_multipart(frames()) or subscriber.receive(0.05), "the connection")
        stranger = IqBlock(0, 50_000, 0, np.array([0, 99]), BLOCK.samples)
        for parts in ([b"iq"], [b"iq", b"\x80\x04pickle"], frames()[:-1], frames(stranger), frames(sequence=4)):
            socket.send_multipart(parts)
        wait_for(lambda: any(message.sequence == 4 for message in subscriber.receive(0.05) or ()), "the last block")
        assert (subscriber.malformed, subscriber.lost) == (4, 3)


def test_a_daemon_cannot_run_twice(site):
    with Publisher(site, "decode", 1), pytest.raises(UserError, match="is decode already running"):
        Publisher(site, "decode", 1)


def test_the_documented_script_subscribes(site, monkeypatch):
    script = re.search(r"```python\n(.*?)```", (DOCS / "streams.md").read_text(), re.DOTALL)[1]
    assert len(script.strip().splitlines()) <= 10
    monkeypatch.setattr("sys.argv", ["listen.py", endpoint(site, "acquire-a")])
    receive, printed = zmq.Socket.recv_multipart, []

    def receive_while_publishing(socket):
        wait_for(lambda: publisher.publish("iq", BLOCK) or socket.poll(50), "a block")
        return receive(socket)

    def print_once(*values):
        printed.extend(values)
        raise KeyboardInterrupt

    monkeypatch.setattr(zmq.Socket, "recv_multipart", receive_while_publishing)
    names = {"print": print_once}
    with Publisher(site, "acquire-a", 10) as publisher, pytest.raises(KeyboardInterrupt):
        exec(script, names)
    names["socket"].close(linger=0)
    assert printed[0] == BLOCK.start_sample
    assert printed[1].tolist() == [1j, 20 + 21j]
