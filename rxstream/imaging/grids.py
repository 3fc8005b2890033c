"""Directions to try: as few as leave no lobe of the array's beam between them."""

import numpy as np

from rxstream.imaging.aperture import Aperture, SkyRegion, unit_vectors

#: Neighbours differ by this much in rms antenna phase, so a source between them loses at most a seventh of its power.
_PHASE_STEP_RAD = 0.55
_WIDEST_STEP_RAD = np.radians(6)
_MAX_CANDIDATES = 1_000_000
#: Numbers in one bank of templates: 128 MiB.
_MAX_BANK_SIZE = 2**25
_LOWEST_ELEVATION_RAD = np.radians(1)


def point_grid(aperture: Aperture, region: SkyRegion) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and elevations, in radians, evenly spaced in the phases that they put on the antennas."""
    variances, axes = np.linalg.eigh(np.cov(aperture.positions_rad.T, bias=True))
    steps_per_radian = np.sqrt(np.maximum(variances, 0)) / _PHASE_STEP_RAD
    steps_per_radian[1:] = np.maximum(steps_per_radian[1:], 1 / _WIDEST_STEP_RAD)
    (left, right), (low, high) = np.radians(region.azimuth_deg), np.radians(region.elevation_deg)
    fine_step = max(0.4 / steps_per_radian.max(), np.sqrt((right - left) * (high - low) / _MAX_CANDIDATES))
    elevations = _centres(max(low, min(_LOWEST_ELEVATION_RAD, high / 2)), high, fine_step)
    azimuth, elevation = (angles.ravel() for angles in np.meshgrid(_centres(left, right, fine_step), elevations))
    places = unit_vectors(azimuth, elevation) @ (axes * steps_per_radian)
    # A nearly level array spans less than one step upwards, which should then not split the grid.
    places[:, np.ptp(places, axis=0) < 1.5] = 0
    while True:
        boxes = np.rint(places)
        nearest_first = np.argsort(((places - boxes) ** 2).sum(axis=1), kind="stable")
        keys = boxes.astype(np.int64) @ np.array([1, 2**20, 2**40])
        chosen = nearest_first[np.unique(keys[nearest_first], return_index=True)[1]]
        if len(chosen) * aperture.size**2 <= _MAX_BANK_SIZE:
            return azimuth[chosen], elevation[chosen]
        places /= 1.2


def wide_grid(
    aperture: Aperture, region: SkyRegion, extent_rad: float, elevation_extent_rad: float
) -> tuple[np.ndarray, np.ndarray]:
    """Azimuths and elevations for a source of these extents in azimuth and elevation."""
    (left, right), (low, high) = np.radians(region.azimuth_deg), np.radians(region.elevation_deg)
    azimuths = _centres(left, right, 0.7 * extent_rad)
    elevations = np.linspace(max(low, min(_LOWEST_ELEVATION_RAD, high / 2)), high, 200)
    most = max(2, _MAX_BANK_SIZE // 8 // aperture.size**2 // len(azimuths))
    columns = []
    for azimuth in azimuths:
        # Only the baselines that such a source leaves coherent set the spacing.
        across = unit_vectors(azimuth + np.pi / 2, 0 * elevations) * np.cos(elevations)[:, None]
        slopes = unit_vectors(azimuth, elevations + np.pi / 2) @ aperture.baselines_rad.T
        blur = (across @ aperture.baselines_rad.T * extent_rad) ** 2 + (slopes * elevation_extent_rad) ** 2
        coherence = np.exp(-0.5 * blur) + 1e-4
        rms_slope = np.sqrt((coherence * slopes**2).sum(axis=1) / coherence.sum(axis=1) / 2)
        steps = np.cumsum(np.maximum(rms_slope / _PHASE_STEP_RAD, 1 / _WIDEST_STEP_RAD)) * np.diff(elevations)[0]
        columns.append(np.interp(_centres(0, steps[-1], max(1, steps[-1] / most)), steps, elevations))
    return np.repeat(azimuths, [len(column) for column in columns]), np.concatenate(columns)


def _centres(start: float, stop: float, step: float) -> np.ndarray:
    count = max(1, int(np.ceil((stop - start) / step)))
    return start + (np.arange(count) + 0.5) * (stop - start) / count
