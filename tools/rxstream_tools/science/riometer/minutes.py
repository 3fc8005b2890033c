"""Reduces integrations to one level a minute, without their self-clutter and without short bursts."""

import enum

import numpy as np

from rxstream_tools.science.riometer.noise_files import Levels

MINUTE_S = 60
MAD_TO_SIGMA = 1.4826
#: The few integrations that pass in a bad minute are likely to be bad too, only less.
_LEAST_SHARE = 1 / 3
_BURST_SIGMAS, _LEAST_BURST_DB = 4, 0.02


class Status(enum.IntEnum):
    """Why a minute has no absorption."""

    GOOD = 0
    INTERFERENCE = 1
    SELF_CLUTTER = 2
    SHORT_SETUP = 3
    NO_CURVE = 4


MINUTE = np.dtype(
    [(name, np.int64) for name in ("time_s", "setup", "read", "used", "status")]
    + [(name, float) for name in ("stored_db", "level_db", "error_db", "clutter_db", "clutter_error_db")]
)


def to_minutes(levels: Levels, setup_numbers: np.ndarray, max_clutter_error_db: float) -> np.ndarray:
    """One ``MINUTE`` for each minute and setup that has a noise. ``setup_numbers`` go with ``levels.setups``."""
    has_noise = np.isfinite(levels.noise) & (levels.noise > 0)
    if not has_noise.any():
        return np.zeros(0, MINUTE)
    clutter_db, clutter_error_db = (values[has_noise] for values in levels.clutter.correction_db())
    stored_db, setup = 10 * np.log10(levels.noise[has_noise]), setup_numbers[levels.setup[has_noise]]
    minute = (levels.time_s[has_noise] // MINUTE_S).astype(np.int64)
    _, firsts, group = np.unique(minute * (setup.max() + 1) + setup, return_index=True, return_inverse=True)

    doubtful = np.broadcast_to(levels.doubtful, has_noise.shape)[has_noise]
    too_cluttered = ~(clutter_error_db <= max_clutter_error_db)
    clear, level_db = ~too_cluttered & ~doubtful, stored_db - clutter_db
    excess_db = level_db - _medians(group, level_db, clear)[group]
    # Bursts only add, so the scatter below the median is free of them.
    sigma_db = MAD_TO_SIGMA * _medians(group, -excess_db, clear & (excess_db <= 0))
    kept = clear & (excess_db <= np.fmax(_BURST_SIGMAS * sigma_db, _LEAST_BURST_DB)[group])

    minutes = np.zeros(len(firsts), MINUTE)
    minutes["time_s"], minutes["setup"] = MINUTE_S * minute[firsts], setup[firsts]
    minutes["read"], minutes["used"] = np.bincount(group), np.bincount(group, kept)
    minutes["stored_db"] = np.bincount(group, stored_db) / minutes["read"]
    used = np.maximum(minutes["used"], 1)
    minutes["error_db"] = sigma_db / np.sqrt(used)
    for name, values in {"level_db": level_db, "clutter_db": clutter_db, "clutter_error_db": clutter_error_db}.items():
        minutes[name] = np.bincount(group, np.where(kept, values, 0)) / used
    spoilt = minutes["used"] < _LEAST_SHARE * minutes["read"]
    mostly_doubtful = np.bincount(group, doubtful) > np.bincount(group, too_cluttered)
    minutes["status"][spoilt] = np.where(mostly_doubtful, Status.INTERFERENCE, Status.SELF_CLUTTER)[spoilt]
    for name in ("level_db", "error_db", "clutter_db", "clutter_error_db"):
        minutes[name][spoilt] = np.nan
    return minutes


def _medians(group: np.ndarray, values: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    return group_quantiles(group[chosen], values[chosen], 0.5, group.max() + 1)


def group_quantiles(group: np.ndarray, values: np.ndarray, quantile: float, groups: int) -> np.ndarray:
    """For each group from 0, the value at or just below its quantile; NaN for an empty one."""
    counts, found = np.bincount(group, minlength=groups), np.full(groups, np.nan)
    places = np.cumsum(counts) - counts + (quantile * (counts - 1)).astype(int)
    found[counts > 0] = values[np.lexsort((values, group))[places[counts > 0]]]
    return found
