"""What a measurement says before any direction is tried, and so whether a fit has left something unexplained."""

import math

import numpy as np

from rxstream.imaging.eigenvector import dominant
from rxstream.imaging.likelihood import Fit, Measurement
from rxstream.imaging.model import WHITE
from rxstream.imaging.step import WHITE_FLOOR

#: A cell with less clutter than this share of its power is not disturbed by the fading of an interferer.
_DISTURBING_SHARE = 0.3


class Evidence:
    """Holds each cell's covariance C as seen through the clutter N."""

    def __init__(self, measurement: Measurement) -> None:
        self.measurement = measurement
        size, basis, cells = measurement.aperture.size, measurement.basis, np.arange(len(measurement.covariances))
        self._inverse = basis.vectors / basis.values @ basis.vectors.conj().T
        self.inverse_clutter = measurement.aperture.pack_matrices(self._inverse)
        strongest, _, total = dominant(measurement.in_basis, cells, np.broadcast_to(basis.values, (len(cells), size)))
        # The likeliest covariance of the form (any one wavefront) + (any multiple of the clutter, from its own up).
        rest = np.maximum((total - strongest) / (size - 1), 0)
        level = np.maximum(rest, measurement.clutter_share + WHITE_FLOOR / basis.quiet_power)
        strongest = np.maximum(strongest, level)
        self._one_wavefront_cost = (
            np.log(basis.values).sum() + np.log(strongest) + 1 + (size - 1) * (np.log(level) + rest / level)
        )

    def filtered(self, cells: np.ndarray) -> np.ndarray:
        """Packed N^-1 C N^-1."""
        return self.measurement.aperture.transformed(self.measurement.covariances[cells], self._inverse)

    def decluttered(self, cells: np.ndarray) -> np.ndarray:
        """Packed covariances whose interferers are suppressed, and whose clutter is replaced by white noise."""
        measurement, basis = self.measurement, self.measurement.basis
        signal, white = measurement.signal(cells), measurement.clutter_share[cells]
        if basis.has_interferers:
            disturbed = white > _DISTURBING_SHARE
            signal[disturbed] = basis.suppressed(signal[disturbed])
            white[disturbed] *= basis.quiet_power
        signal[:, : measurement.aperture.size] += white[:, None]
        return signal

    def misses_wavefront(self, fit: Fit) -> np.ndarray:
        """Where a free wavefront fits much better than chance allows."""
        size, gain = self.measurement.aperture.size, fit.cost - self._one_wavefront_cost[fit.cells]
        # A free wavefront has 2 (size - 1) numbers to a direction's two, and each gains half a unit from noise.
        return self.measurement.looks * gain > size + 3.5 * math.sqrt(size)

    def unexplained(self, fit: Fit) -> np.ndarray:
        """Where a free wavefront fits much better, or the residual is larger, than chance allows."""
        size, looks = self.measurement.aperture.size, self.measurement.looks
        misfit_spread = size * math.sqrt(2 + 4 * size / looks)
        return self.misses_wavefront(fit) | (looks * fit.misfit > size**2 + 3.5 * misfit_spread)

    def suggests_width(self, fit: Fit) -> np.ndarray:
        """Where a point leaves power that it can only call white, or leaves the cell unexplained."""
        white_significance = fit.parameters[:, WHITE] ** 2 * fit.information[:, WHITE, WHITE] * self.measurement.looks
        return (white_significance > 2.5**2) | self.unexplained(fit)
