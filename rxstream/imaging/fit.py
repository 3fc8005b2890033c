"""The default imager: the likeliest source of each cell, found by trying the cheap explanations first.

1. The best points in the field of view, allowed to widen. Most cells end here.
2. If that is too wide for its lobe to be trusted, or leaves power that a few more points do not take, wide templates.
3. If the cell is still unexplained, and is no mixture of points in the field of view, the same over the whole sky.
4. If more sources are wanted, one more at a time.
5. If wide sources still leave it unexplained, their compact cores.
"""

import functools

from rxstream.imaging.aperture import WHOLE_SKY, Aperture, SkyRegion
from rxstream.imaging.cores import prefer_cores
from rxstream.imaging.evidence import Evidence
from rxstream.imaging.likelihood import Measurement
from rxstream.imaging.lobes import Lobes
from rxstream.imaging.point_search import PointSearch
from rxstream.imaging.refine import narrow
from rxstream.imaging.region_fit import RegionFit
from rxstream.imaging.report import report
from rxstream.imaging.search import Banks
from rxstream.imaging.several import add_sources
from rxstream.imaging.sources import Sources

#: The rest of the sky offers noise many more directions to fit, and real antennas hear little from there.
_OUTSIDE_PRICE = 4.0


class Fitter:
    """Fits the cells of one aperture."""

    def __init__(self, aperture: Aperture, region: SkyRegion, max_sources: int) -> None:
        self.aperture, self._region, self._max_sources = aperture, region, max_sources
        self.banks = functools.cache(functools.partial(Banks, aperture))

    def build_banks(self) -> None:
        """Build now the templates that would otherwise be built at their first use."""
        for banks in map(self.banks, (self._region, WHOLE_SKY)):
            _ = banks.points.beams, banks.wide

    def find(self, measurement: Measurement) -> Sources:
        """One source or more for each cell."""
        evidence, search, lobes = Evidence(measurement), PointSearch(measurement), Lobes(measurement)
        banks = self.banks(self._region)
        # A second source is judged against the best single one, so no search for that may then be left out.
        spare_mixtures = self._max_sources == 1
        lost, points = RegionFit(evidence, search, lobes, banks, 0).run(lobes.best.cells, spare_mixtures)
        if len(lost) and self._region != WHOLE_SKY:
            RegionFit(evidence, search, lobes, self.banks(WHOLE_SKY), _OUTSIDE_PRICE).run(lost, spare_mixtures)
        in_doubt = lobes.in_doubt()
        fits = add_sources(evidence, banks, narrow(measurement, lobes.best), self._max_sources)
        fits = [prefer_cores(evidence, banks.points, fit, points[fit.cells]) for fit in fits]
        return Sources.merged(
            [report(measurement, fit, evidence.unexplained(fit), in_doubt[fit.cells]) for fit in fits]
        )
