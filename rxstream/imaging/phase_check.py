"""Finds a radio or a channel that has slipped in phase: the one without which a strong, compact echo is a point."""

import dataclasses
from typing import NamedTuple

import numpy as np

from rxstream.imaging.aperture import Aperture
from rxstream.imaging.likelihood import Fit, Measurement
from rxstream.imaging.model import AZIMUTH, ELEVATION
from rxstream.imaging.refine import refine, start_from
from rxstream.imaging.report import fit_quality
from rxstream.imaging.search import SourceBank

#: With fewer antennas left, some direction would fit whatever their phases.
_LEAST_LEFT = 6
_MOST_PROBES = 6
_LEAST_SNR = 6.0
_COHERENT = 0.9
#: Cross-power that a point must leave unexplained: about that of one radio in five turned by 25 degrees.
_LEAST_MISFIT = 0.035
#: Leaving the culprit out must cut that at least this many times.
_IMPROVEMENT = 4
_LEAST_STEP_DEG = 22


class PhaseSlip(NamedTuple):
    """Positions within the aperture, and how far their phase has advanced."""

    members: np.ndarray
    step_deg: float


def find_phase_slip(measurement: Measurement, bank: SourceBank, radios: list[np.ndarray]) -> PhaseSlip | None:
    """``measurement`` holds the strongest cells, strongest first, and ``radios`` the positions on each radio."""
    size = measurement.aperture.size
    probes = _compact_cells(measurement)[:_MOST_PROBES]
    if size <= _LEAST_LEFT or not len(probes):
        return None
    misfit = _point_fit(measurement, probes, bank, np.ones(size, bool))[1]
    if np.median(misfit) < _LEAST_MISFIT:
        return None
    rivals = []
    for members in [*np.arange(size)[:, None], *(radio for radio in radios if 1 < len(radio) <= size - _LEAST_LEFT)]:
        fit, rest = _point_fit(measurement, probes, bank, ~np.isin(np.arange(size), members))
        rivals.append((float(np.median(rest / np.maximum(misfit, 1e-6))), members, fit))
    least = min(share for share, _, _ in rivals)
    # Singles come first, so one channel is blamed if it explains about as much as its whole radio.
    close = [(members, fit) for share, members, fit in rivals if share <= min(2 * least, 1 / _IMPROVEMENT)]
    if not close or not all(np.isin(close[0][0], members).all() for members, _ in close):
        return None
    turns = _turns(measurement, *close[0])
    step_deg, scatter_deg = np.angle(turns.sum(), deg=True), np.median(np.abs(np.angle(turns / turns.sum(), deg=True)))
    # A slightly wide echo also fits better without the outermost antenna, but no one turn of that antenna mends it.
    if abs(step_deg) < max(_LEAST_STEP_DEG, 3 * scatter_deg):
        return None
    mended = _point_fit(_turned_back(measurement, close[0][0], step_deg), probes, bank, np.ones(size, bool))[1]
    return PhaseSlip(close[0][0], float(step_deg)) if np.median(mended / misfit) < 0.5 else None


def _turned_back(measurement: Measurement, members: np.ndarray, step_deg: float) -> Measurement:
    aperture = measurement.aperture
    turn = np.exp(-1j * np.radians(step_deg) * np.isin(np.arange(aperture.size), members))
    covariances, clutter = (
        aperture.pack_matrices(aperture.matrices(packed) * np.outer(turn, turn.conj()))
        for packed in (measurement.covariances, measurement.clutter)
    )
    return dataclasses.replace(measurement, covariances=covariances, clutter=clutter)


def _compact_cells(measurement: Measurement) -> np.ndarray:
    """A slip, even in mid-integration, leaves most baselines coherent. Width does not."""
    aperture, signal = measurement.aperture, measurement.signal(slice(None))
    power = np.maximum(signal[:, : aperture.size], 1e-6)
    coherence = np.abs(aperture.cross(signal)) / np.sqrt(power[:, aperture.first] * power[:, aperture.second])
    return np.flatnonzero(
        (measurement.clutter_share < 1 / (1 + _LEAST_SNR)) & (np.median(coherence, axis=1) > _COHERENT)
    )


def _point_fit(
    measurement: Measurement, cells: np.ndarray, bank: SourceBank, kept: np.ndarray
) -> tuple[Fit, np.ndarray]:
    """The best point for the kept antennas, and the share of their cross-power that it leaves."""
    whole = measurement.aperture
    entries = np.concatenate([kept, np.repeat(kept[whole.first] & kept[whole.second], 2)])
    sources = bank.best(measurement.signal(cells) * entries, np.ones(len(bank.sources), np.float32))[0]
    part = Measurement(
        Aperture(whole.positions_rad[kept], wavelength_m=2 * np.pi),
        np.ascontiguousarray(measurement.covariances[:, entries]),
        measurement.clutter[entries],
        measurement.clutter_share,
        measurement.looks,
    )
    fit = refine(part, cells, start_from(part, cells, sources), wide=False)
    return fit, 1 - fit_quality(part, fit)


def _turns(measurement: Measurement, members: np.ndarray, fit: Fit) -> np.ndarray:
    """For each cell, the members against the others, once the point is taken out."""
    aperture = measurement.aperture
    fronts = aperture.steering(fit.parameters[:, 1 + AZIMUTH], fit.parameters[:, 1 + ELEVATION])
    residual = aperture.matrices(measurement.signal(fit.cells)) * fronts.conj()[:, :, None] * fronts[:, None, :]
    return np.delete(residual[:, members], members, axis=2).sum(axis=(1, 2))
