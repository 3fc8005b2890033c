"""How well a model covariance R explains a measured one C: the cost log det R + tr(R^-1 C), for one look.

All baselines count, with the weights and the correlations that the model itself implies. So the long baselines fall
silent for a wide source, and correlated clutter, which is part of R, pulls no direction towards itself.
"""

import math
from dataclasses import dataclass

import numpy as np
import pyfftw

from rxstream.imaging.aperture import Aperture
from rxstream.imaging.complex_lanes import get, invert, premultiply, put, put_hermitian, trace, trace_of_product
from rxstream.imaging.model import SOURCE_SIZE, STAGING_ROWS, WHITE, add_source
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, Lanes, load, splat, store


@dataclass(frozen=True, eq=False)
class Measurement:
    """Cells to fit. Each packed covariance is divided by its mean autospectrum, and so is the clutter."""

    aperture: Aperture
    covariances: np.ndarray
    clutter: np.ndarray
    #: What multiplies ``clutter`` for each cell.
    clutter_share: np.ndarray
    looks: int


@dataclass(eq=False)
class Fit:
    """Parameters for chosen cells of a measurement, and the likelihood around them."""

    cells: np.ndarray
    parameters: np.ndarray
    cost: np.ndarray
    gradient: np.ndarray
    #: Fisher's matrix for one look.
    information: np.ndarray
    #: tr((R^-1 C - I)^2): about antennas^2 / looks where the model is right.
    misfit: np.ndarray

    def __getitem__(self, rows: np.ndarray) -> "Fit":
        return Fit(**{name: values[rows] for name, values in vars(self).items()})

    def __setitem__(self, rows: np.ndarray, other: "Fit") -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)


def evaluate(measurement: Measurement, cells: np.ndarray, parameters: np.ndarray) -> Fit:
    """The likelihood of each row of ``parameters`` for its cell. The cost is infinite where R is not positive."""
    rows, count = parameters.shape
    fit = Fit(
        cells, parameters, np.empty(rows), np.empty((rows, count)), np.empty((rows, count, count)), np.empty(rows)
    )
    size = measurement.aperture.size
    _evaluate(
        measurement.aperture.positions_rad,
        (measurement.covariances, measurement.clutter, measurement.clutter_share),
        cells,
        parameters,
        pyfftw.empty_aligned((count + 3, size, size, 2, WIDTH), np.float32, n=64),
        (fit.cost, fit.gradient, fit.information, fit.misfit),
    )
    return fit


def source_covariances(aperture: Aperture, parameters: np.ndarray) -> np.ndarray:
    """The packed covariance of each row's sources and white power, without clutter."""
    packed = np.empty((len(parameters), aperture.size**2), np.float32)
    stack = pyfftw.empty_aligned((parameters.shape[1] + 3, aperture.size, aperture.size, 2, WIDTH), np.float32, n=64)
    _pack_models(aperture.positions_rad, np.ascontiguousarray(parameters), stack, packed)
    return packed


@compiled
def _evaluate(
    positions_rad: np.ndarray,
    measured: tuple[np.ndarray, np.ndarray, np.ndarray],
    cells: np.ndarray,
    parameters: np.ndarray,
    stack: np.ndarray,
    results: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray],
) -> None:
    covariances, clutter, clutter_share = measured
    cost, gradient, information, misfit = results
    size, count = len(positions_rad), parameters.shape[1]
    model, data, spare = count, count + 1, count + 2
    staging = np.empty((STAGING_ROWS + size * size, WIDTH), np.float32)
    for first in range(0, len(cells), WIDTH):
        live = min(WIDTH, len(cells) - first)
        _build_model(positions_rad, parameters, first, staging, stack)
        for lane in range(WIDTH):
            cell = cells[first + min(lane, live - 1)]
            staging[size * size, lane] = clutter_share[cell]
            for entry in range(size * size):
                staging[entry, lane] = covariances[cell, entry]
        _unpack(staging, clutter, stack, data, model)
        invert(stack, model, staging)
        _log_determinants(staging, size, cost[first : first + live])
        for matrix in range(count + 2):
            if matrix == WHITE:
                for row in range(size):
                    for column in range(size):
                        put(stack, WHITE, column, row, get(stack, model, row, column))
            elif matrix != model:
                premultiply(stack, model, matrix, spare)
        whitened_power = trace(stack, data)
        store(staging, 0, whitened_power)
        for lane in range(live):
            total = cost[first + lane] + staging[0, lane]
            cost[first + lane] = total if math.isfinite(total) else math.inf
        _spill(trace_of_product(stack, data, data) - 2 * whitened_power + size, staging, misfit, first, live, 0)
        for row in range(count):
            _spill(trace(stack, row) - trace_of_product(stack, row, data), staging, gradient, first, live, row)
            for column in range(row + 1):
                entry = trace_of_product(stack, row, column)
                _spill(entry, staging, information, first, live, row * count + column)
                _spill(entry, staging, information, first, live, column * count + row)


@compiled
def _build_model(
    positions_rad: np.ndarray, parameters: np.ndarray, first_cell: int, staging: np.ndarray, stack: np.ndarray
) -> None:
    count = parameters.shape[1]
    model, spare, zero = count, count + 2, splat(0)
    for lane in range(WIDTH):
        staging[0, lane] = parameters[min(first_cell + lane, len(parameters) - 1), WHITE]
    for row in range(len(positions_rad)):
        for column in range(len(positions_rad)):
            put(stack, model, row, column, (load(staging, 0) if row == column else zero, zero))
    for first_parameter in range(1, count, SOURCE_SIZE):
        add_source(positions_rad, parameters, first_cell, first_parameter, staging, stack, model, spare)


@inlined
def _unpack(staging: np.ndarray, clutter: np.ndarray, stack: np.ndarray, data: int, model: int) -> None:
    """Spread the staged covariances into ``stack[data]``, and add their clutter to ``stack[model]``."""
    size = entry = stack.shape[1]
    share, zero = load(staging, size * size * WIDTH), splat(0)
    for row in range(size):
        put(stack, data, row, row, (load(staging, row * WIDTH), zero))
        put(stack, model, row, row, (get(stack, model, row, row)[0] + share * clutter[row], zero))
        for column in range(row + 1, size):
            put_hermitian(stack, data, row, column, (load(staging, entry * WIDTH), load(staging, (entry + 1) * WIDTH)))
            real, imaginary = get(stack, model, row, column)
            total = real + share * clutter[entry], imaginary + share * clutter[entry + 1]
            put_hermitian(stack, model, row, column, total)
            entry += 2


@inlined
def _log_determinants(pivots: np.ndarray, size: int, out: np.ndarray) -> None:
    for lane in range(len(out)):
        total, product = 0.0, 1.0
        for step in range(size):
            product *= pivots[step, lane] if pivots[step, lane] > 0 else math.nan
            if product < 1e-200:
                total, product = total + math.log(product), 1.0
        out[lane] = total + math.log(product)


@inlined
def _spill(value: Lanes, staging: np.ndarray, out: np.ndarray, first: int, live: int, entry: int) -> None:
    """Write each lane to flat position ``entry`` of its own row of ``out``."""
    store(staging, 0, value)
    row_size = out.size // len(out)
    for lane in range(live):
        out.flat[(first + lane) * row_size + entry] = staging[0, lane]


@compiled
def _pack_models(positions_rad: np.ndarray, parameters: np.ndarray, stack: np.ndarray, packed: np.ndarray) -> None:
    size, model = len(positions_rad), parameters.shape[1]
    staging = np.empty((STAGING_ROWS, WIDTH), np.float32)
    for first in range(0, len(parameters), WIDTH):
        _build_model(positions_rad, parameters, first, staging, stack)
        for lane in range(min(WIDTH, len(parameters) - first)):
            entry = size
            for row in range(size):
                packed[first + lane, row] = stack[model, row, row, 0, lane]
                for column in range(row + 1, size):
                    packed[first + lane, entry] = stack[model, row, column, 0, lane]
                    packed[first + lane, entry + 1] = stack[model, row, column, 1, lane]
                    entry += 2
