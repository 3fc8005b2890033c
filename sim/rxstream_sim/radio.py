"""The ``simulated`` driver: the real X300 driver, on a simulated radio and GPS receiver."""

import dataclasses
import time

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError
from rxstream.products import IqBlock
from rxstream.radio.x300 import X300
from rxstream_sim.hardware import Rack, SimulatedGps, simulated_uhd
from rxstream_sim.hardware.gpsdo import simulated_octoclock
from rxstream_sim.sky import site_sky


class SimulatedX300(X300):
    """Adds the ``wrong_stamps`` fault: a time that is wrong although every check of the driver has passed."""

    def __init__(self, site: Site, radio: Radio, rack: Rack) -> None:
        octoclock = simulated_octoclock(rack, site.gps.octoclock)
        super().__init__(site, radio, simulated_uhd(rack), SimulatedGps(rack), rack.clock, octoclock)
        self._rack = rack

    def read(self) -> IqBlock | None:
        block = super().read()
        if block and (fault := self._rack.active("wrong_stamps", self._rack.tick_of(block.start_sample))):
            error_samples = round(fault.amount * block.sample_rate_hz)
            return dataclasses.replace(block, start_sample=max(0, block.start_sample + error_samples))
        return block


def open_radio(site: Site, radio: Radio) -> X300:
    x300_limits = site.acquisition.options.get("x300_limits", False)
    if not isinstance(x300_limits, bool):
        raise UserError(f"{site.source}: acquisition.options.x300_limits: should be true or false")
    return SimulatedX300(site, radio, Rack(site_sky(site), site, radio, time, x300_limits))
