"""A test that stands in for the radios, and watches the daemons' status."""

import contextlib
import time

import numpy as np

from rxstream.products import IqBlock, Timing
from rxstream.stream.endpoints import acquire_name
from rxstream.stream.publisher import Publisher
from rxstream.stream.subscriber import Subscriber, iq_queue
from tests.support.commands import wait_for
from tests.support.sites import START_S, samples_of


class Bench(contextlib.ExitStack):
    def __init__(self, site):
        super().__init__()
        self.site = site
        self.radios = [
            self.enter_context(Publisher(site, acquire_name(radio.name), iq_queue(site))) for radio in site.radio
        ]
        self._statuses, self._subscriber = {}, self.enter_context(Subscriber(site, "status"))

    def status(self, child, name):
        while (messages := self._subscriber.receive(0)) is not None:
            self._statuses.update({message.sender: message.body for message in messages})
        assert child.poll() is None, f"{name} has ended"
        status = self._statuses.get(name, {})
        return (
            status
            if status.get("pid") == child.pid
            else {"state": "unknown", "counters": {}, "readings": {}, "alarms": {}}
        )

    def counter(self, child, name, key):
        return self.status(child, name)["counters"].get(key, 0)

    def alarms(self, child, name):
        return self.status(child, name)["alarms"]

    def wait_until_listening(self, child, name):
        """Malformed messages are counted and leave no other trace, so they show when each connection is up."""
        wait_for(lambda: self.status(child, name)["state"] == "running", f"{name} to start")
        for radio in self.radios if name != "locate" else ():
            before = self.counter(child, name, "malformed_messages")
            while self.counter(child, name, "malformed_messages") == before:
                radio.publish("iq", IqBlock(0, 1, 0, np.zeros(0), np.zeros((0, 0, 2))))
                time.sleep(0.6)

    def play(self, first_second, stop_second, sky=None):
        """A sky, or else the site's, from ``START_S``, in blocks of half a second."""
        rate_hz = self.site.sample_rate_hz
        for start in range((START_S + first_second) * rate_hz, (START_S + stop_second) * rate_hz, rate_hz // 2):
            samples = samples_of(self.site, start, rate_hz // 2, sky)
            for publisher, radio in zip(self.radios, self.site.radio, strict=True):
                antennas = np.array(radio.antennas)
                publisher.publish("iq", IqBlock(start, rate_hz, Timing.LOCKED, antennas, samples[antennas]))


class Notices:
    """Stands in for a daemon, and keeps its standing alarms and warnings."""

    name = "test"

    def __init__(self):
        self.alarms, self.warnings = {}, {}

    def alarm(self, key, text):
        self.alarms = {name: words for name, words in (self.alarms | {key: text}).items() if words}

    def warn(self, key, text):
        self.warnings = {name: words for name, words in (self.warnings | {key: text}).items() if words}
