"""The smooth shapes in which the density may depart from the prior, and the limits on that departure."""

import numpy as np
from scipy import sparse

from rxstream.errors import UserError
from rxstream_tools.science.tomography.grid import Grid
from rxstream_tools.science.tomography.settings import TomographySettings

MOST_SHAPES = 1500
#: The shapes that are dropped hold this share of the variance.
_NEGLECTED = 1e-4
#: Half the variance lies at this many times the correlation length, since a prior is often wrong all along a chain.
_BROAD = 6


def smooth_shapes(grid: Grid, settings: TomographySettings) -> np.ndarray:
    """(cell, shape). With standard normal weights, their sum has the settings' spread and correlation."""
    (across, by_latitude), (up, by_altitude) = (
        np.linalg.eigh(_correlation(grid.latitude_deg / settings.correlation_deg)),
        np.linalg.eigh(_correlation(grid.altitude_km / settings.correlation_km)),
    )
    variances = np.outer(across.clip(0), up.clip(0)).ravel()
    order = np.argsort(-variances)
    kept = order[: np.searchsorted(np.cumsum(variances[order]), (1 - _NEGLECTED) * variances.sum()) + 1]
    if len(kept) > MOST_SHAPES:
        raise UserError(
            f"the grid has room for {len(kept)} independent shapes, more than {MOST_SHAPES}; "
            "raise --correlation-deg or --correlation-km"
        )
    column, layer = np.unravel_index(kept, grid.shape)
    shapes = (by_latitude[:, None, column] * by_altitude[None, :, layer]).reshape(-1, len(kept))
    return settings.spread * np.sqrt(variances[kept]) * shapes


def _correlation(positions: np.ndarray) -> np.ndarray:
    apart = positions[:, None] - positions
    return (np.exp(-(apart**2) / 2) + np.exp(-((apart / _BROAD) ** 2) / 2)) / 2


def limits(grid: Grid, settings: TomographySettings) -> tuple[sparse.csr_matrix, np.ndarray]:
    """``rows @ (ratio - 1) <= most``. Each of ``most`` is positive, so the prior itself is always allowed."""
    columns, layers = grid.shape
    same = sparse.identity(columns * layers)
    northward = sparse.kron(_steps(columns), sparse.identity(layers))
    upward = sparse.kron(sparse.identity(columns), _steps(layers))
    blocks = [(same, settings.max_ratio - 1), (-same, 1 - settings.min_ratio)]
    for sign in (1, -1):
        blocks.append((sign * northward, settings.max_change_per_deg * settings.cell_deg))
        blocks.append((sign * upward, settings.max_change_per_100_km * settings.cell_km / 100))
    rows = sparse.vstack([block for block, _ in blocks], format="csr")
    rows.eliminate_zeros()
    return rows, np.concatenate([np.full(block.shape[0], float(most)) for block, most in blocks])


def _steps(count: int) -> sparse.csr_matrix:
    return sparse.csr_matrix(np.diff(np.eye(count), axis=0))
