"""Electron density by altitude, from Chapman layers or a table."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field
from scipy.interpolate import CubicHermiteSpline, PPoly

from rxstream.config.schema import Table
from rxstream.config.sheet import plain_name, read_sheet
from rxstream.errors import UserError
from rxstream_tools.science.rays.interpolation import through_rows

MAX_ROWS = 20_000
MAX_LAYERS = 10
MAX_ALTITUDE_KM = 40_000
MAX_DENSITY_M3 = 1e14
#: A peak under this has a plasma frequency under 0.03 MHz, and was surely given per cubic centimetre.
_LEAST_PEAK_M3 = 1e7
#: A profile that starts or ends above zero gets an edge this thick, so that rays obey Snell's law there.
_EDGE_M = 10.0
#: What IRI writes for a density outside the heights that it models.
_NO_VALUE = -1
_COLUMNS = ("altitude_km", "electron_density_m3")


class Layer(Table):
    """An alpha-Chapman layer."""

    peak_density_m3: float = Field(ge=_LEAST_PEAK_M3, le=MAX_DENSITY_M3)
    peak_altitude_km: float = Field(ge=50, le=2000)
    scale_height_km: float = Field(ge=0.1, le=500)


@dataclass(frozen=True, eq=False)
class Profile:
    """Cubic pieces of density against metres of altitude. There are no electrons outside them."""

    pieces: PPoly
    source: str

    def density_m3(self, altitude_m: np.ndarray) -> np.ndarray:
        return np.nan_to_num(self.pieces(altitude_m, extrapolate=False)).clip(0)

    def peaks_m(self) -> np.ndarray:
        return self._turns_m(1)

    def landmarks_m(self) -> np.ndarray:
        """Peaks, valleys and edges. Between two of them the density only rises or only falls."""
        knots_m = self.pieces.x
        is_flat = ~self.pieces.c[:3].any(axis=0) & (self.pieces.c[3] < 1e-3 * self.pieces.c[3].max())
        edges_m = knots_m[1:-1][is_flat[1:] != is_flat[:-1]]
        return np.unique(np.r_[knots_m[:2], knots_m[-2:], edges_m, self._turns_m(1), self._turns_m(-1)])

    def _turns_m(self, sign: int) -> np.ndarray:
        level_m = self.pieces.derivative().roots(extrapolate=False)
        altitude_m = np.union1d(self.pieces.x, level_m[np.isfinite(level_m)])
        density_m3 = self.density_m3(altitude_m)
        rise = sign * np.diff(density_m3)
        moving = np.flatnonzero(np.abs(rise) > 1e-12 * density_m3.max())
        return altitude_m[moving[:-1][(rise[moving[:-1]] > 0) & (rise[moving[1:]] < 0)] + 1]


def chapman_profile(layers: Sequence[Layer]) -> Profile:
    """The sum of the layers."""
    peak_m3, peak_m, scale_m = np.array(
        [(layer.peak_density_m3, 1000 * layer.peak_altitude_km, 1000 * layer.scale_height_km) for layer in layers]
    ).T[:, :, None]
    # Thirty scale heights up, a layer is under a millionth of its peak.
    altitude_m = np.unique((peak_m + scale_m * np.arange(-4, 30, 1 / 12)).clip(0).round())
    reduced = ((altitude_m - peak_m) / scale_m).clip(-30)
    each_m3 = peak_m3 * np.exp((1 - reduced - np.exp(-reduced)) / 2)
    slope = (each_m3 * np.expm1(-reduced) / (2 * scale_m)).sum(axis=0)
    return Profile(_with_edges(CubicHermiteSpline(altitude_m, each_m3.sum(axis=0), slope)), "the layers")


def tabulated_profile(altitude_km: np.ndarray, density_m3: np.ndarray, source: str = "the table") -> Profile:
    """A smooth curve through two or more rows, whose altitudes rise."""
    return Profile(
        _with_edges(through_rows(1000 * np.asarray(altitude_km, float), np.asarray(density_m3, float))), source
    )


def read_profile(path: str | os.PathLike[str]) -> Profile:
    """Read a CSV file with ``altitude_km`` and ``electron_density_m3``, in any order of rows. Raises ``UserError``."""
    path = Path(path)
    rows = [row for row in read_sheet(path, _COLUMNS, _column_name) if row.quantity(_COLUMNS[1])[0] != _NO_VALUE]
    if not 2 <= len(rows) <= MAX_ROWS:
        raise UserError(f"{path}: has {len(rows)} rows with a density below its headings; give from 2 to {MAX_ROWS}")
    altitude_km, density_m3 = (np.array([row.number(column) for row in rows]) for column in _COLUMNS)
    if len(wrong := np.flatnonzero((altitude_km < 0) | (altitude_km > MAX_ALTITUDE_KM))):
        raise rows[wrong[0]].refusal("altitude_km", f"give kilometres, from 0 to {MAX_ALTITUDE_KM}")
    if len(wrong := np.flatnonzero((density_m3 < 0) | (density_m3 > MAX_DENSITY_M3))):
        cure = f"give electrons per cubic metre, from 0 to {MAX_DENSITY_M3:.0e}, or drop the row"
        raise rows[wrong[0]].refusal("electron_density_m3", cure)
    if 0 < density_m3.max() < _LEAST_PEAK_M3:
        cure = "that is the greatest, and too few for an ionosphere; give electrons per cubic metre"
        raise rows[density_m3.argmax()].refusal("electron_density_m3", cure)
    order = np.argsort(altitude_km, kind="stable")
    if len(wrong := np.flatnonzero(np.diff(altitude_km[order]) < 1e-4)):
        raise rows[order[wrong[0] + 1]].refusal(
            "altitude_km", f"line {rows[order[wrong[0]]].line} has it too; keep one"
        )
    return tabulated_profile(altitude_km[order], density_m3[order], str(path))


def _column_name(heading: str) -> str:
    name = re.sub(r"^(height|alt)(?=_|$)", "altitude", plain_name(heading))
    return re.sub(r"^ne(?=_|$)", "electron_density", name)


def _with_edges(pieces: PPoly) -> PPoly:
    ends_m = pieces.x[[0, -1]]
    step = np.array([-2 / _EDGE_M**3, 3 / _EDGE_M**2, 0, 0])
    first_m3, last_m3 = pieces(ends_m).clip(0)
    coefficients = np.column_stack([first_m3 * step, pieces.c, last_m3 * (np.array([0, 0, 0, 1]) - step)])
    return PPoly(coefficients, np.r_[ends_m[0] - _EDGE_M, pieces.x, ends_m[1] + _EDGE_M])
