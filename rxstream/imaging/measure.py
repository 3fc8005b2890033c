"""Turns Level 1 cells into the scaled covariances that the imaging methods take."""

import numpy as np

from rxstream.imaging.aperture import Aperture
from rxstream.imaging.clutter import ClutterBasis
from rxstream.imaging.likelihood import Measurement
from rxstream.products import Cells

#: The least eigenvalue of the clutter, as a share of its mean, so that it can always be inverted in float32.
#: It reaches the thermal noise only under an interferer of 50 dB.
_CLUTTER_FLOOR = 1e-5
#: The same as a share of its median, so that a nearly silent antenna gets no great weight.
_MEDIAN_FLOOR = 1e-3


def measure(
    aperture: Aperture, cells: Cells, antennas: np.ndarray, rows: np.ndarray | slice
) -> tuple[Measurement, np.ndarray]:
    """The measurement of those of the rows that make sense as covariances, and which those are."""
    covariances = _pack(aperture, antennas, cells.spectra[rows], cells.xspectra[rows])
    with np.errstate(invalid="ignore", over="ignore"):
        power = covariances[:, : aperture.size].mean(axis=1)
        # No cross-spectrum can exceed its two spectra; NaN fails this test too.
        usable = (power > 0) & np.isfinite(power) & (np.abs(covariances).max(axis=1) <= 2 * aperture.size * power)
    clutter = _pack(aperture, antennas, cells.spectra_clutter_corr, cells.xspectra_clutter_corr)
    clutter, clutter_power = _positive_definite(aperture, clutter)
    if not usable.all():
        covariances, power = covariances[usable], power[usable]
    # The fit's floors and steps are shares of this power, so an interferer that dwarfs the echo must not count in it.
    if (basis := ClutterBasis(aperture, clutter)).has_interferers:
        interference = clutter_power * basis.interferer_power(covariances / clutter_power, cells.scans_used)
        power = np.maximum(power - interference, _CLUTTER_FLOOR * power).astype(np.float32)
    share = np.maximum(clutter_power / power, 1e-12).astype(np.float32)
    covariances /= power[:, None]
    return Measurement(aperture, covariances, clutter, share, cells.scans_used), usable


def _pack(aperture: Aperture, antennas: np.ndarray, spectra: np.ndarray, xspectra: np.ndarray) -> np.ndarray:
    if antennas.all():
        return aperture.pack(spectra, xspectra)
    first, second = np.triu_indices(len(antennas), 1)
    return aperture.pack(spectra[..., antennas], xspectra[..., antennas[first] & antennas[second]])


def _positive_definite(aperture: Aperture, clutter: np.ndarray) -> tuple[np.ndarray, float]:
    """The packed clutter at a mean power of one, and the power that it had. Missing clutter is white and powerless."""
    power = float(clutter[: aperture.size].mean())
    if not (np.isfinite(clutter).all() and power > 0):
        return aperture.pack_matrices(np.eye(aperture.size)), 0.0
    values, vectors = np.linalg.eigh(aperture.matrices(clutter / np.float32(power)).astype(complex))
    floor = max(_CLUTTER_FLOOR, _MEDIAN_FLOOR * values[(aperture.size - 1) // 2])
    return aperture.pack_matrices(vectors * np.maximum(values, floor) @ vectors.conj().T), power
