"""The dropped-sample detector: decides which scans and antennas of a window are real data."""

from rxstream.screen.echo_check import odd_antennas
from rxstream.screen.screen import Verdict, own_span, screen

__all__ = ["Verdict", "odd_antennas", "own_span", "screen"]
