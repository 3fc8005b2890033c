"""Robust least squares in bins of height and time, with one vote for each meteor."""

import array
import collections
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rxstream_tools.science.events import Event

#: Tukey's constant, for 95 % of the efficiency of least squares.
_REJECTED_SCATTERS = 4.685
_SIGMA_OF_MEDIAN_DEVIATION = 1.4826
FEWEST_METEORS = 5
_PASSES = 30
#: A trail that lasts into another block, or fades for a moment, comes as a second event this close to the first.
_SAME_TRAIL_S, _SAME_TRAIL_KM, _SAME_TRAIL_DEG = 3, 6, 2


@dataclass(frozen=True)
class Wind:
    """``time`` (Unix seconds) and ``altitude_km`` are the bin's centre. ``count`` includes the outliers."""

    time: float
    altitude_km: float
    count: int
    zonal_m_s: float
    meridional_m_s: float
    zonal_error_m_s: float
    meridional_error_m_s: float
    outliers: int
    scatter_m_s: float


def solve_winds(events: Iterable[Event], bin_km: float = 3, bin_hours: float = 1, min_count: int = 8) -> list[Wind]:
    """Eastward and northward wind in each bin with enough meteors, by time and then by height.

    The vertical wind is taken to be zero. Other events than meteors are passed over.
    """
    bins: dict[tuple[int, int], array.array[float]] = collections.defaultdict(lambda: array.array("d"))
    recent: collections.deque[Event] = collections.deque(maxlen=200)
    for event in events:
        if event.kind != "meteor":
            continue
        if not any(_is_same_trail(earlier, event) for earlier in recent):
            place = math.floor(event.time / (3600 * bin_hours)), math.floor(event.altitude_km / bin_km)
            bins[place].extend((*event.bragg[:2], event.speed_m_s, event.speed_error_m_s))
        recent.append(event)
    winds = []
    for (period, level), values in sorted(bins.items()):
        meteors = np.reshape(values, (-1, 4))
        if len(meteors) < max(FEWEST_METEORS, min_count):
            continue
        if solution := _solve(meteors[:, :2], meteors[:, 2], max(1, float(meteors[:, 3].mean()))):
            wind_m_s, errors_m_s, outliers, scatter_m_s = solution
            centre = (period + 0.5) * 3600 * bin_hours, (level + 0.5) * bin_km
            winds.append(Wind(*centre, len(meteors), *wind_m_s, *errors_m_s, outliers, scatter_m_s))
    return winds


def _is_same_trail(earlier: Event, event: Event) -> bool:
    return (
        0 <= event.time - earlier.time < earlier.duration_s + _SAME_TRAIL_S
        and abs(event.path_km - earlier.path_km) < _SAME_TRAIL_KM
        and abs((event.azimuth_deg - earlier.azimuth_deg + 180) % 360 - 180) < _SAME_TRAIL_DEG
    )


def _solve(
    bragg: np.ndarray, speed_m_s: np.ndarray, least_scatter_m_s: float
) -> tuple[tuple[float, float], tuple[float, float], int, float] | None:
    """Least absolute deviations find the bulk, and Tukey's biweight then drops what lies far from it."""
    count, weights = len(speed_m_s), np.ones(len(speed_m_s))
    for number in range(2 * _PASSES):
        normal = (bragg.T * weights) @ bragg
        if np.linalg.cond(normal) > 1e6:
            return None
        wind_m_s = np.linalg.solve(normal, (bragg.T * weights) @ speed_m_s)
        residual_m_s = speed_m_s - bragg @ wind_m_s
        if number < _PASSES:
            weights = 1 / np.maximum(np.abs(residual_m_s), 0.1)
            # That fit goes exactly through two meteors, whose residuals say nothing of the scatter.
            deviation_m_s = np.median(np.sort(np.abs(residual_m_s))[2:])
            scatter_m_s = max(least_scatter_m_s, _SIGMA_OF_MEDIAN_DEVIATION * float(deviation_m_s))
        else:
            share = np.minimum(1, (residual_m_s / (_REJECTED_SCATTERS * scatter_m_s)) ** 2)
            weights = (1 - share) ** 2
    # Huber's covariance of an M-estimate, widened as Student's t is, since a few meteors fix the scatter poorly.
    slope = max(0.1, np.mean((1 - share) * (1 - 5 * share)))
    variance = max(least_scatter_m_s**2, np.sum((weights * residual_m_s) ** 2) / (count - 4) / slope**2)
    errors_m_s = np.sqrt(variance * np.diag(np.linalg.inv(normal / weights.mean())))
    return tuple(wind_m_s.tolist()), tuple(errors_m_s.tolist()), int(np.sum(weights == 0)), scatter_m_s
