"""Turns fitted parameters into rows of sources, with their standard errors and the quality of the fit."""

import math

import numpy as np

from rxstream.imaging.likelihood import Fit, Measurement, source_covariances
from rxstream.imaging.model import (
    AZIMUTH,
    AZIMUTH_VARIANCE,
    ELEVATION,
    ELEVATION_VARIANCE,
    POWER,
    SOURCE_SIZE,
    by_source,
)
from rxstream.imaging.sources import Sources
from rxstream.jit import compiled, inlined

#: Feed errors of a few degrees make any strong echo "unexplained" but leave its quality above this.
_GOOD_QUALITY = 0.8
#: Below this the cell holds no wavefront to speak of, however well noise explains it.
_WORTHLESS_QUALITY = 0.05
#: A fit only approaches the horizon. This close, it is on it.
_HORIZON_DEG = 0.1


def report(measurement: Measurement, fit: Fit, unexplained: np.ndarray, ambiguous: np.ndarray | None = None) -> Sources:
    """One row for each source of each fitted cell, strongest first.

    ``ambiguous`` marks the cells whose best single source is in doubt, so it says nothing of a fit with several.
    """
    sources = by_source(fit.parameters)
    errors = by_source(_standard_errors(fit.parameters, fit.information, measurement.looks))
    count = sources.shape[1]
    ranks = np.argsort(np.argsort(-sources[:, :, POWER], axis=1), axis=1).ravel()
    sources, errors = sources.reshape(-1, SOURCE_SIZE).T, errors.reshape(-1, SOURCE_SIZE).T
    quality = fit_quality(measurement, fit)
    clutter_power = measurement.clutter[: measurement.aperture.size].mean() * measurement.clutter_share[fit.cells]
    elevation_deg = np.degrees(sources[ELEVATION])
    extents = {}
    for name, place in (("azimuth", AZIMUTH_VARIANCE), ("elevation", ELEVATION_VARIANCE)):
        variance = np.maximum(sources[place], 0)
        extents[f"{name}_extent_deg"] = np.degrees(np.sqrt(variance))
        widened_deg = np.degrees(np.sqrt(variance + errors[place]) - np.sqrt(variance))
        extents[f"{name}_extent_error_deg"] = np.minimum(widened_deg, 90)
    return Sources.of(
        np.repeat(fit.cells, count),
        source=ranks,
        poor_fit=np.repeat((unexplained & (quality < _GOOD_QUALITY)) | (quality < _WORTHLESS_QUALITY), count),
        ambiguous_lobe=ambiguous if ambiguous is not None and count == 1 else np.zeros(len(ranks), bool),
        azimuth_deg=(np.degrees(sources[AZIMUTH]) + 180) % 360 - 180,
        elevation_deg=np.where(elevation_deg < _HORIZON_DEG, 0, elevation_deg),
        azimuth_error_deg=np.minimum(np.degrees(errors[AZIMUTH]), 180),
        elevation_error_deg=np.minimum(np.degrees(errors[ELEVATION]), 90),
        snr_db=10 * np.log10(sources[POWER] / np.repeat(clutter_power, count)),
        fit_quality=np.repeat(quality, count),
        **extents,
    )


@compiled
def _standard_errors(parameters: np.ndarray, information: np.ndarray, looks: int) -> np.ndarray:
    """From Fisher's matrix. A parameter that rests on its bound is held there, and gets its own error alone."""
    count = parameters.shape[1]
    errors, matrix, free = np.empty_like(parameters), np.empty((count, count)), np.empty(count, np.int64)
    for row in range(len(parameters)):
        size = 0
        for one in range(count):
            errors[row, one] = 1 / (math.sqrt(looks * abs(information[row, one, one])) + 1e-12)
            free[size] = one
            size += parameters[row, one] > 0 or (one - 1) % SOURCE_SIZE == AZIMUTH
        for one in range(size):
            for other in range(size):
                matrix[one, other] = information[row, free[one], free[other]]
            matrix[one, one] = abs(matrix[one, one]) * (1 + 1e-6) + 1e-24
        _invert(matrix, size)
        for one in range(size):
            errors[row, free[one]] = math.sqrt(abs(matrix[one, one]) / looks)
    return errors


@inlined
def _invert(matrix: np.ndarray, size: int) -> None:
    """Invert the positive definite ``matrix[:size, :size]`` in place, by Gauss-Jordan elimination."""
    for pivot in range(size):
        reciprocal, matrix[pivot, pivot] = 1 / matrix[pivot, pivot], 1
        for column in range(size):
            matrix[pivot, column] *= reciprocal
        for row in range(size):
            if row != pivot:
                factor, matrix[row, pivot] = matrix[row, pivot], 0
                for column in range(size):
                    matrix[row, column] -= factor * matrix[pivot, column]


def fit_quality(measurement: Measurement, fit: Fit) -> np.ndarray:
    """The share of each cell's cross-power, above the clutter, that its sources explain."""
    size, basis = measurement.aperture.size, measurement.basis
    signal = measurement.signal(fit.cells)
    residual = signal - source_covariances(measurement.aperture, fit.parameters)
    quality = _explained_share(signal[:, size:], residual[:, size:])
    if basis.has_interferers:
        # An interferer's fading is in the residual, so it is suppressed. That would also suppress an echo from the
        # same direction, such as a strong one under its own sidelobes, so the better figure counts.
        quiet_signal, quiet_residual = (basis.suppressed(packed)[:, size:] for packed in (signal, residual))
        quality = np.maximum(quality, _explained_share(quiet_signal, quiet_residual))
    return quality


def _explained_share(signal: np.ndarray, residual: np.ndarray) -> np.ndarray:
    unexplained_share = np.einsum("ij,ij->i", residual, residual) / (np.einsum("ij,ij->i", signal, signal) + 1e-30)
    return np.clip(1 - unexplained_share, 0, 1).astype(float)
