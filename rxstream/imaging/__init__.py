"""The imager: from a cell's cross-spectra to the direction of its source, in the array's own frame."""

from rxstream.imaging.imager import Imager
from rxstream.imaging.sources import Sources

__all__ = ["Imager", "Sources"]
