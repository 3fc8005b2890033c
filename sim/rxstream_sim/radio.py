"""The ``simulated`` driver: the real X300 driver, on a simulated radio and GPS receiver."""

import time

from rxstream.config import Site
from rxstream.config.radios import Radio
from rxstream.errors import UserError
from rxstream.radio.x300 import X300
from rxstream_sim.hardware import Rack, SimulatedGps, simulated_uhd
from rxstream_sim.sky import site_sky


def open_radio(site: Site, radio: Radio) -> X300:
    x300_limits = site.acquisition.options.get("x300_limits", False)
    if not isinstance(x300_limits, bool):
        raise UserError(f"{site.source}: acquisition.options.x300_limits: should be true or false")
    rack = Rack(site_sky(site), site, radio, time, x300_limits)
    return X300(site, radio, simulated_uhd(rack), SimulatedGps(rack), time)
