"""Geolocation: from a total path and a direction to a place and a velocity on WGS84."""

from rxstream.geo.link import Link, Positions

__all__ = ["Link", "Positions"]
