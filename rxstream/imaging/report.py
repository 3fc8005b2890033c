"""Turns fitted parameters into rows of sources, with their standard errors and the quality of the fit."""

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

#: Feed errors of a few degrees make any strong echo "unexplained" but leave its quality above this.
_GOOD_QUALITY = 0.8
#: Below this the cell holds no wavefront to speak of, however well noise explains it.
_WORTHLESS_QUALITY = 0.05
#: A fit only approaches the horizon. This close, it is on it.
_HORIZON_DEG = 0.1


def report(measurement: Measurement, fit: Fit, unexplained: np.ndarray) -> Sources:
    """One row for each source of each fitted cell, strongest first."""
    sources, errors = by_source(fit.parameters), by_source(_standard_errors(fit, measurement.looks))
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
        azimuth_deg=(np.degrees(sources[AZIMUTH]) + 180) % 360 - 180,
        elevation_deg=np.where(elevation_deg < _HORIZON_DEG, 0, elevation_deg),
        azimuth_error_deg=np.minimum(np.degrees(errors[AZIMUTH]), 180),
        elevation_error_deg=np.minimum(np.degrees(errors[ELEVATION]), 90),
        snr_db=10 * np.log10(sources[POWER] / np.repeat(clutter_power, count)),
        fit_quality=np.repeat(quality, count),
        **extents,
    )


def _standard_errors(fit: Fit, looks: int) -> np.ndarray:
    """From Fisher's matrix. A parameter that rests on its bound is held there, and gets its own error alone."""
    held = fit.parameters <= 0
    scale = np.sqrt(np.abs(np.diagonal(fit.information, axis1=1, axis2=2))) + 1e-12
    weights = np.where(held, 0, 1 / scale)
    correlation = np.nan_to_num(fit.information * weights[:, :, None] * weights[:, None, :])
    own = np.arange(held.shape[1])
    correlation[:, own, own] = 1 + 1e-6
    return np.sqrt(np.abs(np.linalg.inv(correlation)[:, own, own]) / looks) / scale


def fit_quality(measurement: Measurement, fit: Fit) -> np.ndarray:
    """The share of each cell's cross-power, above the clutter, that its sources explain."""
    size = measurement.aperture.size
    signal = measurement.signal(fit.cells)[:, size:]
    residual = signal - source_covariances(measurement.aperture, fit.parameters)[:, size:]
    unexplained_share = np.einsum("ij,ij->i", residual, residual) / (np.einsum("ij,ij->i", signal, signal) + 1e-30)
    return np.clip(1 - unexplained_share, 0, 1).astype(float)
