"""The neutral wind by height and time, from the drift of meteor trails."""

from rxstream_tools.science.winds.solve import Wind, solve_winds

__all__ = ["Wind", "solve_winds"]
