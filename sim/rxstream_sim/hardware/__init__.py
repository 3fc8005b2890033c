"""A simulated X300 behind UHD's own calls, traps included, and a simulated GPS receiver."""

from rxstream_sim.hardware.gps import SimulatedGps
from rxstream_sim.hardware.rack import Rack
from rxstream_sim.hardware.usrp import simulated_uhd
from rxstream_sim.hardware.virtual_clock import VirtualClock

__all__ = ["Rack", "SimulatedGps", "VirtualClock", "simulated_uhd"]
