"""Finds the likeliest single source of each cell in one region of the sky, trying the cheap explanations first."""

import numpy as np

from rxstream.imaging.evidence import Evidence
from rxstream.imaging.likelihood import Fit, evaluate
from rxstream.imaging.lobes import AMBIGUITY_MARGIN, Lobes
from rxstream.imaging.mixture import LEAST_ANTENNAS, find_mixtures
from rxstream.imaging.model import AZIMUTH, AZIMUTH_VARIANCE, ELEVATION, ELEVATION_VARIANCE, POWER, WHITE
from rxstream.imaging.point_fit import Points, fit_points
from rxstream.imaging.point_search import PointSearch
from rxstream.imaging.refine import climb, start_from, widen
from rxstream.imaging.search import SAME_START_RAD, Banks

#: Points may have chosen the wrong lobe of a source whose spread of phases over the antennas is this large.
_TRUSTED_SPREAD_RAD = 0.95
#: Lobes tried for a point, and from each bank of wide templates. An array of few antennas needs twice the latter.
_POINT_LOBES, _WIDE_LOBES = 4, 2
#: A start within this much log-likelihood of the best may overtake it once both are fitted.
_START_MARGIN = 12.0
#: A second point needs this much power for each unit that it leaves white. Wide templates find the lobes of the rest.
_LEAST_RIVAL_POWER = 0.3


class RegionFit:
    """Offers every fit that it makes to ``lobes``, where it must gain ``price`` in log-likelihood."""

    def __init__(self, evidence: Evidence, search: PointSearch, lobes: Lobes, banks: Banks, price: float) -> None:
        self._evidence, self._measurement, self._search = evidence, evidence.measurement, search
        self._lobes, self._banks, self._price = lobes, banks, price
        self._has_few_antennas = self._measurement.aperture.size < LEAST_ANTENNAS

    def run(self, cells: np.ndarray, spare_mixtures: bool) -> tuple[np.ndarray, np.ndarray]:
        """Fit these cells. Return those whose source may lie outside the region, and every cell's best point.

        With ``spare_mixtures``, a cell that a few points explain keeps its best point without further searches.
        """
        evidence, measurement, lobes = self._evidence, self._measurement, self._lobes
        points, best_points = self._points(cells)
        lobes.offer(points, self._price)
        lobes.offer(widen(measurement, points), self._price)

        # With few antennas, a wide source can pass for a point in another lobe and leave no sign.
        may_be_wide = self._is_too_wide(cells) | self._has_few_antennas
        has_signs = evidence.suggests_width(lobes.best)[cells]
        rows = np.flatnonzero(~may_be_wide & has_signs & spare_mixtures)
        missed = evidence.misses_wavefront(lobes.best)[cells[rows]]
        fronts = best_points.fronts[rows]
        mixture = find_mixtures(measurement, self._search, self._banks.points, cells[rows], fronts, missed)
        may_be_wide |= has_signs
        may_be_wide[rows] = ~mixture.compact
        if may_be_wide.any():
            lobes.offer(self._wide(cells[may_be_wide]), self._price)

        lost = evidence.unexplained(lobes.best)[cells]
        lost[rows[mixture.complete]] = False
        return cells[lost], best_points.parameters

    def _points(self, cells: np.ndarray) -> tuple[Fit, Points]:
        """The points that are worth a closer look, and the best one of each cell."""
        measurement, bank = self._measurement, self._banks.points
        peaks = self._search.peaks(bank, cells, self._search.dominant.vector[cells], _POINT_LOBES).T
        # The highest peaks come first. They take the fewest steps, and sixteen fits wait for their slowest.
        ranks, rows = np.nonzero(peaks >= 0)
        start = start_from(measurement, cells[rows], bank.sources[peaks[ranks, rows]], white_share=0.1)
        points = fit_points(measurement, cells[rows], start)
        costs = self._lobes.priced(points.parameters, points.cost, self._price)
        table, places = np.full(peaks.shape, np.inf), np.zeros(peaks.shape, np.int64)
        table[ranks, rows], places[ranks, rows] = costs, np.arange(len(rows))
        best = places[table.argmin(axis=0), np.arange(len(cells))]
        kept = costs < np.minimum(costs[best], self._lobes.cost[cells])[rows] + _START_MARGIN / measurement.looks
        kept &= points.parameters[:, 1 + POWER] > _LEAST_RIVAL_POWER * points.parameters[:, WHITE]
        kept[best] = True
        fit = evaluate(measurement, cells[rows[kept]], points.parameters[kept])
        return fit, Points(*(values[best] for values in points))

    def _is_too_wide(self, cells: np.ndarray) -> np.ndarray:
        sources = self._lobes.best.parameters[cells, 1:]
        by_azimuth, by_elevation = self._measurement.aperture.phase_spreads(sources)
        spread = by_azimuth * sources[:, AZIMUTH_VARIANCE] + by_elevation * sources[:, ELEVATION_VARIANCE]
        return spread > _TRUSTED_SPREAD_RAD**2

    def _wide(self, cells: np.ndarray) -> Fit:
        """Fits from the best wide templates. One is finished only if it may come near its cell's best."""
        measurement = self._measurement
        most = _WIDE_LOBES * (2 if self._has_few_antennas else 1)
        decluttered = self._evidence.decluttered(cells)
        rows, sources = self._banks.wide_starts(decluttered, measurement.looks, most, _START_MARGIN)
        if self._has_few_antennas:
            # Most of these cells came here only to have their other lobes tried.
            kept = ~self._would_repeat(cells[rows], sources)
            rows, sources = rows[kept], sources[kept]
        fit = evaluate(measurement, cells[rows], start_from(measurement, cells[rows], sources))
        prices, bar = self._lobes.priced(fit.parameters, np.zeros(len(rows)), self._price), self._lobes.cost.copy()
        np.minimum.at(bar, fit.cells, fit.cost + prices)
        cost_to_beat = bar[fit.cells] - prices + AMBIGUITY_MARGIN / measurement.looks
        return climb(measurement, fit, wide=True, cost_to_beat=cost_to_beat)

    def _would_repeat(self, cells: np.ndarray, sources: np.ndarray) -> np.ndarray:
        """Where a start is beside the best fit so far, and that fit has left no sign of more width."""
        best = self._lobes.best.parameters[cells, 1:]
        is_beside = np.abs(sources - best)[:, [AZIMUTH, ELEVATION]].max(axis=1) < SAME_START_RAD
        return is_beside & ~self._evidence.suggests_width(self._lobes.best)[cells]
