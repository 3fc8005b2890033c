"""A real-time receiver and streaming processor for ionospheric radar.

The names in ``__all__`` are the public API (docs/python-api.md); every other module is internal.
"""

import importlib
from typing import TYPE_CHECKING, Any

from rxstream.errors import UserError
from rxstream.version import __version__

if TYPE_CHECKING:
    from rxstream.config import Site, load_site
    from rxstream.imaging.maps import BrightnessMap, brightness_map
    from rxstream.products import Cells, Echoes, Fault, Flag, Interferer, InterfererKind, IqBlock, Timing, Window
    from rxstream.stages import DecodeStage, LocateStage
    from rxstream.storage.reading import read_level0, read_level1, read_level2
    from rxstream.stream.subscriber import subscribe

__all__ = [
    "BrightnessMap",
    "Cells",
    "DecodeStage",
    "Echoes",
    "Fault",
    "Flag",
    "Interferer",
    "InterfererKind",
    "IqBlock",
    "LocateStage",
    "Site",
    "Timing",
    "UserError",
    "Window",
    "__version__",
    "brightness_map",
    "load_site",
    "read_level0",
    "read_level1",
    "read_level2",
    "subscribe",
]

# Lightest first. They load on first use, so that the command line starts quickly.
_HOMES = ("config", "products", "stream.subscriber", "storage.reading", "imaging.maps", "stages")


def __getattr__(name: str) -> Any:
    for home in _HOMES if name in __all__ else ():
        if value := getattr(importlib.import_module(f"rxstream.{home}"), name, None):
            return value
    raise AttributeError(f"module 'rxstream' has no attribute {name!r}")
