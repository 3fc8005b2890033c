"""The default imager: the likeliest source of each cell, found by trying the cheap explanations first.

1. A point in the field of view. Most cells end here.
2. If that leaves a sign of width, Gaussian sources of several extents.
3. If the cell is still unexplained, the same over the whole sky.
"""

import functools

import numpy as np

from rxstream.imaging.aperture import WHOLE_SKY, Aperture, SkyRegion
from rxstream.imaging.evidence import Evidence
from rxstream.imaging.likelihood import Fit, Measurement
from rxstream.imaging.model import POWER, WHITE
from rxstream.imaging.refine import WHITE_FLOOR, free_parameters, propose, refine
from rxstream.imaging.report import report
from rxstream.imaging.search import PointBank, WideBank
from rxstream.imaging.sources import Sources

_SEARCH_EXTENTS_DEG = (2.0, 4.0, 8.0)
#: Log-likelihood that a richer explanation must gain. Noise alone gives a point that much width in 2 % of cells.
_WIDTH_PRICE = 3.0
#: The rest of the sky offers noise many more directions to fit, and real antennas hear little from there.
_OUTSIDE_PRICE = 6.0
#: Rival starts race for this many steps, and only the leader goes on.
_HEAT_STEPS = 3


class Fitter:
    """Fits the cells of one aperture. Each bank of templates is built when it is first needed."""

    def __init__(self, aperture: Aperture, region: SkyRegion) -> None:
        self.aperture, self._region = aperture, region
        self.point_bank = functools.cache(functools.partial(PointBank, aperture))
        self._wide_bank = functools.cache(functools.partial(WideBank, aperture))

    def find(self, measurement: Measurement) -> Sources:
        """One source for each cell."""
        evidence = Evidence(measurement)
        fit = self._fit_region(evidence, np.arange(len(measurement.covariances)), self._region)
        lost = np.flatnonzero(evidence.unexplained(fit))
        if len(lost) and self._region != WHOLE_SKY:
            _keep_better(fit, lost, self._fit_region(evidence, lost, WHOLE_SKY), _OUTSIDE_PRICE / measurement.looks)
        return report(measurement, fit, evidence.unexplained(fit))

    def _fit_region(self, evidence: Evidence, cells: np.ndarray, region: SkyRegion) -> Fit:
        measurement = evidence.measurement
        points = self.point_bank(region).search(evidence.filtered[cells], evidence.inverse_clutter)
        fit = refine(measurement, cells, start_from(measurement, cells, points), wide=False)
        free, rows = free_parameters(fit.parameters.shape[1], wide=True), np.arange(len(cells))
        width_gain = propose(fit.parameters, fit.gradient, fit.information, rows, free, np.zeros(len(rows)))[1]
        doubtful = np.flatnonzero((width_gain * measurement.looks > 0.7 * _WIDTH_PRICE) | evidence.suggests_width(fit))
        if len(doubtful):
            wide = self._fit_wide(evidence, cells[doubtful], fit.parameters[doubtful], region)
            _keep_better(fit, doubtful, wide, _WIDTH_PRICE / measurement.looks)
        return fit

    def _fit_wide(self, evidence: Evidence, cells: np.ndarray, point_parameters: np.ndarray, region: SkyRegion) -> Fit:
        measurement, decluttered = evidence.measurement, evidence.decluttered(cells)
        starts = [point_parameters]
        for extent_deg in _SEARCH_EXTENTS_DEG:
            starts.append(
                start_from(measurement, cells, self._wide_bank(region, np.radians(extent_deg)).search(decluttered))
            )
        heat = refine(measurement, np.tile(cells, len(starts)), np.concatenate(starts), wide=True, steps=_HEAT_STEPS)
        leaders = heat.cost.reshape(len(starts), -1).argmin(axis=0) * len(cells) + np.arange(len(cells))
        return refine(measurement, cells, heat.parameters[leaders], wide=True)


def start_from(measurement: Measurement, cells: np.ndarray, sources: np.ndarray) -> np.ndarray:
    """Give each source the cell's power above the clutter, less a little for the grid's coarseness."""
    clutter_power = measurement.clutter[: measurement.aperture.size].mean()
    excess = np.maximum(1 - clutter_power * measurement.clutter_share[cells], 0.01)
    parameters = np.insert(sources, WHITE, np.maximum(0.05 * excess, WHITE_FLOOR), axis=1)
    parameters[:, 1 + POWER] = 0.95 * excess
    return parameters


def _keep_better(fit: Fit, rows: np.ndarray, rival: Fit, price: float) -> None:
    better = rival.cost < fit.cost[rows] - price
    fit[rows[better]] = rival[better]
