"""ICEBEAR's two imagers: the peak of a cell's SWHT map, or of the product of its maps at several degrees.

Like ICEBEAR's, they subtract no clutter and find one source. The peak is that of the whole fine map, reached from
the best points of a coarse one.
"""

import functools

import numpy as np

from rxstream.config.radar import Imaging
from rxstream.imaging.aperture import WHOLE_SKY, Aperture, SkyRegion, unit_vectors
from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.sources import Sources
from rxstream.imaging.swht import Swht, combined

#: A coarse step times the degree, in radians: 1 degree at L = 85.
_COARSE_TURN = 1.5
_MOST_MATRIX_ENTRIES = 2**26
_BATCH_SCORES = 4_000_000
#: A coarse point this close to the best may be on a higher peak.
_RIVAL_SHARE = 0.85
_MOST_RIVALS = 3
#: Half the sides of a search window, in steps of azimuth and elevation. Low peaks are long in elevation.
_REACH = (3, 13)


def swht_degrees(settings: Imaging, suppressed: bool) -> list[int]:
    lower = range(settings.suppression_first_degree, settings.swht_degree, settings.suppression_degree_step)
    return [*(lower if suppressed else ()), settings.swht_degree]


class SwhtSearch:
    """Finds each cell's peak on the grid of ``resolution_deg`` that starts at the region's lower left corner."""

    def __init__(self, aperture: Aperture, region: SkyRegion, settings: Imaging) -> None:
        self._swht = Swht(aperture, swht_degrees(settings, settings.method == "suppressed-swht"))
        self._aperture, self._region, self._step_deg = aperture, region, settings.resolution_deg
        self._corner_deg = np.array([region.azimuth_deg[0], region.elevation_deg[0]])
        self._sides = np.maximum(
            1, np.rint(np.ptp([region.azimuth_deg, region.elevation_deg], axis=1) / self._step_deg)
        ).astype(int)
        longest = np.linalg.norm(aperture.baselines_rad, axis=1).max()
        self._coarse_deg = np.degrees(_COARSE_TURN / max(10, min(settings.swht_degree, longest)))
        self._coarse_angles = self._coarse_grid(region)
        self._checks_outside = settings.method == "suppressed-swht" and region != WHOLE_SKY
        if self._checks_outside:
            everywhere = self._coarse_grid(WHOLE_SKY)
            self._coarse_angles = np.concatenate([self._coarse_angles, everywhere[~region.contains(*everywhere.T)]])
        self._inside = np.flatnonzero(region.contains(*self._coarse_angles.T))
        self._coarse_directions = unit_vectors(*np.radians(self._coarse_angles.T))

    def find(self, measurement: Measurement) -> Sources:
        covariances = measurement.covariances
        angles, outside = np.empty((len(covariances), 2)), np.zeros(len(covariances), bool)
        batch = max(1, _BATCH_SCORES // len(self._coarse_angles) // len(self._swht.degrees))
        for first in range(0, len(covariances), batch):
            for cell, coarse in enumerate(self._coarse_maps(covariances[first : first + batch]), start=first):
                peak, pixel = max(self._climb(covariances[cell], start) for start in self._rivals(coarse[self._inside]))
                angles[cell], outside[cell] = (
                    self._corner_deg + self._step_deg * np.array(pixel),
                    coarse.max() > 1.001 * abs(peak),
                )
        azimuth_deg, elevation_deg = angles.round(9).T
        return Sources.of(
            np.arange(len(angles)),
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            brighter_outside=outside & self._checks_outside,
        )

    def _coarse_grid(self, region: SkyRegion) -> np.ndarray:
        """Rings of even spacing on the sky, as a level array sees it: sparse near the horizon."""
        (left, right), (low, high) = region.azimuth_deg, region.elevation_deg
        rings, elevation = [], low + min(1.0, (high - low) / 2)
        while elevation <= high:
            count = int(np.ceil((right - left) * np.cos(np.radians(elevation)) / self._coarse_deg)) or 1
            rings.append(
                np.column_stack([left + (np.arange(count) + 0.5) * (right - left) / count, np.full(count, elevation)])
            )
            elevation += self._coarse_deg / max(np.sin(np.radians(elevation)), 0.35)
        return np.concatenate(rings)

    @functools.cached_property
    def _coarse_matrix(self) -> np.ndarray:
        return self._swht.matrix(self._coarse_directions)

    def _coarse_maps(self, covariances: np.ndarray) -> np.ndarray:
        if len(self._coarse_angles) * len(self._swht.degrees) * self._aperture.size**2 > _MOST_MATRIX_ENTRIES:
            return np.array([combined(self._swht.brightness(row, self._coarse_directions)) for row in covariances])
        return combined(
            (covariances @ self._coarse_matrix).reshape(len(covariances), len(self._swht.degrees), -1), axis=1
        )

    def _rivals(self, coarse: np.ndarray) -> list[np.ndarray]:
        """The fine pixels of the best coarse points that are not neighbours."""
        best = np.flatnonzero(coarse >= coarse.max() - (1 - _RIVAL_SHARE) * abs(coarse.max()))
        best = self._inside[best[np.argsort(-coarse[best])]]
        rivals: list[np.ndarray] = []
        while len(best) and len(rivals) < _MOST_RIVALS:
            rivals.append(np.rint((self._coarse_angles[best[0]] - self._corner_deg) / self._step_deg).astype(int))
            apart = np.linalg.norm(self._coarse_directions[best, :2] - self._coarse_directions[best[0], :2], axis=1)
            best = best[apart > 1.5 * np.radians(self._coarse_deg)]
        return rivals

    def _climb(self, covariance: np.ndarray, pixel: np.ndarray) -> tuple[float, tuple[int, ...]]:
        """Move a window to its own highest pixel until it stays, with ever finer strides."""
        offsets = np.mgrid[-_REACH[0] : _REACH[0] + 1, -_REACH[1] : _REACH[1] + 1].reshape(2, -1).T
        stride, peak = max(1, round(self._coarse_deg / self._step_deg / _REACH[0])), -np.inf
        wraps = np.ptp(self._region.azimuth_deg) == 360
        while True:
            pixels = pixel + stride * offsets
            pixels[:, 0] = pixels[:, 0] % self._sides[0] if wraps else pixels[:, 0]
            pixels = pixels.clip(0, self._sides - 1)
            directions = unit_vectors(*np.radians(self._corner_deg + self._step_deg * pixels).T)
            values = combined(self._swht.brightness(covariance, directions))
            has_risen = values.max() > peak
            if has_risen:
                peak, pixel = float(values.max()), pixels[values.argmax()]
            if not has_risen or (np.abs(offsets[values.argmax()]) < np.array(_REACH) - 1).all():
                if stride == 1:
                    return peak, tuple(pixel.tolist())
                stride = -(-stride // 3)
