"""The colours of speed, which every picture shares."""

from matplotlib.colors import LinearSegmentedColormap

#: Blue through grey to red: readable without red-green vision, and zero still shows on white.
VELOCITY_COLOURS = LinearSegmentedColormap.from_list(
    "velocity", ["#2166ac", "#74add1", "#b8b8b8", "#f4a259", "#b2182b"]
)
SPEED_LABEL = "Speed along the Bragg vector (m/s)"
