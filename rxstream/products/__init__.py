"""What the stages hand to each other. Each stored field is declared here once, with its unit and meaning."""

from rxstream.products.carriers import Carriers
from rxstream.products.cells import Cells, RangeDopplerMap
from rxstream.products.echoes import Echoes, Flag
from rxstream.products.faults import Fault
from rxstream.products.interferers import Interferer, InterfererKind
from rxstream.products.samples import ChannelLevels, GapCause, IqBlock, Timing, Window

__all__ = [
    "Carriers",
    "Cells",
    "ChannelLevels",
    "Echoes",
    "Fault",
    "Flag",
    "GapCause",
    "Interferer",
    "InterfererKind",
    "IqBlock",
    "RangeDopplerMap",
    "Timing",
    "Window",
]
