"""What a measurement says before any direction is tried, and so whether a fit has left something unexplained."""

import math

import numpy as np

from rxstream.imaging.likelihood import Fit, Measurement
from rxstream.imaging.model import WHITE
from rxstream.imaging.step import WHITE_FLOOR
from rxstream.jit import compiled

_POWER_ITERATIONS = 4


class Evidence:
    """Holds each cell's covariance C as seen through the clutter N."""

    def __init__(self, measurement: Measurement) -> None:
        self.measurement = measurement
        aperture = measurement.aperture
        clutter = aperture.matrices(measurement.clutter).astype(complex)
        inverse = np.linalg.inv(clutter)
        self.inverse_clutter = aperture.pack_matrices(inverse)
        #: Packed N^-1 C N^-1.
        self.filtered = self._sandwiched(inverse)
        whitener = np.linalg.inv(np.linalg.cholesky(clutter))
        strongest, total = _strongest_and_total(self._sandwiched(whitener), aperture.size)
        # The likeliest covariance of the form (any one wavefront) + (any multiple of the clutter, from its own up).
        rest = np.maximum((total - strongest) / (aperture.size - 1), 0)
        level = np.maximum(rest, measurement.clutter_share + WHITE_FLOOR)
        strongest = np.maximum(strongest, level)
        self._one_wavefront_cost = (
            np.linalg.slogdet(clutter)[1] + np.log(strongest) + 1 + (aperture.size - 1) * (np.log(level) + rest / level)
        )

    def decluttered(self, cells: np.ndarray) -> np.ndarray:
        """Packed covariances whose clutter is replaced by white noise of the same power."""
        measurement, size = self.measurement, self.measurement.aperture.size
        colour = measurement.clutter.copy()
        colour[:size] -= colour[:size].mean()
        return measurement.covariances[cells] - measurement.clutter_share[cells, None] * colour

    def unexplained(self, fit: Fit) -> np.ndarray:
        """Where a free wavefront fits much better, or the residual is larger, than chance allows."""
        size, looks = self.measurement.aperture.size, self.measurement.looks
        # A free wavefront has 2 (size - 1) numbers to a direction's two, and each gains half a unit from noise.
        wavefront_gain = looks * (fit.cost - self._one_wavefront_cost[fit.cells])
        misfit_spread = size * math.sqrt(2 + 4 * size / looks)
        return (wavefront_gain > size + 3.5 * math.sqrt(size)) | (looks * fit.misfit > size**2 + 3.5 * misfit_spread)

    def suggests_width(self, fit: Fit) -> np.ndarray:
        """Where a point leaves power that it can only call white, or leaves the cell unexplained."""
        white_significance = fit.parameters[:, WHITE] ** 2 * fit.information[:, WHITE, WHITE] * self.measurement.looks
        return (white_significance > 2.5**2) | self.unexplained(fit)

    def _sandwiched(self, matrix: np.ndarray) -> np.ndarray:
        """Packed matrix @ C @ matrix^H for every cell."""
        aperture, covariances = self.measurement.aperture, self.measurement.covariances
        # For many cells it is quicker to transform the unit covariances, and combine those in one real product.
        by_basis = len(covariances) > 2 * aperture.size**2
        packed = np.eye(aperture.size**2, dtype=np.float32) if by_basis else covariances
        narrow = matrix.astype(np.complex64)
        transformed = aperture.pack_matrices(narrow @ aperture.matrices(packed) @ narrow.conj().T)
        return covariances @ transformed if by_basis else transformed


@compiled
def _strongest_and_total(packed: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The largest eigenvalue, by power iteration, and the trace of each packed matrix."""
    strongest, total = np.zeros(len(packed)), np.zeros(len(packed))
    vector, product = np.empty(size, np.complex64), np.empty(size, np.complex64)
    for cell in range(len(packed)):
        entries = packed[cell]
        total[cell] = entries[:size].sum()
        vector[:] = 0
        vector[np.argmax(entries[:size])] = 1
        for _ in range(_POWER_ITERATIONS):
            entry = size
            for row in range(size):
                product[row] = entries[row] * vector[row]
            for row in range(size):
                for column in range(row + 1, size):
                    value = np.complex64(complex(entries[entry], entries[entry + 1]))
                    product[row] += value * vector[column]
                    product[column] += value.conjugate() * vector[row]
                    entry += 2
            norm = np.float32(1e-30)
            for row in range(size):
                norm += product[row].real ** 2 + product[row].imag ** 2
            strongest[cell] = math.sqrt(norm)
            for row in range(size):
                vector[row] = product[row] * np.float32(1 / strongest[cell])
    return strongest, total
