"""The cells, and each ray's length in them."""

import math
from dataclasses import dataclass

import numpy as np
import pymap3d
from scipy import sparse

from rxstream.errors import UserError
from rxstream_tools.science.tomography.measurements import Measurements

BOTTOM_KM = 80
MOST_CELLS = 15_000
#: Rays times layers. Each takes about 200 bytes while the grid is built.
_MOST_CROSSINGS = 3_000_000


@dataclass(frozen=True, eq=False)
class Grid:
    """Cells are numbered by latitude, then altitude. The coordinates are those of their centres."""

    latitude_deg: np.ndarray
    altitude_km: np.ndarray
    #: (ray, cell). A ray's length in a layer is shared between the two nearest columns, so that no edge shows.
    lengths_m: sparse.csr_matrix
    #: (ray, layer): where each ray is in the middle of each layer.
    ray_latitude_deg: np.ndarray
    ray_longitude_deg: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.latitude_deg), len(self.altitude_km)


def lay_grid(rays: Measurements, cell_deg: float, cell_km: float) -> Grid:
    """Just large enough to hold every ray from the bottom of the ionosphere to the satellite."""
    layers = math.ceil((rays.satellite[2].max() - BOTTOM_KM) / cell_km)
    if layers * len(rays.tecu) > _MOST_CROSSINGS:
        raise UserError(
            f"{len(rays.tecu)} rays cross {layers} layers, more than {_MOST_CROSSINGS} crossings; raise --cell-km"
        )
    edges_km = BOTTOM_KM + cell_km * np.arange(layers + 1)
    ground_m, satellite_m = (
        np.array(pymap3d.geodetic2ecef(end[0], end[1], 1000 * end[2])) for end in (rays.ground, rays.satellite)
    )
    along_m = satellite_m - ground_m
    shares = _share_of_way(ground_m, along_m, 1000 * edges_km).clip(0, 1)
    lengths_m = np.diff(shares) * np.linalg.norm(along_m, axis=0)[:, None]
    middles_m = ground_m[..., None] + along_m[..., None] * (shares[:, 1:] + shares[:, :-1]) / 2
    latitude_deg, longitude_deg, _ = pymap3d.ecef2geodetic(*middles_m)
    column, north = np.divmod(latitude_deg / cell_deg, 1)
    first, columns = int(column.min()), int(np.ptp(column)) + 2
    if columns * layers > MOST_CELLS:
        raise UserError(f"the grid has {columns * layers} cells, more than {MOST_CELLS}; raise --cell-deg or --cell-km")
    cells = ((column.astype(int) - first) * layers + np.arange(layers)).ravel()
    owners = np.repeat(np.arange(len(lengths_m)), layers)
    southern, northern = (
        sparse.csr_matrix(((lengths_m * share).ravel(), (owners, cells + shift)), (len(lengths_m), columns * layers))
        for share, shift in ((1 - north, 0), (north, layers))
    )
    centres_deg = cell_deg * (first + np.arange(columns, dtype=float))
    return Grid(centres_deg, edges_km[:-1] + cell_km / 2, southern + northern, latitude_deg, longitude_deg)


def _share_of_way(ground_m: np.ndarray, along_m: np.ndarray, heights_m: np.ndarray) -> np.ndarray:
    """Where each ray reaches each height, which is within metres of an ellipsoid with both axes that much longer."""
    earth = pymap3d.Ellipsoid.from_name("wgs84")
    scale = (np.array([earth.semimajor_axis, earth.semimajor_axis, earth.semiminor_axis])[:, None] + heights_m) ** -2.0
    square, linear, constant = (along_m**2).T @ scale, (along_m * ground_m).T @ scale, (ground_m**2).T @ scale - 1
    return (np.sqrt(linear**2 - square * constant) - linear) / square
