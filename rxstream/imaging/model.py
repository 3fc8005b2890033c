"""The covariance that Gaussian sources give, and its derivatives. The equations are in docs/maths.md.

A cell's parameters are one row: WHITE, then SOURCE_SIZE numbers for each source. Angles are in radians, and powers
are shares of the cell's mean autospectrum.
"""

import math

import numpy as np

from rxstream.imaging.complex_lanes import (
    Complex,
    add,
    conjugate,
    exponential,
    get,
    multiply,
    phasor,
    put,
    put_hermitian,
    root,
    scale,
)
from rxstream.jit import inlined
from rxstream.lanes import WIDTH, Lanes, load, splat

#: Uncorrelated power beyond the stored clutter.
WHITE = 0
#: Places within one source's parameters.
AZIMUTH, ELEVATION, POWER, AZIMUTH_VARIANCE, ELEVATION_VARIANCE = range(5)
SOURCE_SIZE = 5

#: Rows of the staging array, which turns one number of each of sixteen cells into ``Lanes``.
_SIN_AZIMUTH, _COS_AZIMUTH, _SIN_ELEVATION, _COS_ELEVATION, _POWER, _AZIMUTH_VARIANCE, _ELEVATION_VARIANCE = range(7)
STAGING_ROWS = 7


def by_source(parameters: np.ndarray) -> np.ndarray:
    """A view of (cell, parameter) as (cell, source, SOURCE_SIZE)."""
    return parameters[:, 1:].reshape(len(parameters), parameters.shape[1] // SOURCE_SIZE, SOURCE_SIZE)


def lobe_price(elevation_rad: np.ndarray) -> np.ndarray:
    """Log-likelihood that a lobe at this elevation must gain, in a choice between lobes, from 0 to 5.

    A level array resolves elevation and its extent in proportion to sin(elevation). So a low lobe holds more of the
    possible sources than a high one that fits as well (Occam's factor).
    """
    return 2 * np.log(1 + 10 * np.sin(elevation_rad))


@inlined
def add_source(
    positions_rad: np.ndarray,
    parameters: np.ndarray,
    first_cell: int,
    first_parameter: int,
    staging: np.ndarray,
    stack: np.ndarray,
    model: int,
    spare: int,
    derivatives: bool,
) -> None:
    """Add one source of sixteen cells to ``stack[model]``, and put its derivative by parameter p in ``stack[p]``."""
    _stage(positions_rad, parameters, first_cell, first_parameter, staging, stack, spare)
    sin_azimuth, cos_azimuth = load(staging, _SIN_AZIMUTH * WIDTH), load(staging, _COS_AZIMUTH * WIDTH)
    sin_elevation, cos_elevation = load(staging, _SIN_ELEVATION * WIDTH), load(staging, _COS_ELEVATION * WIDTH)
    power, zero = load(staging, _POWER * WIDTH), splat(0)
    for row in range(len(positions_rad)):
        for column in range(row, len(positions_rad)):
            right = positions_rad[row, 0] - positions_rad[column, 0]
            ahead = positions_rad[row, 1] - positions_rad[column, 1]
            up = positions_rad[row, 2] - positions_rad[column, 2]
            along, across = right * sin_azimuth + ahead * cos_azimuth, right * cos_azimuth - ahead * sin_azimuth
            # The baseline's phase has these first and second derivatives by each angle.
            azimuth_slope, azimuth_curve = across * cos_elevation, zero - along * cos_elevation
            elevation_slope = up * cos_elevation - along * sin_elevation
            elevation_curve = azimuth_curve - up * sin_elevation
            mixed_slope = zero - across * sin_elevation
            azimuth_root, azimuth_exponent, by_azimuth_terms = _spread(
                azimuth_slope, azimuth_curve, load(staging, _AZIMUTH_VARIANCE * WIDTH)
            )
            elevation_root, elevation_exponent, by_elevation_terms = _spread(
                elevation_slope, elevation_curve, load(staging, _ELEVATION_VARIANCE * WIDTH)
            )
            point = multiply(get(stack, spare, 0, row), conjugate(get(stack, spare, 0, column)))
            taper = multiply(
                multiply(azimuth_root, elevation_root), exponential(add(azimuth_exponent, elevation_exponent))
            )
            shape = multiply(point, taper) if row != column else (splat(1), zero)
            visibility = scale(shape, power)
            put_hermitian(stack, model, row, column, add(get(stack, model, row, column), visibility))
            if not derivatives:
                continue
            by_azimuth = add(
                add((zero, azimuth_slope), _chain(by_azimuth_terms, azimuth_curve, zero - azimuth_slope)),
                _chain(by_elevation_terms, mixed_slope, zero - azimuth_slope),
            )
            by_elevation = add(
                add((zero, elevation_slope), _chain(by_azimuth_terms, mixed_slope, along * sin_elevation)),
                _chain(by_elevation_terms, elevation_curve, zero - elevation_slope),
            )
            put_hermitian(stack, first_parameter + POWER, row, column, shape)
            for parameter, logarithmic in (
                (AZIMUTH, by_azimuth),
                (ELEVATION, by_elevation),
                (AZIMUTH_VARIANCE, by_azimuth_terms[2]),
                (ELEVATION_VARIANCE, by_elevation_terms[2]),
            ):
                put_hermitian(stack, first_parameter + parameter, row, column, multiply(visibility, logarithmic))


@inlined
def _stage(
    positions_rad: np.ndarray,
    parameters: np.ndarray,
    first_cell: int,
    first: int,
    staging: np.ndarray,
    stack: np.ndarray,
    spare: int,
) -> None:
    """Fill ``staging``, and put each antenna's phase factor in the first row of ``stack[spare]``."""
    for lane in range(WIDTH):
        cell = min(first_cell + lane, len(parameters) - 1)
        azimuth, elevation = parameters[cell, first + AZIMUTH], parameters[cell, first + ELEVATION]
        sin_azimuth, cos_azimuth = math.sin(azimuth), math.cos(azimuth)
        sin_elevation, cos_elevation = math.sin(elevation), math.cos(elevation)
        staging[_SIN_AZIMUTH, lane], staging[_COS_AZIMUTH, lane] = sin_azimuth, cos_azimuth
        staging[_SIN_ELEVATION, lane], staging[_COS_ELEVATION, lane] = sin_elevation, cos_elevation
        staging[_POWER, lane] = parameters[cell, first + POWER]
        staging[_AZIMUTH_VARIANCE, lane] = parameters[cell, first + AZIMUTH_VARIANCE]
        staging[_ELEVATION_VARIANCE, lane] = parameters[cell, first + ELEVATION_VARIANCE]
        for antenna in range(len(positions_rad)):
            # Hundreds of radians need float64 until the whole turns are taken out.
            level = positions_rad[antenna, 0] * sin_azimuth + positions_rad[antenna, 1] * cos_azimuth
            turns = (level * cos_elevation + positions_rad[antenna, 2] * sin_elevation) / math.tau
            stack[spare, 0, antenna, 1, lane] = math.tau * (turns - np.rint(turns))
    for antenna in range(len(positions_rad)):
        put(stack, spare, 0, antenna, phasor(get(stack, spare, 0, antenna)[1]))


@inlined
def _spread(slope: Lanes, curve: Lanes, variance: Lanes) -> tuple[Complex, Complex, tuple[Complex, Complex, Complex]]:
    """The mean of exp(j (slope x + curve x^2 / 2)) over a Gaussian x, as a factor and an exponent.

    Third come the derivatives of its logarithm by the slope, the curve and the variance.
    """
    bend = curve * variance
    share = 1 / (1 + bend * bend)
    ratio = (share, bend * share)
    ratio_turned = (0 - ratio[1], ratio[0])
    exponent = scale(ratio, -0.5 * slope * slope * variance)
    by_slope = scale(ratio, 0 - slope * variance)
    by_curve = multiply(scale(ratio_turned, variance), (0.5 + exponent[0], exponent[1]))
    by_variance = add(scale(ratio_turned, 0.5 * curve), scale(multiply(ratio, ratio), -0.5 * slope * slope))
    return root(ratio), exponent, (by_slope, by_curve, by_variance)


@inlined
def _chain(terms: tuple[Complex, Complex, Complex], slope_change: Lanes, curve_change: Lanes) -> Complex:
    return add(scale(terms[0], slope_change), scale(terms[1], curve_change))
