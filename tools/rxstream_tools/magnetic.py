"""The Earth's main magnetic field (IGRF), in Earth-centred, Earth-fixed axes."""

import functools
from datetime import UTC, date, datetime

import numpy as np
import ppigrf
from numpy.polynomial.polynomial import polyvander

from rxstream.errors import UserError

_CUBE_M = 500e3
#: Keeps every node off the Earth's axis, where ppigrf divides by zero.
_CUBE_SHIFT = 0.3
#: Chebyshev-Lobatto nodes include the faces, so neighbouring cubes join without a step.
_NODES = (1 - np.cos(np.linspace(0, np.pi, 5))) / 2
_RADII_M = (6.2e6, 1e8)
#: Cubes either side of the centre; more than the largest radius needs.
_REACH = 256
#: ppigrf takes 15 kB for each point.
_BATCH = 8192


def field_t(points_m: np.ndarray, day: date) -> np.ndarray:
    """The field in tesla at points of shape (3, ...), at noon of a UTC day; NaN at a point that is not finite.

    It is within 1 nT of ``exact_field_t``, and far faster: a polynomial is fitted to each cube of 500 km at first use.
    """
    cubes = _cubes_of(_noon(day))
    points = np.asarray(points_m, float).reshape(3, -1)
    known = np.flatnonzero(np.isfinite(points).all(axis=0))
    _check_radii(points[:, known])
    corners, inside = np.divmod(points[:, known] / _CUBE_M + _CUBE_SHIFT, 1)
    keys = np.ravel_multi_index(tuple(corners.astype(int) + _REACH), (2 * _REACH,) * 3)
    order = np.argsort(keys, kind="stable")
    used, firsts = np.unique(keys[order], return_index=True)
    if missing := [key for key in used if key not in cubes]:
        cubes.update(zip(missing, _fit_cubes(missing, day), strict=True))
    field, count = np.full(points.shape, np.nan), len(_NODES)
    for key, members in zip(used, np.split(order, firsts[1:]), strict=False):
        for first in range(0, len(members), _BATCH):
            batch = members[first : first + _BATCH]
            x, y, z = (polyvander(axis, count - 1).T for axis in inside[:, batch])
            along_z = cubes[key] @ (x[:, None] * y).reshape(count**2, -1)
            field[:, known[batch]] = (along_z.reshape(3, count, -1) * z).sum(axis=1)
    return field.reshape(np.shape(points_m))


def exact_field_t(points_m: np.ndarray, day: date) -> np.ndarray:
    """As ``field_t``, but from the whole series at each point."""
    noon, (x, y, z) = _noon(day), np.asarray(points_m, float).reshape(3, -1)
    colatitude = np.arctan2(np.hypot(x, y), z).clip(1e-9, np.pi - 1e-9)
    longitude = np.arctan2(y, x)
    places = np.array([np.sqrt(x**2 + y**2 + z**2) / 1000, np.degrees(colatitude), np.degrees(longitude)])
    batches = np.array_split(places, 1 + len(x) // _BATCH, axis=1)
    up, south, east = 1e-9 * np.hstack([np.vstack(ppigrf.igrf_gc(*batch, noon)) for batch in batches])
    outward = up * np.sin(colatitude) + south * np.cos(colatitude)
    field = [
        outward * np.cos(longitude) - east * np.sin(longitude),
        outward * np.sin(longitude) + east * np.cos(longitude),
        up * np.cos(colatitude) - south * np.sin(colatitude),
    ]
    return np.reshape(field, np.shape(points_m))


def check_day(day: date) -> None:
    """Raise ``UserError`` for a day that IGRF does not cover, where ppigrf would only print a warning."""
    first, end = _span()
    if not first.toordinal() <= day.toordinal() < end.toordinal():
        raise UserError(
            f"{day:%Y-%m-%d} is outside IGRF's years, {first.year} to {end.year - 1}; "
            "correct the date, or install a newer ppigrf"
        )


@functools.cache
def _span() -> tuple[date, date]:
    epochs = ppigrf.ppigrf.read_shc()[0].index
    return epochs[0].date(), epochs[-1].date()


def _noon(day: date) -> datetime:
    if isinstance(day, datetime) and day.tzinfo:
        day = day.astimezone(UTC)
    check_day(day)
    return datetime(day.year, day.month, day.day, 12)  # noqa: DTZ001 - ppigrf takes no time zone


def _check_radii(points_m: np.ndarray) -> None:
    radii_m = np.linalg.norm(points_m, axis=0)
    if len(outside := radii_m[(radii_m < _RADII_M[0]) | (radii_m > _RADII_M[1])]):
        raise UserError(
            f"a point is {outside[0] / 1000:.0f} km from the Earth's centre, and the magnetic field is given from "
            f"{_RADII_M[0] / 1000:.0f} to {_RADII_M[1] / 1000:.0f} km; give Earth-centred metres"
        )


@functools.lru_cache(maxsize=8)
def _cubes_of(_noon: datetime) -> dict[int, np.ndarray]:
    return {}


def _fit_cubes(keys: list[int], day: date) -> np.ndarray:
    """Coefficients as (cube, component and power of z, powers of x and y)."""
    corners = np.array(np.unravel_index(keys, (2 * _REACH,) * 3)) - _REACH - _CUBE_SHIFT
    nodes = np.array(np.meshgrid(_NODES, _NODES, _NODES, indexing="ij"))
    values = exact_field_t(_CUBE_M * (corners[:, :, None, None, None] + nodes[:, None]), day)
    solve = np.linalg.inv(polyvander(_NODES, len(_NODES) - 1))
    fitted = np.einsum("cnijk,xi,yj,zk->nczxy", values, solve, solve, solve, optimize=True)
    return fitted.reshape(len(keys), 3 * len(_NODES), -1)
