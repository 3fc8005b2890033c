"""Magnetic aspect: of each echo, over a link's sky, and by inversion. See docs/aspect.md."""

from rxstream_tools.science.aspect.ambiguity import Ambiguity, ambiguity_functions
from rxstream_tools.science.aspect.case import Case, load_case
from rxstream_tools.science.aspect.echoes import echo_aspects
from rxstream_tools.science.aspect.geometry import aspect_angle_deg
from rxstream_tools.science.aspect.inversion import Inversion, invert
from rxstream_tools.science.aspect.measurements import Measurements, read_measurements
from rxstream_tools.science.aspect.model import simulate
from rxstream_tools.science.aspect.sky_map import AspectMap, aspect_map, case_of_site

__all__ = [
    "Ambiguity",
    "AspectMap",
    "Case",
    "Inversion",
    "Measurements",
    "ambiguity_functions",
    "aspect_angle_deg",
    "aspect_map",
    "case_of_site",
    "echo_aspects",
    "invert",
    "load_case",
    "read_measurements",
    "simulate",
]
