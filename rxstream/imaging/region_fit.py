"""Finds the likeliest single source of each cell in one region of the sky, trying the cheap explanations first."""

import numpy as np

from rxstream.imaging.evidence import Evidence
from rxstream.imaging.likelihood import Fit, evaluate
from rxstream.imaging.lobes import AMBIGUITY_MARGIN, Lobes
from rxstream.imaging.mixture import LEAST_ANTENNAS, find_mixtures
from rxstream.imaging.model import AZIMUTH_VARIANCE, ELEVATION_VARIANCE
from rxstream.imaging.point_fit import fit_points
from rxstream.imaging.point_search import PointSearch
from rxstream.imaging.refine import climb, start_from, widen
from rxstream.imaging.search import Banks

#: Points may have chosen the wrong lobe of a source whose spread of phases over the antennas is this large.
_TRUSTED_SPREAD_RAD = 0.95
_POINT_LOBES = 4
#: A start within this much log-likelihood of the best may overtake it once both are fitted.
_START_MARGIN = 12.0


class RegionFit:
    """Offers every fit that it makes to ``lobes``, where it must gain ``price`` in log-likelihood."""

    def __init__(self, evidence: Evidence, search: PointSearch, lobes: Lobes, banks: Banks, price: float) -> None:
        self._evidence, self._measurement, self._search = evidence, evidence.measurement, search
        self._lobes, self._banks, self._price = lobes, banks, price

    def run(self, cells: np.ndarray) -> np.ndarray:
        """Fit these cells, and return those whose source may lie outside the region."""
        evidence, measurement, lobes = self._evidence, self._measurement, self._lobes
        points, fronts = self._points(cells)
        lobes.offer(points, self._price)
        lobes.offer(widen(measurement, points), self._price)

        # With few antennas, a wide source can pass for a point in another lobe and leave no sign.
        may_be_wide = self._is_too_wide(cells) | (measurement.aperture.size < LEAST_ANTENNAS)
        rows = np.flatnonzero(~may_be_wide & evidence.suggests_width(lobes.best)[cells])
        missed = evidence.misses_wavefront(lobes.best)[cells[rows]]
        mixture = find_mixtures(measurement, self._search, self._banks.points, cells[rows], fronts[rows], missed)
        may_be_wide[rows] = ~mixture.compact
        if may_be_wide.any():
            lobes.offer(self._wide(cells[may_be_wide]), self._price)

        lost = evidence.unexplained(lobes.best)[cells]
        lost[rows[mixture.complete]] = False
        return cells[lost]

    def _points(self, cells: np.ndarray) -> tuple[Fit, np.ndarray]:
        """The points that are worth a closer look; and the wavefront of each cell's best."""
        measurement, bank = self._measurement, self._banks.points
        peaks = self._search.peaks(bank, cells, self._search.dominant.vector[cells], _POINT_LOBES)
        rows, ranks = np.nonzero(peaks >= 0)
        start = start_from(measurement, cells[rows], bank.sources[peaks[rows, ranks]], white_share=0.1)
        points = fit_points(measurement, cells[rows], start)
        costs = np.full(peaks.shape, np.inf)
        costs[rows, ranks] = self._lobes.priced(points.parameters, points.cost, self._price)
        is_best = ranks == costs.argmin(axis=1)[rows]
        bar = np.minimum(costs[rows[is_best], ranks[is_best]], self._lobes.cost[cells])
        kept = is_best | (costs[rows, ranks] < bar[rows] + _START_MARGIN / measurement.looks)
        fit = evaluate(measurement, cells[rows[kept]], points.parameters[kept])
        return fit, points.fronts[is_best]

    def _is_too_wide(self, cells: np.ndarray) -> np.ndarray:
        sources = self._lobes.best.parameters[cells, 1:]
        by_azimuth, by_elevation = self._measurement.aperture.phase_spreads(sources)
        spread = by_azimuth * sources[:, AZIMUTH_VARIANCE] + by_elevation * sources[:, ELEVATION_VARIANCE]
        return spread > _TRUSTED_SPREAD_RAD**2

    def _wide(self, cells: np.ndarray) -> Fit:
        """Fits from the best wide templates. One is finished only if it may come near its cell's best."""
        measurement = self._measurement
        rows, sources = self._banks.wide_starts(self._evidence.decluttered(cells), measurement.looks, _START_MARGIN)
        fit = evaluate(measurement, cells[rows], start_from(measurement, cells[rows], sources))
        costs = self._lobes.priced(fit.parameters, fit.cost, self._price)
        bar = self._lobes.cost.copy()
        np.minimum.at(bar, fit.cells, costs)
        prices = self._lobes.priced(fit.parameters, np.zeros(len(rows)), self._price)
        return climb(
            measurement, fit, True, cost_to_beat=bar[fit.cells] - prices + AMBIGUITY_MARGIN / measurement.looks
        )
