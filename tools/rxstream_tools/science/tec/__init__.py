"""Electron content and scintillation from the passes of a satellite's beacon."""

from rxstream_tools.science.tec.measure import Pass, measure_tec

__all__ = ["Pass", "measure_tec"]
