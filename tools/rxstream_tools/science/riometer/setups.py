"""Splits the minutes into stretches that share one gain, each of which needs its own level."""

from collections.abc import Sequence

import numpy as np

from rxstream_tools.science.riometer.series import Series

#: In less time, a lower gain could not be told from a long absorption event.
LEAST_SETUP_HOURS = 18
_ANOTHER_ABSENCE_MINUTES = 60


def number_setups(series: Series, gain_changes_s: Sequence[float]) -> np.ndarray:
    """A number from 0 for each minute."""
    setup, time_s = series.minutes["setup"], series.minutes["time_s"]
    absence, most_antennas = np.zeros(len(setup), int), max(known.antenna_count for known in series.setups)
    for number in np.unique(setup):
        known = series.setups[number]
        # Level 2 does not say which antennas are away, so the next absence may be another radio's.
        if known.antennas is None and known.antenna_count < most_antennas:
            own = np.flatnonzero(setup == number)
            absence[own] = np.cumsum(np.diff(own, prepend=own[0]) > _ANOTHER_ABSENCE_MINUTES)
    declared = np.searchsorted(np.sort(gain_changes_s), time_s, side="right")
    return np.unique(np.column_stack([declared, setup, absence]), axis=0, return_inverse=True)[1].ravel()
