"""The default imager: the likeliest source of each cell, found by trying the cheap explanations first.

1. The best point in the field of view, allowed to widen. Most cells end here.
2. If that is too wide for its lobe to be trusted, or leaves a sign of width, wide templates.
3. If the cell is still unexplained, the same over the whole sky.
4. If more sources are wanted, one more at a time.
5. If wide sources still leave it unexplained, their compact cores.
"""

import functools

import numpy as np

from rxstream.imaging.aperture import WHOLE_SKY, Aperture, SkyRegion
from rxstream.imaging.cores import prefer_cores
from rxstream.imaging.evidence import Evidence
from rxstream.imaging.likelihood import Fit, Measurement
from rxstream.imaging.model import AZIMUTH_VARIANCE, ELEVATION_VARIANCE
from rxstream.imaging.refine import keep_better, lobe_cost, narrow, race, refine, start_from
from rxstream.imaging.report import report
from rxstream.imaging.search import Banks
from rxstream.imaging.several import add_sources
from rxstream.imaging.sources import Sources

#: The rest of the sky offers noise many more directions to fit, and real antennas hear little from there.
_OUTSIDE_PRICE = 4.0
#: Points may have chosen the wrong lobe of a source whose spread of phases over the antennas is this large.
_TRUSTED_SPREAD_RAD = 0.95
_FIRST_SPREAD_RAD = 0.35


class Fitter:
    """Fits the cells of one aperture."""

    def __init__(self, aperture: Aperture, region: SkyRegion, max_sources: int) -> None:
        self.aperture, self._region, self._max_sources = aperture, region, max_sources
        self.banks = functools.cache(functools.partial(Banks, aperture))

    def find(self, measurement: Measurement) -> Sources:
        """One source or more for each cell."""
        evidence = Evidence(measurement)
        fit = self._fit_region(evidence, np.arange(len(measurement.covariances)), self._region)
        lost = np.flatnonzero(evidence.unexplained(fit))
        if len(lost) and self._region != WHOLE_SKY:
            keep_better(measurement, fit, lost, self._fit_region(evidence, lost, WHOLE_SKY), _OUTSIDE_PRICE)
        banks = self.banks(self._region)
        fits = [
            prefer_cores(evidence, banks.points, fit) for fit in add_sources(evidence, banks, fit, self._max_sources)
        ]
        return Sources.merged([report(measurement, fit, evidence.unexplained(fit)) for fit in fits])

    def _fit_region(self, evidence: Evidence, cells: np.ndarray, region: SkyRegion) -> Fit:
        measurement, banks = evidence.measurement, self.banks(region)
        points = banks.points.search(evidence.filtered[cells], evidence.inverse_clutter)
        points[:, AZIMUTH_VARIANCE] = _FIRST_SPREAD_RAD**2 / np.maximum(self.aperture.phase_spreads(points)[0], 10)
        fit = refine(measurement, cells, start_from(measurement, cells, points), wide=True)
        sources = fit.parameters[:, 1:]
        by_azimuth, by_elevation = self.aperture.phase_spreads(sources)
        spread = by_azimuth * sources[:, AZIMUTH_VARIANCE] + by_elevation * sources[:, ELEVATION_VARIANCE]
        doubtful = np.flatnonzero((spread > _TRUSTED_SPREAD_RAD**2) | evidence.suggests_width(fit))
        if len(doubtful):
            decluttered = evidence.decluttered(cells[doubtful])
            starts = [
                start_from(measurement, cells[doubtful], bank.search(decluttered, measurement.looks))
                for bank in banks.wide
            ]
            rival = race(measurement, cells[doubtful], starts, lobe_cost(measurement, fit)[doubtful])
            keep_better(measurement, fit, doubtful, rival, 0)
        return narrow(measurement, fit)
