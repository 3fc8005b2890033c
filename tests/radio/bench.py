"""The real driver on a simulated radio, in virtual time."""

import itertools
import math

import numpy as np

from rxstream.radio.x300 import X300
from rxstream_sim.hardware import Rack, SimulatedGps, VirtualClock, simulated_uhd
from rxstream_sim.hardware.gpsdo import simulated_octoclock
from rxstream_sim.sky import Sky, Synthesiser, site_sky
from tests.support.sites import START_S, small_site

RATE_HZ = 50_000


def at(seconds, rate_hz=RATE_HZ):
    """The sample that lies this long after the sky's origin."""
    return START_S * rate_hz + round(seconds * rate_hz)


def fault(kind, start_s, **keys):
    return {"kind": kind, "start_s": start_s, **keys}


class HostClock:
    """The host's view of true time, which can be set wrong. With a finite ``bound_s``, it claims to be synchronised."""

    def __init__(self, true_clock, error_s):
        self.error_s, self.bound_s, self._true_time = error_s, math.inf, true_clock.time
        self.monotonic, self.sleep = true_clock.monotonic, true_clock.sleep

    def time(self):
        return self._true_time() + self.error_s

    def error_bound_s(self):
        return self.bound_s


class Bench:
    """It starts 0.3 s after the sky's origin, so the first sample is at 3 s."""

    def __init__(self, *faults, site=None, radio=0, sky=None, host_error_s=0, gps_delay_s=0.15, **rack_options):
        self.site = site or small_site()
        self.radio = self.site.radio[radio]
        self.sky = Sky.from_values(dict(site_sky(self.site)) | {"start": START_S, "fault": faults} | (sky or {}))
        self.clock = VirtualClock(START_S + 0.3)
        self.host = HostClock(self.clock, host_error_s)
        self.rack = Rack(self.sky, self.site, self.radio, self.clock, **rack_options)
        self.blocks = []
        self._gps_delay_s = gps_delay_s
        self.start_driver()

    def start_driver(self):
        gps = SimulatedGps(self.rack, self._gps_delay_s)
        octoclock = simulated_octoclock(self.rack, self.site.gps.octoclock)
        self.driver = X300(self.site, self.radio, simulated_uhd(self.rack), gps, self.host, octoclock)

    def run(self, until_s):
        while self.clock.time() < START_S + until_s:
            self.turn()
        return self

    def turn(self):
        if block := self.driver.read():
            self.blocks.append(block)

    @property
    def alarms(self):
        return {key: text for key, text in self.driver.health.alarms.items() if text}

    @property
    def warnings(self):
        return {key: text for key, text in self.driver.health.warnings.items() if text}

    @property
    def counters(self):
        return +self.driver.health.counters

    @property
    def gaps(self):
        """(start, stop, cause). A block has a cause exactly when it follows a gap."""
        pairs = list(itertools.pairwise(self.blocks))
        assert all(bool(new.gap_cause) == (new.start_sample != old.stop_sample) for old, new in pairs)
        return [(old.stop_sample, new.start_sample, new.gap_cause) for old, new in pairs if new.gap_cause]

    def block_at(self, seconds):
        sample = at(seconds, self.site.sample_rate_hz)
        return next(block for block in self.blocks if block.start_sample <= sample < block.stop_sample)

    def assert_true_to_the_sky(self, blocks=None):
        """Every sample is at its own index and in phase, to within the rounding."""
        blocks = self.blocks if blocks is None else blocks
        assert blocks
        synthesiser = Synthesiser(self.sky, self.site, self.radio.antennas)
        for block in blocks:
            assert 0 < block.start_sample / self.site.sample_rate_hz - START_S < self.clock.monotonic() + 0.3
            error = voltages(block.samples) - synthesiser.voltages(block.start_sample, block.samples.shape[1])
            assert np.abs(error).max() < 1.5, block.start_sample


def voltages(pairs):
    return pairs[..., 0] + 1j * pairs[..., 1]
