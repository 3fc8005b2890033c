"""Follows rays from their launch directions, by Dormand and Prince's pair with a step for each ray."""

import enum
import math
from dataclasses import dataclass

import numpy as np
from scipy.integrate import RK45

from rxstream.jit import compiled
from rxstream_tools.science.rays.haselgrove import (
    NEPERS,
    PHASE,
    RUNNING_X,
    SCRATCH_SHAPE,
    STATE_SIZE,
    count_below,
    fill_rates,
)
from rxstream_tools.science.rays.medium import Medium
from rxstream_tools.science.rays.plasma import MODE_SIGNS

#: The error allowed in one step: a millimetre, and a direction that is good for that over a thousand kilometres.
_TOLERANCES = np.array([1e-3, 1e-3, 1e-3, 1e-9, 1e-9, 1e-9, 1e-3, 1e-5, 1e-9])
#: A step this short is always taken, which carries a ray over a corner of the profile.
_LEAST_STEP_M = 1e-4
_MOST_STEPS = 100_000
_WEIGHTS = np.vstack([np.pad(RK45.A, ((0, 0), (0, 1))), RK45.B])
_ERROR_WEIGHTS = np.array(RK45.E)
_GROUP, _FATE, _VELOCITY = STATE_SIZE, STATE_SIZE + 1, STATE_SIZE + 2


class Fate(enum.IntEnum):
    #: It began past its cut-off, or was trapped, or left the region in which the field is known.
    LOST = 0
    ARRIVED = 1
    LANDED = 2


@dataclass(frozen=True, eq=False)
class Ends:
    """Where each ray stopped. Vectors are Earth-centred, as (ray, 3)."""

    fate: np.ndarray
    position_m: np.ndarray
    #: The wave normal times the phase index.
    index: np.ndarray
    #: The group velocity over the speed of light.
    velocity: np.ndarray
    phase_path_m: np.ndarray
    group_path_m: np.ndarray
    absorption_db: np.ndarray


def shoot(medium: Medium, mode: str, origin_m: np.ndarray, directions: np.ndarray, reach_m: np.ndarray | float) -> Ends:
    """Follow rays of mode O or X until each is ``reach_m`` from the origin in a straight line, or lands."""
    rows = np.zeros((len(directions), _VELOCITY + 3))
    rows[:, :3], rows[:, 3:6] = origin_m, directions / np.linalg.norm(directions, axis=1, keepdims=True)
    work = np.zeros((7, STATE_SIZE)), np.zeros(STATE_SIZE), np.zeros(SCRATCH_SHAPE)
    origin_m = np.array(origin_m, float)
    for row, distance_m in zip(rows, np.broadcast_to(reach_m, len(rows)), strict=True):
        row[_FATE] = _follow(medium, MODE_SIGNS[mode], origin_m, float(distance_m), row, *work)
    return Ends(
        fate=rows[:, _FATE].astype(int),
        position_m=rows[:, :3],
        index=rows[:, 3:6],
        velocity=rows[:, _VELOCITY:],
        phase_path_m=rows[:, PHASE],
        group_path_m=rows[:, _GROUP],
        absorption_db=20 / np.log(10) * rows[:, NEPERS],
    )


@compiled
def _follow(
    medium: Medium,
    sign: float,
    origin_m: np.ndarray,
    reach_m: float,
    row: np.ndarray,
    rates: np.ndarray,
    trial: np.ndarray,
    scratch: np.ndarray,
) -> int:
    # The first step has no length, and only finds the index and the rates at the origin.
    step_m, wanted_m, limit_m, ground_m = 0.0, 10e3, 0.0, 0.0
    for count in range(_MOST_STEPS):
        for stage in range(1, 7):
            for k in range(STATE_SIZE):
                change = 0.0
                for earlier in range(stage if count else 0):
                    change += _WEIGHTS[stage, earlier] * rates[earlier, k]
                trial[k] = row[k] + step_m * change
            altitude_m, climb, x, n2 = fill_rates(medium, sign, trial, rates[stage], scratch)
            if count == 0 and stage == 1:
                for k in range(3, 6):
                    row[k] *= math.sqrt(n2)
        if count == 0:
            if not (n2 > 0 and x < 1):
                break
            ground_m = altitude_m if altitude_m < 0 else 0.0
        else:
            # A step that jumped over part of a layer shows in X, though the pair's own estimate may miss it.
            error = ((trial[RUNNING_X] - x) / _TOLERANCES[RUNNING_X]) ** 2
            for k in range(STATE_SIZE):
                change = 0.0
                for stage in range(7):
                    change += _ERROR_WEIGHTS[stage] * rates[stage, k]
                error += (step_m * change / _TOLERANCES[k]) ** 2
            growth = 0.85 * (error + 1e-8) ** -0.1 if error < 1e7 else 0.15
            if not error <= 1 and abs(step_m) > _LEAST_STEP_M:
                step_m = wanted_m = growth * step_m
                continue
            if math.isnan(error):
                break
            if step_m < limit_m:
                wanted_m = growth * abs(step_m) + _LEAST_STEP_M
        trial[RUNNING_X] = x
        row[_GROUP] += step_m
        for k in range(STATE_SIZE):
            row[k], rates[0, k] = trial[k], rates[6, k]
        distance_m, outward = 0.0, 0.0
        for k in range(3):
            row[_VELOCITY + k] = rates[0, k]
            distance_m += (row[k] - origin_m[k]) ** 2
            outward += (row[k] - origin_m[k]) * rates[0, k]
        distance_m = math.sqrt(distance_m)
        if distance_m > reach_m - 1e-3:
            return Fate.ARRIVED.value
        if count and climb < 0 and altitude_m < ground_m + 1e-3:
            return Fate.LANDED.value

        # Halt just short of each landmark, so that no layer is missed and no corner lies within a long step.
        below = count_below(medium.landmarks_m, altitude_m)
        limit_m = 1e9
        if climb < 0:
            floor_m = medium.landmarks_m[below - 1] if below and medium.landmarks_m[below - 1] > ground_m else ground_m
            limit_m = 0.999 * (floor_m - altitude_m) / climb + _LEAST_STEP_M if count else 1.0
        elif below < len(medium.landmarks_m):
            rise_m = medium.landmarks_m[below] - altitude_m
            limit_m = 1.998 * rise_m / (climb + math.sqrt(climb**2 + 2 * rise_m / medium.radius_m)) + _LEAST_STEP_M
        # The group speed is under c, so the remaining distance is a safe step, and nearly all of it a quick one.
        left_m = reach_m - distance_m
        if outward > 0 and left_m < 100:
            left_m *= (1 - 1e-3) * distance_m / outward
        limit_m = left_m if left_m < limit_m else limit_m
        step_m = wanted_m if wanted_m < limit_m else limit_m
    return Fate.LOST.value
