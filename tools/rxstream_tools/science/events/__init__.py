"""Groups Level 2 rows into scattering volumes and meteors, and measures and classes each."""

from rxstream_tools.science.events.event import Event, Transmission
from rxstream_tools.science.events.finder import find_events

__all__ = ["Event", "Transmission", "find_events"]
