"""What stands out in the absorption: events, and days that never come back to zero."""

from typing import NamedTuple

import numpy as np

from rxstream_tools.science.riometer.minutes import MINUTE_S, group_quantiles
from rxstream_tools.science.riometer.series import DAY_S

_LEAST_MINUTES = 3
_LEAST_SIGMAS = 3
#: Screened or missing minutes for longer than this end an event.
_LONGEST_GAP_S = 3600
_RESTLESS_DB, _RESTLESS_QUANTILE, _RESTLESS_LEAST_MINUTES = 0.15, 0.1, 360


class Event(NamedTuple):
    """``coverage`` is the share of its minutes that were measured; the true peak may be in another."""

    start_s: int
    stop_s: int
    peak_s: int
    peak_db: float
    peak_error_db: float
    coverage: float


def find_events(time_s: np.ndarray, absorption_db: np.ndarray, error_db: np.ndarray, least_db: float) -> list[Event]:
    """From good minutes only. An event lasts while it is above half of ``least_db``, so that noise cannot split it."""
    during = np.flatnonzero(absorption_db >= least_db / 2)
    breaks = np.flatnonzero((np.diff(during) > 1) | (np.diff(time_s[during]) > _LONGEST_GAP_S)) + 1
    strong, events = absorption_db >= np.maximum(least_db, _LEAST_SIGMAS * error_db), []
    for run in np.split(during, breaks):
        if strong[run].sum() >= _LEAST_MINUTES:
            peak, start_s, stop_s = run[absorption_db[run].argmax()], int(time_s[run[0]]), int(time_s[run[-1]])
            stop_s += MINUTE_S
            height_db = float(absorption_db[peak]), float(error_db[peak])
            events.append(
                Event(start_s, stop_s, int(time_s[peak]), *height_db, len(run) * MINUTE_S / (stop_s - start_s))
            )
    return events


def restless_days_s(time_s: np.ndarray, absorption_db: np.ndarray) -> list[int]:
    """Midnights of the days with no quiet hours: polar cap absorption, or a gain that changed unrecorded."""
    days, day, counts = np.unique(time_s // DAY_S, return_inverse=True, return_counts=True)
    floor_db = group_quantiles(day, absorption_db, _RESTLESS_QUANTILE, len(days))
    return (DAY_S * days[(floor_db > _RESTLESS_DB) & (counts >= _RESTLESS_LEAST_MINUTES)]).tolist()
