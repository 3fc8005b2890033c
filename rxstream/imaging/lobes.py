"""Keeps each cell's best fit, and every rival to it, so as to say whether its lobe is in doubt."""

import numpy as np

from rxstream.imaging.likelihood import Fit, Measurement
from rxstream.imaging.model import AZIMUTH, AZIMUTH_VARIANCE, ELEVATION, ELEVATION_VARIANCE, SOURCE_SIZE, lobe_price

#: A lobe is in doubt if another comes within this much log-likelihood of it, which is odds of 55 to 1.
AMBIGUITY_MARGIN = 4.0
#: Two fits share a lobe if they are closer than this, with the wider one's extent added in quadrature.
_LEAST_APART_RAD = np.radians(2)
#: They also do if they are within this many standard errors, but never beyond the angle that follows.
_ERRORS_APART, _MOST_APART_RAD = 3.0, np.radians(6)
#: Below this, fits lie on one ridge down to the horizon. A price that still fell would pull them along it.
_LOWEST_PRICED_RAD = np.radians(6)


class Lobes:
    """Fits of one source each. ``best`` has a row for every cell, and ``cost`` is its cost with the prices added."""

    def __init__(self, measurement: Measurement) -> None:
        self._looks, count = measurement.looks, len(measurement.covariances)
        self.best = Fit.empty(np.arange(count), np.zeros((count, 1 + SOURCE_SIZE)))
        self.cost = np.full(count, np.inf)
        self._offers: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []

    def priced(self, parameters: np.ndarray, cost: np.ndarray, price: float) -> np.ndarray:
        """The cost by which fits in different lobes are compared. ``price`` is in log-likelihood."""
        total = cost + (lobe_price(np.maximum(parameters[:, 1 + ELEVATION], _LOWEST_PRICED_RAD)) + price) / self._looks
        return np.where(np.isnan(total), np.inf, total)

    def offer(self, fit: Fit, price: float) -> None:
        """Keep the rows that beat their cell's best by more log-likelihood than the price. Cells may repeat."""
        cost = self.priced(fit.parameters, fit.cost, price)
        self._offers.append((fit.cells, fit.parameters, cost))
        np.minimum.at(self.cost, fit.cells, cost)
        winners = np.flatnonzero(cost == self.cost[fit.cells])
        cells, first = np.unique(fit.cells[winners], return_index=True)
        self.best[cells] = fit[winners[first]]

    def in_doubt(self) -> np.ndarray:
        """For each cell, whether a fit in another lobe is nearly as likely as its best."""
        cells, parameters, cost = (np.concatenate(parts) for parts in zip(*self._offers, strict=True))
        close = cost < self.cost[cells] + AMBIGUITY_MARGIN / self._looks
        cells, rivals = cells[close], parameters[close, 1:]
        best, elsewhere = self.best.parameters[cells, 1:], np.zeros(len(cells), bool)
        for angle, variance, arc in (
            (AZIMUTH, AZIMUTH_VARIANCE, np.cos(best[:, ELEVATION])),
            (ELEVATION, ELEVATION_VARIANCE, 1),
        ):
            apart = arc * ((rivals[:, angle] - best[:, angle] + np.pi) % (2 * np.pi) - np.pi)
            error_squared = arc**2 / (self._looks * self.best.information[cells, 1 + angle, 1 + angle] + 1e-9)
            blur = np.minimum(_ERRORS_APART**2 * error_squared, _MOST_APART_RAD**2)
            width = _LEAST_APART_RAD**2 + np.maximum(best[:, variance], rivals[:, variance])
            elsewhere |= apart**2 > np.maximum(blur, width)
        return np.bincount(cells[elsewhere], minlength=len(self.cost)) > 0
