"""A daemon that reads IQ too slowly is unhealthy before its queue overflows, over real sockets."""

import functools
from types import SimpleNamespace
from unittest import mock

import pytest

from rxstream.daemons.daemon import Daemon
from rxstream.stream.publisher import Publisher
from rxstream.stream.subscriber import Subscriber, iq_queue
from tests.support.commands import PATIENCE_S, wait_for
from tests.support.recorder import block


@pytest.mark.parametrize(("turn_s", "first_alarm"), [(0.05, None), (0.16, 91)])
def test_a_slow_reader_is_behind_until_its_queue_is_empty(site, monkeypatch, turn_s, first_alarm):
    clock = SimpleNamespace(now_s=0.0)
    clock.time = clock.monotonic = lambda: clock.now_s
    for module in ("daemons.daemon", "stream.subscriber"):
        monkeypatch.setattr(f"rxstream.{module}.time", clock)
    with mock.patch("rxstream.daemons.daemon.Publisher"):
        daemon = Daemon(site, "record", 10)
    with Publisher(site, "acquire-a", iq_queue(site)) as radio, Subscriber(site, "iq") as subscriber:
        wait_for(lambda: radio.publish("iq", block(0, 1)) or subscriber.receive(0.02), "the connection")
        radio.publish("iq", block(0, 2))
        wait_for(lambda: any(item.body.samples.shape[1] == 2 for item in subscriber.receive(0.02) or ()), "a block")
        # 100 blocks of 0.05 s wait in the queue.
        for index in range(100):
            radio.publish("iq", block(2500 * index, 2500))
        radio.__exit__()
        batches, alarmed = daemon.batches(subscriber, lambda: PATIENCE_S), []
        (socket,) = (socket for socket, sender in subscriber._senders.items() if sender == "acquire-a")
        # On a busy machine, the next block may still be on its way.
        poll = functools.partial(type(socket).poll, socket)
        monkeypatch.setattr(type(socket), "poll", lambda *_: poll(1000 * PATIENCE_S if len(alarmed) < 99 else 0))
        for _ in range(100):
            next(batches)
            alarmed.append("behind" in daemon._alarms.standing)
            clock.now_s += turn_s
    assert [index for index in range(100) if alarmed[index]] == list(range(first_alarm or 99, 99))
