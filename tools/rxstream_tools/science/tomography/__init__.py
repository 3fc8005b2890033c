"""Electron density by latitude and height from several stations' slant TEC. See docs/tomography.md."""

from rxstream_tools.science.tomography.reconstruct import Tomogram, reconstruct
from rxstream_tools.science.tomography.settings import TomographySettings

__all__ = ["Tomogram", "TomographySettings", "reconstruct"]
