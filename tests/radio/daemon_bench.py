"""The acquisition daemon's turns on a bench, with its statuses, its fault log and its watchdog in view."""

from unittest import mock

from rxstream.daemons.acquire import Acquirer
from tests.radio.bench import Bench
from tests.support.sites import START_S


class DaemonBench(Bench):
    """``statuses`` and ``progress_s`` hold seconds from the sky's origin."""

    def __init__(self, *faults, **options):
        super().__init__(*faults, **options)
        self.logged, self.statuses, self.progress_s, self.longest_turn_s = [], [], [], 0
        with mock.patch("rxstream.daemons.daemon.Publisher"):
            self.daemon = Acquirer(self.site, self.radio, self.host)
        self.daemon.publisher = self
        self.daemon.ready()
        self.daemon.progressed = lambda: self.progress_s.append(self.clock.time() - START_S)

    def publish(self, topic, body):
        if topic == "iq":
            self.blocks.append(body)
        else:
            self.statuses.append((self.clock.time() - START_S, body))

    def turn(self):
        began_s = self.clock.monotonic()
        self.daemon.turn(self.driver, self.logged.append)
        self.longest_turn_s = max(self.longest_turn_s, self.clock.monotonic() - began_s)
        self.daemon._report()

    @property
    def status(self):
        return self.statuses[-1][1]

    def healthy_between(self, start_s, stop_s):
        """The set of answers."""
        return {status["healthy"] for at_s, status in self.statuses if start_s <= at_s < stop_s}
