"""The dropped-sample detector: decides which scans and antennas of a window are real data."""

from rxstream.screen.screen import Verdict, own_span, screen

__all__ = ["Verdict", "own_span", "screen"]
