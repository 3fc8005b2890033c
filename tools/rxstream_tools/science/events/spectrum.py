"""The centre, width and power of a spectrum of which only the cells above a threshold were kept. Units are bins."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc

#: The sigma of the Gaussian that best fits one steady tone.
INSTRUMENT_BINS = 0.4
_PASSES = 25
_MARGIN_BINS = 10


class Shape(NamedTuple):
    """``power`` is summed over gates and bins, for one integration."""

    centre: float
    centre_error: float
    width: float
    width_error: float
    power: float
    power_error: float


def line_shape(bins: np.ndarray, power: np.ndarray, column: np.ndarray, integrations: int, looks: int) -> Shape:
    """For a narrow line. ``column`` is equal for the cells of one gate in one integration."""
    peak = power.argmax()
    same = column == column[peak]
    below, above = (power[same & (np.abs(bins - bins[peak] - step) < 0.25)].sum() for step in (-1, 1))
    if below and above:
        # The reciprocal of a steady or decaying tone's spectrum is a parabola.
        curvature = 1 / below + 1 / above - 2 / power[peak]
        offset = (1 / below - 1 / above) / (2 * curvature) if curvature > 0 else 0.0
    else:
        neighbour = math.sqrt(below + above)
        offset = (1 if above else -1) * neighbour / (neighbour + math.sqrt(power[peak]))
    centre = bins[peak] + offset
    # With no neighbour, the line is anywhere that would leave both under the noise.
    centre_error = min(12**-0.5, math.hypot(0.05, (0.3 if below or above else 0.6) / math.sqrt(power[peak])))
    width = _fit_gaussian(bins, power, centre, 1)[1]
    total = power.sum() / integrations
    return Shape(centre, centre_error, _deconvolved(width), INSTRUMENT_BINS, total, total / math.sqrt(looks * total))


def broad_shape(
    bins: np.ndarray, power: np.ndarray, gates: np.ndarray, integrations: int, looks: int, threshold: float
) -> Shape:
    """For a fading volume. Each absent cell is given what a Gaussian spectrum expects of it, in turn with the fit."""
    first = round(bins.min()) - _MARGIN_BINS
    axis = np.arange(first, round(bins.max()) + _MARGIN_BINS + 1)
    place = (np.unique(gates, return_inverse=True)[1], np.rint(bins).astype(int) - first)
    seen, absent = np.zeros((place[0].max() + 1, len(axis))), np.full((place[0].max() + 1, len(axis)), integrations)
    np.add.at(seen, place, power)
    np.add.at(absent, place, -1)
    whole, centre = seen, float(np.average(bins, weights=power))
    width = math.sqrt(np.average((bins - centre) ** 2, weights=power) + INSTRUMENT_BINS**2)
    for _ in range(_PASSES):
        centre, width = _fit_gaussian(axis, whole.sum(axis=0), centre, width, passes=2)
        profile = np.exp(-0.5 * ((axis - centre) / width) ** 2)
        expected = np.outer(whole.sum(axis=1) / integrations, profile / profile.sum())
        whole = seen + absent.clip(min=0) * _mean_below(expected, threshold, looks)
    # Fading makes each cell uncertain by its own power. Half of the neighbouring gates' is shared.
    total = whole.sum() / integrations
    independent = looks * power.sum() ** 2 / (2 * power @ power)
    error = 1 / math.sqrt(independent)
    width_error = math.hypot(1.2 * width * error, INSTRUMENT_BINS / 2)
    return Shape(centre, 1.2 * width * error, _deconvolved(width), width_error, total, total * error)


def _fit_gaussian(
    bins: np.ndarray, power: np.ndarray, centre: float, width: float, passes: int = 8
) -> tuple[float, float]:
    """Least squares, by moments under the Gaussian itself. Plain moments would follow the window's long skirts."""
    for _ in range(passes):
        weights = power * np.exp(-0.5 * ((bins - centre) / max(width, 2 * INSTRUMENT_BINS)) ** 2) + 1e-300
        centre = float(np.average(bins, weights=weights))
        variance = float(np.average((bins - centre) ** 2, weights=weights))
        window = max(width, 2 * INSTRUMENT_BINS) ** 2
        width = max(INSTRUMENT_BINS, math.sqrt(variance * window / max(window - variance, window / 4)))
    return centre, width


def _mean_below(mean: np.ndarray, threshold: float, looks: int) -> np.ndarray:
    """Of a gamma variate, given that it is under the threshold."""
    limit = looks * threshold / mean.clip(1e-9 * threshold, 30 * threshold)
    share = gammainc(looks + 1, limit) / np.maximum(gammainc(looks, limit), 1e-300)
    return np.minimum(mean * share, threshold)


def _deconvolved(width: float) -> float:
    return math.sqrt(max(0, width**2 - INSTRUMENT_BINS**2))
