"""The ``simulated`` driver: a sky, paced by the clock."""

import time

import numpy as np

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.products import IqBlock, Timing
from rxstream_sim.sky import Synthesiser, site_sky, to_int16


class SimulatedRadio:
    """Starts on a whole second, and gives each block when its last sample is due."""

    def __init__(self, site: Site, radio: Radio) -> None:
        self._rate_hz = site.sample_rate_hz
        self._antennas = np.array(radio.antennas)
        self._block_samples = max(1, round(site.acquisition.block_seconds * self._rate_hz))
        self._synthesiser = Synthesiser(site_sky(site), site, radio.antennas)
        self._next_sample = (int(time.time()) + 2) * self._rate_hz

    def read(self) -> IqBlock | None:
        start, stop = self._next_sample, self._next_sample + self._block_samples
        time.sleep(min(max(stop / self._rate_hz - time.time(), 0), 0.1))
        if time.time() < stop / self._rate_hz:
            return None
        self._next_sample = stop
        samples = to_int16(self._synthesiser.voltages(start, self._block_samples))
        return IqBlock(start, self._rate_hz, Timing.LOCKED, self._antennas, samples)

    def close(self) -> None:
        """Nothing is held open."""


def open_radio(site: Site, radio: Radio) -> SimulatedRadio:
    return SimulatedRadio(site, radio)
