"""What the stages hand to each other. Each stored field is declared here once, with its unit and meaning."""

from rxstream.products.cells import Cells
from rxstream.products.echoes import Echoes, Flag
from rxstream.products.samples import IqBlock, Timing, Window

__all__ = ["Cells", "Echoes", "Flag", "IqBlock", "Timing", "Window"]
