"""One step of Fisher scoring, damped, and kept within each parameter's bounds."""

import math

import numpy as np

from rxstream.imaging.model import AZIMUTH, AZIMUTH_VARIANCE, ELEVATION, ELEVATION_VARIANCE, POWER, SOURCE_SIZE, WHITE
from rxstream.jit import compiled, inlined

#: The least white power, as a share of the cell's. It stands for feed errors of about a degree, which no array is
#: free of, and keeps the model invertible in float32.
WHITE_FLOOR = 4e-4
MAX_AZIMUTH_EXTENT_RAD = math.radians(20)
MAX_ELEVATION_EXTENT_RAD = math.radians(10)
MAX_TURN_RAD = math.radians(4)


@compiled
def propose(
    parameters: np.ndarray,
    gradient: np.ndarray,
    information: np.ndarray,
    rows: np.ndarray,
    free: np.ndarray,
    damping: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """For the chosen rows, the next parameters and the fall in cost that they promise."""
    count = parameters.shape[1]
    proposals, gains = np.empty((len(rows), count)), np.zeros(len(rows))
    step, lowest, highest = np.empty(count), np.empty(count), np.empty(count)
    moving, system = np.empty(count, np.bool_), np.empty((count, count + 1))
    for index, row in enumerate(rows):
        _step_limits(parameters[row], lowest, highest)
        for parameter in range(count):
            step[parameter] = 0
            pinned = lowest[parameter] >= 0 and gradient[row, parameter] > 0
            moving[parameter] = free[parameter] and not pinned
        # Hold whichever parameter oversteps its limit the most at that limit, and solve again for the rest.
        for _ in range(count):
            _solve(information[row], gradient[row], damping[row], moving, system, step)
            worst, worst_excess = -1, 0.0
            for parameter in range(count):
                excess = max(lowest[parameter] - step[parameter], step[parameter] - highest[parameter])
                excess *= math.sqrt(abs(information[row, parameter, parameter])) + 1e-30
                if moving[parameter] and excess > worst_excess:
                    worst, worst_excess = parameter, excess
            if worst < 0:
                break
            step[worst], moving[worst] = min(max(step[worst], lowest[worst]), highest[worst]), False
        for parameter in range(count):
            proposals[index, parameter] = parameters[row, parameter] + step[parameter]
            gains[index] -= gradient[row, parameter] * step[parameter]
            for other in range(count):
                gains[index] -= 0.5 * step[parameter] * information[row, parameter, other] * step[other]
        for first in range(1, count, SOURCE_SIZE):
            if proposals[index, first + ELEVATION] > math.pi / 2:
                proposals[index, first + ELEVATION] = math.pi - proposals[index, first + ELEVATION]
                proposals[index, first + AZIMUTH] += math.pi
    return proposals, gains


@inlined
def _step_limits(parameters: np.ndarray, lowest: np.ndarray, highest: np.ndarray) -> None:
    lowest[WHITE], highest[WHITE] = max(WHITE_FLOOR - parameters[WHITE], -0.95 * parameters[WHITE]), 2.0
    for first in range(1, len(parameters), SOURCE_SIZE):
        elevation = parameters[first + ELEVATION]
        highest[first + AZIMUTH] = MAX_TURN_RAD / max(math.cos(elevation), 0.05)
        lowest[first + AZIMUTH] = -highest[first + AZIMUTH]
        # A level array has no slope at the horizon, so a fit that landed on it could never leave.
        lowest[first + ELEVATION], highest[first + ELEVATION] = -min(MAX_TURN_RAD, 0.75 * elevation), MAX_TURN_RAD
        lowest[first + POWER], highest[first + POWER] = -0.75 * parameters[first + POWER], 2.0
        for place, widest in (
            (AZIMUTH_VARIANCE, MAX_AZIMUTH_EXTENT_RAD),
            (ELEVATION_VARIANCE, MAX_ELEVATION_EXTENT_RAD),
        ):
            variance = parameters[first + place]
            lowest[first + place] = -variance
            highest[first + place] = min(widest**2 - variance, 3 * variance + MAX_TURN_RAD**2 / 4)


@inlined
def _solve(
    information: np.ndarray,
    gradient: np.ndarray,
    damping: float,
    moving: np.ndarray,
    system: np.ndarray,
    step: np.ndarray,
) -> None:
    """Newton's step for the moving parameters, given the steps of the others."""
    count = len(step)
    for row in range(count):
        system[row, count] = -gradient[row]
        for column in range(count):
            system[row, column] = information[row, column]
            if not moving[column]:
                system[row, count] -= information[row, column] * step[column]
        system[row, row] = abs(system[row, row]) * (1 + 1e-5 + damping) + 1e-30
    for pivot in range(count):
        for row in range(pivot + 1, count if moving[pivot] else 0):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot + 1, count + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(count - 1, -1, -1):
        if moving[row]:
            total = system[row, count]
            for column in range(row + 1, count):
                if moving[column]:
                    total -= system[row, column] * step[column]
            step[row] = total / system[row, row]
