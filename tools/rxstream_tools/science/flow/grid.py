"""Bins of place and time that are the same for every link and every run."""

import math
from dataclasses import dataclass

import numpy as np

KM_PER_DEGREE = 111.2


@dataclass(frozen=True)
class Grid:
    """Rows of latitude, each cut into a whole number of nearly square cells. Periods count from the Unix epoch."""

    cell_km: float
    seconds: float

    def bins(self, time_s: np.ndarray, latitude_deg: np.ndarray, longitude_deg: np.ndarray) -> np.ndarray:
        """The period, the row and the column of each echo: shape (echo, 3)."""
        height_deg = self.cell_km / KM_PER_DEGREE
        row = np.floor(latitude_deg / height_deg)
        columns = np.maximum(1, np.rint(360 / height_deg * np.cos(np.radians((row + 0.5) * height_deg))))
        column = np.floor(longitude_deg / 360 * columns) % columns
        return np.column_stack([np.floor(time_s / self.seconds), row, column]).astype(np.int64)


def unit_vectors(around_deg: np.ndarray, above_deg: np.ndarray) -> np.ndarray:
    """Shape (echo, 3): the sine and the cosine of the first angle, level, and then up."""
    around, above = np.radians(around_deg), np.radians(above_deg)
    return np.column_stack([np.sin(around) * np.cos(above), np.cos(around) * np.cos(above), np.sin(above)])


def angles_deg(vector: np.ndarray) -> tuple[float, float]:
    """The inverse of ``unit_vectors``, for one vector of any length."""
    sine, cosine, up = vector
    return math.degrees(math.atan2(sine, cosine)), math.degrees(math.atan2(up, math.hypot(sine, cosine)))
