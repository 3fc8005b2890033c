"""The quiet-day curve: the level on which the highest days agree, by sidereal time, with a gain for each setup."""

from typing import NamedTuple

import erfa
import numpy as np
from scipy import ndimage

from rxstream_tools.science.riometer.minutes import MAD_TO_SIGMA, group_quantiles

#: Ten sidereal minutes each. The sky through one antenna's beam is smooth on that scale.
SLOTS = 144
LEAST_QUIET_DAYS = 3
#: High enough to be above absorption on most days, and low enough to be under one day's interference.
_FIRST_QUANTILE = 0.75
#: Lopsided, since what lies just below the quiet days is often weak absorption.
_QUIET_SIGMAS = (-2, 3)
_LEAST_SCATTER_DB = 0.01
_ROUGH_ROUNDS, _FINE_ROUNDS = 6, 16
_UNIX_EPOCH_JULIAN_DAY = 2_440_587.5
_SIDEREAL_DAY_S = 86_164.0905


class QuietDay(NamedTuple):
    """One entry for each slot, NaN where too few days were quiet. ``scatter_db`` is that of one quiet day."""

    sidereal_hours: np.ndarray
    level_db: np.ndarray
    error_db: np.ndarray
    quiet_days: np.ndarray
    scatter_db: float

    def at(self, sidereal_hours: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The level and its error."""
        return (
            np.interp(sidereal_hours, self.sidereal_hours, self.level_db, period=24),
            np.interp(sidereal_hours, self.sidereal_hours, self.error_db, period=24),
        )


def local_sidereal_hours(time_s: np.ndarray, longitude_deg: float) -> np.ndarray:
    """Mean sidereal time, with UT1 taken as UTC, which is right to a second."""
    return (np.degrees(erfa.gmst82(_UNIX_EPOCH_JULIAN_DAY, time_s / 86_400)) + longitude_deg) / 15 % 24


def fit_quiet_day(
    time_s: np.ndarray, sidereal_hours: np.ndarray, level_db: np.ndarray, setup: np.ndarray
) -> tuple[QuietDay, np.ndarray, np.ndarray]:
    """The curve of the longest setup, and each setup's gain over that one with its error, in dB."""
    centres_hours, setups = (np.arange(SLOTS) + 0.5) * 24 / SLOTS, setup.max() + 1
    slot = (sidereal_hours * SLOTS / 24).astype(int) % SLOTS
    day = np.round((time_s - time_s[0]) / _SIDEREAL_DAY_S - (sidereal_hours - sidereal_hours[0]) / 24).astype(int)
    # One day's pass through a slot is one vote, since its minutes share their drift and their absorption.
    _, firsts, visit = np.unique((day * SLOTS + slot) * setups + setup, return_index=True, return_inverse=True)
    visit_slot, visit_setup = slot[firsts], setup[firsts]
    seen, curve_db = np.bincount(slot, minlength=SLOTS) > 0, np.zeros(SLOTS)
    gain_db = group_quantiles(setup, level_db, 0.5, setups)

    def excess_db() -> np.ndarray:
        quiet_db = np.interp(sidereal_hours, centres_hours[seen], curve_db[seen], period=24)
        return group_quantiles(visit, level_db - quiet_db, 0.5, len(firsts)) - gain_db[visit_setup]

    for _ in range(_ROUGH_ROUNDS):
        curve_db += group_quantiles(visit_slot, excess_db(), _FIRST_QUANTILE, SLOTS)
        gain_db += group_quantiles(visit_setup, excess_db(), _FIRST_QUANTILE, setups)
    # A slot that began on interference, or in absorption, would find no days to agree with it.
    curve_db[seen] = ndimage.median_filter(curve_db[seen], size=5, mode="wrap")
    for _ in range(_FINE_ROUNDS):
        above_db = excess_db()
        # Only the upper side is free of absorption.
        upper_db = above_db[above_db > 0]
        scatter_db = max(MAD_TO_SIGMA * float(np.median(upper_db)) if len(upper_db) else 0, _LEAST_SCATTER_DB)
        quiet = (_QUIET_SIGMAS[0] * scatter_db <= above_db) & (above_db <= _QUIET_SIGMAS[1] * scatter_db)
        curve_db += _means(visit_slot[quiet], above_db[quiet], SLOTS)
        gain_db += _means(visit_setup[quiet], excess_db()[quiet], setups)

    quiet_days = np.bincount(np.unique((day * SLOTS + slot)[firsts][quiet]) % SLOTS, minlength=SLOTS)
    enough, longest = quiet_days >= LEAST_QUIET_DAYS, np.bincount(setup).argmax()
    error_db = np.where(enough, scatter_db / np.sqrt(np.maximum(quiet_days, 1)), np.nan)
    curve_db = np.where(enough, curve_db + gain_db[longest], np.nan)
    # Drift is slow, so a gain has about one independent measurement a day.
    setup_days = np.maximum(np.bincount(visit_setup[quiet], minlength=setups) / SLOTS, 1)
    gain_error_db = np.where(np.arange(setups) == longest, 0, scatter_db / np.sqrt(setup_days))
    curve = QuietDay(centres_hours, curve_db, error_db, quiet_days, scatter_db)
    return curve, gain_db - gain_db[longest], gain_error_db


def _means(group: np.ndarray, values: np.ndarray, groups: int) -> np.ndarray:
    return np.bincount(group, values, groups) / np.maximum(np.bincount(group, minlength=groups), 1)
