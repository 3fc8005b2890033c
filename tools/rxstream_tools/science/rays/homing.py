"""Finds the launch direction whose ray ends on a target."""

from dataclasses import dataclass

import numpy as np
import pymap3d

from rxstream_tools.science.rays.medium import Medium, local_axes
from rxstream_tools.science.rays.shooting import Ends, Fate, shoot

MOST_MISS_M = 10.0
WEAKEST_DB = -20.0
#: The modes' directions differ by a microradian at UHF, and the fade rate comes from that difference.
_GOAL_M = 5e-3
_SCAN_RAD = np.radians(2)
_BISECTIONS = 6
_NEWTON_TRIES = 40
_NUDGE_RAD = 1e-6


@dataclass(frozen=True, eq=False)
class Rays:
    """One mode's ray to each target. Where ``homed`` is false, every number is NaN."""

    homed: np.ndarray
    miss_m: np.ndarray
    #: At launch, as (target, 3).
    direction: np.ndarray
    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    #: The wave normal times the phase index at the target, as (target, 3).
    index: np.ndarray
    phase_path_m: np.ndarray
    group_path_m: np.ndarray
    absorption_db: np.ndarray
    #: Power at the target over that in free space, from the spreading of neighbouring rays.
    focusing_db: np.ndarray


class _Aim:
    """Angles are elevation in the vertical plane of a target, and the angle out of that plane."""

    def __init__(self, medium: Medium, mode: str, origin_m: np.ndarray, targets_m: np.ndarray) -> None:
        self._medium, self._mode, self._origin_m = medium, mode, origin_m
        self.axes = east, north, up = local_axes(*pymap3d.ecef2geodetic(*origin_m)[:2])
        self.reach_m = np.linalg.norm(targets_m - origin_m, axis=1)
        sight = (targets_m - origin_m) / self.reach_m[:, None]
        azimuth = np.arctan2(sight @ east, sight @ north)[:, None]
        self._ahead = np.sin(azimuth) * east + np.cos(azimuth) * north
        self._aside = np.cross(self._ahead, up)
        self.straight_rad = np.arctan2(sight @ up, (sight * self._ahead).sum(axis=1))

    def directions(self, which: np.ndarray, angles: np.ndarray) -> np.ndarray:
        rise, swing = angles.T[:, :, None]
        in_plane = np.cos(rise) * self._ahead[which] + np.sin(rise) * self.axes[2]
        return np.cos(swing) * in_plane + np.sin(swing) * self._aside[which]

    def fire(self, which: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, Ends]:
        """By what angles each ray's end is off its target, as seen from the origin; NaN if it did not get that far."""
        ends = shoot(self._medium, self._mode, self._origin_m, self.directions(which, angles), self.reach_m[which])
        seen = ends.position_m - self._origin_m
        ahead, up = (seen * self._ahead[which]).sum(axis=1), seen @ self.axes[2]
        aside = np.arctan2((seen * self._aside[which]).sum(axis=1), np.hypot(ahead, up))
        errors = np.column_stack([np.arctan2(up, ahead) - self.straight_rad[which], aside])
        return np.where((ends.fate == Fate.ARRIVED)[:, None], errors, np.nan), ends

    def slopes(self, which: np.ndarray, angles: np.ndarray, errors: np.ndarray) -> np.ndarray:
        """As (ray, error, angle)."""
        return (
            np.stack([self.fire(which, angles + nudge)[0] - errors for nudge in _NUDGE_RAD * np.eye(2)], 2) / _NUDGE_RAD
        )


def home(
    medium: Medium, mode: str, origin_m: np.ndarray, targets_m: np.ndarray, weakest_db: float = WEAKEST_DB
) -> Rays:
    """The ray of mode O or X, without a hop, that is nearest above the straight line to each target of (target, 3).

    Rays that skim a layer's peak go any distance, ever more thinly spread; those under ``weakest_db`` do not count.
    """
    aim, everyone = _Aim(medium, mode, origin_m, targets_m), np.arange(len(targets_m))
    angles = _refine(aim, _first_guess(aim))
    errors, ends = aim.fire(everyone, angles)
    gap_m = targets_m - ends.position_m
    miss_m = np.linalg.norm(gap_m, axis=1)
    near = np.flatnonzero((ends.fate == Fate.ARRIVED) & (miss_m <= MOST_MISS_M))
    slant = ((targets_m - origin_m) * ends.velocity).sum(axis=1) / aim.reach_m / np.linalg.norm(ends.velocity, axis=1)
    spread = np.full(len(targets_m), np.nan)
    spread[near] = _determinants(aim.slopes(near, angles[near], errors[near]))
    focusing_db = -10 * np.log10(np.abs(spread * slant / np.cos(angles[:, 1])))
    homed = focusing_db >= weakest_db
    direction = aim.directions(everyone, angles)
    east, north, up = aim.axes @ direction.T
    numbers = {
        "miss_m": miss_m,
        "direction": direction,
        "azimuth_deg": np.degrees(np.arctan2(east, north)).round(9) % 360,
        "elevation_deg": np.degrees(np.arctan2(up, np.hypot(east, north))),
        "index": ends.index,
        # The wave is plane across the gap, so the miss costs no phase.
        "phase_path_m": ends.phase_path_m + (gap_m * ends.index).sum(axis=1),
        "group_path_m": ends.group_path_m,
        "absorption_db": ends.absorption_db,
        "focusing_db": focusing_db,
    }
    return Rays(homed, **{name: np.where(homed, values.T, np.nan).T for name, values in numbers.items()})


def _first_guess(aim: _Aim) -> np.ndarray:
    """The straight line if it nearly serves. Else raise the ray until it passes over the target, and close in."""
    angles = np.column_stack([aim.straight_rad.clip(0), np.zeros(len(aim.reach_m))])
    everyone = np.arange(len(angles))
    astray = low = everyone[~(np.abs(aim.fire(everyone, angles)[0][:, 0]) < _SCAN_RAD / 8)]
    while len(low):
        angles[low, 0] += _SCAN_RAD
        low = low[~(aim.fire(low, angles[low])[0][:, 0] > 0) & (angles[low, 0] < np.pi / 2 + _SCAN_RAD)]
    for halving in range(1, _BISECTIONS + 1):
        lower = angles[astray] - [_SCAN_RAD / 2**halving, 0]
        is_over = aim.fire(astray, lower)[0][:, 0] > 0
        angles[astray[is_over]] = lower[is_over]
    return angles


def _refine(aim: _Aim, angles: np.ndarray) -> np.ndarray:
    """Newton's method, which shortens any step that loses the ray or ends farther off."""
    errors = aim.fire(np.arange(len(angles)), angles)[0]
    steps, shares = np.zeros_like(angles), np.ones(len(angles))
    moved = active = np.isfinite(errors[:, 0])
    for _ in range(_NEWTON_TRIES):
        miss_m = np.hypot(*errors.T) * aim.reach_m
        # Close in, a step that fails has met the integrator's own noise.
        active = active & (miss_m > _GOAL_M) & (shares > np.where(miss_m < 0.5, 0.3, 1e-4))
        fresh = np.flatnonzero(active & moved)
        slopes, (rise, swing) = aim.slopes(fresh, angles[fresh], errors[fresh]), errors[fresh].T
        crossed = [slopes[:, 0, 1] * swing - slopes[:, 1, 1] * rise, slopes[:, 1, 0] * rise - slopes[:, 0, 0] * swing]
        steps[fresh] = (crossed / _determinants(slopes)).T
        active &= np.isfinite(steps).all(axis=1)
        if not len(which := np.flatnonzero(active)):
            break
        tried = angles[which] + shares[which, None] * steps[which]
        found = aim.fire(which, tried)[0]
        is_better = np.hypot(*found.T) < np.hypot(*errors[which].T)
        angles[which[is_better]], errors[which[is_better]] = tried[is_better], found[is_better]
        shares[which] = np.where(is_better, np.minimum(2 * shares[which], 1), shares[which] / 3)
        moved = np.isin(np.arange(len(angles)), which[is_better])
    return angles


def _determinants(slopes: np.ndarray) -> np.ndarray:
    """NaN in place of zero."""
    values = slopes[:, 0, 0] * slopes[:, 1, 1] - slopes[:, 0, 1] * slopes[:, 1, 0]
    return np.where(values == 0, np.nan, values)
