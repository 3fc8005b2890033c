"""Rays through the ionosphere: to a satellite, to a scatterer, and straight up. See docs/rays.md."""

from rxstream_tools.science.rays.case import Case, load_case
from rxstream_tools.science.rays.homing import Rays, home
from rxstream_tools.science.rays.medium import Collisions, Medium, make_medium
from rxstream_tools.science.rays.passes import TracedPass, trace_pass
from rxstream_tools.science.rays.profile import Layer, Profile, chapman_profile, read_profile, tabulated_profile
from rxstream_tools.science.rays.refraction import Refraction, radar_refraction
from rxstream_tools.science.rays.shooting import Ends, Fate, shoot
from rxstream_tools.science.rays.sounding import Sounder

__all__ = [
    "Case",
    "Collisions",
    "Ends",
    "Fate",
    "Layer",
    "Medium",
    "Profile",
    "Rays",
    "Refraction",
    "Sounder",
    "TracedPass",
    "chapman_profile",
    "home",
    "load_case",
    "make_medium",
    "radar_refraction",
    "read_profile",
    "shoot",
    "tabulated_profile",
    "trace_pass",
]
