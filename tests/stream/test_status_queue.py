import time

from rxstream.stream.publisher import Publisher
from rxstream.stream.subscriber import Subscriber
from tests.support.commands import wait_for


def test_statuses_wait_for_a_reader_that_pauses(site):
    with Publisher(site, "record", 8) as daemon, Subscriber(site, "status", senders=["record"]) as reader:
        wait_for(lambda: daemon.publish("status", {}) or reader.receive(0.1), "the connection")
        for number in range(120):
            # Large enough that the system's own buffers cannot hold them.
            daemon.publish("status", {"number": number, "text": "x" * 50_000})
            time.sleep(0.005)
        waiting = list(iter(lambda: reader.receive(0.5), None))
    assert len(waiting) > 60
