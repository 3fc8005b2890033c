"""One second of a satellite's beacon."""

from dataclasses import dataclass

import numpy as np

from rxstream.products.fields import Product, stored
from rxstream.products.samples import TIMING_MEANING


@dataclass(frozen=True, eq=False)
class Carriers(Product):
    """Both bands, with the orbit's Doppler shift taken out. Geometry is that of the middle of the second."""

    start_sample: int = stored("<i8", "", "samples", "Start, counted from the Unix epoch")
    timing_quality: int = stored("u1", "", "", TIMING_MEANING)
    elements_epoch: float = stored("<f8", "", "s", "Epoch of the orbital elements used, Unix time")
    azimuth: float = stored("<f8", "", "deg", "Of the satellite, east of true north")
    elevation: float = stored("<f8", "", "deg", "Of the satellite")
    position: np.ndarray = stored("<f8", "axis", "m", "Of the satellite, Earth-centred")
    doppler_shift: np.ndarray = stored("<f8", "band", "Hz", "What the orbit predicts")
    residual: np.ndarray = stored("<f8", "band", "Hz", "The carrier's frequency less that; NaN if it was not found")
    noise: np.ndarray = stored("<f8", "band component", "counts^2", "Variance of one look")
    stokes: np.ndarray = stored("<f8", "band stokes", "counts^2", "I, Q, U and V, less the noise")
    angle: np.ndarray = stored("<f8", "band", "deg", "Of the polarisation, from level towards up, within ±90")
    valid: np.ndarray = stored("?", "band look", "", "False where a sample was lost, or the carrier was not found")
    looks: np.ndarray = stored(
        "<c8",
        "band component look",
        "counts",
        "Level and upward field, less the residual about the second's middle; NaN where not valid",
    )
