"""From tables of slant TEC and a prior to the most probable density within the limits."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from rxstream.errors import UserError
from rxstream.storage.reading import AnyPath
from rxstream_tools.science.rays.profile import Profile
from rxstream_tools.science.tomography.grid import Grid, lay_grid
from rxstream_tools.science.tomography.measurements import Measurements, read_pass
from rxstream_tools.science.tomography.settings import TomographySettings
from rxstream_tools.science.tomography.shapes import limits, smooth_shapes
from rxstream_tools.science.tomography.solve import TOLERANCE, nearest_within

TECU_M2 = 1e16
#: The grid itself is no better than this, whatever a table claims.
_LEAST_ERROR_TECU = 0.05
_SAMPLES_IN_LAYER = 10
_LEAST_PRIOR_M3 = 1e7
_EARTH_RADIUS_KM = 6371


@dataclass(frozen=True, eq=False)
class Tomogram:
    """The arrays from ``electron_density_m3`` to ``at_limit`` are by latitude, then altitude."""

    latitude_deg: np.ndarray
    altitude_km: np.ndarray
    electron_density_m3: np.ndarray
    prior_m3: np.ndarray
    error_m3: np.ndarray
    #: The share of the prior's standard deviation that the data remove.
    determined: np.ndarray
    rays: np.ndarray
    at_limit: np.ndarray
    measurements: Measurements
    #: For each ray, with its station's offset.
    fitted_tecu: np.ndarray
    offsets_tecu: np.ndarray
    #: The rms of residual over stated error, for the result and for the prior with no offsets.
    misfit: float
    prior_misfit: float
    #: How much the stated errors were widened, because no smooth density fits within them.
    error_scale: float
    #: How far east or west of its mean the rays cross the prior's densest layer, as an rms.
    off_plane_km: float


def reconstruct(
    paths: AnyPath | Iterable[AnyPath],
    prior: Profile,
    settings: TomographySettings | None = None,
    start: datetime | None = None,
    stop: datetime | None = None,
) -> Tomogram:
    """Invert the one pass that the tables hold. Raises ``UserError``."""
    settings = settings or TomographySettings()
    listed = [Path(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    rays = read_pass(listed, start, stop, settings.min_elevation_deg)
    # More threads gain little at this size, and would take cores from a live receiver.
    with threadpool_limits(1):
        return _invert(rays, prior, settings)


def _invert(rays: Measurements, prior: Profile, settings: TomographySettings) -> Tomogram:
    grid = lay_grid(rays, settings.cell_deg, settings.cell_km)
    profile_m3 = _layer_means(prior, grid.altitude_km, settings.cell_km)
    prior_m3 = np.tile(profile_m3, grid.shape[0])
    tecu_of_ratio = grid.lengths_m @ sparse.diags(prior_m3 / TECU_M2)
    unexplained_tecu = rays.tecu - tecu_of_ratio @ np.ones(len(prior_m3))
    error_tecu = np.where(np.isnan(rays.error_tecu), np.abs(rays.tecu) * settings.noise_percent / 100, rays.error_tecu)
    error_tecu = np.maximum(error_tecu, _LEAST_ERROR_TECU)

    # The unknowns are the shapes' weights and the stations' offsets, each standard normal before the data.
    shapes = smooth_shapes(grid, settings)
    count = shapes.shape[1]
    design = np.hstack([tecu_of_ratio @ shapes, settings.offset_tecu * np.eye(len(rays.stations))[rays.station]])
    unknowns, root, error_scale = _fit_freely(design / error_tecu[:, None], unexplained_tecu / error_tecu)
    # A step of one along any column of ``root`` costs the same, which makes the limits a matter of least distance.
    rows, most = limits(grid, settings)
    spreads = shapes @ root[:count]
    unknowns = unknowns + root @ nearest_within(rows, spreads, most - rows @ (shapes @ unknowns[:count]))

    change = shapes @ unknowns[:count]
    ratio = np.clip(1 + change, settings.min_ratio, settings.max_ratio)
    ratio_error = np.linalg.norm(spreads, axis=1)
    residual_tecu = unexplained_tecu - design @ unknowns
    binding = rows[np.flatnonzero(rows @ change > most * 0.99 - TOLERANCE)]
    return Tomogram(
        latitude_deg=grid.latitude_deg,
        altitude_km=grid.altitude_km,
        electron_density_m3=(prior_m3 * ratio).reshape(grid.shape),
        prior_m3=prior_m3.reshape(grid.shape),
        error_m3=(prior_m3 * ratio_error).reshape(grid.shape),
        determined=(1 - ratio_error / np.linalg.norm(shapes, axis=1)).clip(0).reshape(grid.shape),
        rays=np.asarray((grid.lengths_m > 0).sum(axis=0)).reshape(grid.shape),
        at_limit=(binding.getnnz(axis=0) > 0).reshape(grid.shape),
        measurements=rays,
        fitted_tecu=rays.tecu - residual_tecu,
        offsets_tecu=settings.offset_tecu * unknowns[count:],
        misfit=_rms(residual_tecu / error_tecu),
        prior_misfit=_rms(unexplained_tecu / error_tecu),
        error_scale=error_scale,
        off_plane_km=_off_plane_km(grid, int(profile_m3.argmax())),
    )


def _layer_means(prior: Profile, altitude_km: np.ndarray, cell_km: float) -> np.ndarray:
    within_km = cell_km * ((np.arange(_SAMPLES_IN_LAYER) + 0.5) / _SAMPLES_IN_LAYER - 0.5)
    samples_m3 = prior.density_m3(1000 * (altitude_km[:, None] + within_km).ravel())
    if samples_m3.max() < _LEAST_PRIOR_M3:
        raise UserError(
            f"{prior.source}: the prior has next to no electrons from {altitude_km[0]:g} to {altitude_km[-1]:g} km; "
            "give one whose peak is below the satellite"
        )
    return samples_m3.reshape(len(altitude_km), -1).mean(axis=1)


def _fit_freely(design: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Without limits: the unknowns, a square root of their covariance, and the factor by which errors were widened."""
    strengths, directions = linalg.eigh(design.T @ design)
    strengths, projected = strengths.clip(0), directions.T @ (design.T @ data)
    scale = max(1, _rms(data - design @ (directions @ (projected / (strengths + 1)))))
    unknowns = directions @ (projected / (strengths + scale**2))
    return unknowns, directions / np.sqrt(1 + strengths / scale**2), scale


def _off_plane_km(grid: Grid, layer: int) -> float:
    east = np.exp(1j * np.radians(grid.ray_longitude_deg[:, layer]))
    radius_km = np.cos(np.radians(grid.ray_latitude_deg[:, layer])) * (_EARTH_RADIUS_KM + grid.altitude_km[layer])
    return _rms(np.angle(east * east.mean().conjugate()) * radius_km)


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(values**2)))
