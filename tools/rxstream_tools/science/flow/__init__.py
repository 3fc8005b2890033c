"""Horizontal velocity where two or more links see one volume. See docs/links.md."""

from rxstream_tools.science.flow.measure import Flow, FlowSettings, measure_flow
from rxstream_tools.science.flow.solve import FlowBin

__all__ = ["Flow", "FlowBin", "FlowSettings", "measure_flow"]
