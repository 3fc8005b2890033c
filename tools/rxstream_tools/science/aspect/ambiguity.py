"""The ambiguity function: what one sample weighs, by altitude and aspect angle."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from rxstream_tools.science.aspect.case import Case
from rxstream_tools.science.aspect.ends import middle_or_checked_s
from rxstream_tools.science.aspect.volume import Volume

_RAYS = 2**16
_PARTS = 4
_BINS = 120
#: The layers' own span would cut off the sidelobes of the lowest and the highest.
_MARGIN_KM = 40


@dataclass(frozen=True)
class Spread:
    """Of the function summed over its other axis. ``error`` is the numerical one of the half-power width."""

    centre: float
    half_power_width: float
    error: float
    width_of_90_percent: float


@dataclass(frozen=True, eq=False)
class Ambiguity:
    """``weight_per_km`` is (altitude, aspect): the sample's power is the sum of that times the intensity."""

    time_s: float
    delay_us: float
    altitude_edges_km: np.ndarray
    aspect_edges_deg: np.ndarray
    weight_per_km: np.ndarray
    altitude_km: Spread
    aspect_deg: Spread


def ambiguity_functions(
    case: Case, altitudes_km: tuple[float, ...] | None = None, time_s: float | None = None
) -> list[Ambiguity]:
    """One for the sample that looks at each altitude: by default the model's, in the middle of the track."""
    altitudes_km, time_s = altitudes_km or case.model.altitudes_km, middle_or_checked_s(case, time_s)
    span_km = max(min(altitudes_km) - _MARGIN_KM, 20), max(altitudes_km) + _MARGIN_KM
    volume = Volume(case, max(_RAYS, case.model.rays), span_km)
    return [_one(case, volume, time_s, volume.delay_us(time_s, height_km)) for height_km in altitudes_km]


def _one(case: Case, volume: Volume, time_s: float, delay_us: float) -> Ambiguity:
    found = volume.elements(time_s, np.array([delay_us]))
    altitude_km, aspect_deg, weight = found.altitude_km[0], found.aspect_deg[0], found.weight_per_km[0]
    if np.count_nonzero(weight) < 100:
        raise case.refusal("transmitter", "its beam and the receiver's barely meet; check the places and the pointing")
    edges = [_edges(values, weight) for values in (altitude_km, aspect_deg)]
    function = np.histogram2d(altitude_km, aspect_deg, edges, weights=weight)[0]
    return Ambiguity(
        time_s, delay_us, edges[0], edges[1], function, _spread(altitude_km, weight), _spread(aspect_deg, weight)
    )


def _quantiles(values: np.ndarray, weight: np.ndarray, *shares: float) -> np.ndarray:
    order = np.argsort(values)
    return np.interp(shares, np.cumsum(weight[order]) / weight.sum(), values[order])


def _edges(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    low, middle, high = _quantiles(values, weight, 0.25, 0.5, 0.75)
    return middle + max(high - low, 1e-4) * np.linspace(-5, 5, _BINS + 1)


def _spread(values: np.ndarray, weight: np.ndarray) -> Spread:
    low, middle, high = _quantiles(values, weight, 0.05, 0.5, 0.95)
    edges = _edges(values, weight)
    # Each quarter of a Sobol sequence covers the beam by itself.
    parts = [
        np.histogram(part, edges, weights=part_weight)[0]
        for part, part_weight in zip(np.array_split(values, _PARTS), np.array_split(weight, _PARTS), strict=True)
    ]
    error = np.std([_half_power_width(edges, part) for part in parts], ddof=1) / np.sqrt(_PARTS)
    return Spread(float(middle), _half_power_width(edges, np.sum(parts, axis=0)), float(error), float(high - low))


def _half_power_width(edges: np.ndarray, profile: np.ndarray) -> float:
    """Between the outermost crossings."""
    excess = np.pad(gaussian_filter1d(profile, 0.7), 1)
    excess -= excess.max() / 2
    if not len(above := np.flatnonzero(excess > 0)):
        return 0.0
    first, last = above[[0, -1]]
    beyond = excess[first] / (excess[first] - excess[first - 1]) + excess[last] / (excess[last] - excess[last + 1])
    return float((last - first + beyond) * (edges[1] - edges[0]))
