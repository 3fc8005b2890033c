"""The likeliest point source near a starting direction, sixteen cells side by side.

In the clutter's eigenbasis, clutter plus white noise is a diagonal D, and R = D + p b b^H has a closed inverse. A step
then needs one product of the covariance with a vector, and no Cholesky factor. The equations are in docs/maths.md.
"""

import math
from typing import NamedTuple

import numpy as np

from rxstream.imaging.complex_lanes import (
    Complex,
    add_product,
    conjugate,
    empty_stack,
    get,
    inner_product,
    multiply,
    phasor,
    put,
    row_numbers,
    scale,
    times_vector,
    unpack_cells,
)
from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.model import AZIMUTH, ELEVATION, POWER, WHITE
from rxstream.imaging.step import MAX_TURN_RAD, WHITE_FLOOR
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, any_greater, load, maximum, minimum, splat, store

_MAX_STEPS = 8
#: A step that promises less log-likelihood than this is taken on trust, and is the last.
_LAST_GAIN = 0.1
#: The least power of a source, as a share of the noise that its beam hears.
_LEAST_SNR = 1e-2

#: Rows of the work array: the wavefront b and its slopes by each angle, in the eigenbasis; D^-1 b; C D^-1 b; 1 / D;
#: and three rows for the wavefront and its slopes at the antennas.
_FRONT, _BY_AZIMUTH, _BY_ELEVATION, _WEIGHTS, _PRODUCT, _INVERSE, _AT_ANTENNAS = row_numbers(7)
#: Rows of the state array, after the four parameters of a point.
_SHARE, _COST = 4, 5


class Points(NamedTuple):
    """Point sources, with their costs as in ``likelihood``, and their wavefronts in the clutter's eigenbasis."""

    parameters: np.ndarray
    cost: np.ndarray
    fronts: np.ndarray


def fit_points(measurement: Measurement, cells: np.ndarray, start: np.ndarray) -> Points:
    """The best point near each row of the parameters ``start``, whose extents must be zero."""
    basis, size = measurement.basis, measurement.aperture.size
    found = Points(start.copy(), np.empty(len(cells)), np.empty((len(cells), size), np.complex64))
    _climb(
        measurement.aperture.positions_rad.astype(np.float32),
        (basis.values.astype(np.float32), np.ascontiguousarray(basis.vectors, np.complex64)),
        (measurement.in_basis, measurement.clutter_share, cells),
        _LAST_GAIN / measurement.looks,
        empty_stack(1, size, size),
        empty_stack(1, _AT_ANTENNAS + 3, size),
        *found,
    )
    # A fit may have climbed over the zenith.
    over = found.parameters[:, 1 + ELEVATION] > np.pi / 2
    found.parameters[over, 1 + ELEVATION] = np.pi - found.parameters[over, 1 + ELEVATION]
    found.parameters[over, 1 + AZIMUTH] += np.pi
    return found


@compiled
def _climb(
    positions_rad: np.ndarray,
    basis: tuple[np.ndarray, np.ndarray],
    measured: tuple[np.ndarray, np.ndarray, np.ndarray],
    last_gain: float,
    stack: np.ndarray,
    work: np.ndarray,
    parameters: np.ndarray,
    costs: np.ndarray,
    fronts: np.ndarray,
) -> None:
    (clutter_values, eigenvectors), (covariances, clutter_share, cells) = basis, measured
    state = np.empty((_COST + 2, WIDTH), np.float32)
    for first in range(0, len(cells), WIDTH):
        unpack_cells(covariances, cells, first, stack, 0)
        for lane in range(WIDTH):
            row = min(first + lane, len(cells) - 1)
            state[_SHARE, lane] = clutter_share[cells[row]]
            for parameter in range(_SHARE):
                state[parameter, lane] = parameters[row, parameter]
        for step in range(_MAX_STEPS + 1):
            _steer(positions_rad, eigenvectors, state, work)
            if not any_greater(_step(clutter_values, step < _MAX_STEPS, stack, work, state), splat(last_gain)):
                break
        for lane in range(min(WIDTH, len(cells) - first)):
            logarithm, determinant = 0.0, float(state[_COST + 1, lane])
            for antenna in range(len(eigenvectors)):
                determinant /= work[0, _INVERSE, antenna, 0, lane]
                if not 1e-200 < determinant < 1e200:
                    logarithm, determinant = logarithm + math.log(determinant), 1.0
                parts = work[0, _FRONT, antenna, 0, lane], work[0, _FRONT, antenna, 1, lane]
                fronts[first + lane, antenna] = complex(parts[0], parts[1])
            costs[first + lane] = state[_COST, lane] + logarithm + math.log(determinant)
            for parameter in range(_SHARE):
                parameters[first + lane, parameter] = state[parameter, lane]


@inlined
def _steer(positions_rad: np.ndarray, eigenvectors: np.ndarray, state: np.ndarray, work: np.ndarray) -> None:
    """Fill in the wavefront of the present direction, and its slopes."""
    cos_azimuth, sin_azimuth = phasor(load(state, (1 + AZIMUTH) * WIDTH))
    cos_elevation, sin_elevation = phasor(load(state, (1 + ELEVATION) * WIDTH))
    for antenna in range(len(eigenvectors)):
        right, ahead, up = positions_rad[antenna, 0], positions_rad[antenna, 1], positions_rad[antenna, 2]
        along, across = right * sin_azimuth + ahead * cos_azimuth, right * cos_azimuth - ahead * sin_azimuth
        front = phasor(along * cos_elevation + up * sin_elevation)
        turned = (0 - front[1], front[0])
        put(work, 0, _AT_ANTENNAS, antenna, front)
        put(work, 0, _AT_ANTENNAS + 1, antenna, scale(turned, across * cos_elevation))
        put(work, 0, _AT_ANTENNAS + 2, antenna, scale(turned, up * cos_elevation - along * sin_elevation))
    for row in range(len(eigenvectors)):
        front = by_azimuth = by_elevation = (splat(0), splat(0))
        for antenna in range(len(eigenvectors)):
            factor = splat(eigenvectors[antenna, row].real), splat(eigenvectors[antenna, row].imag)
            front = add_product(front, get(work, 0, _AT_ANTENNAS, antenna), factor)
            by_azimuth = add_product(by_azimuth, get(work, 0, _AT_ANTENNAS + 1, antenna), factor)
            by_elevation = add_product(by_elevation, get(work, 0, _AT_ANTENNAS + 2, antenna), factor)
        put(work, 0, _FRONT, row, front)
        put(work, 0, _BY_AZIMUTH, row, by_azimuth)
        put(work, 0, _BY_ELEVATION, row, by_elevation)


@inlined
def _step(clutter_values: np.ndarray, may_move: bool, stack: np.ndarray, work: np.ndarray, state: np.ndarray) -> Lanes:
    """Store the power and cost of the present point, move on from it, and return the gain that this promises."""
    white, share = load(state, WHITE * WIDTH), load(state, _SHARE * WIDTH)
    trace = inverse_trace = inverse_squares = filtered_trace = splat(0)
    for row in range(len(clutter_values)):
        inverse, power = 1 / (share * clutter_values[row] + white), get(stack, 0, row, row)[0]
        put(work, 0, _INVERSE, row, (inverse, inverse))
        put(work, 0, _WEIGHTS, row, scale(get(work, 0, _FRONT, row), inverse))
        trace, filtered_trace = trace + power * inverse, filtered_trace + power * inverse * inverse
        inverse_trace, inverse_squares = inverse_trace + inverse, inverse_squares + inverse * inverse
    times_vector(stack, work, _WEIGHTS, _PRODUCT)
    noise, heard = inner_product(work, _FRONT, _WEIGHTS)[0], inner_product(work, _WEIGHTS, _PRODUCT)[0]
    snr = maximum(heard / noise - 1, splat(_LEAST_SNR))
    # R^-1 = D^-1 - shrink z z^H, where z is the weights.
    shrink = snr / ((1 + snr) * noise)
    store(state, (1 + POWER) * WIDTH, snr / noise)
    store(state, _COST * WIDTH, trace - shrink * heard)
    store(state, (_COST + 1) * WIDTH, 1 + snr)
    if not may_move:
        return splat(0)

    # Fisher scoring for the white power.
    beam = shrink * inner_product(work, _WEIGHTS, _WEIGHTS)[0]
    excess = filtered_trace - shrink * (2 * _over_noise(work, _WEIGHTS, _PRODUCT)[0] - beam * heard)
    excess -= inverse_trace - beam
    information = inverse_squares - 2 * shrink * _over_noise(work, _WEIGHTS, _WEIGHTS)[0] + beam * beam
    new_white = maximum(white + excess / information, maximum(0.05 * white, splat(WHITE_FLOOR)))
    gain = 0.5 * excess * (new_white - white)

    azimuth, elevation = load(state, (1 + AZIMUTH) * WIDTH), load(state, (1 + ELEVATION) * WIDTH)
    azimuth_step, elevation_step, rise = _turn(work, noise, heard, snr, elevation)
    store(state, WHITE * WIDTH, new_white)
    store(state, (1 + AZIMUTH) * WIDTH, azimuth + azimuth_step)
    store(state, (1 + ELEVATION) * WIDTH, elevation + elevation_step)
    return gain + shrink * rise


@inlined
def _turn(work: np.ndarray, noise: Lanes, heard: Lanes, snr: Lanes, elevation: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """The Gauss-Newton steps in azimuth and elevation towards the peak of heard / noise, and the rise in ``heard``."""
    azimuth_overlap = inner_product(work, _BY_AZIMUTH, _WEIGHTS)
    elevation_overlap = inner_product(work, _BY_ELEVATION, _WEIGHTS)
    azimuth_slope = _over_noise(work, _BY_AZIMUTH, _PRODUCT)[0] - heard / noise * azimuth_overlap[0]
    elevation_slope = _over_noise(work, _BY_ELEVATION, _PRODUCT)[0] - heard / noise * elevation_overlap[0]
    # The floor keeps the curvature positive in a cell that holds only noise.
    strength = maximum(snr, splat(1))
    azimuth_curve = strength * _curvature(work, _BY_AZIMUTH, _BY_AZIMUTH, azimuth_overlap, azimuth_overlap, noise)
    mixed_curve = strength * _curvature(work, _BY_AZIMUTH, _BY_ELEVATION, azimuth_overlap, elevation_overlap, noise)
    elevation_curve = strength * _curvature(
        work, _BY_ELEVATION, _BY_ELEVATION, elevation_overlap, elevation_overlap, noise
    )
    azimuth_curve = maximum(1.0001 * azimuth_curve, splat(1e-12))
    coupling = mixed_curve / azimuth_curve
    free_step = (elevation_slope - coupling * azimuth_slope) / maximum(
        elevation_curve - coupling * mixed_curve, splat(1e-12)
    )
    # A level array has no slope at the horizon, so a fit that landed on it could never leave.
    turn = splat(MAX_TURN_RAD)
    elevation_step = minimum(maximum(free_step, 0 - minimum(0.75 * elevation, turn)), turn)
    azimuth_step = minimum(maximum(azimuth_slope / azimuth_curve - coupling * elevation_step, 0 - turn), turn)
    return azimuth_step, elevation_step, azimuth_step * azimuth_slope + elevation_step * elevation_slope


@inlined
def _curvature(work: np.ndarray, one: int, other: int, overlap: Complex, other_overlap: Complex, noise: Lanes) -> Lanes:
    """The product of two slopes of the whitened wavefront, less their parts along the wavefront itself."""
    return _over_noise(work, one, other)[0] - multiply(overlap, conjugate(other_overlap))[0] / noise


@inlined
def _over_noise(work: np.ndarray, left: int, right: int) -> Complex:
    """left^H D^-1 right."""
    total = (splat(0), splat(0))
    for row in range(work.shape[2]):
        weighted = scale(get(work, 0, right, row), get(work, 0, _INVERSE, row)[0])
        total = add_product(total, weighted, get(work, 0, left, row))
    return total
