"""Prepares Level 1 cells for the site's imaging method, with whichever antennas they have."""

import dataclasses
import functools

import numpy as np

from rxstream.config import Site
from rxstream.imaging.aperture import WHOLE_SKY, Aperture, SkyRegion
from rxstream.imaging.fit import Fitter
from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.sources import Sources
from rxstream.products import Cells

MIN_ANTENNAS = 3
#: Cells are imaged in batches of about this many covariance entries, which bounds the memory.
_BATCH_ENTRIES = 2**21
#: The least eigenvalue of the clutter, as a share of its mean, so that it can always be inverted.
_CLUTTER_FLOOR = 1e-3


class Imager:
    """Finds the sources of every cell of an integration."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.field_of_view = SkyRegion(site.imaging.azimuth_deg, site.imaging.elevation_deg)
        # Radios come and go seldom, and each set of antennas has its own templates.
        self._method_for = functools.lru_cache(maxsize=3)(self._make_method)

    def warm_up(self) -> None:
        """Image a few cells of random phases, which nothing explains and so every search is tried on."""
        antennas = tuple(np.flatnonzero(self._site.array.mask))
        if len(antennas) >= MIN_ANTENNAS:
            aperture, method = self._method_for(antennas)
            fronts = np.exp(2j * np.pi * np.random.default_rng(0).random((4, aperture.size, 1)))
            white = aperture.pack_matrices(np.eye(aperture.size))
            covariances = 0.9 * aperture.pack_matrices(fronts * fronts.conj().transpose(0, 2, 1)) + 0.1 * white
            method.find(Measurement(aperture, covariances, white, np.full(4, 0.1, np.float32), looks=100))

    def image(self, cells: Cells, antennas: np.ndarray) -> Sources:
        """At least one row for each cell, from the antennas that the boolean array chooses."""
        everything = np.arange(len(cells))
        if antennas.sum() < MIN_ANTENNAS or not len(cells):
            return Sources.of(everything)
        aperture, method = self._method_for(tuple(np.flatnonzero(antennas)))
        covariances = _pack(aperture, antennas, cells.spectra, cells.xspectra)
        with np.errstate(invalid="ignore", over="ignore"):
            power = covariances[:, : aperture.size].mean(axis=1)
            # No cross-spectrum can exceed its two spectra; NaN fails this test too.
            usable = (power > 0) & np.isfinite(power) & (np.abs(covariances).max(axis=1) <= 2 * aperture.size * power)
        clutter = _pack(aperture, antennas, cells.spectra_clutter_corr, cells.xspectra_clutter_corr)
        clutter, clutter_power = _positive_definite(aperture, clutter)
        parts = [Sources.of(everything[~usable])]
        batch = max(16, _BATCH_ENTRIES // aperture.size**2)
        for first in range(0, usable.sum(), batch):
            rows = everything[usable][first : first + batch]
            share = np.maximum(clutter_power / power[rows], 1e-12).astype(np.float32)
            measurement = Measurement(aperture, covariances[rows] / power[rows, None], clutter, share, cells.scans_used)
            found = method.find(measurement)
            parts.append(dataclasses.replace(found, cell=rows[found.cell]))
        return Sources.merged(parts)

    def _make_method(self, antennas: tuple[int, ...]) -> tuple[Aperture, Fitter]:
        aperture = Aperture(self._site.array.positions_m[list(antennas)], self._site.wavelength_m)
        return aperture, Fitter(aperture, WHOLE_SKY if self._site.imaging.all_sky else self.field_of_view)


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
    return aperture.pack_matrices(vectors * np.maximum(values, _CLUTTER_FLOOR) @ vectors.conj().T), power
