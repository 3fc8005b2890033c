"""Prepares Level 1 cells for the site's imaging method, with whichever antennas they have."""

import dataclasses
import functools

import numpy as np

from rxstream.config import Site
from rxstream.imaging.aperture import WHOLE_SKY, Aperture, SkyRegion
from rxstream.imaging.fit import Fitter
from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.measure import measure
from rxstream.imaging.phase_check import PhaseSlip, find_phase_slip
from rxstream.imaging.sources import Sources
from rxstream.imaging.swht_search import SwhtSearch
from rxstream.products import Cells

MIN_ANTENNAS = 3
#: Cells are imaged in batches of about this many covariance entries, which bounds the memory.
_BATCH_ENTRIES = 2**21
_PHASE_CHECK_CELLS = 32


class Imager:
    """Finds the sources of every cell of an integration. ``antennas`` is always a boolean array."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.field_of_view = SkyRegion(site.imaging.azimuth_deg, site.imaging.elevation_deg)
        self._region = WHOLE_SKY if site.imaging.all_sky else self.field_of_view
        self._swht_for = functools.lru_cache(maxsize=2)(
            lambda aperture: SwhtSearch(aperture, self._region, site.imaging)
        )
        # Radios come and go seldom, and each set of antennas has its own templates. A phase slip needs two.
        self._fitter_for = functools.lru_cache(maxsize=2)(self._make_fitter)

    def warm_up(self) -> None:
        """Build the templates, and image a few cells of random phases to compile the loops."""
        antennas = np.array(self._site.array.mask)
        if antennas.sum() >= MIN_ANTENNAS:
            fitter = self._fitter(antennas)
            aperture = fitter.aperture
            fronts = np.exp(2j * np.pi * np.random.default_rng(0).random((4, aperture.size, 1)))
            white = aperture.pack_matrices(np.eye(aperture.size))
            covariances = 0.9 * aperture.pack_matrices(fronts * fronts.conj().transpose(0, 2, 1)) + 0.1 * white
            self._method(fitter).find(Measurement(aperture, covariances, white, np.full(4, 0.1, np.float32), looks=100))
            if self._site.imaging.method == "fit":
                fitter.build_banks()
            # The check for a phase slip has a search of its own.
            fitter.banks(self._region).points.search(covariances, white)

    def image(self, cells: Cells, antennas: np.ndarray) -> Sources:
        """At least one row for each cell."""
        everything = np.arange(len(cells))
        if antennas.sum() < MIN_ANTENNAS or not len(cells):
            return Sources.of(everything)
        fitter, parts = self._fitter(antennas), []
        batch = max(16, _BATCH_ENTRIES // fitter.aperture.size**2)
        for first in range(0, len(cells), batch):
            rows = everything[first : first + batch]
            measurement, usable = measure(fitter.aperture, cells, antennas, slice(first, first + batch))
            parts.append(Sources.of(rows[~usable]))
            if usable.any():
                found = self._method(fitter).find(measurement)
                parts.append(dataclasses.replace(found, cell=rows[usable][found.cell]))
        return Sources.merged(parts)

    def phase_slip(self, cells: Cells, antennas: np.ndarray, is_echo: np.ndarray) -> PhaseSlip | None:
        """The antennas, by the site's numbers, whose phase the strongest of the marked cells show to be wrong."""
        rows = np.flatnonzero(is_echo)
        if antennas.sum() < MIN_ANTENNAS or not len(rows):
            return None
        fitter, numbers = self._fitter(antennas), np.flatnonzero(antennas)
        strongest = rows[np.argsort(-cells.snr_db[rows], kind="stable")[:_PHASE_CHECK_CELLS]]
        radios = [np.flatnonzero(np.isin(numbers, radio)) for radio in self._site.antennas_by_radio]
        measurement = measure(fitter.aperture, cells, antennas, strongest)[0]
        slip = find_phase_slip(measurement, fitter.banks(self._region).points, radios)
        return slip and slip._replace(members=numbers[slip.members])

    def _method(self, fitter: Fitter) -> Fitter | SwhtSearch:
        return fitter if self._site.imaging.method == "fit" else self._swht_for(fitter.aperture)

    def _fitter(self, antennas: np.ndarray) -> Fitter:
        return self._fitter_for(tuple(np.flatnonzero(antennas)))

    def _make_fitter(self, antennas: tuple[int, ...]) -> Fitter:
        return Fitter(
            Aperture(self._site.array.positions_m[list(antennas)], self._site.wavelength_m),
            self._region,
            self._site.imaging.max_sources,
        )
