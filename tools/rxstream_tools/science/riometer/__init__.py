"""The radar as a riometer: cosmic noise absorption from the noise level that every integration stores."""

from rxstream_tools.science.riometer.absorption import Absorption, measure_absorption
from rxstream_tools.science.riometer.minutes import Status

__all__ = ["Absorption", "Status", "measure_absorption"]
