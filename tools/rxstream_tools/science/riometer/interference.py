"""Finds the minutes that interference fills, which no comparison within the minute can show."""

import numpy as np
from scipy import ndimage

from rxstream_tools.science.riometer.minutes import MAD_TO_SIGMA

_LONGEST_HUMP_MINUTES = 15
_LEAST_HUMP_DB = 0.05
_SIGMAS = 4


def minute_scatter_db(excess_db: np.ndarray) -> float:
    """From the steps between neighbours, so it counts scintillation as well as the radiometer's noise."""
    return float(MAD_TO_SIGMA * np.median(np.abs(np.diff(excess_db))) / np.sqrt(2))


def are_interfered(excess_db: np.ndarray, error_db: np.ndarray) -> np.ndarray:
    """``excess_db`` is the level over the quiet day, in time order."""
    # An opening shaves off humps and leaves dips and edges, so it finds a burst within an event and spares an onset.
    hump_db = excess_db - ndimage.grey_opening(excess_db, size=_LONGEST_HUMP_MINUTES + 1, mode="nearest")
    return (excess_db > _SIGMAS * error_db) | (hump_db > _LEAST_HUMP_DB + _SIGMAS * minute_scatter_db(excess_db))
