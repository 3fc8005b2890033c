"""The rules on where antennas stand. They concern x and y only."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from rxstream_tools.design.array.land import Land

#: A layout that meets a rule exactly must not fail by rounding.
ROUNDING_M = 1e-6


def baselines(positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The pairs (i, j) with i < j, and r_i - r_j for each."""
    pairs = np.column_stack(np.triu_indices(len(positions), 1))
    return pairs, positions[pairs[:, 0]] - positions[pairs[:, 1]]


def uv_gaps(vectors: np.ndarray) -> np.ndarray:
    """From each baseline to the nearest other in (u, v). A baseline and its reverse measure the same thing."""
    uv = vectors[:, :2]
    return KDTree(np.vstack([uv, -uv])).query(uv, k=2)[0][:, 1]


@dataclass(frozen=True)
class Rules:
    min_spacing_m: float
    min_uv_gap_m: float
    land: Land | None

    def breakers(self, positions_m: np.ndarray) -> np.ndarray:
        """Whether each antenna has a part in a broken rule."""
        pairs, vectors_m = baselines(positions_m[:, :2])
        crowded = np.hypot(*vectors_m.T) < self.min_spacing_m - ROUNDING_M
        repeated = uv_gaps(vectors_m) < self.min_uv_gap_m - ROUNDING_M
        breaks = ~self.on_land(positions_m)
        breaks[pairs[crowded | repeated]] = True
        return breaks

    def allow_another(self, positions_m: np.ndarray, places_m: np.ndarray) -> np.ndarray:
        """Whether one more antenna would keep the rules, at each of many places."""
        standing_m, places_m = positions_m[:, :2], places_m[:, :2]
        pairs, vectors_m = baselines(standing_m)
        uv = KDTree(np.vstack([vectors_m, -vectors_m]))
        # Midway between two antennas, the two new baselines are each other's reverse.
        gap_m = 2 * KDTree(standing_m[pairs].mean(axis=1)).query(places_m)[0]
        for antenna_m in standing_m:
            gap_m = np.minimum(gap_m, uv.query(places_m - antenna_m)[0])
        spaced = KDTree(standing_m).query(places_m)[0] >= self.min_spacing_m - ROUNDING_M
        return spaced & (gap_m >= self.min_uv_gap_m - ROUNDING_M) & self.on_land(places_m)

    def on_land(self, positions_m: np.ndarray) -> np.ndarray:
        return self.land.holds(positions_m) if self.land else np.ones(len(positions_m), bool)
