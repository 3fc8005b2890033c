"""What every method of feed calibration gives."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Self

import numpy as np

from rxstream.config import Site
from rxstream.config.calibration import Correction


def wrapped_deg(angle_deg: np.ndarray) -> np.ndarray:
    """In [-180, 180)."""
    return (np.asarray(angle_deg) + 180) % 360 - 180


@dataclass(frozen=True, eq=False)
class Solution:
    """The whole new correction, in the site file's convention, with the first measured antenna at phase zero.

    ``change_deg`` is how far each antenna has moved from ``before``, with most antennas taken to be still. An antenna
    that was not measured keeps its old values, and has errors of NaN.
    """

    method: str
    start: datetime
    before: Correction
    magnitude: np.ndarray
    magnitude_error: np.ndarray
    phase_deg: np.ndarray
    phase_error_deg: np.ndarray
    change_deg: np.ndarray
    #: What it was solved from, and what it cannot see, as sentences.
    notes: list[str] = field(default_factory=list)

    @classmethod
    def from_gains(
        cls,
        site: Site,
        method: str,
        start: datetime,
        gains: np.ndarray,
        phase_error_deg: np.ndarray,
        relative_magnitude_error: np.ndarray,
        notes: list[str],
    ) -> Self:
        """``gains`` are the feeds' complex voltage gains, to within any common factor; NaN where not measured.

        ``start`` is when the measurement began. The magnitudes keep the overall scale of those in force then.
        """
        before, measured = site.correction_at(start), np.isfinite(gains) & np.array(site.array.mask)
        old_magnitude, old_phase_deg = np.array(before.magnitude), np.array(before.phase_deg)
        # What is left of each gain after the old correction, which is 1 for a feed that has not moved.
        left = np.where(measured, gains, 1) * before.factors
        turns_deg = -np.angle(left[measured], deg=True)
        common_deg = min(turns_deg, key=lambda turn_deg: np.abs(wrapped_deg(turns_deg - turn_deg)).sum())
        common_deg += np.median(wrapped_deg(turns_deg - common_deg))
        change_deg = np.where(measured, wrapped_deg(-np.angle(left, deg=True) - common_deg), 0)
        magnitude = old_magnitude * np.where(measured, np.abs(left) / np.median(np.abs(left[measured])), 1)
        phase_deg = old_phase_deg + change_deg
        return cls(
            method,
            start,
            before,
            magnitude,
            np.where(measured, magnitude * relative_magnitude_error, np.nan),
            wrapped_deg(phase_deg - phase_deg[measured][0]),
            np.where(measured, phase_error_deg, np.nan),
            change_deg,
            notes,
        )

    def drifted(self, tolerance_deg: float) -> list[int]:
        """The antennas that have moved by more than the tolerance."""
        return np.flatnonzero(np.abs(self.change_deg) > tolerance_deg).tolist()
