"""The land that antennas may stand on: a polygon in the array's x and y."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Outline

from rxstream.config.sheet import plain_name, read_sheet
from rxstream.errors import UserError

MAX_CORNERS = 2000
#: As for an antenna in a site file.
_MAX_COORDINATE_M = 1e4
_COLUMNS = ("x_m", "y_m")
_EDGE_M = 1e-6


@dataclass(frozen=True, eq=False)
class Land:
    corners_m: np.ndarray

    @property
    def outline_m(self) -> np.ndarray:
        return np.vstack([self.corners_m, self.corners_m[:1]])

    def holds(self, points_m: np.ndarray) -> np.ndarray:
        """A point on the edge is inside."""
        outline = Outline(self.outline_m, closed=True)
        # Which sign of the radius grows the outline depends on the way round that its corners go.
        inside = [outline.contains_points(points_m[:, :2], radius=radius) for radius in (_EDGE_M, -_EDGE_M)]
        return inside[0] | inside[1]


def rectangle(x0_m: float, x1_m: float, y0_m: float, y1_m: float) -> Land:
    if x0_m == x1_m or y0_m == y1_m:
        raise UserError("--rectangle-m: has no area; give both edges in x, then both in y")
    return Land(np.array([[x0_m, y0_m], [x1_m, y0_m], [x1_m, y1_m], [x0_m, y1_m]]))


def read_land(path: Path) -> Land:
    rows = read_sheet(path, _COLUMNS, _column_name)
    if not 3 <= len(rows) <= MAX_CORNERS:
        raise UserError(f"{path}: has {len(rows)} corners; give 3 to {MAX_CORNERS}, one a line")
    for row in rows:
        for column in _COLUMNS:
            if abs(row.number(column)) > _MAX_COORDINATE_M:
                raise row.refusal(column, f"give metres in the array's own axes, within {_MAX_COORDINATE_M:g}")
    corners_m = np.array([[row.number(column) for column in _COLUMNS] for row in rows])
    edges_m = np.roll(corners_m, -1, axis=0) - corners_m
    # side[i, j] tells on which side of edge i corner j lies.
    offsets_m = corners_m[None] - corners_m[:, None]
    side = np.sign(np.round(edges_m[:, :1] * offsets_m[..., 1] - edges_m[:, 1:] * offsets_m[..., 0], 6))
    if not side.any():
        raise UserError(f"{path}: x_m and y_m lie on one line; give corners that enclose the land")
    straddles = side * np.roll(side, -1, axis=1) < 0
    if (crossings := np.argwhere(straddles & straddles.T)).size:
        first, second = (rows[edge].line for edge in crossings[0])
        raise UserError(f"{path}: the edges from lines {first} and {second} cross; list the corners in order around it")
    return Land(corners_m)


def _column_name(heading: str) -> str:
    name = plain_name(heading)
    return f"{name}_m" if name in ("x", "y") else name
