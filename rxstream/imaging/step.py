"""One step of Fisher scoring, damped, and kept within each parameter's bounds. Sixteen cells go side by side."""

import math

import numpy as np

from rxstream.imaging.complex_lanes import row_numbers
from rxstream.imaging.model import AZIMUTH, AZIMUTH_VARIANCE, ELEVATION, ELEVATION_VARIANCE, POWER, SOURCE_SIZE, WHITE
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, any_greater, if_greater, load, maximum, minimum, splat, sqrt, store

#: The least white power, as a share of the cell's. It stands for feed errors of about a degree, which no array is
#: free of, and keeps the model invertible in float32.
WHITE_FLOOR = 4e-4
MAX_AZIMUTH_EXTENT_RAD = math.radians(20)
MAX_ELEVATION_EXTENT_RAD = math.radians(10)
MAX_TURN_RAD = math.radians(4)


#: Rows of the work array, each with one entry for each parameter. ``_MOVING`` holds 1 or 0.
_GRADIENT, _LOWEST, _HIGHEST, _MOVING, _STEP, _RIGHT_SIDE, _EXCESS = row_numbers(7)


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
    proposals, gains = np.empty((len(rows), count)), np.empty(len(rows))
    limits, work = np.empty((WIDTH, 2, count)), np.zeros((_EXCESS + 1, count, WIDTH), np.float32)
    fisher, system = np.empty((count, count, WIDTH), np.float32), np.empty((count, count, WIDTH), np.float32)
    numbers = np.empty(WIDTH, np.float32)
    for first in range(0, len(rows), WIDTH):
        for lane in range(WIDTH):
            row = rows[min(first + lane, len(rows) - 1)]
            _step_limits(parameters, row, limits, lane)
            numbers[lane] = damping[row]
            for one in range(count):
                work[_GRADIENT, one, lane], work[_STEP, one, lane] = gradient[row, one], 0
                work[_LOWEST, one, lane], work[_HIGHEST, one, lane] = limits[lane, 0, one], limits[lane, 1, one]
                pinned = (limits[lane, 0, one] >= 0) & (gradient[row, one] > 0)
                work[_MOVING, one, lane] = free[one] & (not pinned)
                for other in range(count):
                    fisher[one, other, lane] = information[row, one, other]
        # Hold whichever parameter oversteps its limit the most at that limit, and solve again for the rest.
        for _ in range(count):
            _solve(fisher, load(numbers, 0), system, work)
            if not _hold_worst(fisher, work):
                break
        store(numbers, 0, _gain(fisher, work))
        for lane in range(min(WIDTH, len(rows) - first)):
            index = first + lane
            gains[index] = numbers[lane]
            for one in range(count):
                # An extent that is held at its limit must become exactly zero, which float32 would miss.
                step = work[_STEP, one, lane]
                exact = limits[lane, 0, one] if step == work[_LOWEST, one, lane] else step
                proposals[index, one] = parameters[rows[index], one] + exact
            for source in range(1, count, SOURCE_SIZE):
                if proposals[index, source + ELEVATION] > math.pi / 2:
                    proposals[index, source + ELEVATION] = math.pi - proposals[index, source + ELEVATION]
                    proposals[index, source + AZIMUTH] += math.pi
    return proposals, gains


@inlined
def _step_limits(parameters: np.ndarray, row: int, limits: np.ndarray, lane: int) -> None:
    """Put the lowest and the highest step of each parameter in ``limits[lane]``."""
    lowest, highest, white = limits[lane, 0], limits[lane, 1], parameters[row, WHITE]
    lowest[WHITE], highest[WHITE] = max(WHITE_FLOOR - white, -0.95 * white), 2.0
    for first in range(1, parameters.shape[1], SOURCE_SIZE):
        elevation = parameters[row, first + ELEVATION]
        highest[first + AZIMUTH] = MAX_TURN_RAD / max(math.cos(elevation), 0.05)
        lowest[first + AZIMUTH] = -highest[first + AZIMUTH]
        # A level array has no slope at the horizon, so a fit that landed on it could never leave.
        lowest[first + ELEVATION], highest[first + ELEVATION] = -min(MAX_TURN_RAD, 0.75 * elevation), MAX_TURN_RAD
        lowest[first + POWER], highest[first + POWER] = -0.75 * parameters[row, first + POWER], 2.0
        for place, widest in (
            (AZIMUTH_VARIANCE, MAX_AZIMUTH_EXTENT_RAD),
            (ELEVATION_VARIANCE, MAX_ELEVATION_EXTENT_RAD),
        ):
            variance = parameters[row, first + place]
            lowest[first + place] = -variance
            highest[first + place] = min(widest**2 - variance, 3 * variance + MAX_TURN_RAD**2 / 4)


@inlined
def _get(table: np.ndarray, row: int, column: int) -> Lanes:
    return load(table, (row * table.shape[1] + column) * WIDTH)


@inlined
def _put(table: np.ndarray, row: int, column: int, value: Lanes) -> None:
    store(table, (row * table.shape[1] + column) * WIDTH, value)


@inlined
def _solve(fisher: np.ndarray, damping: Lanes, system: np.ndarray, work: np.ndarray) -> None:
    """Newton's step for the moving parameters, given the steps of the others. Only the upper triangle is kept."""
    count = len(fisher)
    for row in range(count):
        moving, total = _get(work, _MOVING, row), 0 - _get(work, _GRADIENT, row)
        for column in range(count):
            entry, also_moving = _get(fisher, row, column), _get(work, _MOVING, column)
            total -= entry * (1 - also_moving) * _get(work, _STEP, column)
            _put(system, row, column, entry * moving * also_moving)
        # A parameter that is held gets the equation "step = its step".
        _put(system, row, row, _get(system, row, row) * (1 + 1e-5 + damping) + (1 - moving) + 1e-30)
        _put(work, _RIGHT_SIDE, row, total * moving + (1 - moving) * _get(work, _STEP, row))
    for pivot in range(count):
        reciprocal = 1 / _get(system, pivot, pivot)
        _put(system, pivot, pivot, reciprocal)
        for row in range(pivot + 1, count):
            factor = _get(system, pivot, row) * reciprocal
            _put(work, _RIGHT_SIDE, row, _get(work, _RIGHT_SIDE, row) - factor * _get(work, _RIGHT_SIDE, pivot))
            for column in range(row, count):
                _put(system, row, column, _get(system, row, column) - factor * _get(system, pivot, column))
    for row in range(count - 1, -1, -1):
        total = _get(work, _RIGHT_SIDE, row)
        for column in range(row + 1, count):
            total -= _get(system, row, column) * _get(work, _STEP, column)
        _put(work, _STEP, row, total * _get(system, row, row))


@inlined
def _hold_worst(fisher: np.ndarray, work: np.ndarray) -> bool:
    """In each lane, hold the parameter that is the most standard errors past its limit. Say if any lane had one."""
    zero = worst = splat(0)
    for one in range(len(fisher)):
        step = _get(work, _STEP, one)
        excess = maximum(_get(work, _LOWEST, one) - step, step - _get(work, _HIGHEST, one)) * _get(work, _MOVING, one)
        excess *= sqrt(_get(fisher, one, one) + 1e-30)
        _put(work, _EXCESS, one, excess)
        worst = maximum(excess, worst)
    bar = if_greater(worst, zero, worst, splat(1))
    for one in range(len(fisher)):
        step, excess = _get(work, _STEP, one), _get(work, _EXCESS, one)
        limited = minimum(maximum(step, _get(work, _LOWEST, one)), _get(work, _HIGHEST, one))
        _put(work, _STEP, one, if_greater(bar, excess, step, limited))
        _put(work, _MOVING, one, if_greater(bar, excess, _get(work, _MOVING, one), zero))
    return any_greater(worst, zero)


@inlined
def _gain(fisher: np.ndarray, work: np.ndarray) -> Lanes:
    gain = splat(0)
    for one in range(len(fisher)):
        slope = _get(work, _GRADIENT, one)
        for other in range(len(fisher)):
            slope += 0.5 * _get(fisher, one, other) * _get(work, _STEP, other)
        gain -= slope * _get(work, _STEP, one)
    return gain
