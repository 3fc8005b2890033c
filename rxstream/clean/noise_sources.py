"""Finds wide-band noise that comes from one direction, and the mixture of the antennas that nulls it."""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from rxstream.clean.sighting import Sighting
from rxstream.products import Cells, InterfererKind

#: A source raises an eigenvalue of the floor's covariance to at least this many times what is otherwise expected.
_LEAST_RATIO = 2.2
#: Antennas differ in gain. One whose noise is its own must have this many times that of the others.
_NOISY_ANTENNA_RATIO = 8
#: Cancelling leaves at least this share of the self-clutter, for all we know.
_LEAST_LEFTOVER = 0.02
#: Cells show only part of an echo's power, and least of all if it is too fast for the map, and so for cancelling.
_MARGIN, _UNCANCELLED_MARGIN = 2, 12


class Nulls(NamedTuple):
    """``mix`` (antenna, antenna) brings each source in the corrected voltages down to the noise, and ``unmix`` back."""

    mix: np.ndarray
    unmix: np.ndarray
    #: One column for each source.
    wavefronts: np.ndarray
    sightings: list[Sighting]

    def noise_share(self, floor: np.ndarray) -> float:
        """The share of the mixed antennas' ``floor`` (a covariance) that is not what the nulls left of the sources."""
        size, count = self.wavefronts.shape
        total, along = floor.trace().real, np.vdot(self.wavefronts, floor @ self.wavefronts).real
        return float((total - along) / (size - count) / (total / size))


def find_noise_sources(cells: Cells, scan_samples: int) -> Nulls | None:
    """From the covariance of a decoded floor. Self-clutter has a direction too, so the cells must not explain it."""
    used = np.flatnonzero(cells.antennas_used)
    floor = _matrix(cells.spectra_clutter_corr, cells.xspectra_clutter_corr, used)
    powers = floor.diagonal().real
    if len(used) < 2 or not (np.isfinite(floor).all() and powers.min() > 0):
        return None
    is_correlated = np.linalg.eigvalsh(floor / np.sqrt(np.outer(powers, powers)))[-1] > min(2, 1 + len(used) / 5)
    if not (is_correlated or powers.max() > _NOISY_ANTENNA_RATIO * np.median(powers)):
        return None
    values, vectors = np.linalg.eigh(floor)
    usual = values[(len(values) - 1) // 2]
    expected = max(usual, 1e-7 * values[-1]) * np.eye(len(used)) + _self_clutter(cells, used, floor, scan_samples)
    count = min(int(np.sum(scipy.linalg.eigvalsh(floor, expected) > _LEAST_RATIO)), len(used) // 2)
    if not count:
        return None
    noise, sources = max(values[:-count].mean(), 1e-7 * values[-1]), vectors[:, -count:]
    shrink = np.sqrt(noise / values[-count:])
    mix, unmix = (np.eye(len(used)) + sources * (gain - 1) @ sources.conj().T for gain in (shrink, 1 / shrink))
    # A scan sums its samples' power.
    sightings = [
        Sighting(InterfererKind.NOISE_SOURCE, (value - noise) / len(used) / scan_samples, np.outer(front, front.conj()))
        for value, front in zip(values[-count:], sources.T, strict=True)
    ]
    return Nulls(mix.astype(np.complex64), unmix.astype(np.complex64), sources, sightings)


def _self_clutter(cells: Cells, used: np.ndarray, floor: np.ndarray, scan_samples: int) -> np.ndarray:
    """Generously, the covariance that the sidelobes of the cells' echoes may still add to the floor."""
    echoes = 10 ** (cells.snr_db / 10) > cells.doubtful_snr
    total = _matrix(cells.spectra[echoes].sum(axis=0), cells.xspectra[echoes].sum(axis=0), used)
    values, vectors = np.linalg.eigh(total - np.count_nonzero(echoes) * floor)
    leftover = max(10 ** (-cells.clutter_removed_db / 10), _LEAST_LEFTOVER)
    margin = _MARGIN if leftover < 0.5 else _UNCANCELLED_MARGIN
    return margin * leftover / scan_samples * (vectors * np.maximum(values, 0) @ vectors.conj().T)


def _matrix(spectra: np.ndarray, xspectra: np.ndarray, used: np.ndarray) -> np.ndarray:
    upper = np.zeros((len(spectra),) * 2, complex)
    upper[np.triu_indices(len(spectra), 1)] = xspectra
    return (upper + upper.conj().T + np.diag(spectra.real))[np.ix_(used, used)]
