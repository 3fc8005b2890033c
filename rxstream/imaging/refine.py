"""Climbs from starting guesses to the nearest maximum of the likelihood, and chooses between rival fits."""

import numpy as np

from rxstream.imaging.likelihood import Fit, Measurement, evaluate, improve
from rxstream.imaging.model import (
    AZIMUTH_VARIANCE,
    ELEVATION,
    ELEVATION_VARIANCE,
    POWER,
    SOURCE_SIZE,
    WHITE,
    by_source,
    lobe_price,
)
from rxstream.imaging.step import WHITE_FLOOR, propose

#: Log-likelihood that each source's width must gain. Noise alone gives a point that much in under 1 % of cells.
_WIDTH_PRICE = 3.0
#: The score test underestimates that gain, so a point may widen if it promises only this much.
_LEAST_PROMISE = 1.5
_MAX_STEPS = 25
#: A step that promises less log-likelihood than this is under a standard error long, and is taken on trust.
_LAST_GAIN = 0.3
#: The cost is only this exact, in float32, so that with very many looks a smaller gain cannot be seen.
_COST_RESOLUTION = 2e-6
#: Rival starts race for this many steps, and only the leader goes on.
_HEAT_STEPS = 3
#: A rival drops out when this many times the gain that it promises would not be enough.
_OPTIMISM = 3.0


def start_from(
    measurement: Measurement, cells: np.ndarray, sources: np.ndarray, white_share: float = 0.03
) -> np.ndarray:
    """Parameters that give each source the cell's power above the clutter, less a share that is left white."""
    excess = measurement.excess_power(cells)
    parameters = np.insert(sources, WHITE, np.maximum(white_share * excess, WHITE_FLOOR), axis=1)
    parameters[:, 1 + POWER] = (1 - white_share) * excess
    return parameters


def refine(
    measurement: Measurement,
    cells: np.ndarray,
    start: np.ndarray,
    wide: bool,
    steps: int = _MAX_STEPS,
    cost_to_beat: np.ndarray | None = None,
) -> Fit:
    """The best fit near ``start`` for each of ``cells``. Extents move only if ``wide``."""
    return climb(measurement, evaluate(measurement, cells, start.copy()), wide, steps, cost_to_beat)


def climb(
    measurement: Measurement, fit: Fit, wide: bool, steps: int = _MAX_STEPS, cost_to_beat: np.ndarray | None = None
) -> Fit:
    """Improve a freshly evaluated fit in place, and return it."""
    free = wide | ~_is_extent(fit.parameters.shape[1])
    last_gain = max(_LAST_GAIN / measurement.looks, _COST_RESOLUTION)
    damping = np.zeros(len(fit.cells))
    active = np.flatnonzero(np.isfinite(fit.cost))
    for _ in range(steps):
        proposals, gains = propose(fit.parameters, fit.gradient, fit.information, active, free, damping)
        last = (gains <= last_gain) & (gains > 0) & (damping[active] < 0.1)
        fit.parameters[active[last]] = proposals[last]
        fit.cost[active[last]] -= gains[last]
        going = ~last & (gains > last_gain / 10)
        if cost_to_beat is not None:
            going &= fit.cost[active] - _OPTIMISM * gains < cost_to_beat[active]
        active = active[going]
        if not len(active):
            break
        better = improve(measurement, fit, active, proposals[going])
        damping[active] = np.where(better, damping[active] / 6, 4 * damping[active] + 0.5)
    return fit


def widen(measurement: Measurement, points: Fit) -> Fit:
    """Wide fits for those of the points whose first step promises that width may be significant."""
    rows, free = np.arange(len(points.cells)), np.ones(points.parameters.shape[1], bool)
    gains = propose(points.parameters, points.gradient, points.information, rows, free, np.zeros(len(rows)))[1]
    return climb(measurement, points[rows[gains * measurement.looks > _LEAST_PROMISE]], True)


def race(measurement: Measurement, cells: np.ndarray, starts: list[np.ndarray], cost_to_beat: np.ndarray) -> Fit:
    """For each cell, the fit from the most promising of several starts. It is finished only if it may beat the cost."""
    bar = np.tile(cost_to_beat, len(starts))
    heat = refine(measurement, np.tile(cells, len(starts)), np.concatenate(starts), True, _HEAT_STEPS, bar)
    leaders = lobe_cost(measurement, heat).reshape(len(starts), -1).argmin(axis=0) * len(cells) + np.arange(len(cells))
    return refine(measurement, cells, heat.parameters[leaders], True, cost_to_beat=cost_to_beat)


def narrow(measurement: Measurement, fit: Fit) -> Fit:
    """Make points of the sources of any cell whose width is not significant, since it would blur their direction."""
    is_extent = _is_extent(fit.parameters.shape[1])
    extents, price = fit.parameters[:, is_extent], _WIDTH_PRICE * (len(is_extent) // SOURCE_SIZE) / measurement.looks
    # Wald's estimate of what the width gains is too low for a wide source, so it can only confirm one.
    own_information = np.diagonal(fit.information, axis1=1, axis2=2)[:, is_extent]
    doubtful = np.flatnonzero(extents.any(axis=1) & (0.5 * (extents**2 * own_information).sum(axis=1) < price))
    if len(doubtful):
        start, bar = np.where(is_extent, 0, fit.parameters[doubtful]), fit.cost[doubtful] + price
        points = refine(measurement, fit.cells[doubtful], start, False, cost_to_beat=bar)
        fit[doubtful[points.cost < bar]] = points[points.cost < bar]
    return fit


def lobe_cost(measurement: Measurement, fit: Fit) -> np.ndarray:
    """The cost by which fits in different lobes are compared."""
    return fit.cost + lobe_price(by_source(fit.parameters)[:, :, ELEVATION]).mean(axis=1) / measurement.looks


def _is_extent(parameter_count: int) -> np.ndarray:
    places = (np.arange(parameter_count) - 1) % SOURCE_SIZE
    return (np.arange(parameter_count) != WHITE) & ((places == AZIMUTH_VARIANCE) | (places == ELEVATION_VARIANCE))
