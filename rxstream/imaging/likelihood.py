"""How well a model covariance R explains a measured one C: the cost log det R + tr(R^-1 C), for one look.

All baselines count, with the weights and the correlations that the model itself implies. So the long baselines fall
silent for a wide source, and correlated clutter, which is part of R, pulls no direction towards itself.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from rxstream.imaging.aperture import Aperture
from rxstream.imaging.clutter import ClutterBasis
from rxstream.imaging.complex_lanes import (
    empty_stack,
    get,
    invert_cholesky,
    put,
    put_hermitian,
    sandwich,
    trace,
    trace_of_product,
)
from rxstream.imaging.model import SOURCE_SIZE, STAGING_ROWS, WHITE, add_source
from rxstream.jit import compiled, inlined
from rxstream.lanes import WIDTH, load, splat, store


@dataclass(frozen=True, eq=False)
class Measurement:
    """Cells to fit. Each packed covariance is divided by its mean autospectrum, less that of any directional
    interferers. The clutter is divided by its own mean autospectrum.
    """

    aperture: Aperture
    covariances: np.ndarray
    clutter: np.ndarray
    #: What multiplies ``clutter`` for each cell.
    clutter_share: np.ndarray
    looks: int

    @functools.cached_property
    def basis(self) -> ClutterBasis:
        return ClutterBasis(self.aperture, self.clutter)

    @functools.cached_property
    def in_basis(self) -> np.ndarray:
        """The packed covariances in the clutter's eigenbasis."""
        return self.aperture.transformed(self.covariances, self.basis.vectors.conj().T)

    def excess_power(self, cells: np.ndarray) -> np.ndarray:
        """The share of each cell's power that is above the clutter."""
        return np.maximum(1 - self.basis.quiet_power * self.clutter_share[cells], 0.01)

    def signal(self, cells: np.ndarray | slice) -> np.ndarray:
        """Packed covariances with the clutter subtracted."""
        return self.covariances[cells] - self.clutter_share[cells, None] * self.clutter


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

    @classmethod
    def empty(cls, cells: np.ndarray, parameters: np.ndarray) -> "Fit":
        """Rows of infinite cost, which any proposal improves."""
        rows, count = parameters.shape
        gradient, information = np.zeros((rows, count)), np.zeros((rows, count, count))
        return cls(cells, parameters, np.full(rows, np.inf), gradient, information, np.zeros(rows))

    def __getitem__(self, rows: np.ndarray) -> "Fit":
        return Fit(**{name: values[rows] for name, values in vars(self).items()})

    def __setitem__(self, rows: np.ndarray, other: "Fit") -> None:
        for name, values in vars(self).items():
            values[rows] = getattr(other, name)


def evaluate(measurement: Measurement, cells: np.ndarray, parameters: np.ndarray) -> Fit:
    """The likelihood of each row of ``parameters`` for its cell. The cost is infinite where R is not positive."""
    fit = Fit.empty(cells, parameters)
    improve(measurement, fit, np.arange(len(cells)), parameters)
    return fit


def improve(measurement: Measurement, fit: Fit, rows: np.ndarray, proposals: np.ndarray) -> np.ndarray:
    """Take each proposal that lowers the cost of its row of the fit, and say which did."""
    better, size = np.zeros(len(rows), bool), measurement.aperture.size
    _improve(
        measurement.aperture.positions_rad,
        (measurement.covariances, measurement.clutter, measurement.clutter_share),
        (fit.cells, fit.parameters, fit.cost, fit.gradient, fit.information, fit.misfit),
        rows,
        proposals,
        empty_stack(proposals.shape[1] + 3, size, size),
        better,
    )
    return better


def source_covariances(aperture: Aperture, parameters: np.ndarray) -> np.ndarray:
    """The packed covariance of each row's sources and white power, without clutter."""
    packed = np.empty((len(parameters), aperture.size**2), np.float32)
    stack = empty_stack(parameters.shape[1] + 3, aperture.size, aperture.size)
    _pack_models(aperture.positions_rad, np.ascontiguousarray(parameters), stack, packed)
    return packed


@compiled
def _improve(
    positions_rad: np.ndarray,
    measured: tuple[np.ndarray, np.ndarray, np.ndarray],
    fit: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    rows: np.ndarray,
    proposals: np.ndarray,
    stack: np.ndarray,
    better: np.ndarray,
) -> None:
    covariances, clutter, clutter_share = measured
    cells, parameters, cost, gradient, information, misfit = fit
    size, count = len(positions_rad), proposals.shape[1]
    model, data = count, count + 1
    staging = np.empty((STAGING_ROWS + size * size, WIDTH), np.float32)
    # tr(G_p G_q) of the whitened derivatives and data; the last column holds tr(G_p).
    traces = np.empty((count + 2, count + 3, WIDTH), np.float32)
    for first in range(0, len(rows), WIDTH):
        live = min(WIDTH, len(rows) - first)
        _build_model(positions_rad, proposals, first, staging, stack, True)
        for lane in range(WIDTH):
            cell = cells[rows[first + min(lane, live - 1)]]
            staging[size * size, lane] = clutter_share[cell]
            for entry in range(size * size):
                staging[entry, lane] = covariances[cell, entry]
        _unpack(staging, clutter, stack, data, model)
        _whiten(stack, staging, traces)
        for lane in range(live):
            row, total = rows[first + lane], _log_determinant(staging, size, lane) + traces[data, -1, lane]
            if total < cost[row]:
                better[first + lane], cost[row] = True, total
                misfit[row] = traces[data, data, lane] - 2 * traces[data, -1, lane] + size
                for one in range(count):
                    parameters[row, one] = proposals[first + lane, one]
                    gradient[row, one] = traces[one, -1, lane] - traces[data, one, lane]
                    for other in range(one + 1):
                        information[row, one, other] = information[row, other, one] = traces[one, other, lane]


@compiled
def _whiten(stack: np.ndarray, pivots: np.ndarray, traces: np.ndarray) -> None:
    """With R = L L^H, turn every other matrix D into G = L^-1 D L^-H, and take their traces."""
    count = len(stack) - 3
    model, spare = count, count + 2
    invert_cholesky(stack, model, pivots)
    for row in range(stack.shape[1]):
        for column in range(stack.shape[1]):
            put(stack, WHITE, row, column, (splat(row == column), splat(0)))
    for one in range(count + 2):
        if one != model:
            sandwich(stack, model, one, spare)
            store(traces, (one * (count + 3) + count + 2) * WIDTH, trace(stack, one))
            for other in range(one + 1):
                if other != model:
                    store(traces, (one * (count + 3) + other) * WIDTH, trace_of_product(stack, one, other))


@compiled
def _build_model(
    positions_rad: np.ndarray,
    parameters: np.ndarray,
    first_cell: int,
    staging: np.ndarray,
    stack: np.ndarray,
    derivatives: bool,
) -> None:
    count = parameters.shape[1]
    model, spare, zero = count, count + 2, splat(0)
    for lane in range(WIDTH):
        staging[0, lane] = parameters[min(first_cell + lane, len(parameters) - 1), WHITE]
    for row in range(len(positions_rad)):
        for column in range(len(positions_rad)):
            put(stack, model, row, column, (load(staging, 0) if row == column else zero, zero))
    for first_parameter in range(1, count, SOURCE_SIZE):
        add_source(positions_rad, parameters, first_cell, first_parameter, staging, stack, model, spare, derivatives)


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
def _log_determinant(pivots: np.ndarray, size: int, lane: int) -> float:
    total, product = 0.0, 1.0
    for step in range(size):
        product *= pivots[step, lane] if pivots[step, lane] > 0 else math.nan
        if product < 1e-200:
            total, product = total + math.log(product), 1.0
    return total + math.log(product)


@compiled
def _pack_models(positions_rad: np.ndarray, parameters: np.ndarray, stack: np.ndarray, packed: np.ndarray) -> None:
    size, model = len(positions_rad), parameters.shape[1]
    staging = np.empty((STAGING_ROWS, WIDTH), np.float32)
    for first in range(0, len(parameters), WIDTH):
        _build_model(positions_rad, parameters, first, staging, stack, False)
        for lane in range(min(WIDTH, len(parameters) - first)):
            entry = size
            for row in range(size):
                packed[first + lane, row] = stack[model, row, row, 0, lane]
                for column in range(row + 1, size):
                    packed[first + lane, entry] = stack[model, row, column, 0, lane]
                    packed[first + lane, entry + 1] = stack[model, row, column, 1, lane]
                    entry += 2
